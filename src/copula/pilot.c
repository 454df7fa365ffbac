/* A normal copula as the first guess at the ratio (6). Smoothing then has only the rest to find. */
#include <math.h>

#include "grid.h"

enum { BALANCING_ROUNDS = 3 };

/* The least ratio, times the root of n. One stray run must not veto the pilot. */
static const double LEAST_RATIO = 0.03;

/* No less than 2^-60, so that balancing makes no subnormals. */
static inline vfloat exp_of_negative(vfloat x)
{
    return exp2_floats(max_floats(x * 1.44269504f, all_floats(-60)));
}

/* Sinkhorn scaling to the marginals of the counts. The columns' factors start as a guess. */
static void balance(const Grid *grid, float *row_factor, float *column_factor)
{
    const int64_t rows = grid->rows, columns = grid->columns;
    const float n = (float)grid->n, *counts = grid->column.counts;
    float *weight = grid->column.peak, *sums = grid->column.scratch;
    for (int round = 0; round < BALANCING_ROUNDS; round++) {
        for (int64_t c = 0; c < columns; c++)
            weight[c] = counts[c] * column_factor[c], sums[c] = 0;
        for (int64_t r = 0; r < rows; r++)
            row_factor[r] = n / (float)dot(grid->pilot + r * columns, weight, columns);
        for (int64_t r = 0; r < rows; r++) {
            const float *line = grid->pilot + r * columns;
            const float own = row_factor[r] * grid->row.counts[r];
            for (int64_t c = 0; c < columns; c += FLOATS)
                store_floats(sums + c, load_floats(sums + c) + own * load_floats(line + c));
        }
        for (int64_t c = 0; c < columns; c++)
            column_factor[c] = counts[c] > 0 && sums[c] > 0 ? n / sums[c] : 0;
    }
}

double fit_pilot(Grid *grid)
{
    int64_t columns = grid->columns;
    float *x = grid->row.smooth, *y = grid->column.smooth;
    cell_scores(grid, 0, x);
    cell_scores(grid, 1, y);
    double correlation = 0;
    for (int64_t r = 0; r < grid->rows; r++)
        correlation += x[r] * dot(grid->counts + r * columns, y, columns);
    correlation /= grid->n;

    /* The density of y given x. Balancing divides it by the marginal of y. */
    float slope = (float)correlation;
    float steepness = (float)(-0.5 / fmax(1 - correlation * correlation, 1e-6));
    float *column_factor = grid->column.left;
    for (int64_t c = 0; c < columns; c += FLOATS) {
        vfloat score = load_floats(y + c);
        store_floats(column_factor + c,
                     1 / exp_of_negative(max_floats(-0.5f * score * score, all_floats(-15))));
    }
    float *pilot = grid->pilot, *row_factor = grid->row.scratch;
    for (int64_t r = 0; r < grid->rows; r++) {
        const float centre = slope * x[r];
        for (int64_t c = 0; c < columns; c += FLOATS) {
            vfloat gap = load_floats(y + c) - centre;
            store_floats(pilot + r * columns + c, exp_of_negative(steepness * gap * gap));
        }
    }
    balance(grid, row_factor, column_factor);

    const vfloat least = all_floats((float)(LEAST_RATIO / sqrt(grid->n)));
    const vfloat most = all_floats((float)grid->n);
    for (int64_t r = 0, at = 0; r < grid->rows; r++) {
        const float own = row_factor[r];
        for (int64_t c = 0; c < columns; c += FLOATS, at += FLOATS) {
            vfloat ratio = load_floats(pilot + at) * own * load_floats(column_factor + c);
            store_floats(pilot + at, max_floats(min_floats(ratio, most), least));
        }
    }
    return correlation;
}
