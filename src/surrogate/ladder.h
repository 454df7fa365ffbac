/* An f-index from the histograms of an output with an input held at each of its nodes. */
#ifndef FS_LADDER_H
#define FS_LADDER_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

/* The gain and the cost of equation (1) in docs/method.md are listed for the ratios from
 * 2^-RATIO_OCTAVES to 2^RATIO_OCTAVES whose mantissas have only RATIO_BITS bits. */
enum { RATIO_OCTAVES = 16, RATIO_BITS = 5, RATIOS = (2 * RATIO_OCTAVES << RATIO_BITS) + 1 };

typedef struct {
    double kink;        /* f is this multiple of |t - 1|, and a smooth part */
    const float *terms; /* (RATIOS, 2): the smooth part's gain and cost, or NULL for none */
} Form;

/* The row after those of the nodes is for the input left free. `cells` is a power of two, and all
 * histograms hold equally many points. */
typedef struct {
    ptrdiff_t tables, nodes, halves, cells;
    const int32_t *counts; /* (tables, nodes + 1, halves, cells) */
    const double *weights; /* (tables, nodes) */
} Tables;

typedef struct {
    double value, error;
    double cells;  /* the resolution that was best */
    double growth; /* what the last halving of the cells added */
    double bumps;  /* the error of the nodes, if they sample a continuous input */
} Integral;

/* From two independent halves. The cells are halved while that gains more than noise could. */
FS_DECLARE(int, integrate, (const Tables *tables, const Form *form, Integral *found, int threads));

/* The index of the first half as it stands, with each table merged to its number of `cells`. */
FS_DECLARE(int, plain_indices,
           (const Tables *tables, const Form *form, const int32_t *cells, double *found,
            int threads));

#endif
