#include "signs.h"

#include <math.h>

#include "simd.h"
#include "tails.h"

static const double LEAST_SKEWNESS = 0.1; /* under it, a chi-squared law is as good as normal */

enum { VECTORS = UNITS / FLOATS };

/* Adds to `sum` the `count` lines, each times its weight. */
static inline void add_weighted(float *sum, const float *weight, float (*line)[UNITS], int count)
{
    vfloat total[VECTORS];
    memcpy(total, sum, sizeof total);
    for (int k = 0; k < count; k++)
#pragma GCC unroll 16
        for (int v = 0; v < VECTORS; v++)
            total[v] += weight[k] * load_floats(line[k] + v * FLOATS);
    memcpy(sum, total, sizeof total);
}

static void find_gram(const float *sums, int units, int64_t length, float (*gram)[UNITS])
{
    float turned[UNITS][UNITS] = {{0}};
    for (int64_t start = 0; start < length; start += UNITS) {
        int count = length - start < UNITS ? (int)(length - start) : UNITS;
        for (int i = 0; i < units; i++)
            for (int k = 0; k < count; k++)
                turned[k][i] = sums[i * length + start + k];
        for (int i = 0; i < units; i++)
            add_weighted(gram[i], sums + i * length + start, turned, count);
    }
}

double FS_NAME(flip_signs)(const float *sums, int units, int64_t length, double fitted,
                           const double *share)
{
    if (units < FEWEST_UNITS)
        return NAN;
    float gram[UNITS][UNITS] = {{0}};
    double own = 0, centring = 0, total = 0, variance = 0, third = 0;
    find_gram(sums, units, length, gram);
    for (int i = 0; i < units; i++) {
        own += gram[i][i];
        centring += gram[i][i] * (share ? share[i] / (1 - share[i]) : 1.0 / (units - 1));
        gram[i][i] = 0;
    }
    if (own < 1e-10)
        return 1;
    for (int i = 0; i < units; i++) {
        float square[UNITS] = {0};
        add_weighted(square, gram[i], gram, units);
        vfloat first = {0}, cubes = {0};
        for (int j = 0; j < UNITS; j += FLOATS) {
            first += load_floats(gram[i] + j);
            cubes += load_floats(gram[i] + j) * load_floats(square + j);
        }
        total += sum_floats(first) / own;
        variance += 2 * square[i] / (own * own);
        third += 8 * sum_floats(cubes) / (own * own * own);
    }
    if (variance < 1e-12)
        return 1;
    /* Centring the features, or a regression, makes the units alike, the more so beside a large one. */
    double bias = fmax(centring / own, fitted / (1 - fitted));
    double skewness = fmax(third / pow(variance, 1.5), LEAST_SKEWNESS);
    double freedom = 8 / (skewness * skewness);
    double statistic = freedom + (total - bias) * sqrt(2 * freedom / variance);
    return fmax(FS_NAME(tail_of_chi_squared)(fmax(statistic, 0), freedom), exp2(1 - units));
}
