#include "histogram.h"

#include <math.h>
#include <stdlib.h>

#include "density/elementary.h"

enum { SLOTS_PER_EDGE = 8, MOST_SLOTS = SLOTS_PER_EDGE * MOST_EDGES + 4 };
enum { SLOT_BITS = 16, IN_SLOT = (1 << SLOT_BITS) - 1 };
enum { MIXED = 4, STRETCH = 2048 }; /* outputs and values that are mixed at a time */
enum { CHUNK = 512 };             /* values that are looked up at a time */
enum { THREADED_WORK = 1 << 16 }; /* values; fewer are counted before a thread wakes */

/* Equal slots over the edges spare a binary search. A value's place is a fixed-point number of
 * slots. A slot's entry has the first cell that it meets as its whole part, and such a fraction
 * that adding that of a place beyond its edge carries. With several edges it is also negative. */
typedef struct {
    double start, scale, last;
    double edges[MOST_EDGES + 1];   /* closed by NaN, which no value reaches */
    uint16_t next_wide[MOST_EDGES]; /* the next cell that is not empty: an atom piles up edges */
    int32_t entries[MOST_SLOTS];
} Finder;

typedef int32_t vhalf __attribute__((vector_size(VECTOR_BYTES / 2)));

INLINE vdouble places_of(const Finder *finder, vdouble values)
{
    return at_most(at_least((values - finder->start) * finder->scale, 0), finder->last);
}

INLINE int32_t place_of(const Finder *finder, double value)
{
    return (int32_t)places_of(finder, all_doubles(value))[0];
}

static void prepare(Finder *finder, const double *edges, ptrdiff_t count)
{
    const ptrdiff_t slots = SLOTS_PER_EDGE * count;
    const double width = (edges[count - 1] - edges[0]) / slots;
    finder->start = edges[0] - 1.5 * width; /* the slots at the ends have no edge */
    finder->scale = width > 0 ? (1 << SLOT_BITS) / width : 0;
    finder->last = (slots + 3) << SLOT_BITS;
    ptrdiff_t slot = 0;
    for (int32_t cell = 0; cell < count; cell++) {
        const int32_t place = place_of(finder, finder->edges[cell] = edges[cell]);
        if (slot > place >> SLOT_BITS) {
            finder->entries[slot - 1] |= INT32_MIN;
            continue;
        }
        while (slot <= place >> SLOT_BITS)
            finder->entries[slot++] = cell << SLOT_BITS;
        finder->entries[slot - 1] += IN_SLOT - (place & IN_SLOT);
    }
    while (slot <= slots + 3)
        finder->entries[slot++] = count << SLOT_BITS;
    finder->edges[count] = NAN;
    for (ptrdiff_t cell = count - 1; cell >= 0; cell--) {
        const int is_empty = finder->edges[cell + 1] == edges[cell];
        finder->next_wide[cell] = is_empty ? finder->next_wide[cell + 1] : cell + 1;
    }
}

/* For a value in a crowded slot, or at the very place of an edge. */
static inline int32_t searched(const Finder *finder, int32_t slot, double value)
{
    ptrdiff_t cell = (finder->entries[slot] & INT32_MAX) >> SLOT_BITS;
    cell += value >= finder->edges[cell];
    cell += value >= finder->edges[cell];
    while (value >= finder->edges[cell])
        cell = finder->next_wide[cell];
    return cell;
}

/* Each component that is loaded serves several outputs. */
INLINE void mix(const int outputs, const double *loadings, ptrdiff_t components,
                const double *const *values, ptrdiff_t start, int count,
                double (*restrict mixed)[STRETCH + CHUNK / 8])
{
    int i = 0;
    for (; i + 2 * DOUBLES <= count; i += 2 * DOUBLES) {
        vdouble sums[MIXED][2] = {{{0}}};
        for (ptrdiff_t c = 0; c < components; c++)
            for (int m = 0; m < outputs; m++)
                for (int v = 0; v < 2; v++)
                    sums[m][v] += loadings[m * components + c] *
                                  load_doubles(values[c] + start + i + v * DOUBLES);
        for (int m = 0; m < outputs; m++)
            for (int v = 0; v < 2; v++)
                store_doubles(mixed[m] + i + v * DOUBLES, sums[m][v]);
    }
    for (; i < count; i++) {
        for (int m = 0; m < outputs; m++) {
            mixed[m][i] = 0;
            for (ptrdiff_t c = 0; c < components; c++)
                mixed[m][i] += loadings[m * components + c] * values[c][start + i];
        }
    }
}

