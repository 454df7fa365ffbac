#include "hinges.h"

#include <math.h>
#include <stdlib.h>

#include "density/elementary.h"

enum { IN_STEP = 4, BLOCK = IN_STEP * DOUBLES }; /* columns that advance together */

#define ROOT_OF_HALF 0.7071067811865476
#define LOG_ROOT_OF_TWO_PI 0.9189385332046727

/* What one thread needs. Pairs hold one entry for each side. */
typedef struct {
    ptrdiff_t stride;
    double *rows, *block, *dots, *squares;
    double *means[2], *variances[2], noises[2];
    int32_t *order, *mates, *sizes;
    uint8_t *sides, *likelier;
} Space;

static int allocate(ptrdiff_t n, Space *s)
{
    s->stride = (2 * n + 1) / BLOCK * BLOCK + BLOCK + DOUBLES; /* never a power of two */
    s->rows = malloc(((n + 3) * s->stride + n * (n + 4)) * sizeof(double));
    s->order = malloc(4 * (n + 1) * sizeof(int32_t));
    if (!s->rows || !s->order)
        return FS_NO_MEMORY;
    s->dots = s->rows + (n + 1) * s->stride;
    s->squares = s->dots + s->stride;
    s->block = s->squares + s->stride;
    for (int side = 0; side < 2; side++) {
        s->means[side] = s->block + n * (n + 2 * side);
        s->variances[side] = s->means[side] + n;
    }
    s->mates = s->order + n;
    s->sizes = s->mates + n;
    s->sides = (uint8_t *)(s->sizes + n);
    s->likelier = s->sides + n;
    return FS_OK;
}

/* Takes the rows before `first` out of two rows, from that row's diagonal on. */
static void eliminate_pair(double *rows, ptrdiff_t stride, ptrdiff_t first, ptrdiff_t n)
{
    for (ptrdiff_t column = first / BLOCK * BLOCK; column <= n + first; column += BLOCK) {
        vdouble sums[2][IN_STEP];
        for (int r = 0; r < 2; r++)
            for (int i = 0; i < IN_STEP; i++)
                sums[r][i] = load_doubles(rows + (first + r) * stride + column + i * DOUBLES);
        for (ptrdiff_t k = larger(column - n - 1, 0); k < first; k++)
            for (int r = 0; r < 2; r++)
                for (int i = 0; i < IN_STEP; i++)
                    sums[r][i] -= rows[k * stride + first + r] *
                                  load_doubles(rows + k * stride + column + i * DOUBLES);
        for (int r = 0; r < 2; r++)
            for (int i = 0; i < IN_STEP; i++)
                store_doubles(rows + (first + r) * stride + column + i * DOUBLES, sums[r][i]);
    }
}

/* The first `size` runs of `order` are the side's. With L their Cholesky factor, `rows` gets
 * L^-1 times [their covariances with all runs, their values, the identity]. Each column's dot
 * product with that of the values, and with itself, then predicts a run or leaves one out. */
static void whiten(const Hinge *h, const double *values, ptrdiff_t size, Space *s)
{
    const ptrdiff_t n = h->runs, stride = s->stride;
    double *restrict dots = s->dots, *restrict squares = s->squares;
    memset(s->rows, 0, (size + 1) * stride * sizeof(double));
    memset(dots, 0, stride * sizeof(double));
    memset(squares, 0, stride * sizeof(double));
    for (ptrdiff_t j = 0; j < size; j++) {
        double *row = s->rows + j * stride;
        const ptrdiff_t run = s->order[j];
        for (ptrdiff_t column = j; column < n; column++)
            row[column] = h->matrix[run * n + s->order[column]];
        row[j] += h->least_noise + h->noise + h->variances[run];
        row[n] = values[run];
        row[n + 1 + j] = 1;
    }
    for (ptrdiff_t j = 0; j < size; j++) {
        double *row = s->rows + j * stride;
        if (j % 2 == 0) {
            eliminate_pair(s->rows, stride, j, n);
        } else {
            const double *above = row - stride, factor = above[j];
            for (ptrdiff_t column = j; column <= n + j; column++)
                row[column] -= factor * above[column];
        }
        const double scale = 1 / sqrt(row[j]), value = row[n] * scale;
        for (ptrdiff_t column = j; column <= n + 1 + j; column++) {
            const double entry = row[column] *= scale;
            dots[column] += entry * value;
            squares[column] += entry * entry;
        }
    }
}

