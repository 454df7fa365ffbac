#include "products.h"

#include <math.h>
#include <stdlib.h>

#include "gram.h"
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
                store_floats(sum[k] + i,
                             load_floats(sum[k] + i) + weight * load_floats(product + i));
        }
    }
}

/* A thread's room: the functions of a tile of rows, and then some `more` lines. */
typedef struct {
    void *memory;
    Line *line, *more;
} Room;

static Room make_room(const Variable *variables, int count, size_t more)
{
    size_t lines = 1;
    for (int v = 0; v < count; v++)
        lines += variables[v].functions;
    char *memory = malloc((lines + more + 1) * sizeof(Line));
    if (!memory)
        return (Room){0};
    Line *line = (Line *)(memory + -(uintptr_t)memory % CACHE_LINE);
    for (int i = 0; i < TILE; i++)
        line[0][i] = 1;
    return (Room){memory, line, line + lines};
}

/* Rows from `start` to `end` go to lines that lie `pitch` apart. */
static void evaluate(const Variable *variables, int count, Terms terms, int64_t start, int64_t end,
                     Room room, float *to, int64_t pitch)
{
    for (; start < end; start += TILE, to += TILE) {
        const int height = end - start < TILE ? (int)(end - start) : TILE;
        for (int v = 0, first = 1; v < count; first += variables[v++].functions)
            if (variables[v].functions)
                find_functions(&variables[v], start, height, room.line + first);
        if (terms.weights)
            add_terms(terms, room.line, room.more);
        for (int64_t k = 0; k < terms.sums; k++)
            memcpy(to + k * pitch, room.more[k], height * sizeof(float));
        for (int64_t t = 0; t < terms.count && !terms.weights; t++)
            multiply_out(terms.function + t * terms.factors, terms.factors, room.line, height,
                         to + t * pitch);
    }
}

int FS_NAME(evaluate_features)(const Variable *variables, int count, Terms terms, int64_t rows,
                               float *features, int threads)
{
    int failed = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed) if (rows > 4 * TILE)
    {
        Room room = make_room(variables, count, terms.sums);
        failed = !room.memory;
#pragma omp for
        for (int64_t start = 0; start < rows; start += TILE)
            if (room.memory)
                evaluate(variables, count, terms, start, start + TILE < rows ? start + TILE : rows,
                         room, features + start, rows);
        free(room.memory);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}

enum { TILES_AT_ONCE = 7, PITCH = TILES_AT_ONCE * TILE }; /* no power of two, for the cache */

static void sum_part(const Variable *variables, int count, Terms terms, Parts parts, int part,
                     Room room, double *sums)
{
    float *features = *room.more, *targets = features + (int64_t)terms.count * PITCH;
    const Lines own = {features, PITCH, terms.count};
    const Lines other = parts.targets ? (Lines){targets, PITCH, parts.lines} : own;
    for (int64_t start = parts.start[part]; start < parts.start[part + 1]; start += PITCH) {
        const int64_t left = parts.start[part + 1] - start, height = left < PITCH ? left : PITCH;
        evaluate(variables, count, terms, start, start + height, room, features, PITCH);
        const int32_t *rows = variables->rows + start;
        for (int64_t k = 0; k < parts.lines; k++)
            for (int64_t i = 0; i < height; i++)
                targets[k * PITCH + i] = parts.targets[k * parts.pitch + rows[i]];
        const int64_t padded = (height + FLOATS - 1) / FLOATS * FLOATS; /* a tail would be scalar */
        for (int64_t k = 0; k < terms.count + parts.lines && padded > height; k++)
            memset(features + k * PITCH + height, 0, (padded - height) * sizeof(float));
        FS_NAME(add_products)(other, own, padded, !parts.targets, sums);
    }
    if (!parts.targets)
        FS_NAME(mirror)(sums, terms.count);
}

int FS_NAME(sum_features)(const Variable *variables, int count, Terms terms, Parts parts,
                          double *sums, int threads)
{
    const int64_t each = (int64_t)(parts.targets ? parts.lines : terms.count) * terms.count;
    int failed = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed) if (parts.parts > 1)
    {
        const size_t lines = terms.count + parts.lines;
        Room room = make_room(variables, count, lines * TILES_AT_ONCE);
        failed = !room.memory;
#pragma omp for schedule(dynamic)
        for (int part = 0; part < parts.parts; part++)
            if (room.memory)
                sum_part(variables, count, terms, parts, part, room, sums + part * each);
        free(room.memory);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}

static void predict_part(const Variable *variables, int count, Terms terms, Parts parts, int part,
                         Room room, double *predictions)
{
    Line *sum = room.more + terms.sums;
    terms.weights += (int64_t)part * terms.sums * terms.count;
    for (int64_t start = parts.start[part]; start < parts.start[part + 1]; start += TILE) {
        const int64_t left = parts.start[part + 1] - start, height = left < TILE ? left : TILE;
        evaluate(variables, count, terms, start, start + height, room, *sum, TILE);
        const int32_t *rows = variables->rows + start;
        for (int64_t k = 0; k < terms.sums; k++)
            for (int64_t i = 0; i < height; i++)
                predictions[k * parts.pitch + rows[i]] = sum[k][i];
    }
}

int FS_NAME(predict_parts)(const Variable *variables, int count, Terms terms, Parts parts,
                           double *predictions, int threads)
{
    int failed = 0;
#pragma omp parallel num_threads(threads) reduction(| : failed) if (parts.parts > 1)
    {
        Room room = make_room(variables, count, 2 * (size_t)terms.sums);
        failed = !room.memory;
#pragma omp for schedule(static)
        for (int part = 0; part < parts.parts; part++)
            if (room.memory)
                predict_part(variables, count, terms, parts, part, room, predictions);
        free(room.memory);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}