INLINE void count_chunk(const Finder *finder, const double *values, const double *shifts, int count,
                        int32_t *restrict cells)
{
#define VALUE(i) (shifts ? values[i] + shifts[i] : values[i])
    _Alignas(64) int32_t places[CHUNK], slots[CHUNK], found[CHUNK];
    int32_t unsure[CHUNK];
    int doubts = 0, i = 0;
    for (; i + DOUBLES <= count; i += DOUBLES) {
        const vdouble sum = load_doubles(values + i);
        const vhalf own = __builtin_convertvector(
            places_of(finder, shifts ? sum + load_doubles(shifts + i) : sum), vhalf);
        memcpy(places + i, &own, sizeof own);
    }
    for (; i < count; i++)
        places[i] = place_of(finder, VALUE(i));
    for (i = 0; i < count; i++)
        slots[i] = places[i] >> SLOT_BITS;
    for (i = 0; i + FLOATS <= count; i += FLOATS) {
        const vint sum =
            look_up_ints(finder->entries, slots + i) + (load_ints(places + i) & IN_SLOT);
        store_ints(found + i, sum >> SLOT_BITS);
        unsure[doubts] = i << FLOATS | lane_bits(sum | ((sum & IN_SLOT) == IN_SLOT));
        doubts += unsure[doubts] != i << FLOATS;
    }
    for (; i < count; i++)
        found[i] = searched(finder, slots[i], VALUE(i));
    while (doubts--) {
        for (unsigned lanes = unsure[doubts] % (1 << FLOATS); lanes; lanes &= lanes - 1) {
            i = (unsure[doubts] >> FLOATS) + __builtin_ctz(lanes);
            found[i] = searched(finder, slots[i], VALUE(i));
        }
    }
#pragma GCC unroll 8
    for (i = 0; i < count; i++)
        cells[found[i]]++;
#undef VALUE
}

/* One piece of one row, for all outputs: its components then come from memory only once. */
static void count_piece(const Samples *s, const Finder *finders, ptrdiff_t task, ptrdiff_t cells,
                        int32_t *counts, int32_t *const *unshifted)
{
    const ptrdiff_t size = s->length / s->pieces, tasks = s->draws * s->rows * s->pieces;
    const ptrdiff_t draw = task / (s->rows * s->pieces), start = task % s->pieces * size;
    const double *const *values = s->values + task / s->pieces * s->components;
    _Alignas(64) double mixed[MIXED][STRETCH + CHUNK / 8]; /* no power of two, for the cache */
    for (ptrdiff_t first = 0, outputs; first < s->outputs; first += outputs) {
        const double *loadings = s->loadings + first * s->components;
        outputs = first + MIXED <= s->outputs ? MIXED : 1;
        for (ptrdiff_t at = start; at < start + size; at += STRETCH) {
            const int count = smaller(STRETCH, start + size - at);
            if (outputs == MIXED)
                mix(MIXED, loadings, s->components, values, at, count, mixed);
            else
                mix(1, loadings, s->components, values, at, count, mixed);
            for (ptrdiff_t m = first; m < first + outputs; m++) {
                const double *shifts = s->shifts + (m * s->draws + draw) * s->length + at;
                int32_t *own = counts + (m * tasks + task) * cells;
                int32_t *bare = unshifted[m] ? unshifted[m] + task * cells : NULL;
                if (at == start)
                    memset(own, 0, cells * sizeof *own);
                if (at == start && bare)
                    memset(bare, 0, cells * sizeof *bare);
                for (int i = 0; i < count; i += CHUNK) {
                    const int length = smaller(CHUNK, count - i);
                    count_chunk(finders + m, mixed[m - first] + i, shifts + i, length, own);
                    if (bare)
                        count_chunk(finders + m, mixed[m - first] + i, NULL, length, bare);
                }
            }
        }
    }
}

int FS_NAME(count_cells)(const Samples *s, ptrdiff_t edge_count, const double *edges,
                         int32_t *counts, int32_t *const *unshifted, int threads)
{
    Finder *finders = malloc((s->outputs + 1) * sizeof(Finder));
    if (!finders)
        return FS_NO_MEMORY;
    threads = s->outputs * s->draws * s->rows * s->length >= THREADED_WORK ? threads : 1;
#pragma omp parallel num_threads(threads)
    {
#pragma omp for schedule(static)
        for (ptrdiff_t m = 0; m < s->outputs; m++)
            prepare(finders + m, edges + m * edge_count, edge_count);
#pragma omp for schedule(static)
        for (ptrdiff_t task = 0; task < s->draws * s->rows * s->pieces; task++)
            count_piece(s, finders, task, edge_count + 1, counts, unshifted);
    }
    free(finders);
    return FS_OK;
}

void FS_NAME(add_interpolated)(const double *table, ptrdiff_t entries, double start, double step,
                               const double *places, ptrdiff_t count, double *sums)
{
    const double scale = 1 / step, last = entries - 1;
    for (ptrdiff_t first = 0; first < count; first += CHUNK) {
        const int size = smaller(CHUNK, count - first);
        int32_t lefts[CHUNK];
        double shares[CHUNK];
        for (int i = 0; i < size; i++) {
            double place = (places[first + i] - start) * scale;
            place = place > 0 ? place : 0;
            place = place < last ? place : last;
            lefts[i] = (int32_t)(place < last - 1 ? place : last - 1);
            shares[i] = place - lefts[i];
        }
        for (int i = 0; i < size; i++) {
            const double *at = table + lefts[i];
            sums[first + i] += at[0] + shares[i] * (at[1] - at[0]);
        }
    }
}
