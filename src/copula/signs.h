/* The test of independence for units of whole clusters (21). */
#ifndef FS_SIGNS_H
#define FS_SIGNS_H

#include "fit.h"

/* Whether the units' vectors point the same way. Under independence each is as likely to have the
 * opposite sign, and three moments over all signs are known exactly. `fitted` is the share of the
 * rows' freedom that a regression has taken. */
FS_DECLARE(void, flip_signs,
           (const float *sums, int units, int64_t length, double fitted, Trace *trace));

#endif
