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

/* The same at mixtures of two samples. Each line of `features` holds the `count` points of one and
 * then of the other, and has one row of weights. A row of `sums` is a mixture, whose row in
 * `is_second` says for each of the `inputs` which sample it comes from. */
FS_DECLARE(int, add_mixtures,
           (const Covariance *covariance, const Weighted *points, const uint8_t *is_second,
            ptrdiff_t inputs, const Sites *runs, double *sums, int threads));

#endif
