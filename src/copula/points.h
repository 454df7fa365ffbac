/* Rows as points of the unit cube, by which a design is judged. */
#ifndef FS_POINTS_H
#define FS_POINTS_H

#include <stdint.h>

#include "isa.h"

enum { STRETCHES = 64 };

/* A rising map that is linear between its knots, and flat beyond them. */
typedef struct {
    double knot[STRETCHES + 1], level[STRETCHES + 1];
} Polyline;

/* Maps a column of any stride. Returns whether every value was finite. */
FS_DECLARE(int, find_positions,
           (const Polyline *map, const char *values, int64_t stride, int is_float32, int64_t rows,
            float *position));

/* A hash of each point's cell, on a grid with so many cells to an axis and shifted by part of one.
 * The points have one line of `rows` for each axis. */
FS_DECLARE(void, hash_cells,
           (const float *points, int axes, int64_t rows, float cells, float shift, uint64_t *key));

#endif
