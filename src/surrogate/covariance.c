#include "covariance.h"

#include <math.h>

#include "density/elementary.h"

enum { CHUNK = 128, VECTORS = CHUNK / DOUBLES, IN_STEP = 4 };
enum { THREADED_WORK = 1 << 17 }; /* factors evaluated; less is done before a thread wakes */

#define ROOT_OF_HALF 0.7071067811865476
#define LEAST_EXPONENT -60.0 /* products of smaller values would be slow subnormals in BLAS */

/* One point against `vectors` vectors of runs, from run `first` on. */
typedef struct {
    const Covariance *covariance;
    const Sites *points, *runs;
    ptrdiff_t point, first;
    int vectors;
} Strip;

typedef struct {
    const double *runs;
    double point, cap, inverse_length;
} Factor;

INLINE Factor factor_of(const Strip *strip, ptrdiff_t f)
{
    const Covariance *c = strip->covariance;
    ptrdiff_t input = c->inputs[f];
    return (Factor){
        strip->runs->features + input * strip->runs->stride + strip->first,
        strip->points->features[input * strip->points->stride + strip->point],
        c->caps[input],
        c->inverse_lengths[f],
    };
}

INLINE vdouble distance(Factor factor, int v)
{
    vdouble gap = magnitude(load_doubles(factor.runs + v * DOUBLES) - factor.point);
    return at_most(gap, factor.cap) * factor.inverse_length;
}

INLINE ptrdiff_t first_factor(const Covariance *c, ptrdiff_t term)
{
    return term ? c->ends[term - 1] : 0;
}

