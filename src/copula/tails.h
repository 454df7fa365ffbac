/* The p-values of the tests of independence, where NaN marks one that cannot be made, and the
 * quantiles of the intervals. SciPy has those too, but is slow to import. */
#ifndef FS_TAILS_H
#define FS_TAILS_H

#include "isa.h"

enum { FEWEST_UNITS = 5 };

/* Of Pillai's trace (20) between two sets of scores on n rows, with those ranks and sums of squared
 * leverages. */
FS_DECLARE(double, tail_of_trace,
           (double trace, const double rank[2], const double leverage[2], double n));

FS_DECLARE(double, tail_of_chi_squared, (double statistic, double freedom));

/* The chance of at least so many successes. */
FS_DECLARE(double, tail_of_binomial, (double successes, double trials, double chance));

FS_DECLARE(double, normal_quantile, (double chance));

/* What the size of Student's t exceeds with the chance `level`. */
FS_DECLARE(double, student_quantile, (double level, double freedom));

#endif
