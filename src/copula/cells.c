#include "cells.h"

#include <math.h>

#include "simd.h"

/* A few columns of a tile are read together, a strip at a time, so that a C-ordered array is read
 * once. They then take turns, so that each one's buckets stay in the first-level cache. */
enum { TILE = 2048, STRIP = 64, TOGETHER = 8, BATCH = 256, LONGEST_LINE = TILE + 2 * FLOATS };

/* A bucket's entry holds its first cell in the high half. Adding a value's place in the bucket
 * carries into that if the value lies beyond the edge. On the edge, the low half is full. */
enum { PLACE_BITS = 15, CELL_SHIFT = 16, FULL = (1 << CELL_SHIFT) - 1, UNSURE = ~FULL };

static inline float offset_of(double value, const Column *column)
{
    return (float)((value - column->centre) * column->gain);
}

/* Monotone in the offset: linear near zero, and like a logarithm far from it. */
static inline vint keys_of(vfloat offset)
{
    const int32_t magnitude = 0x7fffffff, bits_of_one = 0x3f800000;
    vint size = (vint)((vfloat)((vint)offset & magnitude) + 1) & magnitude;
    return ((size - bits_of_one) >> 1) ^ (offset < 0);
}

/* A key's bucket is its high bits. Whatever lies beyond the edges falls in with the outer ones. */
static inline vint clamped(vint key, const Column *column)
{
    return min_ints(max_ints(key - column->least, (vint){0}), column->span - (vint){0});
}

static inline vint places_of(vint key, int shift)
{
    return (key & ((1 << shift) - 1)) >> (shift > PLACE_BITS ? shift - PLACE_BITS : 0);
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
        const int32_t entry = column->cell[e] << CELL_SHIFT;
        /* Whole vectors, since later edges overwrite what goes too far. */
        for (int start = bucket; start <= own; start += SPARE_BUCKETS)
            for (int k = start; k < start + SPARE_BUCKETS; k++)
                column->first[k] = (uint16_t)e, column->entry[k] = entry;
        bucket = own + 1;
        int place = places_of(clamped(key_of_edge(column, e), column), column->shift)[0];
        int is_simple = is_first && column->cell[e + 1] == column->cell[e] + 1;
        column->entry[own] = is_simple ? column->cell[e] << CELL_SHIFT | (FULL - place) : UNSURE;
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

static inline void find_offsets(const Column *column, int64_t start, int rows,
                                float *restrict offset)
{
    const int64_t stride = column->values.stride;
    const char *from = column->values.start + start * stride;
    if (column->values.is_float32) {
#pragma omp simd
        for (int i = 0; i < rows; i++)
            offset[i] = offset_of(*(const float *)(from + i * stride), column);
    } else if (stride == sizeof(double)) {
#pragma omp simd
        for (int i = 0; i < rows; i++)
            offset[i] = offset_of(((const double *)from)[i], column);
    } else {
#pragma omp simd
        for (int i = 0; i < rows; i++)
            offset[i] = offset_of(*(const double *)(from + i * stride), column);
    }
}

enum { WOVEN = 4 };

/* Whether so many columns of doubles lie side by side, as those of a C-ordered array do. */
static int are_woven(const Column *column)
{
    const Values first = column->values;
    int are = 1;
    for (int c = 0; c < WOVEN; c++)
        are &= !column[c].values.is_float32 && column[c].values.stride == first.stride &&
               (uintptr_t)column[c].values.start == (uintptr_t)first.start + c * sizeof(double);
    return are;
}

/* A strip of those. Each row is one load, and four rows are then turned into columns. */
static inline void find_woven_offsets(const Column *column, int64_t start,
                                      float (*offset)[LONGEST_LINE], int row)
{
#ifdef __AVX2__
    const int64_t stride = column->values.stride;
    const char *from = column->values.start + (start + row) * stride;
    const __m256d centre = {column[0].centre, column[1].centre, column[2].centre, column[3].centre};
    const __m256d gain = {column[0].gain, column[1].gain, column[2].gain, column[3].gain};
#define ROW(k) _mm256_cvtpd_ps((_mm256_loadu_pd((double *)(from + k * stride)) - centre) * gain)
    for (int i = row; i < row + STRIP; i += 8, from += 8 * stride) {
        const __m256 a = _mm256_set_m128(ROW(4), ROW(0)), b = _mm256_set_m128(ROW(5), ROW(1));
        const __m256 c = _mm256_set_m128(ROW(6), ROW(2)), d = _mm256_set_m128(ROW(7), ROW(3));
        const __m256 low[] = {_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d)};
        const __m256 high[] = {_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d)};
        _mm256_storeu_ps(offset[0] + i, _mm256_shuffle_ps(low[0], low[1], 0x44));
        _mm256_storeu_ps(offset[1] + i, _mm256_shuffle_ps(low[0], low[1], 0xee));
        _mm256_storeu_ps(offset[2] + i, _mm256_shuffle_ps(high[0], high[1], 0x44));
        _mm256_storeu_ps(offset[3] + i, _mm256_shuffle_ps(high[0], high[1], 0xee));
    }
