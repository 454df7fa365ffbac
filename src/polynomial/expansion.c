#include "expansion.h"

#include <stdlib.h>

#include "simd.h"

enum {
    CHAINS = 8, /* independent sums: two multiply-add units, each four cycles deep */
    TILE = CHAINS * DOUBLES,
    CACHE_LINE = 64,
    TILES_AT_A_TIME = 64, /* handed to a thread at once, so that a slow one holds up no other */
};

#define EACH_CHAIN(v) _Pragma("GCC unroll 8") for (int v = 0; v < CHAINS; v++)

/* One function at the points of a tile. */
typedef struct {
    vdouble chain[CHAINS];
} Tile;

/* Room for every function, on a cache line within a block that the caller frees. */
static Tile *new_tiles(ptrdiff_t functions, void **block)
{
    char *start = *block = malloc((size_t)functions * sizeof(Tile) + CACHE_LINE);
    if (!start)
        return NULL;
    Tile *tiles = (Tile *)(start + CACHE_LINE - (uintptr_t)start % CACHE_LINE);
    EACH_CHAIN(v) tiles[0].chain[v] = all_doubles(1);
    return tiles;
}

static inline int tile_rows(const Points *points, ptrdiff_t first)
{
    return points->rows - first < TILE ? (int)(points->rows - first) : TILE;
}

/* A short tile repeats its last point, so that every point meets the same instructions. */
static inline Tile gather(const Points *points, ptrdiff_t first, ptrdiff_t input, double centre)
{
    const ptrdiff_t stride = points->row_stride;
    const char *from = points->data + first * stride + input * points->column_stride;
    const int rows = tile_rows(points, first);
    Tile t;
    if (rows == TILE) {
        EACH_CHAIN(v) {
            vdouble x = {0};
            _Pragma("GCC unroll 4") for (int lane = 0; lane < DOUBLES; lane++, from += stride)
                x[lane] = *(const double *)from;
            t.chain[v] = x - centre;
        }
        return t;
    }
    double x[TILE];
    for (int row = 0; row < TILE; row++)
        x[row] = *(const double *)(from + (row < rows ? row : rows - 1) * stride);
    EACH_CHAIN(v) t.chain[v] = load_doubles(x + v * DOUBLES) - centre;
    return t;
}

static inline void fill_polynomials(Tile t, const double *steps, int degree, Tile *restrict to)
{
    EACH_CHAIN(v) to[0].chain[v] = steps[0] * t.chain[v] + steps[1];
    if (degree > 1)
        EACH_CHAIN(v) to[1].chain[v] = (steps[3] * t.chain[v] + steps[4]) * to[0].chain[v] + steps[5];
    for (int j = 2; j < degree; j++) {
        const double a = steps[3 * j], b = steps[3 * j + 1], c = steps[3 * j + 2];
        EACH_CHAIN(v)
            to[j].chain[v] = (a * t.chain[v] + b) * to[j - 1].chain[v] + c * to[j - 2].chain[v];
    }
}

static inline void fill_contrasts(Tile t, const double *steps, int degree, Tile *restrict to)
{
    for (int j = 0; j < degree; j++, steps += 3) {
        const vdouble level = all_doubles(steps[0]);
        const vlong below = (vlong)all_doubles(steps[1]), at = (vlong)all_doubles(steps[2]);
        EACH_CHAIN(v)
            to[j].chain[v] = (vdouble)(((t.chain[v] < level) & below) | ((t.chain[v] == level) & at));
    }
}

static void fill_basis(const Points *points, ptrdiff_t first, const Basis *basis, Tile *tiles)
{
    ptrdiff_t next = 1;
    for (ptrdiff_t input = 0; input < basis->inputs; input++) {
        const int degree = basis->degrees[input];
        if (degree == 0)
            continue;
        const Tile t = gather(points, first, input, basis->centres[input]);
        if (basis->is_contrast[input])
            fill_contrasts(t, basis->steps + 3 * next, degree, tiles + next);
        else
            fill_polynomials(t, basis->steps + 3 * next, degree, tiles + next);
        next += degree;
    }
}

static void add_terms(const Terms *terms, const double *coefficients, const Tile *restrict tiles,
                      Tile *restrict total)
{
    EACH_CHAIN(v) total->chain[v] = all_doubles(0);
    const int32_t *shared = terms->shared;
    ptrdiff_t term = 0;
    for (ptrdiff_t strip = 0; strip < terms->strips; strip++) {
        vdouble sum[CHAINS] = {{0}};
        for (const ptrdiff_t end = terms->strip_ends[strip]; term < end; term++) {
            const Tile *factor = tiles + terms->last[term];
            EACH_CHAIN(v) sum[v] += coefficients[term] * factor->chain[v];
        }
        for (ptrdiff_t k = 1; k < terms->shared_factors; k++, shared++)
            EACH_CHAIN(v) sum[v] *= tiles[*shared].chain[v];
        const Tile *factor = tiles + *shared++;
        EACH_CHAIN(v) total->chain[v] += sum[v] * factor->chain[v];
    }
}

