/* From a table of joint counts to f-sensitivity indices. Equation numbers are docs/method.md's. */
#ifndef FS_FIT_H
#define FS_FIT_H

#include <stddef.h>

#include "cells.h"

enum { LEAST_ORDERED = 4, MOST_ORDERED = 512, FOLDS = 8, UNITS = 64 };

/* The first `ordered` cells lie side by side and are smoothed. The others stand alone. */
typedef struct {
    int ordered, size;  /* ordered: 0, or a power of two within the bounds above */
    const float *score; /* the normal score of each cell; NULL for categories */
} Axis;

/* The runs of a table: its `counts`, or else the cell of each row along each axis. */
typedef struct {
    const void *counts;
    int has_64_bits;
    int64_t rows;
    const uint16_t *cell[MOST_AXES];
} Runs;

/* Runs that come in clusters are listed by rising label, and no label is left out. Neighbouring
 * clusters make up a fold, which is held out together, or a unit of the tests. */
typedef struct {
    int64_t count;
    const int32_t *label; /* of each row */
    double effective_count;
} Clusters;

/* The runs that lie on curves, in patches. A patch has `runs` of one cell and one cluster. Its
 * `area`, and that of the `box` it was found in, are the runs that independence puts there. */
typedef struct {
    int64_t patches;
    const uint16_t *cell[MOST_AXES];
    const int32_t *cluster;
    const float *runs, *area, *box;
} Curves;

/* The axes are the given variables, then the inputs, then the outputs. */
typedef struct {
    int axes, given, inputs;
    Axis axis[MOST_AXES];
    Runs runs, first_half; /* the second is empty, but in a low-discrepancy design */
    Clusters clusters;
    Curves curves;
    float narrowest[2]; /* the least bandwidths of inputs and outputs, as shares of an axis */
    int is_low_discrepancy, is_tested;
    double least_score; /* a table that scores no higher gets no sums */

    /* Further results for a table of two axes; each may be NULL. */
    double *profile; /* each input cell's share of the first index */
    float *ratios;   /* each cell's ratio for the gain, and then each one's for the cost */
} Table;

/* An index is the mean of gain(r) over the joint law, less the mean of cost(r) over the product
 * of the marginals. Both are tabulated at the floats whose low NODE_SHIFT bits are zero. */
enum { OCTAVES = 24, NODE_SHIFT = 16, NODES = 2 * OCTAVES * (1 << (23 - NODE_SHIFT)) + 2 };

typedef struct {
    const float *gain, *cost; /* of the smooth part of f; NULL if that is a logarithm, or nothing */
    float logarithm;          /* without them, the multiple of -log(t) in f */
    float kink;               /* the multiple of |t - 1| in f */
    float prior;              /* runs added to both sides of the ratio */
} Divergence;

enum { CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED };
enum { SCALES = 6 };

/* The records that Python works on. Each list makes a struct of doubles and its NumPy type. */
#define FIT_FIELDS(X)                                                                              \
    X(model, )              /* which of the four above */                                          \
    X(score, )              /* held-out log likelihood ratio against independence, per run (7) */  \
    X(n, )                  /* the number of rows */                                               \
    X(effective_n, )        /* their effective sample size in this table */                        \
    X(units, )              /* the independent terms of its standard error */                      \
    X(dispersion, )         /* the variance of the counts over Poisson's, at most 1 (8) */         \
    X(clustering, )         /* the factor by which clusters raise that variance (9) */             \
    X(multiplicity, )       /* the mean number of a cluster's rows in a cell that it touches */    \
    X(support, )            /* about how many runs the best plain kernel covers in a plane */      \
    X(dead_zone_noise, )    /* the noise in r - 1 that lies inside the dead zone (24) */           \
    X(correlation, )        /* of the normal scores */                                             \
    X(thin, ) X(empty, )    /* the product's mass where the ratio is under 1/8, and under 1/64 */  \
    X(input_cells, ) X(output_cells, ) /* how many hold a run */                                   \
    X(on_curves, )          /* a share of the rows */                                              \
    X(is_unresolved, )      /* it has more than two axes, and a ridge finer than its cells */      \
    X(p_values, [SCALES])   /* of the tests of independence; NaN where none was made */            \
    X(width, [MOST_AXES])   /* the bandwidth is 2^(width / 2) cells of the table */                \
    X(detail, [MOST_AXES])  /* the best widths without a pilot */                                  \
    X(shift, [MOST_AXES])   /* 2^shift cells of the table were merged for the sums */

#define INDEX_FIELDS(X)                                                                            \
    X(value, ) X(error, )   /* (12) and (22) */                                                    \
    X(bandwidth_sensitivity, ) /* the narrow kernel's value less the wide one's */                 \
    X(caught, )             /* what it may owe to other runs that the curves' boxes catch */       \
    X(thickness, )          /* what it would lose if the curves filled their boxes */              \
    X(singular, )           /* what the value would gain if the curves had no width */             \
    X(edge, )               /* how much a blurred edge has cost it */                              \
    X(hidden, )             /* how much that may be, where it is unsure */

#define DECLARE_FIELD(name, shape) double name shape;
typedef struct { INDEX_FIELDS(DECLARE_FIELD) } Index;
typedef struct { FIT_FIELDS(DECLARE_FIELD) Index index[]; } Fit;

typedef struct {
    const char *name; /* NULL ends a list */
    size_t doubles;
} Field;

#define DESCRIBE_FIELD(name, shape) {#name, sizeof(double shape) / sizeof(double)},
static const Field FIELDS_OF_FIT[] = {FIT_FIELDS(DESCRIBE_FIELD){NULL, 0}};
static const Field FIELDS_OF_INDEX[] = {INDEX_FIELDS(DESCRIBE_FIELD){NULL, 0}};

/* Fills one Fit for each table, with an Index for each divergence. They start as zeros. The calling
 * thread asks `should_stop` every few milliseconds of its searches. */
FS_DECLARE(int, fit_tables,
           (const Table *tables, int count, const Divergence *divergences, int indices, void *fits,
            int (*should_stop)(void), int threads));

#endif
