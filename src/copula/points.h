/* Rows as points of the unit cube, by which a design is judged. */
#ifndef FS_POINTS_H
#define FS_POINTS_H

#include "cells.h"

enum { STRETCHES = 64 };
enum { DEGREE = 4 }; /* of the polynomials below; it finds the most Halton and Sobol' designs */

/* A column, and a rising map that is linear between its knots and flat beyond them. */
typedef struct {
    Values column;
    const double *knot, *level; /* one more than there are stretches */
} Polyline;

/* Maps each column to a line of `rows`. Returns whether every value was finite. */
FS_DECLARE(int, find_positions,
           (const Polyline *maps, int count, int64_t rows, float *position, int threads));

/* A hash of each point's cell, on a grid with so many cells to an axis and shifted by part of one.
 * The points have one line of `rows` for each axis. */
FS_DECLARE(void, hash_cells,
           (const float *points, int axes, int64_t rows, float cells, float shift, uint64_t *key));

/* How many rows fall in such a cell that another has taken, and how many pairs share one. */
FS_DECLARE(int, count_collisions,
           (const float *points, int axes, int32_t rows, float cells, int64_t found[2]));

/* Fills the square matrix above its diagonal. A line that is constant is correlated with none. */
FS_DECLARE(int, correlate, (const float *lines, int count, int64_t rows, double *correlation));

/* How many correlations between the orthonormal polynomials of different lines are smaller than
 * `bound`, and how many there are. A line with few values has few polynomials. */
FS_DECLARE(int, count_uncorrelated,
           (const float *lines, int count, int64_t rows, double bound, int64_t found[2]));

/* One less the correlation of a line with itself at that lag. */
FS_DECLARE(double, variogram, (const float *line, int64_t rows, int64_t lag));

#endif
