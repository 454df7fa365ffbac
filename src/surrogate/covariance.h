/* The covariance of a Gaussian process, and its derivatives by its own parameters. */
#ifndef FS_COVARIANCE_H
#define FS_COVARIANCE_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

enum { RUN_PADDING = 32 }; /* four of the widest vectors, which advance in step */
enum { MOST_FACTORS = 64 }; /* of one term */

typedef struct {
    const double *features; /* (inputs, stride) */
    ptrdiff_t count, stride;
} Sites;

/* A sum of terms. Each is a variance times a product of factors, and a factor is exp(-r^2 / 2)
 * of one input's distance over a length scale. A distance stops at its input's cap, 1 for
 * categories. A Matern term is instead (1 + s + s^2 / 3) exp(-s), with s^2 = 5 sum(r^2). */
typedef struct {
    ptrdiff_t terms;
    const int32_t *ends;           /* (terms,), among the factors */
    const double *variances;       /* (terms,) */
    const int32_t *inputs;         /* (factors,) */
    const double *inverse_lengths; /* (factors,) */
    const uint8_t *are_matern;     /* (terms,) */
    const double *caps;            /* (inputs,) */
} Covariance;

/* The stride of `runs` must be a multiple of RUN_PADDING, with finite numbers in the padding. */

/* matrix is (points, runs). With is_lower, what lies above the diagonal may be left unwritten. */
FS_DECLARE(void, fill_matrix,
           (const Covariance *covariance, const Sites *points, const Sites *runs, int is_lower,
            double *matrix, int threads));

/* With D the derivative of the runs' matrix by the log of a parameter, row i of `products`
 * gets (D weights)[i], and row i of `traces` gets (D inverse)[i, i]. Both are (runs, terms +
 * factors), with the variances first, and must start at zero. */
FS_DECLARE(void, differentiate,
           (const Covariance *covariance, const Sites *runs, const double *weights,
            const double *inverse, double *products, double *traces, int threads));

#endif
