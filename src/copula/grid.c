/* Builds a grid from a table, by merging neighbouring cells. */
#include <math.h>
#include <stdlib.h>

#include "grid.h"

/* The arrays share one allocation, so the sanitizer is told where each one ends. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)0)
#endif

enum { ALIGNMENT = 64 };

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
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    for (int m = 0; m < MARGINS; m++) {
        Margin *margin = margins[m];
        float **arrays[] = {&margin->counts, &margin->smooth, &margin->own, &margin->peak,
                            &margin->scratch};
        for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
            *arrays[i] = take(&arena, margin->length);
    }
    grid->line = take(&arena, table->axis[table->axes - 1].size);
    grid->cluster_sums = (double *)take(&arena, 2 * table->clusters.count);
    for (int a = 0; a < table->axes; a++)
        grid->place[a] = (uint32_t *)take(&arena, table->axis[a].size);
    float **arrays[] = {&grid->counts, &grid->expected, &grid->scratch, &grid->joint,
                        &grid->pilot,  &grid->product,  &grid->relief};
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
        for (Fold *fold = grid->fold; fold < grid->fold + grid->folds; fold++) {
            fold->held_out[k] = take(&arena, grid->cells);
            fold->ratio[k] = is_only ? grid->ratio[k] : fold->held_out[k];
        }
    }
    return arena.used;
}

static void lay_out(Grid *grid, const int *shift)
{
    const Table *table = grid->table;
    set_shape(grid, shift);
    ASAN_POISON_MEMORY_REGION(grid->memory, grid->capacity);
    place_arrays(grid, grid->memory + -(uintptr_t)grid->memory % ALIGNMENT);
    if (!table->clusters.rows && !table->curves.patches)
        return;
    uint32_t pitch = 1;
    for (int a = table->axes - 1; a >= 0; pitch *= grid->size[a--])
        for (int cell = 0; cell < table->axis[a].size; cell++)
            grid->place[a][cell] = pitch * merged(grid, a, cell);
}

int reserve_grid(Grid *grid, const Table *table)
{
    grid->table = table;
    grid->folds = table->clusters.rows ? FOLDS : 1;
    grid->multiplicity = grid->evenness = grid->clustering = 1;
    set_shape(grid, (int[MOST_AXES]){0});
    /* Twice over, since the padding of a coarser grid can outweigh what merging saves. */
    size_t bytes = 2 * place_arrays(grid, NULL) + ALIGNMENT;
    if (bytes > grid->capacity) {
        free(grid->memory);
        grid->memory = malloc(bytes);
        grid->capacity = grid->memory ? bytes : 0;
    }
    if (!grid->memory)
        return FS_NO_MEMORY;
    lay_out(grid, (int[MOST_AXES]){0});
    return table->clusters.rows ? measure_multiplicity(grid) : FS_OK;
}

static void add_line(const void *table, int has_64_bits, int64_t line, int length,
                     float *restrict sum)
{
    if (has_64_bits) {
        const uint64_t *counts = (const uint64_t *)table + line * length;
        for (int i = 0; i < length; i++)
            sum[i] += (float)counts[i];
    } else {
        const int32_t *counts = (const int32_t *)table + line * length;
        for (int i = 0; i < length; i++)
            sum[i] += (float)counts[i];
    }
}

/* Adds a line of the table's last axis to the grid's. */
static void merge_line(const Grid *grid, const float *line, float *restrict to)
{
    int last = grid->table->axes - 1, ordered = grid->ordered[last];
    const Axis *axis = &grid->table->axis[last];
    float half[MOST_ORDERED];
    const float *from = line;
    for (int length = axis->ordered / 2; length >= ordered && length; length /= 2) {
        float *restrict into = half + MOST_ORDERED - 2 * length;
#pragma omp simd
        for (int i = 0; i < length; i++)
            into[i] = from[2 * i] + from[2 * i + 1];
        from = into;
    }
    for (int i = 0; i < ordered; i++)
        to[i] += from[i];
    for (int i = axis->ordered; i < axis->size; i++)
        to[i - axis->ordered + ordered] += line[i];
}

