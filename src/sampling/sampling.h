/* The rows of a design: random tiles, quantiles from a table, and copies. */
#ifndef FS_SAMPLING_H
#define FS_SAMPLING_H

#include <stddef.h>
#include <stdint.h>

enum { LAYERS = 256, POOL_WORDS = 4 };
enum { STRIPE = 256 }; /* rows mixed at a time; a tile is a multiple of it */

/* The ziggurat of Marsaglia and Tsang (2000), laid out as in NumPy. A layer's width is that of one
 * step of a 52-bit integer. Integers below `inner` lie under the curve for certain. */
typedef struct {
    const double *widths, *heights;
    const uint64_t *inner;
} Ziggurat;

/* A tile has its own SFC64 stream, which gives one whole column after another. */
typedef struct {
    ptrdiff_t inputs, tile_rows, linked_count;
    const uint8_t *is_normal;      /* (inputs,); the others are uniform */
    const int64_t *linked;         /* (linked_count,) normal columns that are mixed */
    const double *root;            /* (linked_count, linked_count), lower triangular */
    const double *shifts, *scales; /* (inputs,), applied last */
} Tiling;

/* Fill the (inputs, rows) array `x`, from row `start` on. `pool` is that of NumPy's SeedSequence
 * for a seed of at most 128 bits and a key of one word; a tile's key has its number too.
 * Returns FS_OK or FS_NO_MEMORY. */
int draw_tiles(const Tiling *tiling, const Ziggurat *ziggurat, const uint32_t pool[POOL_WORDS],
               int64_t start, ptrdiff_t rows, double *x, int threads);

/* A cell is one of 2^CELL_BITS equal parts of an octave of min(u, 1 - u), counted down from 1/2. */
enum { CELL_BITS = 3, CELL_TERMS = 8 };

/* Evaluate each cell's polynomial, top power first, in the place from -1 to 1 within the cell, and
 * hold it between `low` and `high`. The table is (cells, 2, CELL_TERMS), for u below and above 1/2.
 * Beyond it, and where it holds NaN, `x` is NaN. */
void look_up_quantiles(const double *table, ptrdiff_t cells, double low, double high,
                       const double *u, ptrdiff_t count, double *x);

/* In doubles, from one row to the next and from one column to the next. */
typedef struct {
    ptrdiff_t down, across;
} Steps;

/* The matrices must not overlap. Returns whether every value is finite. */
int copy_matrix(const double *from, Steps from_steps, double *to, Steps to_steps, ptrdiff_t rows,
                ptrdiff_t columns, int threads);

#endif
