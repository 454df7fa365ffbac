#include "products.h"

#include <math.h>
#include <stdlib.h>

#include "simd.h"

enum { TILE = 128, CACHE_LINE = 64 };

typedef float Line[TILE];

enum { CHAINS = 4 }; /* recurrences that go side by side, since each step waits on the last */

static void legendre(const float *rank, int highest, Line *line)
{
    for (int i = 0; i < TILE; i += CHAINS * FLOATS) {
        vfloat v[CHAINS], before[CHAINS], now[CHAINS];
        for (int c = 0; c < CHAINS; c++) {
            now[c] = v[c] = 2 * load_floats(rank + i + c * FLOATS) - 1;
            before[c] = all_floats(1);
        }
        for (int k = 1; k <= highest + 1; k++) {
            int place = k == 1 ? 2 : k == 2 ? 1 : k;
            float *to = line[place <= highest ? place : 0] + i; /* line 0 is still free */
            float size = sqrtf(2.0f * k + 1), fall = k / (k + 1.0f), rise = 1 + fall;
#pragma GCC unroll 4
            for (int c = 0; c < CHAINS; c++) {
                vfloat next = rise * v[c] * now[c] - fall * before[c];
                store_floats(to + c * FLOATS, size * now[c]);
                before[c] = now[c];
                now[c] = next;
            }
        }
    }
}

static void find_functions(const Variable *variable, int64_t start, int height, Line *line)
{
    const int32_t *rows = variable->rows + start;
    Line rank = {0};
    for (int i = 0; i < height; i++)
        rank[i] = variable->rank[rows[i]];
    if (variable->categories) {
        for (int k = 0; k < variable->functions; k++)
            for (int i = 0; i < TILE; i++)
                line[k][i] = rank[i] == variable->categories[k] ? 2 : 0;
        return;
    }
    if (variable->functions > 1)
        legendre(rank, variable->functions - 1, line);
    memset(line[0] + height, 0, (TILE - height) * sizeof(float));
    for (int i = 0; i < height; i++)
        line[0][i] = variable->score[rows[i]];
}

static inline void multiply_out(const int32_t *function, int factors, Line *line, int height,
                                float *restrict to)
{
    const float *first = line[function[0]], *second = line[function[1]];
#pragma omp simd
    for (int i = 0; i < height; i++)
        to[i] = first[i] * second[i];
    for (int f = 2; f < factors && function[f]; f++)
#pragma omp simd
        for (int i = 0; i < height; i++)
            to[i] *= line[function[f]][i];
}

static void add_terms(Terms terms, Line *line, Line *restrict sum)
{
    memset(sum, 0, terms.sums * sizeof *sum);
    for (int64_t t = 0; t < terms.count; t++) {
        Line product;
        multiply_out(terms.function + t * terms.factors, terms.factors, line, TILE, product);
        for (int64_t k = 0; k < terms.sums; k++) {
            const float weight = terms.weights[k * terms.count + t];
            for (int i = 0; i < TILE && weight; i += FLOATS)
                store_floats(sum[k] + i, load_floats(sum[k] + i) + weight * load_floats(product + i));
        }
    }
}

int FS_NAME(evaluate_features)(const Variable *variables, int count, Terms terms, int64_t rows,
                               float *features, int threads)
{
    size_t lines = 1;
    int failed = 0;
    for (int v = 0; v < count; v++)
        lines += variables[v].functions;
#pragma omp parallel num_threads(threads) reduction(| : failed) if (rows > 4 * TILE)
    {
        char *memory = malloc((lines + terms.sums + 1) * sizeof(Line));
        Line *line = memory ? (Line *)(memory + -(uintptr_t)memory % CACHE_LINE) : NULL;
        failed = !line;
        for (int i = 0; i < TILE && line; i++)
            line[0][i] = 1;
#pragma omp for
        for (int64_t start = 0; start < rows; start += TILE) {
            if (!line)
                continue;
            const int height = rows - start < TILE ? (int)(rows - start) : TILE;
            for (int v = 0, first = 1; v < count; first += variables[v++].functions)
                if (variables[v].functions)
                    find_functions(&variables[v], start, height, line + first);
            if (terms.weights)
                add_terms(terms, line, line + lines);
            for (int64_t k = 0; k < terms.sums; k++)
                memcpy(features + k * rows + start, line[lines + k], height * sizeof(float));
            for (int64_t t = 0; t < terms.count && !terms.weights; t++)
                multiply_out(terms.function + t * terms.factors, terms.factors, line, height,
                             features + t * rows + start);
        }
        free(memory);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}
