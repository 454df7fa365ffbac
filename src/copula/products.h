/* Products of functions of ranks, for regression and tests. */
#ifndef FS_PRODUCTS_H
#define FS_PRODUCTS_H

#include <stdint.h>

#include "isa.h"

/* Its functions are indicators of its `categories`, which are ranks. Without those they are the
 * normal score, and orthonormal Legendre polynomials of the rank of degrees 2, 1, 3, 4, ... */
typedef struct {
    int functions;
    const float *rank, *score, *categories;
    const int32_t *rows; /* where to read the ranks and scores */
} Variable;

/* Each term lists `factors` functions, counted from 1 through all variables; 0 is the constant.
 * Writes one line of `rows` values for each term. */
FS_DECLARE(int, evaluate_features,
           (const Variable *variables, int count, const int32_t *terms, int term_count, int factors,
            int64_t rows, float *features));

#endif
