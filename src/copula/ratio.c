/* The ratio of the joint density to the product of the marginals: with all runs (3), with some
 * held out (5), and its noise (10). */
#include <math.h>

#include "grid.h"

static const float TINY = 1e-9f;

static void divide(float *values, const float *by, int64_t count)
{
#pragma omp simd
    for (int64_t i = 0; i < count; i++)
        values[i] /= by[i] + TINY;
}

/* Leaves in each margin's `left` the share of its smoothed count that is not held out. */
static void find_shares_left(Grid *grid, const Fold *fold)
{
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    const int is_clustered = grid->folds > 1;
    for (int m = 0; m < MARGINS; m++) {
        float *left = margins[m]->left;
        const float *smooth = margins[m]->smooth, least = m == STRATUM ? 0.5f : 0;
        if (is_clustered)
            smooth_margin(grid, margins[m], fold->margin[m], 0, left);
#pragma omp simd
        for (int64_t i = 0; i < margins[m]->length; i++) {
            float share = 1 - (is_clustered ? left[i] : 1) / (smooth[i] + TINY);
            left[i] = share > least ? share : least;
        }
    }
}

/* Row r of the smoothed expected counts is `*scale` times the result. */
static inline const float *smooth_expected(const Grid *grid, int piloted, int64_t r, float *scale)
{
    int is_separable = !piloted && grid->strata == 1;
    *scale = is_separable ? grid->row.smooth[r] / (float)grid->n : 1;
    return is_separable ? grid->column.smooth : grid->product + r * grid->columns;
}

/* Sums over the cells: of the ratio under the product of the marginals, and of the logarithm of
 * the held-out ratio over the runs. */
typedef struct {
    double mass, logarithms;
} Totals;

enum { SCORING = -1 };    /* in place of a kernel: the ratios are summed, and not kept */
enum { SHORT_SUM = 512 }; /* few enough terms for single precision */

/* Both ratios for one fold, whose smoothed counts are `own` if it holds clusters. */
static inline __attribute__((always_inline)) void divide_cells(const Grid *grid, const Fold *fold,
                                                               const float *own, int piloted,
                                                               float prior, int kernel,
                                                               Totals *totals)
{
    const int64_t columns = grid->columns, height = grid->height;
    const float *joint = grid->joint, *pilot = grid->pilot;
    const float *counts = fold->counts, *expected = fold->expected;
    float *ratio = kernel == SCORING ? NULL : grid->ratio[kernel];
    float *held_out = kernel == SCORING ? NULL : fold->held_out[kernel];
    const vfloat zero = {0};
    vfloat mass = zero, logarithms = zero;
    for (int64_t s = 0, r = 0, at = 0, summed = 0; s < grid->strata; s++) {
        const float *column_left = grid->column.left + s * columns;
        const float per_left = 1 / grid->stratum.left[s];
        for (; r < (s + 1) * height; r++) {
            float scale, row_left = grid->row.left[r] * per_left;
            const float *product = smooth_expected(grid, piloted, r, &scale);
            for (int64_t c = 0; c < columns; c += FLOATS, at += FLOATS) {
                vfloat above = load_floats(joint + at), below = scale * load_floats(product + c);
                vfloat others = max_floats(above - (own ? load_floats(own + at) : zero + 1), zero);
                vfloat left = row_left * load_floats(column_left + c);
                vfloat with = (above + prior) / (below + prior);
                vfloat without = (others + prior) / (below * left + prior);
                if (piloted) {
                    with *= load_floats(pilot + at);
                    without *= load_floats(pilot + at);
                }
                mass += (own ? without : with) * load_floats(expected + at);
                if (kernel == SCORING) {
                    logarithms += load_floats(counts + at) * log_floats(without);
                    continue;
                }
                if (!own || fold == grid->fold)
                    store_floats(ratio + at, with);
                store_floats(held_out + at, without);
            }
            if (at - summed >= SHORT_SUM || r + 1 == grid->rows) {
                totals->mass += sum_floats(mass);
                totals->logarithms += sum_floats(logarithms);
                mass = logarithms = zero;
                summed = at;
            }
        }
    }
}

/* The expected counts of a stratum are a product of its margins, and so are smoothed as those. */
static void smooth_strata(Grid *grid)
{
    const int64_t columns = grid->columns;
    const int given = grid->table->given;
    float *row = grid->row.left, *column = grid->column.left, *within = grid->joint;
    smooth_trailing(grid, &grid->row, given, grid->row.counts, 0, row);
    smooth_trailing(grid, &grid->column, given, grid->column.counts, 0, column);
    for (int64_t s = 0, r = 0; s < grid->strata; s++, column += columns) {
        const float per_run = 1 / fmaxf(grid->stratum.counts[s], 1);
        for (; r < (s + 1) * grid->height; r++, within += columns) {
            const float share = row[r] * per_run;
            for (int64_t c = 0; c < columns; c += FLOATS)
                store_floats(within + c, share * load_floats(column + c));
        }
    }
    smooth_leading(grid, given, grid->joint, grid->product);
}