static void merge_counts(const Grid *grid, const void *counts, int has_64_bits, float *to)
{
    const Table *table = grid->table;
    int last = table->axes - 1, length = table->axis[last].size;
    int64_t lines = 1, current = 0;
    for (int a = 0; a < last; a++)
        lines *= table->axis[a].size;

    float *sum = grid->line;
    int cell[MOST_AXES] = {0};
    memset(to, 0, grid->cells * sizeof(float));
    memset(sum, 0, length * sizeof *sum);
    for (int64_t line = 0; line < lines; line++) {
        int64_t target = 0;
        for (int a = 0; a < last; a++)
            target = target * grid->size[a] + merged(grid, a, cell[a]);
        if (target != current) {
            merge_line(grid, sum, to + current * grid->size[last]);
            memset(sum, 0, length * sizeof *sum);
            current = target;
        }
        add_line(counts, has_64_bits, line, length, sum);
        for (int a = last - 1; a >= 0 && ++cell[a] == table->axis[a].size; a--)
            cell[a] = 0;
    }
    merge_line(grid, sum, to + current * grid->size[last]);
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
        uint32_t at = locate(grid, curves->cell, i);
        grid->counts[at] = fmaxf(grid->counts[at] - curves->runs[i], 0);
        if (grid->folds > 1) {
            int fold = part_of(&grid->table->clusters, curves->cluster[i], FOLDS);
            grid->fold[fold].counts[at] -= curves->runs[i];
        }
        grid->off_curves -= curves->runs[i];
    }
}

void merge_cells(Grid *grid, const int *shift)
{
    lay_out(grid, shift);
    merge_counts(grid, grid->table->counts, grid->table->has_64_bits, grid->counts);
    float *const margins[MARGINS] = {grid->row.counts, grid->column.counts, grid->stratum.counts};
    grid->n = find_margins(grid, grid->counts, margins);
    find_expected(grid, margins, grid->expected);
    if (grid->folds > 1) {
        for (Fold *fold = grid->fold; fold < grid->fold + FOLDS; fold++) {
            count_part(grid, (int)(fold - grid->fold), FOLDS, fold->counts);
            find_margins(grid, fold->counts, fold->margin);
            find_expected(grid, fold->margin, fold->expected);
        }
    }
    remove_curves(grid);
}

/* Takes from the counts of some runs their part of those expected, which leaves margins of 0. */
void subtract_expected(Grid *grid, float *counts, float *spare)
{
    float *const margins[MARGINS] = {grid->row.scratch, grid->column.scratch,
                                     grid->stratum.scratch};
    find_margins(grid, counts, margins);
    find_expected(grid, margins, spare);
    for (int64_t i = 0; i < grid->cells; i++)
        counts[i] -= spare[i];
}

/* The first half's counts less the second's, and less what their margins alone would differ by. */
void contrast_halves(Grid *grid, float *contrast, float *spare)
{
    float *const margins[MARGINS] = {grid->row.scratch, grid->column.scratch,
                                     grid->stratum.scratch};
    merge_counts(grid, grid->table->first_half, 0, contrast);
    merge_counts(grid, grid->table->counts, grid->table->has_64_bits, spare);
    float share = (float)(find_margins(grid, contrast, margins) / grid->n);
    for (int64_t i = 0; i < grid->cells; i++)
        contrast[i] = 2 * (contrast[i] - share * spare[i]);
    subtract_expected(grid, contrast, spare);
}

/* The normal scores along one axis of a grid with two, scaled to mean 0 and variance 1. */
void cell_scores(const Grid *grid, int axis, float *score)
{
    const Axis *fine = &grid->table->axis[axis];
    const float *counts = axis ? grid->column.counts : grid->row.counts;
    int size = grid->size[axis];
    memset(score, 0, size * sizeof *score);
    for (int i = 0; i < fine->size; i++)
        score[merged(grid, axis, i)] +=
            fine->score[i] / (i < fine->ordered ? 1 << grid->shift[axis] : 1);

    double mean = 0, variance = 0;
    for (int i = 0; i < size; i++)
        mean += counts[i] * score[i] / grid->n;
    for (int i = 0; i < size; i++)
        variance += counts[i] * (score[i] - mean) * (score[i] - mean) / grid->n;
    double gain = variance > 1e-12 ? 1 / __builtin_sqrt(variance) : 0;
    for (int i = 0; i < size; i++)
        score[i] = counts[i] > 0 ? (float)((score[i] - mean) * gain) : 0;
}
