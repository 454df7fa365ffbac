#include "labels.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { NONE = -1, AHEAD = 16 };

static int32_t *all_none(size_t count)
{
    int32_t *array = malloc(count * sizeof *array);
    return array ? memset(array, 0xff, count * sizeof *array) : NULL;
}

uint32_t FS_NAME(last_label)(const int32_t *label, int64_t rows)
{
    uint32_t last = 0;
    for (int64_t row = 0; row < rows; row++)
        last = (uint32_t)label[row] > last ? (uint32_t)label[row] : last;
    return last;
}

int32_t FS_NAME(label_keys)(const uint64_t *key, int32_t rows, int32_t *label)
{
    /* Designs repeat a value in the next row, and only the first of those needs looking up. */
    int32_t *change = malloc((rows + (size_t)1) * sizeof *change), changes = 1, count = 0;
    if (!change)
        return FS_NO_MEMORY;
    change[0] = 0;
    for (int32_t row = 1; row < rows; row++) {
        change[changes] = row;
        changes += key[row] != key[row - 1];
    }
    const int bits = slot_bits(changes);
    const uint64_t mask = ((uint64_t)1 << bits) - 1;
    int32_t *first = all_none(mask + 1);
    for (int32_t i = 0; first && i < changes; i++) {
        if (i < changes - AHEAD)
            __builtin_prefetch(first + slot_of(key[change[i + AHEAD]], bits));
        const int32_t row = change[i], end = i + 1 < changes ? change[i + 1] : rows;
        uint64_t slot = slot_of(key[row], bits);
        while (first[slot] != NONE && key[first[slot]] != key[row])
            slot = (slot + 1) & mask;
        const int32_t own = first[slot] == NONE ? count++ : label[first[slot]];
        first[slot] = row;
        for (int32_t same = row; same < end; same++)
            label[same] = own;
    }
    count = first ? count : FS_NO_MEMORY;
    free(first);
    free(change);
    return count;
}

/* With path halving. A root has no parent. */
static inline int32_t root_of(int32_t *parent, int32_t node)
{
    for (; parent[node] != NONE; node = parent[node])
        if (parent[parent[node]] != NONE)
            parent[node] = parent[parent[node]];
    return node;
}

int32_t FS_NAME(join_labels)(const int32_t *one, const int32_t *other, int32_t rows, int32_t *label)
{
    int32_t *parent = all_none(2 * (size_t)rows), count = 0;
    if (!parent)
        return FS_NO_MEMORY;
    int32_t *met = parent + rows; /* for each of the other labels, one of the first kind */
    for (int32_t row = 0; row < rows; row++) {
        if (met[other[row]] == NONE)
            met[other[row]] = one[row];
        if (met[other[row]] == one[row])
            continue;
        int32_t a = root_of(parent, met[other[row]]), b = root_of(parent, one[row]);
        if (a != b)
            parent[a < b ? b : a] = a < b ? a : b;
    }
    int32_t *renamed = memset(met, 0xff, rows * sizeof *met);
    for (int32_t row = 0; row < rows; row++) {
        int32_t root = root_of(parent, one[row]);
        if (renamed[root] == NONE)
            renamed[root] = count++;
        label[row] = renamed[root];
    }
    free(parent);
    return count;
}

void FS_NAME(group_rows)(const int32_t *label, int32_t rows, int32_t *next, int32_t labels,
                         int32_t *order)
{
    for (int32_t row = 0; row < rows; row++)
        next[label[row]]++;
    for (int32_t i = 0, start = 0; i < labels; i++) {
        int32_t size = next[i];
        next[i] = start;
        start += size;
    }
    for (int32_t row = 0; row < rows; row++)
        order[next[label[row]]++] = row;
}

double FS_NAME(design_effect)(const float *values, const int32_t *label, int32_t rows, double *sums,
                              int32_t labels)
{
    double mean = 0, of_rows = 0, of_clusters = 0;
#pragma omp simd reduction(+ : mean)
    for (int32_t row = 0; row < rows; row++)
        mean += values[row];
    mean /= rows;
#pragma omp simd reduction(+ : of_rows)
    for (int32_t row = 0; row < rows; row++)
        of_rows += (values[row] - mean) * (values[row] - mean);
    /* Rows far apart take turns, since an addition to the same sum must wait for the last. */
    enum { TURNS = 4 };
    const int32_t part = rows / TURNS;
    for (int32_t first = 0; first < part; first++)
        for (int turn = 0; turn < TURNS; turn++)
            sums[label[first + turn * part]] += values[first + turn * part] - mean;
    for (int32_t row = TURNS * part; row < rows; row++)
        sums[label[row]] += values[row] - mean;
    for (int32_t i = 0; i < labels; i++)
        of_clusters += sums[i] * sums[i];
    return of_clusters / fmax(of_rows, 1e-9);
}

int32_t FS_NAME(find_earlier)(const int32_t *label, int32_t rows, int32_t *last, int32_t labels,
                              int32_t *earlier)
{
    int32_t found = 0;
    memset(last, 0xff, labels * sizeof *last);
    for (int32_t row = 0; row < rows; row++) {
        const int32_t before = last[label[row]];
        earlier[row] = before + (-(before == NONE) & (row - NONE)); /* with no branch to guess */
        found += before != NONE;
        last[label[row]] = row;
    }
    return found;
}

int32_t FS_NAME(count_agreeing)(const int32_t *label, const int32_t *partner, int32_t rows)
{
    int32_t count = 0;
    for (int32_t row = 0; row < rows; row++)
        count += label[row] == label[partner[row]];
    return count;
}
