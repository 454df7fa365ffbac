/* Look-ups for many samples: their histograms over uneven cells, and their values in a table. */
#ifndef FS_HISTOGRAM_H
#define FS_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

enum { MOST_EDGES = 1023 };

typedef struct {
    ptrdiff_t tables, rows, length;
    ptrdiff_t pieces;     /* each row is cut into so many equal ones, which are counted apart */
    const double *values; /* (tables, rows, length) */
    const double *shifts; /* (tables, length), added to each row */
} Samples;

/* `edges` is (tables, edge_count) and does not fall. `counts` starts at zero, and is (tables, rows,
 * pieces, edge_count + 1). A value's cell is the number of edges that do not exceed it. */
void count_cells(const Samples *samples, ptrdiff_t edge_count, const double *edges, int32_t *counts,
                 int threads);

/* Entry k of `table` lies at start + k step. Places beyond the ends get the values there. */
void add_interpolated(const double *table, ptrdiff_t entries, double start, double step,
                      const double *places, ptrdiff_t count, double *sums);

#endif
