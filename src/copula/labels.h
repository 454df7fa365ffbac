/* Which rows belong together. Labels count from 0 up, in the order of their first rows. */
#ifndef FS_LABELS_H
#define FS_LABELS_H

#include <stdint.h>

#include "isa.h"

/* These two return the number of labels, or FS_NO_MEMORY. Equal keys get equal labels. */
FS_DECLARE(int32_t, label_keys, (const uint64_t *key, int32_t rows, int32_t *label));

/* Rows get one label if a chain of equal labels, of either kind, leads from one to the other. */
FS_DECLARE(int32_t, join_labels,
           (const int32_t *one, const int32_t *other, int32_t rows, int32_t *label));

/* The rows in rising order of their labels. `next` first holds how many rows each label has. */
FS_DECLARE(void, group_rows,
           (const int32_t *label, int32_t rows, int32_t *next, int32_t labels, int32_t *order));

/* The factor by which the clusters raise the variance of a mean (17). `sums` starts as zeros. */
FS_DECLARE(double, design_effect,
           (const float *values, const int32_t *label, int32_t rows, double *sums, int32_t labels));

#endif
