#include "histogram.h"

#include <math.h>

enum { SLOTS_PER_EDGE = 8, MOST_SLOTS = SLOTS_PER_EDGE * MOST_EDGES };
enum { PARTS = 4 };               /* of a table's rows, so that one table can use several threads */
enum { THREADED_WORK = 1 << 16 }; /* values; fewer are counted before a thread wakes */

/* Equal slots over the edges, each with the first cell that it meets, spare a binary search. */
typedef struct {
    double start, scale, last;
    double edges[MOST_EDGES + 1]; /* closed by NaN, which no value reaches */
    uint16_t first_cell[MOST_SLOTS + 1];
    uint16_t next_wide[MOST_EDGES]; /* the next cell that is not empty: an atom piles up edges */
} Finder;

static inline ptrdiff_t slot_of(const Finder *finder, double value)
{
    double place = (value - finder->start) * finder->scale;
    place = place > 0 ? place : 0;
    return (ptrdiff_t)(place < finder->last ? place : finder->last);
}

static void prepare(Finder *finder, const double *edges, ptrdiff_t count)
{
    const ptrdiff_t slots = SLOTS_PER_EDGE * count;
    const double span = edges[count - 1] - edges[0];
    finder->start = edges[0];
    finder->scale = span > 0 ? slots / span : 0;
    finder->last = slots;
    ptrdiff_t slot = 0;
    for (ptrdiff_t cell = 0; cell <= count; cell++) {
        finder->edges[cell] = cell < count ? edges[cell] : NAN;
        for (ptrdiff_t end = cell < count ? slot_of(finder, edges[cell]) : slots; slot <= end;)
            finder->first_cell[slot++] = cell;
    }
    for (ptrdiff_t cell = count - 1; cell >= 0; cell--) {
        const int is_empty = finder->edges[cell + 1] == edges[cell];
        finder->next_wide[cell] = is_empty ? finder->next_wide[cell + 1] : cell + 1;
    }
}

static void count_piece(const Finder *finder, const double *values, const double *shifts,
                        ptrdiff_t count, int32_t *restrict cells)
{
    for (ptrdiff_t i = 0; i < count; i++) {
        const double value = values[i] + shifts[i];
        ptrdiff_t cell = finder->first_cell[slot_of(finder, value)];
        cell += value >= finder->edges[cell]; /* the usual step, without a branch */
        while (value >= finder->edges[cell])
            cell = finder->next_wide[cell];
        cells[cell]++;
    }
}

void count_cells(const Samples *samples, ptrdiff_t edge_count, const double *edges, int32_t *counts,
                 int threads)
{
    const ptrdiff_t tables = samples->tables, rows = samples->rows, pieces = samples->pieces;
    const ptrdiff_t size = samples->length / pieces;
    threads = tables * rows * samples->length >= THREADED_WORK ? threads : 1;
    const ptrdiff_t parts = tables < threads ? PARTS : 1;
#pragma omp parallel for num_threads(threads) schedule(static)
    for (ptrdiff_t task = 0; task < tables * parts; task++) {
        const ptrdiff_t table = task / parts, part = task % parts;
        Finder finder;
        prepare(&finder, edges + table * edge_count, edge_count);
        for (ptrdiff_t row = rows * part / parts; row < rows * (part + 1) / parts; row++) {
            for (ptrdiff_t piece = 0; piece < pieces; piece++) {
                const ptrdiff_t at = (table * rows + row) * pieces + piece;
                count_piece(&finder, samples->values + at * size,
                            samples->shifts + (table * pieces + piece) * size, size,
                            counts + at * (edge_count + 1));
            }
        }
    }
}

void add_interpolated(const double *table, ptrdiff_t entries, double start, double step,
                      const double *places, ptrdiff_t count, double *sums)
{
    const double scale = 1 / step, last = entries - 1;
    for (ptrdiff_t i = 0; i < count; i++) {
        double place = (places[i] - start) * scale;
        place = place > 0 ? place : 0;
        place = place < last ? place : last;
        const ptrdiff_t left = (ptrdiff_t)place - (place == last);
        sums[i] += table[left] + (place - left) * (table[left + 1] - table[left]);
    }
}
