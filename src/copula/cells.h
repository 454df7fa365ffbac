/* The pass over the data: values to cells, and cells to joint counts. */
#ifndef FS_CELLS_H
#define FS_CELLS_H

#include <stdint.h>

#include "isa.h"

enum { BUCKETS = 4096, SPARE_BUCKETS = 32, MOST_AXES = 4 };

/* A column of any stride. */
typedef struct {
    const char *start;
    int64_t stride;
    int is_float32;
} Values;

static inline double value_at(const Values *values, int64_t row)
{
    const char *at = values->start + row * values->stride;
    return values->is_float32 ? *(const float *)at : *(const double *)at;
}

/* A column, and the cell of each interval between its edges. */
typedef struct {
    Values values;
    int edges;
    const double *edge;   /* ascending, and followed by two infinities */
    const uint16_t *cell; /* one more than there are edges */

    /* Set by index_edges: a monotone map to buckets, and what each bucket holds. */
    double centre, gain;
    int32_t least, span, shift;
    uint16_t first[BUCKETS + SPARE_BUCKETS];
    int32_t entry[BUCKETS + SPARE_BUCKETS];
} Column;

/* One table of counts, and the columns of cells along its axes, the last varying fastest. */
typedef struct {
    int axes;
    const uint16_t *cells[MOST_AXES];
    uint32_t size[MOST_AXES];
    uint32_t *counts;
} Tally;

FS_DECLARE(void, index_edges, (Column *columns, int count, int threads));

/* Writes the cells of column c to cells + c * pitch. Returns whether every value was finite. */
FS_DECLARE(int, find_cells,
           (const Column *columns, int count, int64_t start, int64_t rows, uint16_t *cells,
            int64_t pitch, int threads));

FS_DECLARE(int, last_cell, (const uint16_t *cells, int64_t rows));

/* The cells of so many `rows`, from each of `lines` that lie `pitch` apart. */
FS_DECLARE(void, take_cells,
           (const uint16_t *cells, int lines, int64_t pitch, const int32_t *row, int64_t rows,
            uint16_t *taken, int threads));

enum { NO_SUCH_CELL = FS_NO_MEMORY - 1 }; /* what counting returns for one beyond its axis */

FS_DECLARE(int, count_cells, (const Tally *tallies, int count, int64_t rows, int threads));

#endif