static void evaluate_tile(const Points *points, ptrdiff_t first, const Basis *basis,
                          const Terms *terms, Tile *tiles, double *y)
{
    const int rows = tile_rows(points, first);
    const ptrdiff_t outputs = terms->outputs;
    fill_basis(points, first, basis, tiles);
    for (ptrdiff_t output = 0; output < outputs; output++) {
        Tile total;
        add_terms(terms, terms->coefficients + output * terms->count, tiles, &total);
        if (outputs == 1 && rows == TILE)
            EACH_CHAIN(v) store_doubles(y + first + v * DOUBLES, total.chain[v]);
        else
            for (int row = 0; row < rows; row++)
                y[(first + row) * outputs + output] = total.chain[row / DOUBLES][row % DOUBLES];
    }
}

/* `start` times one term. */
static inline Tile product(const Products *terms, ptrdiff_t term, const Tile *tiles, Tile start)
{
    const int32_t *factors = terms->factors + term * terms->width;
    for (ptrdiff_t k = terms->width - 1; k >= 0 && factors[k]; k--)
        EACH_CHAIN(v) start.chain[v] *= tiles[factors[k]].chain[v];
    return start;
}

int FS_NAME(multiply)(const Points *points, const Basis *basis, const Products *terms,
                      double *values)
{
    void *block;
    Tile *tiles = new_tiles(basis->functions, &block);
    if (!tiles)
        return FS_NO_MEMORY;
    for (ptrdiff_t first = 0; first < points->rows; first += TILE) {
        const int rows = tile_rows(points, first);
        fill_basis(points, first, basis, tiles);
        for (ptrdiff_t term = 0; term < terms->count; term++) {
            const Tile t = product(terms, term, tiles, tiles[0]);
            double *to = values + term * points->rows + first;
            if (rows == TILE) {
                EACH_CHAIN(v) store_doubles(to + v * DOUBLES, t.chain[v]);
            } else {
                const Tile last = t;
                memcpy(to, &last, (size_t)rows * sizeof(double));
            }
        }
    }
    free(block);
    return FS_OK;
}

int FS_NAME(correlate)(const Points *points, const Basis *basis, const Products *terms,
                       const double *weights, double *sums)
{
    void *block;
    Tile *tiles = new_tiles(basis->functions, &block);
    if (!tiles)
        return FS_NO_MEMORY;
    memset(sums, 0, (size_t)terms->count * 2 * sizeof(double));
    for (ptrdiff_t first = 0; first < points->rows; first += TILE) {
        /* The rows that fill up a short tile count for nothing. */
        double padded[TILE] = {0}, counts[TILE] = {0};
        for (int row = 0; row < tile_rows(points, first); row++) {
            padded[row] = weights[first + row];
            counts[row] = 1;
        }
        Tile present;
        EACH_CHAIN(v) present.chain[v] = load_doubles(counts + v * DOUBLES);
        fill_basis(points, first, basis, tiles);
        for (ptrdiff_t term = 0; term < terms->count; term++) {
            const Tile t = product(terms, term, tiles, present);
            vdouble weighted[2] = {{0}}, squares[2] = {{0}};
            EACH_CHAIN(v) {
                weighted[v % 2] += t.chain[v] * load_doubles(padded + v * DOUBLES);
                squares[v % 2] += t.chain[v] * t.chain[v];
            }
            sums[2 * term] += sum_doubles(weighted[0] + weighted[1]);
            sums[2 * term + 1] += sum_doubles(squares[0] + squares[1]);
        }
    }
    free(block);
    return FS_OK;
}

int FS_NAME(evaluate)(const Points *points, const Basis *basis, const Terms *terms, double *y,
                      int threads)
{
    const ptrdiff_t count = (points->rows + TILE - 1) / TILE;
    const int share = count >= 4 * (ptrdiff_t)threads * TILES_AT_A_TIME ? TILES_AT_A_TIME : 1;
    int failed = 0;
    (void)share; /* without OpenMP */
#pragma omp parallel num_threads(threads) reduction(| : failed)
    {
        void *block;
        Tile *tiles = new_tiles(basis->functions, &block);
        failed = !tiles;
#pragma omp for schedule(dynamic, share)
        for (ptrdiff_t tile = 0; tile < count; tile++)
            if (tiles)
                evaluate_tile(points, tile * TILE, basis, terms, tiles, y);
        free(block);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}
