/* Inner products of long lines, for least squares. */
#ifndef FS_GRAM_H
#define FS_GRAM_H

#include <stdint.h>

#include "isa.h"

/* Those lines of a matrix that are `chosen`. */
typedef struct {
    const float *matrix;
    const int32_t *chosen;
    int count;
} Lines;

/* Adds to a row of `sums` for each line of `a` its products with those of `b`. If `a` is the end of
 * `b`, products beyond the diagonal may be left out. */
FS_DECLARE(void, add_products,
           (Lines a, Lines b, int64_t length, int is_end, double *sums, int threads));

#endif
