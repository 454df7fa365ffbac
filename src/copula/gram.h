/* Inner products of long lines, for least squares. */
#ifndef FS_GRAM_H
#define FS_GRAM_H

#include <stdint.h>

#include "isa.h"

/* The first lines of a matrix. */
typedef struct {
    const float *matrix;
    int64_t pitch;
    int count;
} Lines;

/* Adds to a row of `sums` for each line of `a` its products with those of `b`. If `a` is the end of
 * `b`, products beyond the diagonal may be left out. */
FS_DECLARE(void, add_products, (Lines a, Lines b, int64_t length, int is_end, double *sums));

/* Copies a square matrix's lower half to the other side of its diagonal. */
FS_DECLARE(void, mirror, (double *matrix, int64_t size));

#endif
