/* Shares out runs between two processes with one fixed covariance, of which the larger or the
 * smaller gives the output. It is `Sides.improved` of fsens/_gp/creases.py, for many starts. */
#ifndef FS_HINGES_H
#define FS_HINGES_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

typedef struct {
    ptrdiff_t runs;
    const double *matrix;    /* (runs, runs) covariances, without any noise */
    const double *variances; /* (runs,) of the observations, beside the noise */
    const int32_t *clusters; /* (runs,) labels below `runs`; a cluster is left out together */
    double noise, least_noise;
    int fewest; /* clusters on either side */
} Hinge;

typedef struct {
    ptrdiff_t count;
    const double *signs;   /* (count,): 1 if the larger side holds, or -1 */
    const double *targets; /* (count, 3, runs): the values, and the ends of their ranges */
    uint8_t *is_second;    /* (count, runs): the start, and then the best that it led to */
    double *evidence;      /* (count,) of that, on the latent scale; -inf if it has too few runs */
} Starts;

FS_DECLARE(int, improve_sides, (const Hinge *hinge, const Starts *starts, int rounds, int threads));

#endif
