/* Adds up joint counts. Sums of whole numbers do not depend on how threads share the work. */
#include <stdlib.h>
#include <string.h>

#include "cells.h"

enum { TILE = 1024, CACHED_CELLS = 1 << 15 };

static int64_t cells_of(const Tally *tally)
{
    int64_t cells = 1;
    for (int a = 0; a < tally->axes; a++)
        cells *= tally->size[a];
    return cells;
}

/* Returns whether every cell lies on its axis. */
static inline int find_places(const Tally *tally, int64_t row, int rows, uint32_t *restrict place)
{
    const uint16_t *first = tally->cells[0] + row, *second = tally->cells[1] + row;
    for (int i = 0; i < rows; i++)
        place[i] = first[i] * tally->size[1] + second[i];
    for (int a = 2; a < tally->axes; a++)
        for (int i = 0; i < rows; i++)
            place[i] = place[i] * tally->size[a] + tally->cells[a][row + i];
    int fits = 1;
    for (int a = 0; a < tally->axes; a++)
        fits &= FS_NAME(last_cell)(tally->cells[a] + row, rows) < (int)tally->size[a];
    return fits;
}

/* Those of a later tile, which the processor would only fetch once the counts leave it idle. */
static inline void fetch_cells(const Tally *tally, int64_t row)
{
    for (int a = 0; a < tally->axes; a++)
        for (int i = 0; i < TILE; i += 32)
            __builtin_prefetch((const void *)((uintptr_t)tally->cells[a] + 2 * (row + i)));
}

static int count_directly(const Tally *tally, int64_t rows)
{
    uint32_t *counts = tally->counts, place[TILE];
    for (int64_t row = 0; row < rows; row += TILE) {
        int height = rows - row < TILE ? (int)(rows - row) : TILE;
        if (!find_places(tally, row, height, place))
            return NO_SUCH_CELL;
#pragma GCC unroll 8
        for (int i = 0; i < height; i++)
            counts[place[i]]++;
    }
    return FS_OK;
}

/* Counts in single bytes, so that four times as many cells fit the cache, and lists the carries. */
static int count_in_bytes(const Tally *tally, int64_t start, int64_t end)
{
    int64_t cells = cells_of(tally), carries = 0;
    uint8_t *low = calloc(cells, 1);
    uint32_t *carry = malloc(((end - start) / 256 + 1) * sizeof *carry), place[TILE];
    int status = low && carry ? FS_OK : FS_NO_MEMORY;
    for (int64_t row = start; row < end && status == FS_OK; row += TILE) {
        int height = end - row < TILE ? (int)(end - row) : TILE;
        if (!find_places(tally, row, height, place)) {
            status = NO_SUCH_CELL;
            break;
        }
        fetch_cells(tally, row + 2 * TILE);
#pragma GCC unroll 8
        for (int i = 0; i < height; i++) {
            uint32_t at = place[i];
            if (__builtin_expect(++low[at] == 0, 0))
                carry[carries++] = at;
        }
    }
    if (status == FS_OK) {
#pragma omp critical(fsens_counts)
        {
            uint32_t *restrict counts = tally->counts;
            for (int64_t i = 0; i < cells; i++)
                counts[i] += low[i];
            for (int64_t i = 0; i < carries; i++)
                counts[carry[i]] += 256;
        }
    }
    free(low);
    free(carry);
    return status;
}

int FS_NAME(count_cells)(const Tally *tallies, int count, int64_t rows, int threads)
{
    /* Halving the rows evens out the work when the tables do not divide among the threads. */
    int whole = count - count % threads, worst = FS_OK;
#pragma omp parallel for num_threads(threads) schedule(dynamic) reduction(min : worst) \
    if (count * rows > 16 * TILE)
    for (int task = 0; task < 2 * count - whole; task++) {
        int is_half = task >= whole, is_second = is_half && (task - whole) % 2;
        const Tally *tally = &tallies[is_half ? whole + (task - whole) / 2 : task];
        int64_t cells = cells_of(tally);
        int status = FS_OK;
        if (rows >= cells && (cells > CACHED_CELLS || is_half))
            status = count_in_bytes(tally, is_second ? rows / 2 : 0,
                                    is_half && !is_second ? rows / 2 : rows);
        else if (!is_second)
            status = count_directly(tally, rows);
        worst = status < worst ? status : worst;
    }
    return worst;
}

int FS_NAME(last_cell)(const uint16_t *cells, int64_t rows)
{
    uint16_t last = 0;
    for (int64_t i = 0; i < rows; i++)
        last = cells[i] > last ? cells[i] : last;
    return last;
}

void FS_NAME(take_cells)(const uint16_t *cells, int lines, int64_t pitch, const int32_t *row,
                         int64_t rows, uint16_t *taken, int threads)
{
#pragma omp parallel for num_threads(threads) if (lines * rows > 16 * TILE)
    for (int line = 0; line < lines; line++)
        for (int64_t i = 0; i < rows; i++)
            taken[line * rows + i] = cells[line * pitch + row[i]];
}
