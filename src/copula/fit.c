/* Fits each table by itself, so that the result does not depend on the number of threads. */
#include <math.h>
#include <stdlib.h>

#include "grid.h"

enum { TEST_CELLS = 64 }; /* along the input; the tests look at the output less finely */

static double occupied(const Margin *margin, const Grid *grid)
{
    int64_t count = 0, each = margin->length / grid->strata;
    for (int64_t i = 0; i < each; i++) {
        int any = 0;
        for (int64_t s = 0; s < grid->strata; s++)
            any |= margin->counts[s * each + i] > 0;
        count += any;
    }
    return (double)count;
}

/* Merging loses a share of the index that goes with the square of the cell, about 0.5% at 32 cells.
 * That must stay under the standard error, and a cell well within the ratio's finest `detail`. */
static int shift_for_sums(const Grid *grid, int axis, int detail)
{
    int cells = grid->n < 4e3 ? 32 : grid->n < 2e5 ? 64 : grid->n < 2e7 ? 128 : 256;
    int shift = shift_for(&grid->table->axis[axis], axis < grid->table->given ? 64 : cells);
    while (shift && detail - 2 * shift < 4)
        shift--;
    return shift;
}

static double support(const Grid *grid, const int *width)
{
    const Axis *axis = grid->table->axis;
    if (!axis[0].ordered || !axis[1].ordered)
        return grid->n;
    const double turn = 6.283185307179586, cells = axis[0].ordered * axis[1].ordered;
    return turn * exp2((width[0] + width[1]) / 2.0) / cells * grid->n / grid->multiplicity;
}

static int fit_table(Grid *grid, const Table *table, const Divergence *divergences, int indices,
                     Fit *fit)
{
    if (reserve_grid(grid, table) != FS_OK)
        return FS_NO_MEMORY;
    int shift[MOST_AXES] = {0};
    const int is_tested = table->is_tested && table->axes == 2 && !table->curves.patches;
    for (int a = 0; a < table->axes; a++)
        shift[a] = shift_for(&table->axis[a], a ? TEST_CELLS / 2 : TEST_CELLS);
    merge_cells(grid, shift);
    for (int scale = 0; scale < SCALES; scale++)
        fit->p_values[scale] = NAN;
    fit->effective_n = fit->n = grid->n;
    fit->units = table->clusters.count ? table->clusters.effective_count : fit->n;
    fit->dispersion = fit->clustering = 1;
    fit->multiplicity = grid->multiplicity;
    fit->input_cells = occupied(&grid->row, grid);
    fit->output_cells = occupied(&grid->column, grid);
    if (fit->input_cells < 2 || fit->output_cells < 2)
        return FS_OK;
    if (is_tested && test_independence(grid, fit->p_values) != FS_OK)
        return FS_NO_MEMORY;

    Choice choice = choose_model(grid);
    if (grid->is_stopped)
        return FS_OK;
    for (int a = 0; a < table->axes; a++) {
        shift[a] = table->profile && a == 0 ? 0 : shift_for_sums(grid, a, choice.detail[a]);
        fit->shift[a] = shift[a];
        fit->width[a] = choice.width[a];
        fit->detail[a] = choice.detail[a];
    }
    fit->model = choice.model;
    fit->score = choice.score;
    fit->support = support(grid, choice.detail);
    fit->clustering = grid->clustering;
    fit->effective_n /= grid->clustering;
    if (choice.score <= table->least_score)
        return FS_OK;

    merge_cells(grid, shift);
    if ((table->first_half.counts || table->first_half.rows) && choice.model != NORMAL)
        fit->dispersion = grid->dispersion = measure_dispersion(grid, choice.detail);
    fit->correlation = choice.model == SMOOTHED ? choice.correlation : fit_pilot(grid);
    sum_indices(grid, &choice, divergences, indices, fit);
    return FS_OK;
}

int FS_NAME(fit_tables)(const Table *tables, int count, const Divergence *divergences, int indices,
                        void *fits, int (*should_stop)(void), int threads)
{
    int failed = 0, is_stopped = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed) if (count > 1)
    {
        Grid *grid = calloc(1, sizeof *grid);
#pragma omp master
        if (grid)
            grid->should_stop = should_stop;
#pragma omp for schedule(dynamic)
        for (int t = 0; t < count; t++) {
            if (__atomic_load_n(&is_stopped, __ATOMIC_RELAXED))
                continue;
            Fit *fit = (Fit *)((char *)fits + t * (sizeof(Fit) + indices * sizeof(Index)));
            failed |= !grid || fit_table(grid, &tables[t], divergences, indices, fit) != FS_OK;
            if (grid && grid->is_stopped)
                __atomic_store_n(&is_stopped, 1, __ATOMIC_RELAXED);
        }
        if (grid)
            free(grid->memory), free(grid->bases[0]), free(grid->bases[1]);
        free(grid);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}
