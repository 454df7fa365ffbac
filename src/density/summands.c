/* The sums of equations 9 and 11, for the generating functions of Table 1. */
#include <math.h>

#include "density.h"
#include "elementary.h"

enum { VECTORS = 128, TILE = VECTORS * DOUBLES, TOGETHER = 4, CACHE_LINE = 64 };

/* What the generating functions share, for one tile of ratios. */
typedef struct {
    const double *log;
    vdouble root[VECTORS], inverse_root[VECTORS], gap[VECTORS];
} Ratios;

INLINE vdouble summand(const enum Family family, double a, const Ratios *ratios, int v)
{
    vdouble log_t = load_doubles(ratios->log + v * DOUBLES), gap = ratios->gap[v];
    vdouble root = ratios->root[v], t = root * root;
    switch (family) {
    case RATIO:
        return gap;
    case FORWARD_KL:
        return t * log_t;
    case REVERSE_KL:
        return -log_t;
    case TOTAL_VARIATION:
        return magnitude(gap);
    case HELLINGER:
        return (root - 1) * (root - 1);
    case PEARSON:
        return t * t - 1;
    case NEYMAN:
        return ratios->inverse_root[v] * ratios->inverse_root[v] - t;
    case JEFFREYS:
        return gap * log_t;
    case TRIANGULAR:
        return gap * gap / (t + 1);
    case ALPHA:
        return (1 - exp_doubles(at_most(log_t * ((1 - a) / 2), EXP_LIMIT))) * (4 / (1 - a * a));
    default: /* VAJDA. At t = 1 the logarithm is that of the least double, and the power is 0. */
        return exp_doubles(at_most(a * log_doubles(magnitude(gap)), EXP_LIMIT));
    }
}

INLINE void add_family(const enum Family family, const int sloped, const double *term,
                       const Ratios *ratios, double *sums)
{
    const double a = term[1], slope = term[2];
    vdouble sum[4] = {0}, squares[4] = {0};
    for (int v = 0; v < VECTORS; v += 4) {
        for (int chain = 0; chain < 4; chain++) {
            vdouble value = summand(family, a, ratios, v + chain);
            if (sloped)
                value -= slope * ratios->gap[v + chain];
            sum[chain] += value;
            squares[chain] += value * value;
        }
    }
    sums[0] += sum_doubles((sum[0] + sum[1]) + (sum[2] + sum[3]));
    sums[1] += sum_doubles((squares[0] + squares[1]) + (squares[2] + squares[3]));
}

static void add_term(const double *term, const Ratios *ratios, double *sums)
{
#define CASE(family)                                                                              \
    case family:                                                                                  \
        term[2] == 0 ? add_family(family, 0, term, ratios, sums)                                  \
                     : add_family(family, 1, term, ratios, sums);                                 \
        break
    switch ((int)term[0]) {
        CASE(RATIO);
        CASE(FORWARD_KL);
        CASE(REVERSE_KL);
        CASE(TOTAL_VARIATION);
        CASE(HELLINGER);
        CASE(PEARSON);
        CASE(NEYMAN);
        CASE(JEFFREYS);
        CASE(TRIANGULAR);
        CASE(ALPHA);
        CASE(VAJDA);
    }
}

/* One operation a vector shows that an ordinary tile is finite and needs no clipping. */
static int is_within(const double *tile, double limit)
{
    vdouble squares[8] = {0};
    for (int v = 0; v < VECTORS; v += 8) {
        for (int chain = 0; chain < 8; chain++) {
            vdouble log_t = load_doubles(tile + (v + chain) * DOUBLES);
            squares[chain] += log_t * log_t;
        }
    }
    for (int half = 4; half > 0; half /= 2)
        for (int chain = 0; chain < half; chain++)
            squares[chain] += squares[chain + half];
    return sum_doubles(squares[0]) < limit * limit;
}

/* Fills a whole tile, with zeros at the end, where every f is 0. Returns how many of the log
 * ratios are not finite. */
static ptrdiff_t clip(const double *log_ratios, ptrdiff_t count, double limit, double *tile)
{
    ptrdiff_t not_finite = 0;
    for (ptrdiff_t i = 0; i < TILE; i++) {
        double log_t = i < count ? log_ratios[i] : 0;
        not_finite += !isfinite(log_t);
        tile[i] = log_t > limit ? limit : log_t > -limit ? log_t : -limit;
    }
    return not_finite;
}

