/* exp and log of whole vectors, as polynomials: the C library's stay scalar. */
#ifndef FS_ELEMENTARY_H
#define FS_ELEMENTARY_H

#include <stddef.h>

#include "simd.h"

#define INLINE static inline __attribute__((always_inline))

typedef uint64_t vbits __attribute__((vector_size(VECTOR_BYTES)));

#define LN2 0.6931471805599453
#define EXP_LIMIT 708.0       /* exp is a normal number within it */
#define TO_INTEGER 0x1.8p52   /* adding it leaves the nearest integer in the low bits */

#ifdef __AVX2__
INLINE vdouble greater(vdouble a, vdouble b) { return WIDEST(max_pd)(a, b); }
INLINE vdouble lesser(vdouble a, vdouble b) { return WIDEST(min_pd)(a, b); }
#else
INLINE vdouble greater(vdouble a, vdouble b) { return pick_doubles(a > b, a, b); }
INLINE vdouble lesser(vdouble a, vdouble b) { return pick_doubles(a < b, a, b); }
#endif

INLINE vdouble at_least(vdouble x, double low) { return greater(x, all_doubles(low)); }
INLINE vdouble at_most(vdouble x, double high) { return lesser(x, all_doubles(high)); }
INLINE vdouble magnitude(vdouble x) { return (vdouble)((vlong)x & INT64_MAX); }

/* exp(x) and exp(-x) for |x| <= EXP_LIMIT, to 1e-13, from the two halves of one Taylor series.
 * Up to four vectors advance in step, since each alone is a long chain of dependent operations. */
INLINE void exp_both_ways(const int count, const vdouble *x, vdouble *up, vdouble *down)
{
    static const double inverse_factorials[] = {
        1,         1,          1. / 2,      1. / 6,       1. / 24,       1. / 120,      1. / 720,
        1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800,
    };
    vdouble shifted[4], r[4], even[4], odd[4];
    for (int i = 0; i < count; i++) {
        shifted[i] = x[i] * (1 / LN2) + TO_INTEGER;
        r[i] = x[i] - (shifted[i] - TO_INTEGER) * LN2;
        even[i] = all_doubles(inverse_factorials[10]);
        odd[i] = all_doubles(inverse_factorials[11]);
    }
#pragma GCC unroll 8
    for (int power = 8; power >= 0; power -= 2) {
        for (int i = 0; i < count; i++) {
            even[i] = even[i] * (r[i] * r[i]) + inverse_factorials[power];
            odd[i] = odd[i] * (r[i] * r[i]) + inverse_factorials[power + 1];
        }
    }
    for (int i = 0; i < count; i++) {
        vbits exponent = (vbits)shifted[i] << 52;
        up[i] = (vdouble)((vbits)(even[i] + r[i] * odd[i]) + exponent);
        down[i] = (vdouble)((vbits)(even[i] - r[i] * odd[i]) - exponent);
    }
}

/* exp(x) for x <= EXP_LIMIT; 0 where it would be subnormal. */
INLINE vdouble exp_doubles(vdouble x)
{
    vdouble up, down;
    exp_both_ways(1, &x, &up, &down);
    return (vdouble)((vlong)up & (x > all_doubles(-EXP_LIMIT)));
}

/* log(x) for a normal x > 0: x = 2^k m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vdouble log_doubles(vdouble x)
{
    const uint64_t one = 0x3ff0000000000000, root_of_half = 0x3fe6a09e667f3bcd;
    vbits biased = ((vbits)x + (one - root_of_half)) >> 52;
    vdouble m = (vdouble)((vbits)x - (biased << 52) + one);
    vdouble k = (vdouble)(biased + (vbits)all_doubles(TO_INTEGER)) - (TO_INTEGER + 1023);
    vdouble z = (m - 1) / (m + 1), s = z * z, series = all_doubles(2. / 19);
    for (int power = 17; power > 0; power -= 2)
        series = series * s + 2. / power;
    return k * LN2 + z * series;
}

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE ptrdiff_t larger(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }

#endif
