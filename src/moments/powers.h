/* Sums of the powers of an output, over the runs in each cell of an input. */
#ifndef FSENS_POWERS_H
#define FSENS_POWERS_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

enum { POWERS = 4 };

typedef struct {
    const uint16_t *cells; /* a line for each input */
    ptrdiff_t inputs, rows, line_length;
    ptrdiff_t size; /* of each input's table */
} Placed;

/* y is gain * value - offset, which keeps its powers from overflowing or cancelling. */
typedef struct {
    const double *value;
    double gain, offset;
} Output;

/* Adds y^0 to y^3 to sums[input][cell], and returns the sum of y^4. */
FS_DECLARE(double, add_powers, (const Placed *placed, Output y, double *sums, int threads));

#endif