static void prepare(const double *tile, const double *next, Ratios *restrict ratios)
{
    ratios->log = tile;
    for (int v = 0; v < VECTORS; v += TOGETHER) {
        /* The next tile arrives from memory while this one keeps the arithmetic busy. */
        for (int byte = 0; byte < TOGETHER * VECTOR_BYTES; byte += CACHE_LINE)
            __builtin_prefetch((const char *)(next + v * DOUBLES) + byte);
        vdouble half[TOGETHER], root[TOGETHER];
        for (int i = 0; i < TOGETHER; i++)
            half[i] = load_doubles(tile + (v + i) * DOUBLES) * 0.5;
        exp_both_ways(TOGETHER, half, root, ratios->inverse_root + v);
        for (int i = 0; i < TOGETHER; i++) {
            ratios->root[v + i] = root[i];
            ratios->gap[v + i] = root[i] * root[i] - 1;
        }
    }
}

enum { GROUP = 4 * DOUBLES }; /* few enough runs that their residuals stay in registers */

INLINE void add_residuals(const LogRatios *from, int first, int end, ptrdiff_t start,
                          const ptrdiff_t length, vdouble *residual)
{
    for (int k = first; k < end; k++) {
        const Regressor by = from->regressors[k];
        double last[GROUP] = {0};
        const double *values = by.values + start;
        if (length < GROUP)
            values = memcpy(last, values, length * sizeof *last);
        /* Each column's next tile arrives from memory while this one is summed. */
        for (size_t byte = 0; byte < sizeof last; byte += CACHE_LINE)
            __builtin_prefetch((const void *)((uintptr_t)values + TILE * sizeof *last + byte));
        for (int v = 0; v < GROUP / DOUBLES; v++)
            residual[v] += by.slope * (load_doubles(values + v * DOUBLES) - by.centre);
    }
}

INLINE void work_out_group(const LogRatios *from, ptrdiff_t start, ptrdiff_t length, double *to)
{
    vdouble before[GROUP / DOUBLES] = {0}, after[GROUP / DOUBLES] = {0};
    add_residuals(from, 0, from->before_count, start, length, before);
    add_residuals(from, from->before_count, from->regressor_count, start, length, after);
    /* As a product, so that equal residuals give exactly 0. */
    for (int v = 0; v < GROUP / DOUBLES; v++)
        store_doubles(to + v * DOUBLES,
                      from->constant + (after[v] - before[v]) * (after[v] + before[v]) / 2);
}

static void work_out(const LogRatios *from, ptrdiff_t start, double *restrict tile)
{
    const ptrdiff_t length = smaller(TILE, from->count - start), whole = length / GROUP * GROUP;
    for (ptrdiff_t i = 0; i < whole; i += GROUP)
        work_out_group(from, start + i, GROUP, tile + i);
    if (whole < length)
        work_out_group(from, start + whole, length - whole, tile + whole);
}

ptrdiff_t FS_NAME(sum_terms)(const LogRatios *log_ratios, double limit, const double *terms,
                             int term_count, double *sums, int threads)
{
    const ptrdiff_t count = log_ratios->count;
    ptrdiff_t not_finite = 0;
#pragma omp parallel for num_threads(threads) schedule(guided) reduction(+ : not_finite)          \
    if (count > RATIO_BLOCK)
    for (ptrdiff_t block = 0; block < count; block += RATIO_BLOCK) {
        double *block_sums = sums + block / RATIO_BLOCK * term_count * 2;
        memset(block_sums, 0, (size_t)term_count * 2 * sizeof(double));
        for (ptrdiff_t start = block; start < smaller(block + RATIO_BLOCK, count); start += TILE) {
            double own[TILE], clipped[TILE];
            const double *tile = log_ratios->listed ? log_ratios->listed + start : own;
            const double *next = tile != own && start + 2 * TILE <= count ? tile + TILE : NULL;
            if (tile == own)
                work_out(log_ratios, start, own);
            if (count - start < TILE || !is_within(tile, limit)) {
                not_finite += clip(tile, count - start, limit, clipped);
                tile = clipped;
            }
            Ratios ratios;
            prepare(tile, next ? next : tile, &ratios);
            for (int term = 0; term < term_count; term++)
                add_term(terms + 3 * term, &ratios, block_sums + 2 * term);
        }
    }
    return not_finite;
}
