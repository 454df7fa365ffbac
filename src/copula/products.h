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

/* Each term is the product of `factors` functions, which are numbered through all variables from 1;
 * 0 is the constant. With `weights`, there is a line of them for each of so many `sums`. */
typedef struct {
    const int32_t *function;
    int count, factors;
    const float *weights;
    int sums;
} Terms;

/* A line of `rows` for each term, or for each weighted sum. */
FS_DECLARE(int, evaluate_features,
           (const Variable *variables, int count, Terms terms, int64_t rows, float *features,
            int threads));

#endif
