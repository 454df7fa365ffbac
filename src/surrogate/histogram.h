/* Look-ups for many samples: their histograms over uneven cells, and their values in a table. */
#ifndef FS_HISTOGRAM_H
#define FS_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

enum { MOST_EDGES = 1023 };

/* An output's sample is its loadings times the components, and its shifts. */
typedef struct {
    ptrdiff_t outputs, components, draws, rows, length;
    ptrdiff_t pieces;            /* each row is cut into so many equal ones, each counted apart */
    const double *const *values; /* (draws, rows, components) lines of that length */
    const double *loadings;      /* (outputs, components) */
    const double *shifts;        /* (outputs, draws, length), added to each row */
} Samples;

/* `edges` is (outputs, edge_count) and does not fall. `counts` is (outputs, draws, rows, pieces,
 * edge_count + 1). A value's cell is the number of edges that do not exceed it. An output may
 * also have a place for its `unshifted` counts, and else NULL. */
FS_DECLARE(int, count_cells,
           (const Samples *samples, ptrdiff_t edge_count, const double *edges, int32_t *counts,
            int32_t *const *unshifted, int threads));

/* Entry k of `table` lies at start + k step. Places beyond the ends get the values there. */
FS_DECLARE(void, add_interpolated,
           (const double *table, ptrdiff_t entries, double start, double step,
            const double *places, ptrdiff_t count, double *sums));

#endif
