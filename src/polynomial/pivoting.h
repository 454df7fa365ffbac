/* Forward selection among a pool of terms, by a Cholesky factorisation that pivots on gain. */
#ifndef FS_PIVOTING_H
#define FS_PIVOTING_H

#include <stddef.h>
#include <stdint.h>

/* All products are of the parts that the terms chosen earlier leave unexplained. */
typedef struct {
    ptrdiff_t count;
    const double *gram;         /* (count, count) */
    const double *least_new;    /* a smaller square is rounding, and its term is never chosen */
    const double *code_lengths; /* nats that each term costs */
    double *new_squares;        /* room for the square of what each term would add */
    double *with_residual;      /* each term's product with the residual; overwritten */
    double residual, floor;     /* its sum of squares, and that at which to stop */
    double freedom;             /* runs less the terms chosen earlier */
} Pool;

/* Chooses up to `most` terms, and returns how many. Each step gives a row of the (most, count)
 * factor, the residual's projection, and the nats by which it shortens a description of the runs. */
ptrdiff_t pivot(Pool *pool, ptrdiff_t most, int32_t *chosen, double *factor, double *projections,
                double *gains);

#endif