/* In place, by Gauss and Jordan. A positive definite matrix needs no pivoting. */
static void invert(double *matrix, ptrdiff_t size)
{
    for (ptrdiff_t k = 0; k < size; k++) {
        double *pivot = matrix + k * size;
        const double scale = 1 / pivot[k];
        pivot[k] = 1;
        for (ptrdiff_t column = 0; column < size; column++)
            pivot[column] *= scale;
        for (double *row = matrix; row < matrix + size * size; row += size) {
            if (row == pivot)
                continue;
            const double factor = row[k];
            row[k] = 0;
            for (ptrdiff_t column = 0; column < size; column++)
                row[column] -= factor * pivot[column];
        }
    }
}

/* The errors and the variances of the side's runs in one cluster, whose first is at `first`. */
static void leave_out(const Hinge *h, ptrdiff_t size, ptrdiff_t first, Space *s, double *errors,
                      double *variances)
{
    const int32_t cluster = h->clusters[s->order[first]], count = s->sizes[cluster];
    const double *inverse = s->rows + h->runs + 1, *weights = s->dots + h->runs + 1;
    for (ptrdiff_t j = first, found = 0; found < count; j++)
        if (h->clusters[s->order[j]] == cluster)
            s->mates[found++] = j;
    for (ptrdiff_t a = 0; a < count; a++) {
        s->block[a * count + a] = s->squares[h->runs + 1 + s->mates[a]];
        for (ptrdiff_t b = 0; b < a; b++) {
            double sum = 0;
            for (ptrdiff_t k = s->mates[a]; k < size; k++)
                sum += inverse[k * s->stride + s->mates[a]] * inverse[k * s->stride + s->mates[b]];
            s->block[a * count + b] = s->block[b * count + a] = sum;
        }
    }
    invert(s->block, count);
    for (ptrdiff_t a = 0; a < count; a++) {
        const ptrdiff_t run = s->order[s->mates[a]];
        errors[run] = 0;
        for (ptrdiff_t b = 0; b < count; b++)
            errors[run] += s->block[a * count + b] * weights[s->mates[b]];
        variances[run] = s->block[a * count + a];
    }
    s->sizes[cluster] = 0;
}

/* Fills `sizes` with the side's runs in each cluster, and returns how many clusters have any. */
static int count_clusters(const Hinge *h, int side, Space *s)
{
    int count = 0;
    memset(s->sizes, 0, h->runs * sizeof(int32_t));
    for (ptrdiff_t run = 0; run < h->runs; run++)
        count += s->sides[run] == side && !s->sizes[h->clusters[run]]++;
    return count;
}

/* One side's predictions of all runs. Its own are left out, and set the scale of its variances. */
static void predict(const Hinge *h, const double *values, int side, Space *s)
{
    const ptrdiff_t n = h->runs;
    double *means = s->means[side], *variances = s->variances[side], sum = 0;
    ptrdiff_t size = 0;
    for (ptrdiff_t run = 0, back = n; run < n; run++)
        s->order[s->sides[run] == side ? size++ : --back] = run;
    whiten(h, values, size, s);
    count_clusters(h, side, s);
    for (ptrdiff_t j = 0; j < n; j++) {
        const ptrdiff_t run = s->order[j];
        if (j < size) {
            if (s->sizes[h->clusters[run]])
                leave_out(h, size, j, s, means, variances);
            variances[run] = fmax(variances[run] - h->variances[run], h->least_noise);
            sum += means[run] * means[run] / (variances[run] + h->variances[run]);
            means[run] = values[run] - means[run];
        } else {
            const double unknown = fmax(h->matrix[run * (n + 1)] - s->squares[j], 0);
            means[run] = s->dots[j];
            variances[run] = unknown + h->noise + h->least_noise;
        }
    }
    const double scale = sum / size + 1e-9;
    for (ptrdiff_t run = 0; run < n; run++)
        variances[run] *= scale;
    s->noises[side] = scale * h->noise;
}

