/* The two predictors of an output that unmask the aliases of a low-discrepancy design. */
#ifndef FS_CONTROLS_H
#define FS_CONTROLS_H

#include <stdint.h>

#include "isa.h"

enum { TREE_LINES = 12 };

/* Each row's leaf in a regression tree of that depth. A node is cut at its mean, along the input
 * that explains most of the output. `ranks` has the output's, then those of at most 11 inputs. */
FS_DECLARE(int, grow_tree,
           (const double *const *ranks, int inputs, int32_t rows, int depth, int32_t *leaf));

/* Within each leaf, the rows in the order `drawn` take the values of those in the order `rising`.
 * A row's `donor` is the row whose value it takes. */
FS_DECLARE(int, deal_in_leaves,
           (const int32_t *leaf, int32_t leaves, const int32_t *drawn, const int32_t *rising,
            int32_t rows, int32_t *donor));

#endif
