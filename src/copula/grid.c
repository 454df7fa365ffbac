/* Lays a table out at one resolution, with its margins and the counts that they lead to expect. */
#define _DEFAULT_SOURCE /* for pages.h */
#include <math.h>
#include <stdlib.h>

#include "grid.h"
#include "pages.h"

/* The arrays share one allocation, so the sanitizer is told where each one ends. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)0)
#endif

enum { ALIGNMENT = 64, DRAFT_CELLS = 128 };
enum { CELLS_FOR_ROW = 6 }; /* merging so many cells takes as long as counting one row */

static int64_t whole_panels(int64_t count) { return (count + PANEL - 1) / PANEL * PANEL; }

void set_shape(Grid *grid, const int *shift)
{
    const Table *table = grid->table;
    grid->strata = grid->height = grid->columns = 1;
    grid->row.axes = grid->column.axes = grid->stratum.axes = 0;
    for (int a = 0; a < table->axes; a++) {
        const Axis *axis = &table->axis[a];
        grid->shift[a] = shift[a];
        grid->ordered[a] = axis->ordered >> shift[a];
        grid->size[a] = grid->ordered[a] + axis->size - axis->ordered;
        if (a == table->axes - 1) {
            grid->size[a] = (int)whole_panels(grid->size[a]);
            /* Rows a large power of two apart would fight for the same cache sets. */
            grid->size[a] += grid->size[a] % 256 == 0 ? PANEL : 0;
        }
        if (a < table->given) {
            grid->strata *= grid->size[a];
            grid->stratum.axes |= 1u << a;
        } else if (a < table->given + table->inputs) {
            grid->height *= grid->size[a];
            grid->row.axes |= 1u << a;
        } else {
            grid->columns *= grid->size[a];
            grid->column.axes |= 1u << a;
        }
    }
    grid->row.axes |= grid->stratum.axes;
    grid->column.axes |= grid->stratum.axes;
    grid->row.length = grid->rows = grid->strata * grid->height;
    grid->column.length = grid->strata * grid->columns;
    grid->stratum.length = grid->strata;
    grid->cells = grid->rows * grid->columns;
}

/* Hands out memory from `start` on. With no start, it only adds up the bytes. */
typedef struct {
    char *start;
    size_t used;
} Arena;

static float *take(Arena *arena, int64_t floats)
{
    char *array = arena->start ? arena->start + arena->used : NULL;
    if (array)
        ASAN_UNPOISON_MEMORY_REGION(array, floats * sizeof(float));
    /* The gap also keeps arrays from starting a multiple of the page size apart. */
    arena->used += (whole_panels(floats) + 3 * PANEL) * sizeof(float);
    return (float *)array;
}

/* The arrays are packed anew for each resolution, so that a coarse grid stays in cache. */
static size_t place_arrays(Grid *grid, char *start)
{
    const Table *table = grid->table;
    Arena arena = {start, 0};
    grid->draft.counts = take(&arena, grid->folds * grid->draft.cells);
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    for (int m = 0; m < MARGINS; m++) {
        Margin *margin = margins[m];
        float **arrays[] = {&margin->counts, &margin->smooth, &margin->left, &margin->peak,
                            &margin->scratch};
        for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
            *arrays[i] = take(&arena, margin->length);
    }
    grid->line = take(&arena, table->axis[table->axes - 1].size);
    grid->cluster_sums = (double *)take(&arena, 2 * table->clusters.count);
    float **arrays[] = {&grid->counts, &grid->expected, &grid->scratch, &grid->joint,
                        &grid->pilot,  &grid->product,  &grid->signal_weight};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
        *arrays[i] = take(&arena, grid->cells);

    int is_only = grid->folds == 1;
    for (Fold *fold = grid->fold; fold < grid->fold + grid->folds; fold++) {
        fold->counts = is_only ? grid->counts : take(&arena, grid->cells);
        fold->expected = is_only ? grid->expected : take(&arena, grid->cells);
        for (int m = 0; m < MARGINS; m++)
            fold->margin[m] = is_only ? margins[m]->counts : take(&arena, margins[m]->length);
    }
    for (int k = 0; k < KERNELS; k++) {
        grid->ratio[k] = take(&arena, grid->cells);
        grid->noise[k] = take(&arena, grid->cells);
        for (Fold *fold = grid->fold; fold < grid->fold + grid->folds; fold++)
            fold->held_out[k] = take(&arena, grid->cells);
    }
    grid->whole = (Fold){grid->counts, grid->expected, .held_out = {grid->ratio[NARROW]}};
    return arena.used;
}