/* Where erfc would underflow, its asymptotic series takes over. */
static double log_normal_cdf(double z)
{
    if (z > 8.3)
        return 0;
    if (z > -30)
        return log(erfc(-z * ROOT_OF_HALF) / 2);
    const double t = 1 / (z * z);
    return -z * z / 2 - LOG_ROOT_OF_TWO_PI + log((1 - t * (1 - 3 * t * (1 - 5 * t))) / -z);
}

/* The log density of a value, or the log probability of a range. */
static double log_predictive(double low, double high, double mean, double variance)
{
    const double spread = sqrt(variance), a = (low - mean) / spread, b = (high - mean) / spread;
    if (!(a < b))
        return -a * a / 2 - LOG_ROOT_OF_TWO_PI - log(spread);
    const double near = log_normal_cdf(a > 0 ? -a : b), far = log_normal_cdf(a > 0 ? -b : a);
    return near + log(fmax(-expm1(far - near), 1e-300));
}

/* The evidence for `sides`. It also finds the `likelier` side of each run. */
static double judge(const Hinge *h, const double *target, double sign, Space *s)
{
    const double *low = target + h->runs, *high = low + h->runs;
    double evidence = 0;
    predict(h, target, 0, s);
    predict(h, target, 1, s);
    for (ptrdiff_t run = 0; run < h->runs; run++) {
        double unknown[2], logs[2];
        for (int k = 0; k < 2; k++)
            unknown[k] = fmax(s->variances[k][run] - s->noises[k], 1e-12);
        for (int k = 0; k < 2; k++) {
            const double mean = s->means[k][run], variance = s->variances[k][run];
            const double nearest = mean < low[run] ? low[run] : mean > high[run] ? high[run] : mean;
            const double share = unknown[k] / variance;
            const double lead = mean + share * (nearest - mean) - s->means[!k][run];
            logs[k] = log_normal_cdf(sign * lead / sqrt(share * s->noises[k] + unknown[!k])) +
                      log_predictive(low[run], high[run], mean, variance);
        }
        const int k = s->likelier[run] = logs[1] > logs[0];
        evidence += logs[k] + (logs[k] - logs[!k] < 37 ? log1p(exp(logs[!k] - logs[k])) : 0);
    }
    return evidence;
}

static void improve(const Hinge *h, const Starts *starts, ptrdiff_t start, int rounds, Space *s)
{
    const ptrdiff_t n = h->runs;
    uint8_t *best = starts->is_second + start * n;
    starts->evidence[start] = -INFINITY;
    for (ptrdiff_t run = 0; run < n; run++)
        s->sides[run] = best[run] != 0;
    for (int round = 0; round <= rounds; round++) {
        if (smaller(count_clusters(h, 0, s), count_clusters(h, 1, s)) < h->fewest)
            break;
        const double evidence = judge(h, starts->targets + 3 * start * n, starts->signs[start], s);
        if (evidence > starts->evidence[start]) {
            starts->evidence[start] = evidence;
            memcpy(best, s->sides, n);
        }
        if (!memcmp(s->sides, s->likelier, n))
            break;
        memcpy(s->sides, s->likelier, n);
    }
}

int FS_NAME(improve_sides)(const Hinge *hinge, const Starts *starts, int rounds, int threads)
{
    int status = FS_OK;
#pragma omp parallel num_threads(threads) reduction(min : status)
    {
        Space space;
        status = allocate(hinge->runs, &space);
#pragma omp for schedule(dynamic)
        for (ptrdiff_t start = 0; start < starts->count; start++)
            if (status == FS_OK)
                improve(hinge, starts, start, rounds, &space);
        free(space.rows);
        free(space.order);
    }
    return status;
}
