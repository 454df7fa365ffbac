/* From a table's sums to its p-value, values and intervals: (23) to (25) in docs/method.md. */
#ifndef FS_INTERVALS_H
#define FS_INTERVALS_H

#include "fit.h"

/* What the tests have found of one table. */
typedef struct {
    double p_value;
    double z;      /* Student's quantile for its units */
    double excess; /* the normal quantile of its adjusted p-value over that of the level, less 1 */
} Evidence;

typedef struct {
    double kink, curvature, top;
} Shape;

/* Simes's rule. NaN marks a test that was not made. */
FS_DECLARE(double, join_tests, (const double *p_value, int scales));

FS_DECLARE(double, p_value_of, (const Fit *fit));

/* The value, and the low and high ends. */
FS_DECLARE(void, interval_of,
           (const Fit *fit, int index, Shape f, Evidence evidence, double *ends));

#endif
