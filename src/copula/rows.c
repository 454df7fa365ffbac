/* Runs that are listed row by row, and the clusters that they may come in. */
#include <stdlib.h>

#include "grid.h"

int locate_rows(const Grid *grid, const Runs *runs, int64_t start, int64_t end,
                int32_t *restrict at)
{
    const int count = end - start < LOCATED ? (int)(end - start) : LOCATED;
    for (int a = 0; a < grid->table->axes; a++) {
        const uint16_t *cell = runs->cell[a] + start;
        const int shift = grid->shift[a], saved = grid->table->axis[a].ordered - grid->ordered[a];
        const int size = grid->size[a];
#pragma omp simd
        for (int i = 0; i < count; i++)
            at[i] = (a ? at[i] * size : 0) + merged_by(cell[i], shift, saved);
    }
    return count;
}

/* Rows of a cluster often share a cell, and an addition of floats would wait long for the last. */
typedef int32_t __attribute__((may_alias)) Whole;

static inline void add_rows(const Grid *grid, const Runs *runs, int64_t start, int64_t end,
                            int pitch, Whole *counts)
{
    int32_t at[LOCATED];
    for (; start < end; start += LOCATED) {
        int count = locate_rows(grid, runs, start, end, at);
#pragma GCC unroll 8
        for (int i = 0; i < count; i++)
            counts[(size_t)at[i] * pitch]++;
    }
}

static void make_floats(float *counts, int64_t cells)
{
    for (int64_t i = 0; i < cells; i += FLOATS)
        store_floats(counts + i, __builtin_convertvector(load_ints((Whole *)counts + i), vfloat));
}

void count_rows(const Grid *grid, const Runs *runs, int64_t start, int64_t end, float *counts)
{
    memset(counts, 0, grid->cells * sizeof *counts);
    add_rows(grid, runs, start, end, 1, (Whole *)counts);
    make_floats(counts, grid->cells);
}

int64_t first_row_of_part(const Table *table, int part, int parts)
{
    int64_t low = 0, high = table->runs.rows;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (part_of(&table->clusters, table->clusters.label[middle], parts) < part)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void count_units(const Grid *grid, int first, int units, float *counts)
{
    memset(counts, 0, grid->cells * sizeof(vfloat));
    int64_t start = first_row_of_part(grid->table, first, units);
    for (int lane = 0; lane < FLOATS; lane++) {
        int64_t end = first_row_of_part(grid->table, first + lane + 1, units);
        add_rows(grid, &grid->table->runs, start, end, FLOATS, (Whole *)counts + lane);
        start = end;
    }
    make_floats(counts, grid->cells * FLOATS);
}

void measure_multiplicity(Grid *grid)
{
    const Runs *runs = &grid->table->runs;
    Whole *visitor = memset(grid->scratch, 0xff, grid->cells * sizeof *visitor); /* the last */
    int32_t at[LOCATED];
    int64_t touched = 0;
    for (int64_t start = 0; start < runs->rows; start += LOCATED) {
        const int32_t *label = grid->table->clusters.label + start;
        for (int i = 0, count = locate_rows(grid, runs, start, runs->rows, at); i < count; i++) {
            touched += visitor[at[i]] != label[i];
            visitor[at[i]] = label[i];
        }
    }
    grid->multiplicity = (float)((double)runs->rows / touched);
}
