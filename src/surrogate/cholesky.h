/* Cholesky's factor of the runs' matrix, and its inverse. LAPACK's bits depend on its threads, so
 * it could use only one. */
#ifndef FS_CHOLESKY_H
#define FS_CHOLESKY_H

#include <stddef.h>

#include "isa.h"

enum { NOT_POSITIVE = FS_NO_MEMORY - 1 };

/* Replaces the lower triangle of a square matrix by the factor of itself plus `level`, with
 * `diagonal` added there too. What lies above may be set to 0. */
FS_DECLARE(int, factorise,
           (double *matrix, ptrdiff_t size, double level, const double *diagonal, int threads));

/* The whole inverse of the matrix that has this factor. */
FS_DECLARE(int, invert, (const double *factor, ptrdiff_t size, double *inverse, int threads));

#endif
