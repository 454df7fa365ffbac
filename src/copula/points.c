#include "points.h"

#include <math.h>

enum { ABREAST = 8 }; /* searches that go side by side, since each waits on its own loads */

int FS_NAME(find_positions)(const Polyline *map, const char *values, int64_t stride, int is_float32,
                            int64_t rows, float *position)
{
    double knot[STRETCHES], slope[STRETCHES], zero = 0;
    for (int k = 0; k < STRETCHES; k++) {
        knot[k] = map->knot[k] / 2; /* halved against overflow */
        slope[k] = (map->level[k + 1] - map->level[k]) / (map->knot[k + 1] / 2 - knot[k]);
        slope[k] = isfinite(slope[k]) ? slope[k] : 0;
    }
    const double least = map->level[0], most = map->level[STRETCHES];
    for (int64_t start = 0; start < rows; start += ABREAST) {
        int count = rows - start < ABREAST ? (int)(rows - start) : ABREAST;
        double half[ABREAST] = {0};
        int64_t at[ABREAST] = {0};
        for (int i = 0; i < count; i++) {
            const char *value = values + (start + i) * stride;
            half[i] = (is_float32 ? *(const float *)value : *(const double *)value) / 2;
        }
#pragma GCC unroll 6
        for (int step = STRETCHES / 2; step; step /= 2)
#pragma GCC unroll 8
            for (int i = 0; i < ABREAST; i++)
                at[i] += (half[i] >= knot[at[i] + step]) * step;
        for (int i = 0; i < count; i++) {
            double level = map->level[at[i]] + slope[at[i]] * (half[i] - knot[at[i]]);
            level = level > least ? level : least;
            position[start + i] = (float)(level < most ? level : most);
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
