#include "prediction.h"

#include <math.h>
#include <stdlib.h>

#include "blocks.h"

enum { CHUNK = 128 };             /* runs, whose covariances stay in cache */
enum { MOST_ROWS = DOUBLES > 4 ? 4 : 2 }; /* of weights at once, as the registers allow */
enum { THREADED_WORK = 1 << 16 }; /* covariances */

#define FURTHEST 1e8 /* length scales; the square of a feature must stay finite */

/* As -(a - b)^2 / 2 = a b - a^2 / 2 - b^2 / 2, a factor costs one multiplication for each pair.
 * Categories, whose distances are capped, come last. All exponents are to the base 2. */
typedef struct {
    int factors, uncapped;
    int order[MOST_FACTORS]; /* among the factors of the covariance */
    double *runs;            /* (runs, factors + 1): b for each factor, then the run's own part */
} Product;

static void prepare(const Covariance *c, ptrdiff_t term, const Sites *runs, Product *product)
{
    const int first = term ? c->ends[term - 1] : 0, factors = c->ends[term] - first;
    int front = 0, back = factors;
    for (int f = first; f < first + factors; f++)
        product->order[isinf(c->caps[c->inputs[f]]) ? front++ : --back] = f;
    product->factors = factors;
    product->uncapped = front;
    const double height = log2(c->variances[term]);
    for (ptrdiff_t run = 0; run < runs->count; run++) {
        double *own = product->runs + run * (factors + 1);
        own[factors] = height;
        for (int k = 0; k < factors; k++) {
            const int f = product->order[k];
            own[k] = runs->features[c->inputs[f] * runs->stride + run];
            if (k < front) {
                own[k] *= c->inverse_lengths[f] / sqrt(LN2);
                own[factors] -= own[k] * own[k] / 2;
            }
        }
    }
}

static void fill_tile(const Covariance *c, const Product *product, const vdouble (*a)[IN_STEP],
                      ptrdiff_t first, int runs, vdouble (*restrict tile)[IN_STEP])
{
    const int factors = product->factors, uncapped = product->uncapped;
    for (int run = 0; run < runs; run++) {
        const double *b = product->runs + (first + run) * (factors + 1);
        vdouble x[IN_STEP];
        for (int i = 0; i < IN_STEP; i++)
            x[i] = a[factors][i] + b[factors];
        for (int k = 0; k < uncapped; k++)
            for (int i = 0; i < IN_STEP; i++)
                x[i] += a[k][i] * b[k];
        for (int k = uncapped; k < factors; k++) {
            const int f = product->order[k];
            const double scale = c->inverse_lengths[f] * c->inverse_lengths[f] / (2 * LN2);
            for (int i = 0; i < IN_STEP; i++) {
                const vdouble gap = at_most(magnitude(a[k][i] - b[k]), c->caps[c->inputs[f]]);
                x[i] -= gap * gap * scale;
            }
        }
        for (int i = 0; i < IN_STEP; i++)
            tile[run][i] = x[i];
    }
    /* A loop of its own is short enough for the processor to overlap several runs. */
    for (int run = 0; run < runs; run++) {
        vdouble x[IN_STEP];
        for (int i = 0; i < IN_STEP; i++)
            x[i] = tile[run][i];
        powers_of_two(x);
        for (int i = 0; i < IN_STEP; i++)
            tile[run][i] = x[i];
    }
}

INLINE void add_rows(const int rows, const vdouble (*tile)[IN_STEP], int runs,
                     const double *weights, ptrdiff_t all_runs, double *sums, ptrdiff_t all_points,
                     int count)
{
    vdouble found[MOST_ROWS][IN_STEP] = {{{0}}};
    for (int run = 0; run < runs; run++)
        for (int row = 0; row < rows; row++)
            for (int i = 0; i < IN_STEP; i++)
                found[row][i] += tile[run][i] * weights[row * all_runs + run];
    for (int row = 0; row < rows; row++)
        add_to_block(found[row], count, sums + row * all_points);
}

static void add_block(const Covariance *c, const Product *product, const Weighted *points,
                      ptrdiff_t line, ptrdiff_t start, ptrdiff_t n, double *sums)
{
    const int count = smaller(BLOCK, points->count - start), factors = product->factors;
    vdouble a[MOST_FACTORS + 1][IN_STEP], tile[CHUNK][IN_STEP];
    memset(a[factors], 0, sizeof a[0]);
    for (int k = 0; k < factors; k++) {
        const int f = product->order[k];
        const ptrdiff_t at = (c->inputs[f] * points->lines + line) * points->count + start;
        load_block(points->features + at, count, a[k]);
        for (int i = 0; k < product->uncapped && i < IN_STEP; i++) {
            a[k][i] *= c->inverse_lengths[f] / sqrt(LN2);
            a[k][i] = at_most(at_least(a[k][i], -FURTHEST), FURTHEST);
            a[factors][i] -= a[k][i] * a[k][i] * 0.5;
        }
    }
    for (ptrdiff_t first = 0; first < n; first += CHUNK) {
        const int runs = smaller(CHUNK, n - first);
        fill_tile(c, product, a, first, runs, tile);
        for (ptrdiff_t row = 0, rows; row < points->rows; row += rows) {
            const double *weights = points->weights + (line * points->rows + row) * n + first;
            double *own = sums + (line * points->rows + row) * points->count + start;
            rows = points->rows - row >= MOST_ROWS ? MOST_ROWS : smaller(points->rows - row, 2);
            if (rows == MOST_ROWS)
                add_rows(MOST_ROWS, tile, runs, weights, n, own, points->count, count);
            else if (rows == 2)
                add_rows(2, tile, runs, weights, n, own, points->count, count);
            else
                add_rows(1, tile, runs, weights, n, own, points->count, count);
        }
    }
}

int FS_NAME(add_predictions)(const Covariance *covariance, const Weighted *points,
                             const Sites *runs, double *sums, int threads)
{
    const ptrdiff_t blocks = (points->count + BLOCK - 1) / BLOCK;
    Product product = {.runs = malloc((runs->count + 1) * (MOST_FACTORS + 1) * sizeof(double))};
    if (!product.runs)
        return FS_NO_MEMORY;
    threads = (double)points->lines * points->count * runs->count >= THREADED_WORK ? threads : 1;
    for (ptrdiff_t term = 0; term < covariance->terms; term++) {
        prepare(covariance, term, runs, &product);
#pragma omp parallel for num_threads(threads) schedule(static)
        for (ptrdiff_t task = 0; task < points->lines * blocks; task++)
            add_block(covariance, &product, points, task / blocks, task % blocks * BLOCK,
                      runs->count, sums);
    }
    free(product.runs);
    return FS_OK;
}