#undef ROW
#else
    for (int c = 0; c < WOVEN; c++)
        find_offsets(&column[c], start + row, STRIP, offset[c] + row);
#endif
}

/* The cells of at most BATCH rows, from their offsets. `ahead` is memory that the next tile will
 * need; fetching it here hides the wait behind work. */
static int look_up(const Column *restrict column, int64_t start, int rows, const float *offset,
                   uint16_t *restrict cells, uintptr_t ahead)
{
    _Alignas(64) int32_t buckets[BATCH], found[BATCH];
    const int step = column->values.is_float32 ? 4 : 8, shift = column->shift;

    /* Two loops, since look-ups are quickest with their indices in memory. */
    for (int i = 0; i < rows; i += FLOATS) {
        vint key = clamped(keys_of(load_floats(offset + i)), column);
        store_ints(buckets + i, key >> shift);
        store_ints(found + i, places_of(key, shift));
    }
    uint64_t unsure = 0; /* a bit for each vector */
    for (int i = 0; i < rows; i += FLOATS) {
        for (int lane = 0; lane < FLOATS; lane += 8)
            __builtin_prefetch((const void *)(ahead + (uintptr_t)(i + lane) * step), 0, 2);
        vint sum = load_ints(found + i) + look_up_ints(column->entry, buckets + i);
        sum |= (sum & FULL) == FULL;
        store_ints(found + i, sum >> CELL_SHIFT);
        unsure |= (uint64_t)(lane_bits(sum) != 0) << (unsigned)i / FLOATS;
    }

    int finite = 1;
    for (; unsure; unsure &= unsure - 1)
        for (int i = __builtin_ctzll(unsure) * FLOATS, end = i + FLOATS; i < end && i < rows; i++)
            if (found[i] < 0) {
                double value = value_at(&column->values, start + i);
                const uint16_t *first = column->first + buckets[i];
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

static int find_in_tile(const Column *columns, int first, int end, int64_t start, int rows,
                        uint16_t *cells, int64_t pitch)
{
    _Alignas(64) float offset[TOGETHER][LONGEST_LINE];
    int woven[TOGETHER]; /* the first of four columns that each is read with, or -1 */
    for (int c = first; c < end; c++) {
        woven[c - first] = -1;
        for (int from = c - WOVEN + 1; from <= c && from + WOVEN <= end; from++)
            if (from >= first && are_woven(columns + from))
                woven[c - first] = from;
    }
    for (int row = 0; row < rows; row += STRIP)
        for (int c = first; c < end; c++)
            if (rows - row < STRIP) {
                find_offsets(&columns[c], start + row, rows - row, offset[c - first] + row);
            } else if (woven[c - first] < 0) {
                find_offsets(&columns[c], start + row, STRIP, offset[c - first] + row);
            } else {
                c = woven[c - first];
                find_woven_offsets(&columns[c], start, offset + (c - first), row);
                c += WOVEN - 1;
            }
    int finite = 1;
    for (int c = first; c < end; c++) {
        const uintptr_t ahead = share_of_next_tile(columns, c, start);
        const int step = columns[c].values.is_float32 ? 4 : 8;
        store_floats(offset[c - first] + rows, (vfloat){0});
        for (int row = 0; row < rows; row += BATCH)
            finite &= look_up(&columns[c], start + row, rows - row < BATCH ? rows - row : BATCH,
                              offset[c - first] + row, cells + c * pitch + row, ahead + row * step);
    }
    return finite;
}

int FS_NAME(find_cells)(const Column *columns, int count, int64_t start, int64_t rows,
                        uint16_t *cells, int64_t pitch, int threads)
{
    int finite = 1;
    const int64_t tiles = (rows + TILE - 1) / TILE;
    const int64_t each = tiles > 8 * threads ? 8 : (tiles + threads - 1) / threads;
#pragma omp parallel for num_threads(threads) schedule(dynamic, each) reduction(& : finite) \
    if (tiles > 1 && count * tiles > 8)
    for (int64_t tile = 0; tile < tiles; tile++) {
        int64_t row = tile * TILE;
        int height = rows - row < TILE ? (int)(rows - row) : TILE;
        for (int c = 0; c < count; c += TOGETHER)
            finite &= find_in_tile(columns, c, c + TOGETHER < count ? c + TOGETHER : count,
                                   start + row, height, cells + row, pitch);
    }
    return finite;
}
