#include "cells.h"

#include <math.h>

#include "simd.h"

/* A tile of a C-ordered array stays in the second-level cache while its columns take turns. */
enum { TILE = 1024 };

/* A bucket's entry: its first cell, then where in the bucket the next cell begins. */
enum { PLACE_BITS = 15, NEVER = 1 << PLACE_BITS, CELL_SHIFT = 16, UNSURE = -1 };

static inline float offset_of(double value, const Column *column)
{
    return (float)((value - column->centre) * column->gain);
}

/* Monotone in the offset: linear near zero, and like a logarithm far from it. */
static inline vint keys_of(vfloat offset)
{
    const int32_t magnitude = 0x7fffffff, bits_of_one = 0x3f800000;
    vint size = (vint)((vfloat)((vint)offset & magnitude) + 1) & magnitude, is_negative = offset < 0;
    return (((size - bits_of_one) >> 1) ^ is_negative) - is_negative;
}

/* A key's bucket is its high bits. Whatever lies beyond the edges falls in with the outer ones. */
static inline vint clamped(vint key, const Column *column)
{
    vint above = key - column->least, is_beyond = above > column->span;
    return ((above & ~is_beyond) | (column->span & is_beyond)) & (above > 0);
}

static inline vint places_of(vint key, int shift)
{
    vint place = key & ((1 << shift) - 1);
    return shift > PLACE_BITS ? place >> (shift - PLACE_BITS) : place;
}

static vint key_of_edge(const Column *column, int edge)
{
    return keys_of(all_floats(offset_of(column->edge[edge], column)));
}

static int bucket_of_edge(const Column *column, int edge)
{
    return clamped(key_of_edge(column, edge), column)[0] >> column->shift;
}

/* Sets the map to buckets, and returns how many edges share a bucket with the one before. */
static int aim(Column *column, double centre, double scale)
{
    double gain = 1 / scale;
    column->centre = isfinite(centre) ? centre : 0;
    column->gain = isfinite(gain) && gain > 0 ? gain : 1;
    column->least = key_of_edge(column, 0)[0];
    column->span = key_of_edge(column, column->edges - 1)[0] - column->least;
    for (column->shift = 0; column->span >> column->shift >= BUCKETS;)
        column->shift++;

    int crowded = 0, previous = -1;
    for (int e = 0; e < column->edges; e++) {
        int bucket = bucket_of_edge(column, e);
        crowded += bucket == previous;
        previous = bucket;
    }
    return crowded;
}

/* A bucket decides alone if it holds at most one edge, between cells that follow each other. */
static void fill_buckets(Column *column)
{
    int bucket = 0;
    for (int e = 0; e < column->edges; e++) {
        int own = bucket_of_edge(column, e), is_first = bucket <= own;
        const int32_t entry = column->cell[e] << CELL_SHIFT | NEVER;
        /* Whole vectors, since later edges overwrite what goes too far. */
        for (int start = bucket; start <= own; start += SPARE_BUCKETS)
            for (int k = start; k < start + SPARE_BUCKETS; k++)
                column->first[k] = (uint16_t)e, column->entry[k] = entry;
        bucket = own + 1;
        int place = places_of(clamped(key_of_edge(column, e), column), column->shift)[0];
        int is_simple = is_first && column->cell[e + 1] == column->cell[e] + 1;
        column->entry[own] = is_simple ? column->cell[e] << CELL_SHIFT | place : UNSURE;
    }
    column->first[bucket] = (uint16_t)column->edges;
    /* NaN and the infinities land in the outer buckets, where each value is looked at. */
    column->entry[0] = column->entry[bucket - 1] = UNSURE;
}

static void index_column(Column *column)
{
    const double *edge = column->edge;
    int last = column->edges - 1, middle = last / 2, near = (last + 15) / 16;
    /* A bell, a long tail on either side, and a peak. The choice affects only the speed. */
    const double maps[][2] = {
        {edge[middle], edge[last - last / 4] - edge[last / 4]},
        {edge[0], edge[near] - edge[0]},
        {edge[last], edge[last] - edge[last - near]},
        {edge[middle], edge[middle + near / 2] - edge[middle - near / 2]},
    };
    int best = 0, fewest = column->edges;
    int m = 0;
    for (; m < 4 && fewest > column->edges / 8; m++) {
        int crowded = aim(column, maps[m][0], maps[m][1]);
        if (crowded < fewest)
            best = m, fewest = crowded;
    }
    if (best != m - 1)
        aim(column, maps[best][0], maps[best][1]);
    fill_buckets(column);
}

void FS_NAME(index_edges)(Column *columns, int count, int threads)
{
#pragma omp parallel for num_threads(threads) if (count > 2)
    for (int c = 0; c < count; c++)
        index_column(&columns[c]);
}

