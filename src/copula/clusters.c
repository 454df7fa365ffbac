/* The rows of a table that come in clusters. */
#include <stdlib.h>

#include "grid.h"

static int64_t first_row_of_part(const Clusters *clusters, int part, int parts)
{
    int64_t low = 0, high = clusters->rows;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (part_of(clusters, clusters->cluster[middle], parts) < part)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Rows of a cluster often share a cell, and an addition of floats would wait long for the last. */
static void count_plane(const Grid *grid, int64_t start, int64_t end, float *counts)
{
    typedef int32_t __attribute__((may_alias)) Whole;
    const uint16_t *x = grid->table->clusters.cell[0], *y = grid->table->clusters.cell[1];
    const uint32_t *row = grid->place[0], *column = grid->place[1];
    Whole *whole = (Whole *)counts;
    for (int64_t i = start; i < end; i++)
        whole[row[x[i]] + column[y[i]]]++;
    for (int64_t i = 0; i < grid->cells; i += FLOATS)
        store_floats(counts + i, __builtin_convertvector(load_ints(whole + i), vfloat));
}

void count_part(const Grid *grid, int part, int parts, float *counts)
{
    const Clusters *clusters = &grid->table->clusters;
    int64_t end = first_row_of_part(clusters, part + 1, parts);
    memset(counts, 0, grid->cells * sizeof *counts);
    int64_t start = first_row_of_part(clusters, part, parts);
    if (grid->table->axes == 2) {
        count_plane(grid, start, end, counts);
        return;
    }
    for (int64_t i = start; i < end; i++)
        counts[locate(grid, clusters->cell, i)]++;
}

int measure_multiplicity(Grid *grid)
{
    const Clusters *clusters = &grid->table->clusters;
    int32_t *visitor = calloc(grid->cells, sizeof *visitor); /* the last cluster, from 1 */
    if (!visitor)
        return FS_NO_MEMORY;
    int64_t touched = 0;
    for (int64_t i = 0; i < clusters->rows; i++) {
        uint32_t at = locate(grid, clusters->cell, i);
        touched += visitor[at] != clusters->cluster[i] + 1;
        visitor[at] = clusters->cluster[i] + 1;
    }
    free(visitor);
    grid->multiplicity = (float)((double)clusters->rows / touched);
    return FS_OK;
}
