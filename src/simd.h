/* Vectors as wide as the instruction set being built, in the notation of GCC and Clang. */
#ifndef FS_SIMD_H
#define FS_SIMD_H

#include <stdint.h>
#include <string.h>

#if defined __AVX512F__
#include <immintrin.h>
#define VECTOR_BYTES 64
#define WIDEST(intrinsic) _mm512_##intrinsic
typedef __m512i vwhole;
#elif defined __AVX2__
#include <immintrin.h>
#define VECTOR_BYTES 32
#define WIDEST(intrinsic) _mm256_##intrinsic
typedef __m256i vwhole;
#else
#define VECTOR_BYTES 16
#endif

enum { FLOATS = VECTOR_BYTES / 4, DOUBLES = VECTOR_BYTES / 8 };

typedef float vfloat __attribute__((vector_size(VECTOR_BYTES)));
typedef double vdouble __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t vint __attribute__((vector_size(VECTOR_BYTES)));
typedef int64_t vlong __attribute__((vector_size(VECTOR_BYTES)));

static inline vfloat load_floats(const float *from)
{
    vfloat v;
    memcpy(&v, from, sizeof v);
    return v;
}

static inline vdouble load_doubles(const double *from)
{
    vdouble v;
    memcpy(&v, from, sizeof v);
    return v;
}

static inline vint load_ints(const int32_t *from)
{
    vint v;
    memcpy(&v, from, sizeof v);
    return v;
}

static inline void store_ints(int32_t *to, vint v) { memcpy(to, &v, sizeof v); }
static inline void store_floats(float *to, vfloat v) { memcpy(to, &v, sizeof v); }
static inline void store_doubles(double *to, vdouble v) { memcpy(to, &v, sizeof v); }

/* x - 0 is exactly x, so this compiles to a bare broadcast; 0 + x would not. */
static inline vfloat all_floats(float x) { return x - (vfloat){0}; }
static inline vdouble all_doubles(double x) { return x - (vdouble){0}; }

static inline vfloat pick_floats(vint mask, vfloat yes, vfloat no)
{
    return (vfloat)((mask & (vint)yes) | (~mask & (vint)no));
}

static inline vdouble pick_doubles(vlong mask, vdouble yes, vdouble no)
{
    return (vdouble)((mask & (vlong)yes) | (~mask & (vlong)no));
}

#ifdef __AVX2__
static inline vfloat max_floats(vfloat a, vfloat b) { return WIDEST(max_ps)(a, b); }
static inline vfloat min_floats(vfloat a, vfloat b) { return WIDEST(min_ps)(a, b); }
static inline vfloat sqrt_floats(vfloat a) { return WIDEST(sqrt_ps)(a); }

static inline vint max_ints(vint a, vint b)
{
    return (vint)WIDEST(max_epi32)((vwhole)a, (vwhole)b);
}

static inline vint min_ints(vint a, vint b)
{
    return (vint)WIDEST(min_epi32)((vwhole)a, (vwhole)b);
}

/* A bit for each lane that is negative, as those of a mask are. */
static inline unsigned lane_bits(vint mask)
{
#ifdef __AVX512F__
    return _mm512_movepi32_mask((vwhole)mask);
#else
    return _mm256_movemask_ps((vfloat)mask);
#endif
}
#else
static inline unsigned lane_bits(vint mask)
{
    vint bits = (mask >> 31) & (vint){1, 2, 4, 8};
    return (bits[0] | bits[1]) | (bits[2] | bits[3]);
}

static inline vint max_ints(vint a, vint b) { return (a & (a > b)) | (b & ~(a > b)); }
static inline vint min_ints(vint a, vint b) { return (a & (a < b)) | (b & ~(a < b)); }

static inline vfloat max_floats(vfloat a, vfloat b) { return pick_floats(a > b, a, b); }
static inline vfloat min_floats(vfloat a, vfloat b) { return pick_floats(a < b, a, b); }

static inline vfloat sqrt_floats(vfloat a)
{
    for (int lane = 0; lane < FLOATS; lane++)
        a[lane] = __builtin_sqrtf(a[lane]);
    return a;
}
#endif