INLINE vdouble root(vdouble x)
{
    for (int lane = 0; lane < DOUBLES; lane++)
        x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

/* Multiplies in one factor, for IN_STEP vectors from vector v on. */
INLINE void apply(Factor factor, int v, vdouble *exponents)
{
    if (isinf(factor.cap)) {
        const double scale = factor.inverse_length * ROOT_OF_HALF, point = factor.point * scale;
        for (int i = 0; i < IN_STEP; i++) {
            vdouble r = load_doubles(factor.runs + (v + i) * DOUBLES) * scale - point;
            exponents[i] -= r * r;
        }
    } else {
        for (int i = 0; i < IN_STEP; i++) {
            vdouble r = distance(factor, v + i);
            exponents[i] -= 0.5 * r * r;
        }
    }
}

/* `slopes` are minus the derivatives by half the squared distance. A Matern term alone sets them. */
static void evaluate_term(const Strip *strip, ptrdiff_t term, vdouble *restrict values,
                          vdouble *restrict slopes)
{
    const Covariance *c = strip->covariance;
    const int count = c->ends[term] - first_factor(c, term);
    Factor factors[MOST_FACTORS];
    for (int f = 0; f < count; f++)
        factors[f] = factor_of(strip, first_factor(c, term) + f);
    for (int v = 0; v < strip->vectors; v += IN_STEP) {
        vdouble exponents[IN_STEP], bounded[IN_STEP], up[IN_STEP], down[IN_STEP];
        for (int i = 0; i < IN_STEP; i++)
            exponents[i] = all_doubles(0);
        for (int f = 0; f < count; f++)
            apply(factors[f], v, exponents);
        for (int i = 0; c->are_matern[term] && i < IN_STEP; i++)
            exponents[i] = -root(-10 * exponents[i]);
        for (int i = 0; i < IN_STEP; i++)
            bounded[i] = at_least(exponents[i], LEAST_EXPONENT);
        exp_both_ways(IN_STEP, bounded, up, down);
        for (int i = 0; i < IN_STEP; i++) {
            vlong is_near = exponents[i] > all_doubles(LEAST_EXPONENT);
            values[v + i] = (vdouble)((vlong)(c->variances[term] * up[i]) & is_near);
        }
        for (int i = 0; c->are_matern[term] && i < IN_STEP; i++) {
            const vdouble s = -bounded[i];
            slopes[v + i] = values[v + i] * (1 + s) * (5. / 3);
            values[v + i] *= 1 + s + s * s * (1. / 3);
        }
    }
}

INLINE int is_worth_threads(const Covariance *c, ptrdiff_t pairs)
{
    return (double)pairs * first_factor(c, c->terms) >= THREADED_WORK;
}

void FS_NAME(fill_matrix)(const Covariance *covariance, const Sites *points, const Sites *runs,
                          int is_lower, double *matrix, int threads)
{
    if (!covariance->terms) {
        memset(matrix, 0, points->count * runs->count * sizeof(double));
        return;
    }
    threads = is_worth_threads(covariance, points->count * runs->count) ? threads : 1;
#pragma omp parallel for num_threads(threads) schedule(static, 16)
    for (ptrdiff_t i = 0; i < points->count; i++) {
        const ptrdiff_t end = is_lower ? smaller(i + 1, runs->count) : runs->count;
        for (ptrdiff_t first = 0; first < end; first += CHUNK) {
            const int count = smaller(CHUNK, end - first), vectors = (count - 1) / DOUBLES + 1;
            const Strip strip = {covariance, points, runs, i, first, vectors};
            vdouble sums[VECTORS], values[VECTORS], unused[VECTORS];
            evaluate_term(&strip, 0, sums, unused);
            for (ptrdiff_t term = 1; term < covariance->terms; term++) {
                evaluate_term(&strip, term, values, unused);
                for (int v = 0; v < vectors; v++)
                    sums[v] += values[v];
            }
            memcpy(matrix + i * runs->count + first, sums, count * sizeof(double));
        }
    }
}

static void differentiate_strip(const Strip *strip, const vdouble *weights, const vdouble *inverse,
                                double *products, double *traces)
{
    const Covariance *c = strip->covariance;
    for (ptrdiff_t term = 0; term < c->terms; term++) {
        vdouble values[VECTORS], own_slopes[VECTORS], product = {0}, trace = {0};
        evaluate_term(strip, term, values, own_slopes);
        const vdouble *slopes = c->are_matern[term] ? own_slopes : values;
        for (int v = 0; v < strip->vectors; v++) {
            product += values[v] * weights[v];
            trace += values[v] * inverse[v];
        }
        products[term] += sum_doubles(product);
        traces[term] += sum_doubles(trace);
        for (ptrdiff_t f = first_factor(c, term); f < c->ends[term]; f++) {
            const Factor factor = factor_of(strip, f);
            product = trace = all_doubles(0);
            for (int v = 0; v < strip->vectors; v++) {
                vdouble r = distance(factor, v), fall = slopes[v] * r * r;
                product -= fall * weights[v];
                trace -= fall * inverse[v];
            }
            products[c->terms + f] += sum_doubles(product);
            traces[c->terms + f] += sum_doubles(trace);
        }
    }
}

void FS_NAME(differentiate)(const Covariance *covariance, const Sites *runs, const double *weights,
                            const double *inverse, double *products, double *traces, int threads)
{
    const ptrdiff_t n = runs->count;
    const ptrdiff_t parameters = covariance->terms + first_factor(covariance, covariance->terms);
    threads = is_worth_threads(covariance, n * n) ? threads : 1;
#pragma omp parallel for num_threads(threads) schedule(static)
    for (ptrdiff_t i = 0; i < n; i++) {
        for (ptrdiff_t first = 0; first < n; first += CHUNK) {
            const int count = smaller(CHUNK, n - first), vectors = (count - 1) / DOUBLES + 1;
            const Strip strip = {covariance, runs, runs, i, first, vectors};
            vdouble own_weights[VECTORS], own_inverse[VECTORS];
            own_weights[vectors - 1] = own_inverse[vectors - 1] = all_doubles(0);
            memcpy(own_weights, weights + first, count * sizeof(double));
            memcpy(own_inverse, inverse + i * n + first, count * sizeof(double));
            differentiate_strip(&strip, own_weights, own_inverse, products + i * parameters,
                                traces + i * parameters);
        }
    }
}
