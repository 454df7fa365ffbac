/* Sums of product kernels, and sums of f over density ratios.
 *
 * Nothing here allocates, and no result depends on the number of threads.
 */
#ifndef FS_DENSITY_H
#define FS_DENSITY_H

#include <stddef.h>
#include <stdint.h>

#include "isa.h"

enum {
    MOST_AXES = 3,      /* of a grid or of cells */
    MOST_TAPS = 1025,   /* of a filter */
    DATA_MULTIPLE = 64, /* the direct sums take data padded to a multiple of this */
    RATIO_BLOCK = 8192, /* log ratios that share one row of partial sums */
    SUMMARY_BLOCK = 1024,
};

/* Coordinate k of point i is at[k * stride + i]. */
typedef struct {
    const double *at;
    ptrdiff_t stride, count;
    int dims;
} Points;

/* Summarise each block of each coordinate into a (dims, blocks, FIELDS) array. SQUARES is the
 * weighted sum of ((x - MEAN) / (HIGH - LOW))^2. A NaN in the data shows in MEAN. */
enum { LOW, HIGH, MASS, MEAN, SQUARES, FIELDS };
FS_DECLARE(void, summarise, (Points data, const double *weights, double *summaries));

/* A column of doubles, whose stride is in bytes. */
typedef struct {
    const char *data;
    ptrdiff_t stride;
} Strided;

/* Copy the columns into the (dims, count) array `at`, and summarise each block while in cache. */
FS_DECLARE(void, collect_columns,
           (const Strided *columns, int dims, ptrdiff_t count, double *at, double *summaries,
            int threads));

/* Along axis k, x touches `order` nodes, starting with node floor((x - origin[k]) * scale[k]). */
typedef struct {
    int order; /* of the B-spline: 4 or 8 */
    ptrdiff_t size[MOST_AXES];
    double origin[MOST_AXES], scale[MOST_AXES];
    const double *spline; /* (order, order): each node's share as a polynomial, top power first */
} Lattice;

/* Add the data to `copies` grids, one for each thread. Every share is rounded to a multiple of the
 * last bit of `rounder`, so the additions are exact. Data outside the lattice is skipped. */
FS_DECLARE(void, spread,
           (const Lattice *lattice, Points data, const double *weights, double rounder,
            double *grids, int copies));

/* Convolve an (outer, size, inner) array along its middle axis, with zeros beyond the ends. */
FS_DECLARE(void, convolve,
           (const double *grid, ptrdiff_t outer, ptrdiff_t size, ptrdiff_t inner,
            const double *taps, int tap_count, double *out, int threads));

/* The spline with coefficients `grid` at each point; 0 outside the lattice. */
FS_DECLARE(void, interpolate,
           (const Lattice *lattice, const double *grid, Points points, double *out, int threads));

/* Add the weighted sum over the data of exp(-|u|^2), or of prod max(0, 1 - u_k^2) if `parabolic`,
 * where u = (point - datum) * scale. */
FS_DECLARE(void, add_direct,
           (Points data, const double *weights, Points points, const double *scale, int parabolic,
            double *out, int threads));

/* The same for 2^(-|point - datum|^2) in single precision. Both arrays are (dims, count). */
FS_DECLARE(void, add_direct_single,
           (const float *data, const float *weights, ptrdiff_t data_count, const float *points,
            ptrdiff_t point_count, int dims, double *out, int threads));

/* Data sorted into unit cells, in C order. Cell c holds the data from starts[c] to starts[c + 1],
 * and 3^dims moments about its middle, of powers 0 to 2 on each axis. */
typedef struct {
    Points data;
    const double *weights, *moments;
    const int64_t *starts;
    ptrdiff_t size[MOST_AXES];
} Cells;

/* The weighted sum over the data of prod max(0, 1 - ((point - datum)_k / radius)^2). */
FS_DECLARE(void, sum_cells,
           (const Cells *cells, double radius, Points points, double *out, int threads));

/* In the order of KERNEL_FAMILIES in fsens/_estimators/summands.py. */
enum Family {
    RATIO, /* t - 1 */
    FORWARD_KL,
    REVERSE_KL,
    TOTAL_VARIATION,
    HELLINGER,
    PEARSON,
    NEYMAN,
    JEFFREYS,
    TRIANGULAR,
    ALPHA,
    VAJDA,
};

/* One term of a linear form: slope times the value less its centre. */
typedef struct {
    const double *values;
    double centre, slope;
} Regressor;

/* Log ratios: listed, or else those of two normal densities, constant + (after^2 - before^2) / 2.
 * The first `before_count` regressors sum to `before`, and the others to `after`. */
typedef struct {
    ptrdiff_t count;
    const double *listed;
    const Regressor *regressors;
    int before_count, regressor_count;
    double constant;
} LogRatios;

/* Sum f(t) - slope (t - 1) and its square, for each term (family, parameter, slope), with log t
 * clipped to [-limit, limit]. `sums` is (blocks, term_count, 2). Returns the number of log ratios
 * that are not finite. */
FS_DECLARE(ptrdiff_t, sum_terms,
           (const LogRatios *log_ratios, double limit, const double *terms, int term_count,
            double *sums, int threads));

#endif