static void lay_out(Grid *grid, const int *shift)
{
    set_shape(grid, shift);
    ASAN_POISON_MEMORY_REGION(grid->memory, grid->capacity);
    place_arrays(grid, grid->memory + -(uintptr_t)grid->memory % ALIGNMENT);
}

static Draft plan_draft(Grid *grid)
{
    const Table *table = grid->table;
    Draft draft = {.shift = {shift_for(&table->axis[0], DRAFT_CELLS),
                             shift_for(&table->axis[1], DRAFT_CELLS)}};
    int64_t work = table->runs.counts ? (int64_t)table->axis[0].size * table->axis[1].size
                                      : CELLS_FOR_ROW * table->runs.rows;
    set_shape(grid, draft.shift);
    draft.columns = (int)grid->columns;
    draft.cells = table->axes == 2 && work > 2 * grid->folds * grid->cells ? grid->cells : 0;
    return draft;
}

int reserve_grid(Grid *grid, const Table *table)
{
    static const int finest[MOST_AXES];
    Draft *draft = &grid->draft;
    grid->table = table;
    grid->folds = table->clusters.count ? FOLDS : 1;
    grid->multiplicity = grid->dispersion = grid->clustering = 1;
    *draft = plan_draft(grid);
    /* A panel more, since a coarser grid may be padded where the finest is not. */
    set_shape(grid, finest);
    grid->cells += grid->cells / grid->size[table->axes - 1] * PANEL;
    grid->column.length += grid->column.length / grid->size[table->axes - 1] * PANEL;
    size_t bytes = place_arrays(grid, NULL) + ALIGNMENT;
    if (bytes > grid->capacity) {
        free(grid->memory);
        grid->memory = malloc(bytes);
        ask_for_huge_pages(grid->memory, bytes);
        grid->capacity = grid->memory ? bytes : 0;
    }
    if (!grid->memory)
        return FS_NO_MEMORY;
    if (table->clusters.count) {
        lay_out(grid, finest);
        measure_multiplicity(grid);
    }
    if (draft->cells) {
        lay_out(grid, draft->shift);
        for (int fold = 0; fold < grid->folds; fold++)
            count_fold(grid, fold, draft->counts + fold * draft->cells);
        draft->is_filled = 1;
    }
    return FS_OK;
}

static double find_margins(const Grid *grid, const float *counts, float *const margin[MARGINS])
{
    int64_t columns = grid->columns;
    double n = 0;
    memset(margin[COLUMN], 0, grid->column.length * sizeof(float));
    for (int64_t s = 0; s < grid->strata; s++) {
        float *column = margin[COLUMN] + s * columns;
        double total = 0;
        for (int64_t r = s * grid->height; r < (s + 1) * grid->height; r++) {
            vfloat sum = {0};
            for (int64_t c = 0; c < columns; c += FLOATS) {
                vfloat line = load_floats(counts + r * columns + c);
                store_floats(column + c, load_floats(column + c) + line);
                sum += line;
            }
            total += margin[ROW][r] = (float)sum_floats(sum);
        }
        n += margin[STRATUM][s] = (float)total;
    }
    return n;
}

/* The part of the counts expected under independence that the runs with these margins bring (4).
 * For all runs it is the product of the margins, and the parts of the folds add up to that. */
static void find_expected(const Grid *grid, float *const margin[MARGINS], float *expected)
{
    int64_t columns = grid->columns;
    for (int64_t s = 0; s < grid->strata; s++) {
        const float *column = grid->column.counts + s * columns,
                    *own = margin[COLUMN] + s * columns;
        float total = fmaxf(grid->stratum.counts[s], 1), part = margin[STRATUM][s] / total;
        for (int64_t r = s * grid->height; r < (s + 1) * grid->height; r++) {
            float share = grid->row.counts[r] / total,
                  excess = margin[ROW][r] / total - part * share;
            for (int64_t c = 0; c < columns; c += FLOATS)
                store_floats(expected + r * columns + c,
                             share * load_floats(own + c) + excess * load_floats(column + c));
        }
    }
}

