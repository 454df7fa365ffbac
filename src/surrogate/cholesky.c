/* The work is in square tiles, each of which one thread sums in a fixed order. */
#include "cholesky.h"

#include <math.h>
#include <stdlib.h>

#include "density/elementary.h"

enum { TILE = 32, ROWS = 4, VECTORS = DOUBLES > 4 ? 4 : 2 }; /* the last two fill the registers */
enum { DEPTH = 64 };                                         /* rows that stay in the first cache */
enum { THREADED_TILES = 6, CACHE_LINE = 64 };

typedef double Row[TILE];

/* Panel j has the columns of tile j: the upper factor U down to its diagonal tile, and then the
 * transpose of U's inverse from that tile on. */
typedef struct {
    ptrdiff_t size, tiles, height;
    void *memory;
    Row *rows;
} Panels;

static Panels make_panels(ptrdiff_t size)
{
    const ptrdiff_t tiles = (size + TILE - 1) / TILE, height = (tiles + 1) * TILE;
    char *memory = malloc(tiles * height * sizeof(Row) + CACHE_LINE);
    Row *rows = memory ? (Row *)(memory + -(uintptr_t)memory % CACHE_LINE) : NULL;
    return (Panels){size, tiles, height, memory, rows};
}

INLINE Row *upper(const Panels *p, ptrdiff_t i, ptrdiff_t j)
{
    return p->rows + j * p->height + i * TILE;
}

INLINE Row *lower(const Panels *p, ptrdiff_t i, ptrdiff_t j) { return upper(p, i + 1, j); }

/* tile -= a' b, over so many rows of both. */
static void subtract_products(const Row *a, const Row *b, ptrdiff_t depth, Row *restrict tile)
{
    for (ptrdiff_t first = 0; first < depth; first += DEPTH)
        for (int r = 0; r < TILE; r += ROWS)
            for (int c = 0; c < TILE; c += VECTORS * DOUBLES) {
                vdouble sum[ROWS][VECTORS] = {{{0}}};
                for (ptrdiff_t k = first, end = smaller(first + DEPTH, depth); k < end; k++)
#pragma GCC unroll 4
                    for (int i = 0; i < ROWS; i++)
#pragma GCC unroll 4
                        for (int v = 0; v < VECTORS; v++)
                            sum[i][v] += a[k][r + i] * load_doubles(b[k] + c + v * DOUBLES);
#pragma GCC unroll 4
                for (int i = 0; i < ROWS; i++)
#pragma GCC unroll 4
                    for (int v = 0; v < VECTORS; v++) {
                        double *to = tile[r + i] + c + v * DOUBLES;
                        store_doubles(to, load_doubles(to) - sum[i][v]);
                    }
            }
}

/* Row r of a tile, less its parts along the rows before it. */
INLINE void eliminate(const Row *diagonal, int r, Row *tile)
{
    vdouble sum[TILE / DOUBLES];
    memcpy(sum, tile[r], sizeof sum);
    for (int k = 0; k < r; k++)
#pragma GCC unroll 16
        for (int v = 0; v < TILE / DOUBLES; v++)
            sum[v] -= diagonal[k][r] * load_doubles(tile[k] + v * DOUBLES);
    memcpy(tile[r], sum, sizeof sum);
}

static void substitute(const Row *diagonal, Row *tile)
{
    for (int r = 0; r < TILE; r++) {
        const double scale = 1 / diagonal[r][r];
        eliminate(diagonal, r, tile);
        for (int c = 0; c < TILE; c++)
            tile[r][c] *= scale;
    }
}

static int factorise_tile(Row *tile)
{
    for (int r = 0; r < TILE; r++) {
        eliminate(tile, r, tile);
        if (!(tile[r][r] > 0))
            return NOT_POSITIVE;
        const double scale = 1 / sqrt(tile[r][r]);
        for (int c = 0; c < TILE; c++)
            tile[r][c] = c < r ? 0 : tile[r][c] * scale;
    }
    return FS_OK;
}

