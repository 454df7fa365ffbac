/* A Gaussian process's predictions: weighted sums of covariances, whose matrix is never stored. */
#ifndef FS_PREDICTION_H
#define FS_PREDICTION_H

#include "covariance.h"

/* Each line has its own points and its own weights. */
typedef struct {
    ptrdiff_t lines, rows, count;
    const double *features; /* (inputs, lines, count) */
    const double *weights;  /* (lines, rows, runs) */
} Weighted;

/* Adds the weights times the (runs, count) covariances to `sums`, which is (lines, rows, count).
 * No term may be Matern's. A point's bits do not depend on the other points. */
FS_DECLARE(int, add_predictions,
           (const Covariance *covariance, const Weighted *points, const Sites *runs, double *sums,
            int threads));

#endif
