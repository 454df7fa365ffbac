/* Decimal numbers to the nearest double, whatever the locale. */
#ifndef FS_DECIMAL_H
#define FS_DECIMAL_H

#include "cells.h"

/* Powers of ten from 1e-290 to 1e289: with up to 19 digits before them, all give normal doubles. */
enum { DECIMAL_LEAST_POWER = -290, DECIMAL_POWERS = 580 };

/* 10^q lies in [mantissa, mantissa + 1) * 2^exponent, and the top bit of mantissa is set. */
typedef struct {
    uint64_t mantissa;
    int64_t exponent;
} Power;

/* The number in each span, which may be quoted and may have a Fortran D for its E. NaN stands for
 * anything else, and for the few numbers of over 19 digits that are too close to call. */
void decimal_parse(const uint8_t *text, const Span *spans, int64_t count, uint8_t mark,
                   const Power *powers, double *values, int threads);

#endif