static Totals totals_of_pilot(const Grid *grid, int kernel)
{
    Totals totals = {0};
    for (int64_t start = 0; start < grid->cells; start += SHORT_SUM) {
        int64_t end = start + SHORT_SUM < grid->cells ? start + SHORT_SUM : grid->cells;
        vfloat sum = {0};
        for (int64_t i = start; i < end && kernel == SCORING; i += FLOATS)
            sum += load_floats(grid->counts + i) * log_floats(load_floats(grid->pilot + i));
        totals.logarithms += sum_floats(sum);
        totals.mass += dot(grid->expected + start, grid->pilot + start, end - start);
    }
    return totals;
}

static inline __attribute__((always_inline)) Totals smooth_ratio(Grid *grid, int model,
                                                                 const int *width, float prior,
                                                                 int kernel)
{
    if (model == NORMAL)
        return totals_of_pilot(grid, kernel);
    int piloted = model == NORMAL_SMOOTHED;
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    set_kernels(grid, width);
    for (int m = 0; m < MARGINS; m++)
        smooth_margin(grid, margins[m], margins[m]->counts, 0, margins[m]->smooth);
    if (piloted) {
        float *guess = grid->joint;
        const float *expected = grid->expected, *pilot = grid->pilot;
        for (int64_t i = 0, cells = grid->cells; i < cells; i += FLOATS)
            store_floats(guess + i, load_floats(expected + i) * load_floats(pilot + i));
        smooth_cells(grid, guess, grid->product);
    } else if (grid->strata > 1) {
        smooth_strata(grid);
    }
    smooth_cells(grid, grid->counts, grid->joint);
    prior *= grid->multiplicity;
    Totals totals = {0};
    for (const Fold *fold = grid->fold; fold < grid->fold + grid->folds; fold++) {
        find_shares_left(grid, fold);
        /* Each case apart, so that the compiler makes a loop for it. */
        if (grid->folds > 1) {
            float *own = kernel == SCORING ? grid->signal_weight : fold->held_out[kernel];
            smooth_cells(grid, fold->counts, own);
            divide_cells(grid, fold, own, piloted, prior, kernel, &totals);
        } else if (piloted) {
            divide_cells(grid, fold, NULL, 1, prior, kernel, &totals);
        } else {
            divide_cells(grid, fold, NULL, 0, prior, kernel, &totals);
        }
    }
    return totals;
}

/* What the ratios must be divided by to account for the runs off the curves, no more or less. */
static double divisor(const Grid *grid, Totals totals)
{
    return fmax(totals.mass, TINY) / fmax(grid->off_curves, 1);
}

/* The variance that the ratio has where it is 1 (10). It follows smooth_ratio. */
static void find_noise(Grid *grid, int piloted, float *noise)
{
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    for (int m = 0; m < MARGINS; m++) {
        smooth_margin(grid, margins[m], margins[m]->counts, 1, margins[m]->peak);
        divide(margins[m]->peak, margins[m]->smooth, margins[m]->length);
    }
    const int64_t columns = grid->columns;
    const float clustering = grid->clustering, sparse = SPARSE * clustering, *pilot = grid->pilot;
    for (int64_t s = 0, r = 0; s < grid->strata; s++) {
        const float peak = grid->stratum.peak[s] + TINY;
        const float per_run = 1 / (grid->stratum.smooth[s] + TINY);
        float *column_part = grid->column.peak + s * columns;
        for (int64_t c = 0; c < columns; c += FLOATS) {
            vfloat part = load_floats(column_part + c) * (1 / peak) -
                          load_floats(grid->column.smooth + s * columns + c) * per_run;
            store_floats(column_part + c, clustering * max_floats(part, (vfloat){0}));
        }
        for (; r < (s + 1) * grid->height; r++) {
            float scale, row_part = grid->row.peak[r] - grid->row.smooth[r] * per_run * peak;
            row_part = row_part > 0 ? row_part : 0;
            const float *product = smooth_expected(grid, piloted, r, &scale);
            for (int64_t c = 0, at = r * columns; c < columns; c += FLOATS, at += FLOATS) {
                vfloat variance = row_part * load_floats(column_part + c) /
                                  (scale * load_floats(product + c) + sparse);
                store_floats(noise + at, piloted ? variance * load_floats(pilot + at) : variance);
            }
        }
    }
}

static void multiply(const float *from, int64_t count, float factor, float *to)
{
    for (int64_t i = 0; i < count; i += FLOATS)
        store_floats(to + i, load_floats(from + i) * factor);
}

void find_ratio(Grid *grid, int model, const int *width, float prior, int kernel)
{
    kernel = kernel == WIDE ? WIDE : NARROW; /* tells the compiler that it is not SCORING */
    float factor = (float)(1 / divisor(grid, smooth_ratio(grid, model, width, prior, kernel)));
    float *ratio = grid->ratio[kernel];
    multiply(model == NORMAL ? grid->pilot : ratio, grid->cells, factor, ratio);
    if (model == NORMAL) {
        memset(grid->noise[kernel], 0, grid->cells * sizeof(float));
        return;
    }
    for (const Fold *fold = grid->fold; fold < grid->fold + grid->folds; fold++)
        multiply(fold->held_out[kernel], grid->cells, factor, fold->held_out[kernel]);
    find_noise(grid, model == NORMAL_SMOOTHED, grid->noise[kernel]);
}

double log_score(Grid *grid, int model, const int *width, float prior)
{
    Totals totals = smooth_ratio(grid, model, width, prior, SCORING);
    return (totals.logarithms - grid->off_curves * log(divisor(grid, totals))) / grid->n;
}
