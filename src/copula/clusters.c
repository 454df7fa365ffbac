/* The rows of a table that come in clusters. */
#include <stdlib.h>

#include "grid.h"

enum { APART = 4 };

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

void count_part(const Grid *grid, int part, int parts, float *counts)
{
    const Clusters *clusters = &grid->table->clusters;
    int64_t end = first_row_of_part(clusters, part + 1, parts);
    memset(counts, 0, grid->cells * sizeof *counts);
    /* Rows of a cluster often share a cell, and each addition would wait for the one before. */
    int64_t start = first_row_of_part(clusters, part, parts), stride = (end - start) / APART;
    for (int64_t i = start; i < start + stride; i++)
        for (int k = 0; k < APART; k++)
            counts[locate(grid, clusters->cell, i + k * stride)]++;
    for (int64_t i = start + APART * stride; i < end; i++)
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