static void remove_curves(Grid *grid)
{
    const Curves *curves = &grid->table->curves;
    grid->off_curves = grid->n;
    for (int64_t i = 0; i < curves->patches; i++) {
        uint32_t at = locate_patch(grid, i);
        grid->counts[at] = fmaxf(grid->counts[at] - curves->runs[i], 0);
        if (grid->folds > 1) {
            int fold = part_of(&grid->table->clusters, curves->cluster[i], FOLDS);
            grid->fold[fold].counts[at] -= curves->runs[i];
        }
        grid->off_curves -= curves->runs[i];
    }
}

static void add_up_folds(Grid *grid)
{
    for (int64_t i = 0; i < grid->cells; i += FLOATS) {
        vfloat sum = {0};
        for (int f = 0; f < FOLDS; f++)
            sum += load_floats(grid->fold[f].counts + i);
        store_floats(grid->counts + i, sum);
    }
}

void merge_cells(Grid *grid, const int *shift)
{
    lay_out(grid, shift);
    for (int f = 0; f < grid->folds; f++)
        count_fold(grid, f, grid->fold[f].counts);
    if (grid->folds > 1)
        add_up_folds(grid);
    float *const margins[MARGINS] = {grid->row.counts, grid->column.counts, grid->stratum.counts};
    grid->n = find_margins(grid, grid->counts, margins);
    find_expected(grid, margins, grid->expected);
    for (Fold *fold = grid->fold; grid->folds > 1 && fold < grid->fold + FOLDS; fold++) {
        find_margins(grid, fold->counts, fold->margin);
        find_expected(grid, fold->margin, fold->expected);
    }
    remove_curves(grid);
}

/* The first half's counts less the second's, and less what their margins alone would differ by. */
void contrast_halves(Grid *grid, float *contrast, float *spare)
{
    float *const margins[MARGINS] = {grid->row.scratch, grid->column.scratch,
                                     grid->stratum.scratch};
    const float *all = grid->counts;
    if (grid->table->curves.patches) {
        count_runs(grid, &grid->table->runs, spare);
        all = spare;
    }
    count_runs(grid, &grid->table->first_half, contrast);
    float share = (float)(find_margins(grid, contrast, margins) / grid->n);
#pragma omp simd
    for (int64_t i = 0; i < grid->cells; i++)
        contrast[i] = 2 * (contrast[i] - share * all[i]);
    find_margins(grid, contrast, margins);
    find_expected(grid, margins, spare);
#pragma omp simd
    for (int64_t i = 0; i < grid->cells; i++)
        contrast[i] -= spare[i];
}

/* The normal scores along one axis of a grid with two, scaled to mean 0 and variance 1. */
void cell_scores(const Grid *grid, int axis, float *score)
{
    const Axis *fine = &grid->table->axis[axis];
    const float *counts = axis ? grid->column.counts : grid->row.counts;
    int size = grid->size[axis];
    const int ordered = grid->ordered[axis], merge = 1 << grid->shift[axis];
    memset(score, 0, size * sizeof *score);
    for (int i = 0; i < ordered; i++) {
        float sum = 0;
        for (int k = 0; k < merge; k++)
            sum += fine->score[i * merge + k];
        score[i] = sum / merge;
    }
    memcpy(score + ordered, fine->score + fine->ordered,
           (fine->size - fine->ordered) * sizeof *score);

    double mean = 0, variance = 0;
#pragma omp simd reduction(+ : mean)
    for (int i = 0; i < size; i++)
        mean += counts[i] * score[i];
    mean /= grid->n;
#pragma omp simd reduction(+ : variance)
    for (int i = 0; i < size; i++)
        variance += counts[i] * (score[i] - mean) * (score[i] - mean);
    variance /= grid->n;
    double gain = variance > 1e-12 ? 1 / __builtin_sqrt(variance) : 0;
    for (int i = 0; i < size; i++)
        score[i] = counts[i] > 0 ? (float)((score[i] - mean) * gain) : 0;
}
