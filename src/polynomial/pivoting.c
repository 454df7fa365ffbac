#include "pivoting.h"

#include <math.h>
#include <string.h>

#define RESOLVED 1e-12 /* the share of a sum of squares that a difference of products can resolve */

/* The term that gains most, or -1. */
static ptrdiff_t best_term(const Pool *pool, double *gain)
{
    ptrdiff_t best = -1;
    *gain = -INFINITY;
    for (ptrdiff_t term = 0; term < pool->count; term++) {
        const double square = pool->new_squares[term], product = pool->with_residual[term];
        if (!(square > pool->least_new[term]))
            continue;
        const double left = fmax(1 - product * product / (square * pool->residual), RESOLVED);
        const double nats = -log(left) * pool->freedom / 2 - pool->code_lengths[term];
        if (nats > *gain) {
            *gain = nats;
            best = term;
        }
    }
    return best;
}

ptrdiff_t pivot(Pool *pool, ptrdiff_t most, int32_t *chosen, double *factor, double *projections,
                double *gains)
{
    const ptrdiff_t count = pool->count;
    const double floor = fmax(pool->floor, 100 * RESOLVED * pool->residual);
    for (ptrdiff_t term = 0; term < count; term++)
        pool->new_squares[term] = pool->gram[term * count + term];
    ptrdiff_t step = 0;
    for (; step < most && pool->residual > floor; step++) {
        const ptrdiff_t best = best_term(pool, gains + step);
        if (best < 0)
            break;
        double *restrict row = factor + step * count;
        memcpy(row, pool->gram + best * count, (size_t)count * sizeof(double));
        for (ptrdiff_t earlier = 0; earlier < step; earlier++) {
            const double *above = factor + earlier * count, weight = above[best];
            for (ptrdiff_t term = 0; term < count; term++)
                row[term] -= weight * above[term];
        }
        const double length = sqrt(pool->new_squares[best]);
        const double projection = pool->with_residual[best] / length;
        for (ptrdiff_t term = 0; term < count; term++) {
            row[term] /= length;
            pool->with_residual[term] -= projection * row[term];
            pool->new_squares[term] -= row[term] * row[term];
        }
        pool->new_squares[best] = 0;
        pool->residual -= projection * projection;
        pool->freedom -= 1;
        chosen[step] = (int32_t)best;
        projections[step] = projection;
    }
    return step;
}