/* The first of edges [low, high) that exceeds the value, or high. */
static int bisect(const double *edge, int low, int high, double value)
{
    while (low < high) {
        int middle = (low + high) / 2;
        if (value >= edge[middle])
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void find_offsets(const Column *column, const char *from, int rows, float *restrict offset)
{
    const int64_t stride = column->values.stride;
    if (column->values.is_float32) {
#pragma omp simd
        for (int i = 0; i < rows; i++)
            offset[i] = offset_of(*(const float *)(from + i * stride), column);
    } else {
#pragma omp simd
        for (int i = 0; i < rows; i++)
            offset[i] = offset_of(*(const double *)(from + i * stride), column);
    }
    for (int i = rows; i % FLOATS; i++)
        offset[i] = 0;
}

/* `ahead` is memory that a later tile will need; fetching it here hides the wait behind work. */
static int find_in_tile(const Column *restrict column, int64_t start, int rows,
                        uint16_t *restrict cells, uintptr_t ahead)
{
    float offset[TILE];
    int32_t buckets[TILE], places[TILE], found[TILE];
    uint16_t unsure[TILE / FLOATS];
    const char *from = column->values.start + start * column->values.stride;
    const int step = column->values.is_float32 ? 4 : 8;
    find_offsets(column, from, rows, offset);

    /* Three loops, since look-ups are quickest with their indices in memory. */
    for (int i = 0; i < rows; i += FLOATS) {
        vint key = clamped(keys_of(load_floats(offset + i)), column);
        store_ints(buckets + i, key >> column->shift);
        store_ints(places + i, places_of(key, column->shift));
    }
    for (int i = 0; i < rows; i += FLOATS) {
        __builtin_prefetch((const void *)(ahead + (uintptr_t)i * step), 0, 2);
#pragma GCC unroll 8
        for (int lane = 0; lane < FLOATS; lane++)
            ((volatile int32_t *)found)[i + lane] = column->entry[buckets[i + lane]];
    }
    int doubts = 0;
    for (int i = 0; i < rows; i += FLOATS) {
        vint entry = load_ints(found + i), edge = entry & ((1 << CELL_SHIFT) - 1);
        vint bucket = load_ints(buckets + i), place = load_ints(places + i);
        vint is_unsure = (place == edge) | (entry == UNSURE);
        /* Where unsure, the bucket is kept instead of a cell, as a negative number. */
        vint cell = (~is_unsure & ((entry >> CELL_SHIFT) - (place > edge))) | (is_unsure & ~bucket);
        store_ints(found + i, cell);
        unsure[doubts] = (uint16_t)i;
        doubts += any_lane(is_unsure);
    }

    int finite = 1;
    for (int doubt = 0; doubt < doubts; doubt++)
        for (int i = unsure[doubt]; i < unsure[doubt] + FLOATS && i < rows; i++)
            if (found[i] < 0) {
                double value = value_at(&column->values, start + i);
                const uint16_t *first = column->first + ~found[i];
                finite &= isfinite(value) != 0;
                found[i] = column->cell[bisect(column->edge, first[0], first[1], value)];
            }
    for (int i = 0; i < rows; i++)
        cells[i] = (uint16_t)found[i];
    return finite;
}

/* The share of the next tile that this column fetches: its own values if they are contiguous,
 * and otherwise a slice of the rows, by its place among the columns that it is woven with. */
static uintptr_t share_of_next_tile(const Column *columns, int c, int64_t start)
{
    const Values *own = &columns[c].values;
    int64_t step = own->is_float32 ? 4 : 8, place = 0;
    while (place < c && own->start - columns[c - place - 1].values.start == (place + 1) * step)
        place++;
    return (uintptr_t)own->start + (start + TILE) * own->stride + place * TILE * step;
}

int FS_NAME(find_cells)(const Column *columns, int count, int64_t start, int64_t rows,
                        uint16_t *cells, int64_t pitch, int threads)
{
    int finite = 1;
    int64_t tiles = (rows + TILE - 1) / TILE;
    const int64_t together = tiles > 16 * threads ? 16 : (tiles + threads - 1) / threads;
#pragma omp parallel for num_threads(threads) schedule(dynamic, together) reduction(& : finite) \
    if (tiles > 1 && count * tiles > 16)
    for (int64_t tile = 0; tile < tiles; tile++) {
        int64_t row = tile * TILE;
        int height = rows - row < TILE ? (int)(rows - row) : TILE;
        for (int c = 0; c < count; c++)
            finite &= find_in_tile(&columns[c], start + row, height, cells + c * pitch + row,
                                   share_of_next_tile(columns, c, start + row));
    }
    return finite;
}
