/* Orthonormal functions of single inputs, and sums of their products, at many points. */
#ifndef FS_EXPANSION_H
#define FS_EXPANSION_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

typedef struct {
    const char *data; /* doubles */
    ptrdiff_t rows, row_stride, column_stride; /* strides in bytes */
} Points;

/* Function 0 is the constant 1. Each input's functions follow, by degree, with a step (a, b, c).
 * With t = x - centre, a polynomial is (a t + b) times the last plus c times the one before.
 * A contrast of categories is b where t < a, c where t = a, and 0 elsewhere. */
typedef struct {
    ptrdiff_t inputs, functions;
    const int32_t *degrees, *is_contrast;
    const double *centres, *steps;
} Basis;

/* Terms come in strips. Those of a strip differ in their last factor only, so that each costs one
 * multiply-add. Factors are numbers of functions. */
typedef struct {
    ptrdiff_t count, strips, shared_factors, outputs;
    const int32_t *strip_ends;  /* (strips,) */
    const int32_t *shared;      /* (strips, shared_factors) */
    const int32_t *last;        /* (count,) */
    const double *coefficients; /* (outputs, count) */
} Terms;

/* Terms that are listed one by one, as a search needs them. */
typedef struct {
    ptrdiff_t count, width;
    const int32_t *factors; /* (count, width) numbers of functions, the constant's first */
} Products;

/* values is (terms, rows). */
FS_DECLARE(int, multiply,
           (const Points *points, const Basis *basis, const Products *terms, double *values));

/* sums is (terms, 2): over the rows, of each term times the row's weight, and of its square. */
FS_DECLARE(int, correlate,
           (const Points *points, const Basis *basis, const Products *terms, const double *weights,
            double *sums));

/* y is (rows, outputs). A row's bits depend neither on the other rows nor on the threads. */
FS_DECLARE(int, evaluate,
           (const Points *points, const Basis *basis, const Terms *terms, double *y, int threads));

#endif
