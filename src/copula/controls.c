#include "controls.h"

#include <math.h>
#include <stdlib.h>

#include "simd.h"

/* The ranks of one row. Sums of floats in doubles are exact, so the rows' order plays no part. */
enum { VECTORS = TREE_LINES / DOUBLES };
typedef double Ranks[TREE_LINES];

static void split(Ranks *ranks, int inputs, int32_t *row, int32_t count, int depth, int32_t node,
                  int32_t *leaf)
{
    if (!depth || !count) {
        for (int32_t i = 0; i < count; i++)
            leaf[row[i]] = node;
        return;
    }
    vdouble mean[VECTORS] = {{0}}, sum[VECTORS] = {{0}}, above[VECTORS] = {{0}};
    for (int32_t i = 0; i < count; i++)
#pragma GCC unroll 6
        for (int v = 0; v < VECTORS; v++)
            mean[v] += load_doubles(ranks[row[i]] + v * DOUBLES);
    const double centre = mean[0][0] / count;
    for (int v = 0; v < VECTORS; v++)
        mean[v] = mean[v] / (double)count + 1e-9;
    for (int32_t i = 0; i < count; i++)
#pragma GCC unroll 6
        for (int v = 0; v < VECTORS; v++) {
            vlong is_above = load_doubles(ranks[row[i]] + v * DOUBLES) > mean[v];
            above[v] += (vdouble)(is_above & (vlong)all_doubles(1));
            sum[v] += (vdouble)(is_above & (vlong)all_doubles(ranks[row[i]][0]));
        }
    Ranks cut, sums, sizes;
    memcpy(cut, mean, sizeof cut);
    memcpy(sums, sum, sizeof sums);
    memcpy(sizes, above, sizeof sizes);
    int best = 1;
    double most = -1;
    for (int k = 1; k <= inputs; k++) {
        double gap = sums[k] - sizes[k] * centre, pairs = sizes[k] * (count - sizes[k]);
        double gain = (gap * gap + 1e-12 * sizes[k]) / (pairs > 1 ? pairs : 1);
        best = gain > most ? k : best;
        most = gain > most ? gain : most;
    }
    int32_t below = 0;
    for (int32_t i = 0; i < count; i++) {
        int32_t own = row[i];
        row[i] = row[below];
        row[below] = own;
        below += !(ranks[own][best] > cut[best]);
    }
    split(ranks, inputs, row, below, depth - 1, 2 * node, leaf);
    split(ranks, inputs, row + below, count - below, depth - 1, 2 * node + 1, leaf);
}

int FS_NAME(grow_tree)(const double *const *lines, int inputs, int32_t rows, int depth,
                       int32_t *leaf)
{
    Ranks *ranks = malloc(rows * (sizeof *ranks + sizeof(int32_t)));
    if (!ranks)
        return FS_NO_MEMORY;
    int32_t *row = (int32_t *)(ranks + rows);
    for (int32_t i = 0; i < rows; i++) {
        memset(ranks[i], 0, sizeof *ranks);
        for (int k = 0; k <= inputs; k++)
            ranks[i][k] = (float)lines[k][i];
        row[i] = i;
    }
    split(ranks, inputs, row, rows, depth, 0, leaf);
    free(ranks);
    return FS_OK;
}

int FS_NAME(deal_in_leaves)(const int32_t *leaf, int32_t leaves, const int32_t *drawn,
                            const int32_t *rising, int32_t rows, int32_t *donor)
{
    int32_t *next = calloc(leaves + (size_t)rows, sizeof *next);
    if (!next)
        return FS_NO_MEMORY;
    int32_t *pile = next + leaves; /* of each leaf, in rising order */
    for (int32_t i = 0; i < rows; i++)
        next[leaf[i]]++;
    for (int32_t k = 1; k < leaves; k++)
        next[k] += next[k - 1];
    for (int32_t i = rows - 1; i >= 0; i--)
        pile[--next[leaf[rising[i]]]] = rising[i];
    for (int32_t i = 0; i < rows; i++)
        donor[drawn[i]] = pile[next[leaf[drawn[i]]]++];
    free(next);
    return FS_OK;
}
