/* One C file is built once for each instruction set, and chosen at run time.
 *
 * A header declares   FS_DECLARE(int, smooth, (const float *counts, int size));
 * the file defines    int FS_NAME(smooth)(const float *counts, int size) { ... }
 * and Cython calls    smooth_for(isa)(counts, size).
 */
#ifndef FS_ISA_H
#define FS_ISA_H

enum { FS_PORTABLE = 0, FS_AVX2 = 1, FS_AVX512 = 2 };
enum { FS_OK = 0, FS_NO_MEMORY = -1 };

#define FS_PASTE_(name, isa) name##_##isa
#define FS_PASTE(name, isa) FS_PASTE_(name, isa)
#define FS_NAME(name) FS_PASTE(name, FS_ISA)

#if defined FS_HAVE_AVX512
#define FS_PICK(name, isa)                                                                        \
    ((isa) == FS_AVX512 ? name##_avx512 : (isa) == FS_AVX2 ? name##_avx2 : name##_portable)
#elif defined FS_HAVE_AVX2
#define FS_PICK(name, isa) ((isa) >= FS_AVX2 ? name##_avx2 : name##_portable)
#else
#define FS_PICK(name, isa) ((void)(isa), name##_portable)
#endif

#define FS_DECLARE(result, name, parameters)                                                      \
    typedef result name##_function parameters;                                                    \
    name##_function name##_portable, name##_avx2, name##_avx512;                                  \
    static inline name##_function *name##_for(int isa) { return FS_PICK(name, isa); }             \
    name##_function name##_portable

#endif
