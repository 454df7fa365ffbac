/* A radix sort of each value's leading bits, with its row in the same word. The few values that
 * share those are sorted afterwards. */
#include "ranking.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { DIGIT_BITS = 11, DIGITS = 3, RADIX = 1 << DIGIT_BITS, ROW_BITS = 64 - DIGITS * DIGIT_BITS };
enum { SHORT_LIST = 48, SHARED_WORK = 2048 };

static const uint64_t ROW_MASK = ((uint64_t)1 << ROW_BITS) - 1;

/* The bits of a double as a whole number that rises with it, and back. */
static inline int64_t flipped(int64_t bits) { return bits ^ (-(int64_t)(bits < 0) & INT64_MAX); }

static inline int64_t key_of(double value)
{
    int64_t bits;
    value += 0.0; /* so that -0 is 0 */
    memcpy(&bits, &value, sizeof bits);
    return flipped(bits);
}

static inline double value_of(int64_t key)
{
    double value;
    key = flipped(key);
    memcpy(&value, &key, sizeof value);
    return value;
}

static void sort_by_insertion(const int64_t *key, uint64_t *entry, int32_t count)
{
    for (int32_t i = 1; i < count; i++) {
        uint64_t own = entry[i];
        int32_t place = i;
        for (; place && key[entry[place - 1] & ROW_MASK] > key[own & ROW_MASK]; place--)
            entry[place] = entry[place - 1];
        entry[place] = own;
    }
}

static inline int digit_of(uint64_t entry, int digit)
{
    return entry >> (ROW_BITS + digit * DIGIT_BITS) & (RADIX - 1);
}

/* Sorts entries by their rows' keys, which lie from `least` to `most`. */
static void sort_by_digits(const int64_t *key, int64_t least, int64_t most, uint64_t *entry,
                           int32_t count, uint64_t *spare)
{
    const int unused = __builtin_clzll(((uint64_t)most - least) | 1);
    int32_t next[DIGITS][RADIX] = {{0}};
    for (int32_t i = 0; i < count; i++) {
        uint64_t row = entry[i] & ROW_MASK;
        uint64_t own = spare[i] = (((uint64_t)key[row] - least) << unused & ~ROW_MASK) | row;
#pragma GCC unroll 3
        for (int digit = 0; digit < DIGITS; digit++)
            next[digit][digit_of(own, digit)]++;
    }
    int32_t start[DIGITS] = {0};
    for (int value = 0; value < RADIX; value++)
#pragma GCC unroll 3
        for (int digit = 0; digit < DIGITS; digit++) {
            int32_t size = next[digit][value];
            next[digit][value] = start[digit];
            start[digit] += size;
        }
#pragma GCC unroll 3
    for (int digit = 0; digit < DIGITS; digit++) {
        const uint64_t *from = digit % 2 ? entry : spare;
        uint64_t *to = digit % 2 ? spare : entry;
        for (int32_t i = 0; i < count; i++)
            to[next[digit][digit_of(from[i], digit)]++] = from[i];
    }
}

static void sort(const int64_t *key, uint64_t *entry, int32_t count, uint64_t *spare)
{
    if (count <= SHORT_LIST) {
        sort_by_insertion(key, entry, count);
        return;
    }
    int64_t least = INT64_MAX, most = INT64_MIN;
    for (int32_t i = 0; i < count; i++) {
        int64_t own = key[entry[i] & ROW_MASK];
        least = own < least ? own : least;
        most = own > most ? own : most;
    }
    sort_by_digits(key, least, most, entry, count, spare);
    for (int32_t end = 1; end < count; end++) {
        if (key[entry[end] & ROW_MASK] >= key[entry[end - 1] & ROW_MASK])
            continue;
        const uint64_t leading = entry[end];
        int32_t start = end;
        while (start && (entry[start - 1] ^ leading) <= ROW_MASK)
            start--;
        while (end < count && (entry[end] ^ leading) <= ROW_MASK)
            end++;
        sort(key, entry + start, end - start, spare);
    }
}

static void rank(const Values *column, int32_t rows, int64_t *key, uint64_t *entry,
                 Ranking *ranking)
{
    const Values own = *column;
    for (int32_t row = 0; row < rows; row++) {
        key[row] = key_of(value_at(&own, row));
        entry[row] = row;
    }
    double *distinct = ranking->distinct;
    int64_t last = 0;
    sort(key, entry, rows, (uint64_t *)distinct);
    int32_t found = 0, *order = ranking->order;
    for (int32_t i = 0; i < rows; i++) {
        order[i] = (int32_t)(entry[i] & ROW_MASK);
        const int64_t now = key[order[i]];
        distinct[found] = value_of(now);
        entry[found] = i; /* where that value begins */
        found += now != last || !i;
        last = now;
    }
    for (int32_t i = 0; i < found && found < rows; i++)
        ranking->counts[i] = (i + 1 < found ? (int64_t)entry[i + 1] : rows) - entry[i];
    ranking->found = isfinite(distinct[0]) && isfinite(distinct[found - 1]) ? found : 0;
}

int FS_NAME(rank_columns)(const Values *columns, int count, int32_t rows, Ranking *ranking,
                          int threads)
{
    int failed = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed) \
    if (count > 1 && count * (int64_t)rows > SHARED_WORK)
    {
        int64_t *key = NULL;
#pragma omp for schedule(dynamic)
        for (int c = 0; c < count; c++) {
            key = key ? key : malloc(2 * (size_t)rows * sizeof *key);
            failed |= !key;
            if (key)
                rank(&columns[c], rows, key, (uint64_t *)key + rows, &ranking[c]);
        }
        free(key);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}

/* A few rows at a time, since the columns of a C-ordered array share their cache lines. */
void FS_NAME(take_values)(const Values *columns, int count, const int64_t *row, int64_t rows,
                          void *const *taken, int threads)
{
    enum { ROWS = 256 };
#pragma omp parallel for num_threads(threads) if (count * rows > SHARED_WORK)
    for (int64_t start = 0; start < rows; start += ROWS) {
        const int64_t end = start + ROWS < rows ? start + ROWS : rows;
        for (int c = 0; c < count; c++) {
            const Values own = columns[c];
            for (int64_t i = start; i < end && own.is_float32; i++)
                ((float *)taken[c])[i] = *(const float *)(own.start + row[i] * own.stride);
            for (int64_t i = start; i < end && !own.is_float32; i++)
                ((double *)taken[c])[i] = *(const double *)(own.start + row[i] * own.stride);
        }
    }
}
