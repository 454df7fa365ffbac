#include "machine.h"

#include "isa.h"

#ifdef _OPENMP
#include <omp.h>
int machine_has_openmp(void) { return 1; }
int machine_thread_limit(void) { return omp_get_max_threads(); }

static _Thread_local int met;
int machine_has_met_thread(void) { return met; }

void machine_meet_thread(void)
{
#pragma omp parallel num_threads(1)
    met = omp_get_max_threads() > 0; /* LLVM's runtime binds at this call, and gcc's above */
}
#else
int machine_has_openmp(void) { return 0; }
int machine_thread_limit(void) { return 1; }
int machine_has_met_thread(void) { return 1; }
void machine_meet_thread(void) {}
#endif

int machine_best_isa(void)
{
#ifdef FS_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
#ifdef FS_HAVE_AVX512
        /* Processors from before VBMI2 slow their clock for wide vectors. */
        if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vbmi2"))
            return FS_AVX512;
#endif
        return FS_AVX2;
    }
#endif
    return FS_PORTABLE;
}

const char *machine_compiler(void)
{
#ifdef __clang__
    return "clang " __clang_version__;
#else
    return "gcc " __VERSION__;
#endif
}
