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

/* Rows in parts, of which part p goes from `start[p]` to `start[p + 1]`. With `targets`, there are
 * `lines` of them that lie `pitch` apart, and are read at the first variable's rows. */
typedef struct {
    const int64_t *start;
    int parts;
    const float *targets;
    int lines;
    int64_t pitch;
} Parts;

/* Adds to each part's matrix the products of each target, or else each term, with each term. */
FS_DECLARE(int, sum_features,
           (const Variable *variables, int count, Terms terms, Parts parts, double *sums,
            int threads));

/* The weighted sums, with weights for each part in turn, at the first variable's rows of lines that
 * lie `parts.pitch` apart. No row may be in two parts. */
FS_DECLARE(int, predict_parts,
           (const Variable *variables, int count, Terms terms, Parts parts, double *predictions,
            int threads));

#endif
