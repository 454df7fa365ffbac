/* A table's counts at the grid's resolution: from its rows, from its own cells, or from a draft.
 * Counts are whole numbers, so each way gives the same. */
#include "grid.h"

enum { SHORT_COUNTS, LONG_COUNTS, FLOAT_COUNTS };

/* Counts on cells that are no coarser than the grid's. Lines lie `pitch` apart. */
typedef struct {
    const void *counts;
    int type, pitch;
    const int *shift;
} Source;

static inline float count_at(const void *counts, int type, int64_t at)
{
    return type == SHORT_COUNTS  ? (float)((const int32_t *)counts)[at]
           : type == LONG_COUNTS ? (float)((const uint64_t *)counts)[at]
                                 : ((const float *)counts)[at];
}

static inline vfloat counts_at(const void *counts, int type, int64_t at)
{
    return type == FLOAT_COUNTS
               ? load_floats((const float *)counts + at)
               : __builtin_convertvector(load_ints((const int32_t *)counts + at), vfloat);
}

static inline __attribute__((always_inline)) void
add_lines(const void *counts, int type, int64_t start, int lines, int pitch, int length, float *sum)
{
    int i = 0;
    for (; i + 2 * FLOATS <= length && type != LONG_COUNTS; i += 2 * FLOATS) {
        vfloat left = {0}, right = {0};
        for (int64_t line = 0, at = start + i; line < lines; line++, at += pitch) {
            left += counts_at(counts, type, at);
            right += counts_at(counts, type, at + FLOATS);
        }
        store_floats(sum + i, left);
        store_floats(sum + i + FLOATS, right);
    }
    for (; i < length; i++) {
        sum[i] = 0;
        for (int64_t line = 0; line < lines; line++)
            sum[i] += count_at(counts, type, start + line * pitch + i);
    }
}

/* Adds a line of `ordered` and `alone` cells, which it spoils, to one with `fewer` ordered. */
static inline void merge_line(float *line, int ordered, int alone, int fewer, float *restrict to)
{
    for (int length = ordered / 2; length >= fewer && length; length /= 2) {
        int i = 0;
        for (; i + FLOATS <= length; i += FLOATS)
            store_floats(line + i, sums_of_pairs(load_floats(line + 2 * i),
                                                 load_floats(line + 2 * i + FLOATS)));
        for (; i < length; i++)
            line[i] = line[2 * i] + line[2 * i + 1];
    }
    int i = 0;
    for (; i + FLOATS <= fewer; i += FLOATS)
        store_floats(to + i, load_floats(to + i) + load_floats(line + i));
    for (; i < fewer; i++)
        to[i] += line[i];
    for (i = 0; i < alone; i++)
        to[fewer + i] += line[ordered + i];
}

static void merge_counts(const Grid *grid, Source from, float *to)
{
    const int last = grid->table->axes - 1;
    int ordered[MOST_AXES], size[MOST_AXES], shift[MOST_AXES], cell[MOST_AXES] = {0};
    int64_t lines = 1;
    for (int a = 0; a <= last; a++) {
        const Axis *axis = &grid->table->axis[a];
        ordered[a] = axis->ordered >> from.shift[a];
        size[a] = ordered[a] + axis->size - axis->ordered;
        shift[a] = grid->shift[a] - from.shift[a];
        lines *= a < last ? size[a] : 1;
    }
    memset(to, 0, grid->cells * sizeof *to);
    for (int64_t line = 0; line < lines;) {
        int64_t target = 0, start = line * from.pitch;
        for (int a = 0; a < last; a++)
            target = target * grid->size[a] +
                     merged_by(cell[a], shift[a], ordered[a] - grid->ordered[a]);
        const int band = cell[last - 1] < ordered[last - 1] ? 1 << shift[last - 1] : 1;
        /* Each type apart, so that the compiler makes a loop for it. */
        if (from.type == SHORT_COUNTS)
            add_lines(from.counts, SHORT_COUNTS, start, band, from.pitch, size[last], grid->line);
        else if (from.type == LONG_COUNTS)
            add_lines(from.counts, LONG_COUNTS, start, band, from.pitch, size[last], grid->line);
        else
            add_lines(from.counts, FLOAT_COUNTS, start, band, from.pitch, size[last], grid->line);
        merge_line(grid->line, ordered[last], size[last] - ordered[last], grid->ordered[last],
                   to + target * grid->size[last]);
        line += band;
        cell[last - 1] += band;
        for (int a = last - 1; a > 0 && cell[a] == size[a]; a--)
            cell[a] = 0, cell[a - 1]++;
    }
}

void count_runs(const Grid *grid, const Runs *runs, float *counts)
{
    static const int finest[MOST_AXES];
    const int pitch = grid->table->axis[grid->table->axes - 1].size;
    const int type = runs->has_64_bits ? LONG_COUNTS : SHORT_COUNTS;
    if (runs->counts)
        merge_counts(grid, (Source){runs->counts, type, pitch, finest}, counts);
    else
        count_rows(grid, runs, 0, runs->rows, counts);
}

void count_fold(const Grid *grid, int fold, float *counts)
{
    const Table *table = grid->table;
    const Draft *draft = &grid->draft;
    const int is_coarse = grid->shift[0] >= draft->shift[0] && grid->shift[1] >= draft->shift[1];
    if (draft->is_filled && is_coarse) {
        const float *own = draft->counts + fold * draft->cells;
        merge_counts(grid, (Source){own, FLOAT_COUNTS, draft->columns, draft->shift}, counts);
    } else if (grid->folds > 1) {
        count_rows(grid, &table->runs, first_row_of_part(table, fold, FOLDS),
                   first_row_of_part(table, fold + 1, FOLDS), counts);
    } else {
        count_runs(grid, &table->runs, counts);
    }
}
