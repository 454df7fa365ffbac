/* The p-values of the tests of independence. NaN marks a test that cannot be made. */
#ifndef FS_TAILS_H
#define FS_TAILS_H

#include "isa.h"

enum { FEWEST_UNITS = 5 };

/* Of Pillai's trace (20) between two sets of scores on n rows, with those ranks and sums of squared
 * leverages. */
FS_DECLARE(double, tail_of_trace,
           (double trace, const double rank[2], const double leverage[2], double n));

FS_DECLARE(double, tail_of_chi_squared, (double statistic, double freedom));

#endif
