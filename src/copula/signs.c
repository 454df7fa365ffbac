#include "signs.h"

#include <math.h>

static const double LEAST_SKEWNESS = 0.1; /* under it, a chi-squared law is as good as normal */

static double product(const float *a, const float *b, int64_t length)
{
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < length; i++)
        sum += a[i] * b[i];
    return sum;
}

void FS_NAME(flip_signs)(const float *sums, int units, int64_t length, double fitted, Trace *trace)
{
    float gram[UNITS][UNITS] = {{0}};
    double own = 0, total = 0, variance = 0, third = 0;
    for (int i = 0; i < units; i++)
        own += product(sums + i * length, sums + i * length, length);
    trace->units = units;
    if (own < 1e-10)
        return;
    for (int i = 0; i < units; i++)
        for (int j = 0; j < i; j++) {
            double both = product(sums + i * length, sums + j * length, length) / own;
            gram[i][j] = (float)both;
            total += 2 * both;
            variance += 4 * both * both;
        }
    /* Each triangle of units once, of its six ways round. */
    for (int i = 0; i < units; i++)
        for (int j = 0; j < i; j++)
            third += 48 * gram[i][j] * product(gram[i], gram[j], UNITS);
    if (variance < 1e-12)
        return;
    /* Centring the features, or a regression, makes the units alike. */
    double bias = fmax(1.0 / (units - 1), fitted / (1 - fitted));
    double skewness = fmax(third / pow(variance, 1.5), LEAST_SKEWNESS);
    trace->freedom = 8 / (skewness * skewness);
    trace->trace = fmax(trace->freedom + (total - bias) * sqrt(2 * trace->freedom / variance), 0);
}
