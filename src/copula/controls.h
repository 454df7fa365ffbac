/* The two predictors of an output that unmask the aliases of an even design. */
#ifndef FS_CONTROLS_H
#define FS_CONTROLS_H

#include <stdint.h>

#include "isa.h"

/* Forward selection by least squares among `count` terms, for a target of n values with variance 1,
 * while a term gains `least_gain` times the mean square left. Returns how many of at most `most`
 * were chosen, or FS_NO_MEMORY. */
FS_DECLARE(int, select_terms,
           (const double *gram, const double *moments, int count, double n, double least_gain,
            int most, int32_t *chosen));

/* Each row's leaf in a regression tree of that depth. A node is cut at its mean, along the input
 * that explains most of the output. `ranks` has a line for the output, then one for each input. */
FS_DECLARE(int, grow_tree, (const float *ranks, int inputs, int64_t rows, int depth, int32_t *leaf));

#endif
