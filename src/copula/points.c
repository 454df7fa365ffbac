#include "points.h"

#include <math.h>

#include "simd.h"

enum { TILE = 256, BLOCK = 8 }; /* BLOCK * BLOCK is STRETCHES */

/* How many of BLOCK knots the value has reached. Counting has no branch and no chain of loads. */
static inline int reached(const double *knot, double value)
{
#ifdef __AVX2__
    __m256d all = _mm256_set1_pd(value);
    return __builtin_popcount(
        _mm256_movemask_pd(_mm256_cmp_pd(all, _mm256_loadu_pd(knot), _CMP_GE_OQ)) |
        _mm256_movemask_pd(_mm256_cmp_pd(all, _mm256_loadu_pd(knot + 4), _CMP_GE_OQ)) << 4);
#else
    int count = 0;
    for (int k = 0; k < BLOCK; k++)
        count += value >= knot[k];
    return count;
#endif
}

int FS_NAME(find_positions)(const Polyline *map, const char *values, int64_t stride, int is_float32,
                            int64_t rows, float *position)
{
    /* Values are halved against overflow. A stretch `ends` at the next knot, the last at NaN. */
    double knot[STRETCHES], slope[STRETCHES], ends[STRETCHES], block_ends[BLOCK], zero = 0;
    for (int k = 0; k < STRETCHES; k++) {
        knot[k] = map->knot[k] / 2;
        slope[k] = (map->level[k + 1] - map->level[k]) / (map->knot[k + 1] / 2 - knot[k]);
        slope[k] = isfinite(slope[k]) ? slope[k] : 0;
        block_ends[k / BLOCK] = ends[k] = k + 1 < STRETCHES ? map->knot[k + 1] / 2 : NAN;
    }
    const double least = map->level[0], most = map->level[STRETCHES];
    for (int64_t start = 0; start < rows; start += TILE) {
        int count = rows - start < TILE ? (int)(rows - start) : TILE;
        double half[TILE], level[TILE];
        for (int i = 0; i < count; i++) {
            const char *value = values + (start + i) * stride;
            half[i] = (is_float32 ? *(const float *)value : *(const double *)value) / 2;
        }
        for (int i = 0; i < count; i++) {
            /* The remainders matter only if the knots do not rise. */
            int at = BLOCK * (reached(block_ends, half[i]) % BLOCK);
            at += reached(ends + at, half[i]) % BLOCK;
            level[i] = map->level[at] + slope[at] * (half[i] - knot[at]);
        }
#pragma omp simd reduction(+ : zero)
        for (int i = 0; i < count; i++) {
            double above = level[i] > least ? level[i] : least;
            position[start + i] = (float)(above < most ? above : most);
            zero += half[i] - half[i];
        }
    }
    return zero == 0;
}

void FS_NAME(hash_cells)(const float *points, int axes, int64_t rows, float cells, float shift,
                         uint64_t *key)
{
    for (int64_t row = 0; row < rows; row++)
        key[row] = 0;
    for (int a = 0; a < axes; a++) {
        const float *line = points + a * rows;
#pragma omp simd
        for (int64_t row = 0; row < rows; row++) {
            float place = line[row] * cells + shift;
            place = place > 0 ? place : 0;
            key[row] = key[row] * 6364136223846793005u + (int32_t)(place < 0x1p30f ? place : 0x1p30f);
        }
    }
}