/* Lane by lane: where microcode guards it, the gather instruction takes twice as long. */
static inline vfloat gather_floats(const float *table, vint at)
{
    vfloat v;
#pragma GCC unroll 16
    for (int lane = 0; lane < FLOATS; lane++)
        v[lane] = table[(uint32_t)at[lane]];
    return v;
}

/* The same with the indices in memory. Blends are quicker than insertions. */
static inline vint look_up_ints(const int32_t *table, const int32_t *at)
{
#ifdef __AVX2__
#define LANE(k) _mm256_set1_epi32(table[(uint32_t)at[k]])
#define PAIR(k) _mm256_blend_epi32(LANE(k), LANE(k + 1), 0xaa)
#define FOUR(k) _mm256_blend_epi32(PAIR(k), PAIR(k + 2), 0xcc)
#define EIGHT(k) _mm256_blend_epi32(FOUR(k), FOUR(k + 4), 0xf0)
#ifdef __AVX512F__
    return (vint)_mm512_inserti64x4(_mm512_castsi256_si512(EIGHT(0)), EIGHT(8), 1);
#else
    return (vint)EIGHT(0);
#endif
#undef EIGHT
#undef FOUR
#undef PAIR
#undef LANE
#else
    return (vint){table[at[0]], table[at[1]], table[at[2]], table[at[3]]};
#endif
}

/* 2^x for x <= 0, to 4e-6. It stops at 2^-100, so that weighting it makes no slow subnormal. */
static inline vfloat exp2_floats(vfloat x)
{
    const float to_integer = 0x1.8p23f, a = 0.69314718f;
    x = max_floats(x, all_floats(-100));
    vfloat shifted = x + to_integer, r = x - (shifted - to_integer);
    vfloat series = r * (a * a * a * a * a / 120) + a * a * a * a / 24;
    series = (((series * r + a * a * a / 6) * r + a * a / 2) * r + a) * r + 1;
    return (vfloat)((vint)series + ((vint)shifted - (vint)all_floats(to_integer)) * (1 << 23));
}

/* log(x) for positive x, to 1e-7. */
static inline vfloat log_floats(vfloat x)
{
    const int32_t bits_of_root_half = 0x3f3504f3;
    vint exponent = ((vint)x - bits_of_root_half) >> 23;
    vfloat mantissa = (vfloat)((vint)x - exponent * (1 << 23));
    vfloat s = (mantissa - 1) / (mantissa + 1), square = s * s;
    return __builtin_convertvector(exponent, vfloat) * 0.69314718f +
           s * (2 + square * (2.0f / 3 + square * (0.4f + square * (2.0f / 7))));
}

/* The sums of neighbouring lanes: those of a, then those of b. */
static inline vfloat sums_of_pairs(vfloat a, vfloat b)
{
#if defined __AVX512F__
    const vint even = {0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30};
    return _mm512_permutex2var_ps(a, (__m512i)even, b) +
           _mm512_permutex2var_ps(a, (__m512i)(even + 1), b);
#elif defined __AVX2__
    vfloat sums = _mm256_shuffle_ps(a, b, 0x88) + _mm256_shuffle_ps(a, b, 0xdd);
    return (vfloat)_mm256_permute4x64_pd((__m256d)sums, 0xd8);
#else
    return (vfloat){a[0], a[2], b[0], b[2]} + (vfloat){a[1], a[3], b[1], b[3]};
#endif
}

static inline double sum_floats(vfloat v)
{
#ifdef __AVX2__
#ifdef __AVX512F__
    __m256 eight = _mm512_castps512_ps256(v) + _mm512_extractf32x8_ps(v, 1);
#else
    __m256 eight = v;
#endif
    __m128 half = _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
    __m256d wide = _mm256_cvtps_pd(half);
    __m128d quarter = _mm256_castpd256_pd128(wide) + _mm256_extractf128_pd(wide, 1);
    return quarter[0] + quarter[1];
#else
    return ((double)v[0] + v[2]) + ((double)v[1] + v[3]);
#endif
}

static inline double sum_doubles(vdouble v)
{
    double sum = 0;
    for (int lane = 0; lane < DOUBLES; lane++)
        sum += v[lane];
    return sum;
}

#endif
