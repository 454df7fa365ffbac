/* Pages for large blocks of memory. Strict C hides the call, unless _DEFAULT_SOURCE is defined. */
#ifndef FS_PAGES_H
#define FS_PAGES_H

#include <stddef.h>
#include <stdint.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

/* Touching fresh memory in small pages can take longer than the work in it. This is only advice. */
static inline void ask_for_huge_pages(void *start, size_t size)
{
#ifdef MADV_HUGEPAGE
    const size_t huge = 1 << 21, skipped = -(uintptr_t)start % huge;
    if (start && size > skipped + huge)
        madvise((char *)start + skipped, (size - skipped) / huge * huge, MADV_HUGEPAGE);
#endif
}

#endif
