#include "controls.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Shares of n that are rounding in sums of single precision: of a term's size, and of the target. */
static const double SPANNED = 1e-4, EXPLAINED = 1e-5;

int FS_NAME(select_terms)(const double *gram, const double *moments, int count, double n,
                          double least_gain, int most, int32_t *chosen)
{
    /* What the chosen terms leave of each term's size and moment, and Cholesky's factor. */
    double *size = malloc((size_t)(most + 2) * count * sizeof *size), residual = n;
    if (!size)
        return FS_NO_MEMORY;
    double *moment = size + count, *factor = moment + count;
    for (int t = 0; t < count; t++)
        size[t] = gram[(int64_t)t * count + t], moment[t] = moments[t];
    int found = 0;
    for (; found < most && residual > EXPLAINED * n; found++) {
        int best = 0;
        double gain = 0;
        for (int t = 0; t < count; t++)
            if (size[t] > SPANNED * n && moment[t] * moment[t] > gain * size[t])
                best = t, gain = moment[t] * moment[t] / size[t];
        if (!(gain > least_gain * residual / n))
            break;
        double *restrict line = factor + (int64_t)found * count;
        memcpy(line, gram + (int64_t)best * count, count * sizeof *line);
        for (const double *earlier = factor; earlier < line; earlier += count) {
            double overlap = earlier[best];
#pragma omp simd
            for (int t = 0; t < count; t++)
                line[t] -= overlap * earlier[t];
        }
        double scale = 1 / sqrt(size[best]), weight = moment[best] * scale;
        for (int t = 0; t < count; t++) {
            line[t] *= scale;
            moment[t] -= weight * line[t];
            size[t] -= line[t] * line[t];
        }
        residual -= gain;
        chosen[found] = best;
    }
    free(size);
    return found;
}

static double mean_in(const float *line, const int32_t *row, int64_t count)
{
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += line[row[i]];
    return sum / count;
}

static void split(const float *ranks, int inputs, int64_t rows, int32_t *row, int64_t count,
                  int depth, int32_t node, int32_t *leaf)
{
    if (!depth || !count) {
        for (int64_t i = 0; i < count; i++)
            leaf[row[i]] = node;
        return;
    }
    const float *best = ranks + rows;
    double centre = mean_in(ranks, row, count), most = -1, best_cut = 0;
    for (const float *line = ranks + rows; line <= ranks + inputs * rows; line += rows) {
        double cut = mean_in(line, row, count) + 1e-9, sum = 0, above = 0;
        for (int64_t i = 0; i < count; i++) {
            double is_above = line[row[i]] > cut;
            above += is_above;
            sum += is_above * (ranks[row[i]] - centre);
        }
        double gain = (sum * sum + 1e-12 * above) / fmax(above * (count - above), 1);
        if (gain > most)
            most = gain, best = line, best_cut = cut;
    }
    int64_t below = 0;
    for (int64_t i = 0; i < count; i++) {
        int32_t own = row[i];
        row[i] = row[below];
        row[below] = own;
        below += !(best[own] > best_cut);
    }
    split(ranks, inputs, rows, row, below, depth - 1, 2 * node, leaf);
    split(ranks, inputs, rows, row + below, count - below, depth - 1, 2 * node + 1, leaf);
}

int FS_NAME(grow_tree)(const float *ranks, int inputs, int64_t rows, int depth, int32_t *leaf)
{
    int32_t *row = malloc(rows * sizeof *row);
    if (!row)
        return FS_NO_MEMORY;
    for (int64_t i = 0; i < rows; i++)
        row[i] = (int32_t)i;
    split(ranks, inputs, rows, row, rows, depth, 0, leaf);
    free(row);
    return FS_OK;
}
