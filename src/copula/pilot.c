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

/* Sinkhorn scaling to the marginals of the counts. */
static void balance(Grid *grid)
{
    int64_t columns = grid->columns;
    float *scale = grid->column.scratch, *sums = grid->column.peak, n = (float)grid->n;
    for (int64_t c = 0; c < columns; c++)
        scale[c] = 1;
    for (int round = 0; round <= BALANCING_ROUNDS; round++) {
        memset(sums, 0, columns * sizeof *sums);
        for (int64_t r = 0; r < grid->rows; r++) {
            float *line = grid->pilot + r * columns;
            for (int64_t c = 0; c < columns; c += FLOATS)
                store_floats(line + c, load_floats(line + c) * load_floats(scale + c));
            if (round == BALANCING_ROUNDS)
                continue;
            float factor = n / (float)dot(line, grid->column.counts, columns);
            for (int64_t c = 0; c < columns; c += FLOATS) {
                vfloat scaled = load_floats(line + c) * factor;
                store_floats(line + c, scaled);
                store_floats(sums + c, load_floats(sums + c) + scaled * grid->row.counts[r]);
            }
        }
        for (int64_t c = 0; c < columns; c++)
            scale[c] = grid->column.counts[c] > 0 && sums[c] > 0 ? n / sums[c] : 0;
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
        correlation += x[r] * dot(grid->counts + r * columns, y, columns) / grid->n;

    /* The density of y given x. Balancing divides it by the marginal of y. */
    float slope = (float)correlation;
    float steepness = (float)(-0.5 / fmax(1 - correlation * correlation, 1e-6));
    float *lift = grid->column.left;
    for (int64_t c = 0; c < columns; c += FLOATS) {
        vfloat score = load_floats(y + c);
        store_floats(lift + c,
                     1 / exp_of_negative(max_floats(-0.5f * score * score, all_floats(-15))));
    }
    for (int64_t r = 0; r < grid->rows; r++)
        for (int64_t c = 0; c < columns; c += FLOATS) {
            vfloat gap = load_floats(y + c) - slope * x[r];
            store_floats(grid->pilot + r * columns + c,
                         exp_of_negative(steepness * gap * gap) * load_floats(lift + c));
        }
    balance(grid);

    float least = (float)(LEAST_RATIO / sqrt(grid->n));
    for (int64_t i = 0; i < grid->cells; i += FLOATS) {
        vfloat ratio = min_floats(load_floats(grid->pilot + i), all_floats((float)grid->n));
        store_floats(grid->pilot + i, max_floats(ratio, all_floats(least)));
    }
    return correlation;
}