/* From the transpose of a lower triangle, plus `level`. The identity fills up the last panel. */
static void fill_panel(const Panels *p, ptrdiff_t j, const double *matrix, double level)
{
    Row *panel = upper(p, 0, j);
    for (ptrdiff_t first = 0; first <= j * TILE; first += TILE)
        for (ptrdiff_t c = 0, row = j * TILE; c < TILE; c++, row++) {
            const ptrdiff_t end = row < p->size ? smaller(first + TILE, row + 1) : first;
            for (ptrdiff_t k = first; k < end; k++)
                panel[k][c] = matrix[row * p->size + k] + level;
            for (ptrdiff_t k = end; k < first + TILE; k++)
                panel[k][c] = k == row;
        }
}

/* Writes a tile's transpose, times a sign, with its corner at that row and column. */
static void put_turned(const Row *tile, double sign, ptrdiff_t row, ptrdiff_t column,
                       ptrdiff_t size, double *matrix)
{
    for (ptrdiff_t c = 0; c < smaller(TILE, size - row); c++)
        for (ptrdiff_t r = 0, end = smaller(TILE, size - column); r < end; r++)
            matrix[(row + c) * size + column + r] = sign * tile[r][c];
}

int FS_NAME(factorise)(double *matrix, ptrdiff_t size, double level, const double *diagonal,
                       int threads)
{
    const Panels panels = make_panels(size), *p = &panels;
    int status = p->memory ? FS_OK : FS_NO_MEMORY;
    if (status != FS_OK)
        return status;
#pragma omp parallel num_threads(threads) if (p->tiles >= THREADED_TILES)
    {
#pragma omp for schedule(static, 1)
        for (ptrdiff_t j = 0; j < p->tiles; j++) {
            fill_panel(p, j, matrix, level);
            for (ptrdiff_t c = 0; c < smaller(TILE, size - j * TILE); c++)
                upper(p, j, j)[c][c] += diagonal[j * TILE + c];
        }
        for (ptrdiff_t i = 0; i < p->tiles; i++) {
#pragma omp for schedule(dynamic)
            for (ptrdiff_t j = i; j < p->tiles; j++) {
                subtract_products(upper(p, 0, i), upper(p, 0, j), i * TILE, upper(p, i, j));
                if (j == i && status == FS_OK)
                    status = factorise_tile(upper(p, i, i));
            }
#pragma omp for schedule(static)
            for (ptrdiff_t j = i + 1; j < p->tiles; j++)
                substitute(upper(p, i, i), upper(p, i, j));
        }
#pragma omp for schedule(static, 1)
        for (ptrdiff_t j = 0; j < p->tiles; j++)
            for (ptrdiff_t i = 0; i <= j; i++)
                put_turned(upper(p, i, j), 1, j * TILE, i * TILE, size, matrix);
    }
    free(p->memory);
    return status;
}

int FS_NAME(invert)(const double *factor, ptrdiff_t size, double *inverse, int threads)
{
    const Panels panels = make_panels(size), *p = &panels;
    if (!p->memory)
        return FS_NO_MEMORY;
#pragma omp parallel num_threads(threads) if (p->tiles >= THREADED_TILES)
    {
#pragma omp for schedule(static, 1)
        for (ptrdiff_t j = 0; j < p->tiles; j++)
            fill_panel(p, j, factor, 0);
#pragma omp for schedule(dynamic)
        for (ptrdiff_t j = 0; j < p->tiles; j++)
            for (ptrdiff_t i = j; i < p->tiles; i++) {
                Row *tile = memset(lower(p, i, j), 0, TILE * sizeof(Row));
                for (int c = 0; c < TILE && i == j; c++)
                    tile[c][c] = 1;
                subtract_products(upper(p, j, i), lower(p, j, j), (i - j) * TILE, tile);
                substitute(upper(p, i, i), tile);
            }
#pragma omp for schedule(dynamic)
        for (ptrdiff_t i = 0; i < p->tiles; i++)
            for (ptrdiff_t j = 0; j <= i; j++) {
                _Alignas(CACHE_LINE) Row tile[TILE] = {{0}};
                subtract_products(lower(p, i, i), lower(p, i, j), (p->tiles - i) * TILE, tile);
                put_turned(tile, -1, j * TILE, i * TILE, size, inverse);
                for (ptrdiff_t r = 0; r < smaller(TILE, size - i * TILE) && j < i; r++)
                    for (int c = 0; c < TILE; c++)
                        inverse[(i * TILE + r) * size + j * TILE + c] = -tile[r][c];
            }
    }
    free(p->memory);
    return FS_OK;
}
