/* The test of independence for units of whole clusters (21). */
#ifndef FS_SIGNS_H
#define FS_SIGNS_H

#include "fit.h"

/* The p-value of the units' vectors pointing the same way. Under independence each is as likely to
 * have the opposite sign, and three moments over all signs are known exactly. `fitted` is the share
 * of the rows' freedom that a regression has taken, and `share` each unit's of the rows, or NULL
 * if they are equal. */
FS_DECLARE(double, flip_signs,
           (const float *sums, int units, int64_t length, double fitted, const double *share));

#endif
