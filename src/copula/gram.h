/* Inner products of long lines, for least squares. */
#ifndef FS_GRAM_H
#define FS_GRAM_H

#include <stdint.h>

#include "isa.h"

/* Those lines of a matrix that are `chosen`, or else its first. */
typedef struct {
    const float *matrix;
    int64_t pitch;
    const int32_t *chosen;
    int count;
} Lines;

/* Adds to a row of `sums` for each line of `a` its products with those of `b`. If `a` is the end of
 * `b`, products beyond the diagonal may be left out. */
FS_DECLARE(void, add_products,
           (Lines a, Lines b, int64_t length, int is_end, double *sums, int threads));

/* Copies a square matrix's rows from `first` on to the other side of its diagonal. */
FS_DECLARE(void, mirror, (double *matrix, int64_t size, int64_t first));

#endif
