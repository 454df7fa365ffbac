#include "products.h"

#include <math.h>
#include <stdlib.h>

#include "simd.h"

enum { TILE = 128 };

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
    legendre(rank, variable->functions - 1, line);
    for (int i = 0; i < height; i++)
        line[0][i] = variable->score[rows[i]];
}

int FS_NAME(evaluate_features)(const Variable *variables, int count, const int32_t *terms,
                               int term_count, int factors, int64_t rows, float *features)
{
    size_t lines = 1;
    for (int v = 0; v < count; v++)
        lines += variables[v].functions;
    Line *line = malloc(lines * sizeof *line);
    if (!line)
        return FS_NO_MEMORY;
    for (int i = 0; i < TILE; i++)
        line[0][i] = 1;
    for (int64_t start = 0; start < rows; start += TILE) {
        int height = rows - start < TILE ? (int)(rows - start) : TILE;
        for (int v = 0, first = 1; v < count; first += variables[v++].functions)
            if (variables[v].functions)
                find_functions(&variables[v], start, height, line + first);
        for (int t = 0; t < term_count; t++) {
            const int32_t *term = terms + (int64_t)t * factors;
            const float *first = line[term[0]], *second = line[term[1]];
            float *restrict to = features + t * rows + start;
#pragma omp simd
            for (int i = 0; i < height; i++)
                to[i] = first[i] * second[i];
            for (int f = 2; f < factors && term[f]; f++)
#pragma omp simd
                for (int i = 0; i < height; i++)
                    to[i] *= line[term[f]][i];
        }
    }
    free(line);
    return FS_OK;
}
