#include "points.h"

#include <math.h>
#include <stdlib.h>

#include "gram.h"
#include "labels.h"
#include "simd.h"

enum { TILE = 256, BLOCK = 8 }; /* BLOCK * BLOCK is STRETCHES */
enum { TASK = 4096 };           /* rows of one column, for one thread */

/* How many of BLOCK knots the value has reached. Counting has no branch and no chain of loads. */
static inline int reached(const double *knot, double value)
{
#ifdef __AVX2__
    __m256d all = _mm256_set1_pd(value);
    return __builtin_popcount(
        _mm256_movemask_pd(_mm256_cmp_pd(all, _mm256_loadu_pd(knot), _CMP_GE_OQ)) |
        _mm256_movemask_pd(_mm256_cmp_pd(all, _mm256_loadu_pd(knot + 4), _CMP_GE_OQ)) << 4);
#else
    int count = 0;
    for (int k = 0; k < BLOCK; k++)
        count += value >= knot[k];
    return count;
#endif
}

static int map_rows(const Polyline *map, int64_t first, int64_t rows, float *position)
{
    const Values column = map->column;
    /* Values are halved against overflow. A stretch `ends` at the next knot, the last at NaN. */
    double knot[STRETCHES], slope[STRETCHES], ends[STRETCHES], block_ends[BLOCK], zero = 0;
    for (int k = 0; k < STRETCHES; k++) {
        knot[k] = map->knot[k] / 2;
        slope[k] = (map->level[k + 1] - map->level[k]) / (map->knot[k + 1] / 2 - knot[k]);
        slope[k] = isfinite(slope[k]) ? slope[k] : 0;
        block_ends[k / BLOCK] = ends[k] = k + 1 < STRETCHES ? map->knot[k + 1] / 2 : NAN;
    }
    const double least = map->level[0], most = map->level[STRETCHES];
    for (int64_t start = first; start < rows; start += TILE) {
        int count = rows - start < TILE ? (int)(rows - start) : TILE;
        double half[TILE], level[TILE];
        for (int i = 0; i < count; i++)
            half[i] = value_at(&column, start + i) / 2;
        for (int i = 0; i < count; i++) {
            /* The remainders matter only if the knots do not rise. */
            int at = BLOCK * (reached(block_ends, half[i]) % BLOCK);
            at += reached(ends + at, half[i]) % BLOCK;
            level[i] = map->level[at] + slope[at] * (half[i] - knot[at]);
        }
#pragma omp simd reduction(+ : zero)
        for (int i = 0; i < count; i++) {
            double above = level[i] > least ? level[i] : least;
            position[start + i] = (float)(above < most ? above : most);
            zero += half[i] - half[i];
        }
    }
    return zero == 0;
}

int FS_NAME(find_positions)(const Polyline *maps, int count, int64_t rows, float *position,
                            int threads)
{
    int finite = 1;
    const int64_t tasks = (rows + TASK - 1) / TASK * count;
#pragma omp parallel for num_threads(threads) reduction(& : finite) if (count * rows > TASK)
    for (int64_t task = 0; task < tasks; task++) {
        const int64_t c = task % count, start = task / count * TASK;
        finite &= map_rows(&maps[c], start, start + TASK < rows ? start + TASK : rows,
                           position + c * rows);
    }
    return finite;
}

/* Two halves of 32 bits, since vectors multiply those quickly. */
void FS_NAME(hash_cells)(const float *points, int axes, int64_t rows, float cells, float shift,
                         uint64_t *key)
{
    for (int64_t start = 0; start < rows; start += TILE) {
        const int count = rows - start < TILE ? (int)(rows - start) : TILE;
        uint32_t low[TILE] = {0}, high[TILE] = {0};
        for (int a = 0; a < axes; a++) {
            const float *line = points + a * rows + start;
#pragma omp simd
            for (int i = 0; i < count; i++) {
                float place = line[i] * cells + shift;
                place = place > 0 ? place : 0;
                place = place < 0x1p30f ? place : 0x1p30f;
                uint32_t mixed = (low[i] + (int32_t)place) * 0x9e3779b1;
                low[i] = high[i] + (mixed ^ mixed >> 15) * 0x2c1b3c6d;
                high[i] = mixed;
            }
        }
        for (int i = 0; i < count; i++)
            key[start + i] = (uint64_t)high[i] << 32 | low[i];
    }
}

int FS_NAME(count_collisions)(const float *points, int axes, int32_t rows, float cells,
                              int64_t found[2])
{
    const int bits = slot_bits(rows) + 1;
    const uint64_t mask = ((uint64_t)1 << bits) - 1;
    uint64_t *key = malloc((rows + (size_t)1) * (sizeof *key + sizeof(int32_t)));
    int32_t *latest = calloc(mask + 1, sizeof *latest); /* the last row in a cell, from 1 */
    if (key && latest) {
        int32_t *size = (int32_t *)(key + rows + 1); /* of its cell, once it has joined */
        int64_t taken = 0, pairs = 0;
        FS_NAME(hash_cells)(points, axes, rows, cells, 0, key + 1);
        key[0] = size[0] = 0;
        for (int64_t row = 1; row <= rows; row++) {
            uint64_t slot = slot_of(key[row], bits);
            key[0] = key[row]; /* an empty slot then matches, and one test serves for both */
            while (key[latest[slot]] != key[row])
                slot = (slot + 1) & mask;
            const int32_t before = size[latest[slot]];
            taken += before > 0, pairs += before;
            size[row] = before + 1, latest[slot] = (int32_t)row;
        }
        found[0] = taken, found[1] = pairs;
    }
    const int status = key && latest ? FS_OK : FS_NO_MEMORY;
    free(key);
    free(latest);
    return status;
}

/* The sum of (a - a_centre) (b - b_centre), or with `of_gaps` that of (a - b)^2. */
static inline double sum_products(const float *a, float a_centre, const float *b, float b_centre,
                                  int of_gaps, int64_t rows)
{
    enum { CHAINS = 4, STEP = CHAINS * FLOATS, SHORT_SUM = 2048 };
    double total = 0;
    int64_t i = 0;
    while (i + STEP <= rows) {
        vfloat sum[CHAINS] = {{0}};
        for (int64_t end = i + SHORT_SUM; i < end && i + STEP <= rows;)
#pragma GCC unroll 4
            for (int k = 0; k < CHAINS; k++, i += FLOATS) {
                vfloat x = load_floats(a + i) - a_centre, y = load_floats(b + i) - b_centre;
                sum[k] += of_gaps ? (x - y) * (x - y) : x * y;
            }
        total += sum_floats((sum[0] + sum[1]) + (sum[2] + sum[3]));
    }
    for (; i < rows; i++)
        total += of_gaps ? (a[i] - b[i]) * (a[i] - b[i]) : (a[i] - a_centre) * (b[i] - b_centre);
    return total;
}

static float mean_of(const float *line, int64_t rows)
{
    double total = 0;
    for (int64_t start = 0; start < rows; start += TILE) {
        const int64_t end = start + TILE < rows ? start + TILE : rows;
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t i = start; i < end; i++)
            sum += line[i] - line[0]; /* so that a constant is its own mean */
        total += sum;
    }
    return (float)(line[0] + total / rows);
}

int FS_NAME(correlate)(const float *lines, int count, int64_t rows, double *correlation)
{
    struct {
        float mean;
        double scale;
    } *own = malloc(count * sizeof *own);
    if (!own)
        return FS_NO_MEMORY;
    for (int64_t j = 0; j < count; j++) {
        const float *line = lines + j * rows, mean = own[j].mean = mean_of(line, rows);
        own[j].scale = 1 / sqrt(sum_products(line, mean, line, mean, 0, rows) + 1e-9);
        for (int64_t i = 0; i < j; i++)
            correlation[i * count + j] =
                sum_products(lines + i * rows, own[i].mean, line, mean, 0, rows) * own[i].scale *
                own[j].scale;
    }
    free(own);
    return FS_OK;
}

/* By the three-term recurrence, each with mean square 1. Returns how many there are. */
static int find_polynomials(const float *line, int64_t rows, double *before, double *now, float *to)
{
    double norm = 1, fall = 0;
    for (int64_t i = 0; i < rows; i++)
        before[i] = 0, now[i] = 1;
    for (int degree = 0; degree < DEGREE; degree++, to += rows) {
        double centre = 0, next_norm = 0, *next = before;
#pragma omp simd reduction(+ : centre)
        for (int64_t i = 0; i < rows; i++)
            centre += (2.0 * line[i] - 1) * now[i] * now[i];
        centre /= rows * norm;
#pragma omp simd reduction(+ : next_norm)
        for (int64_t i = 0; i < rows; i++) {
            next[i] = (2.0 * line[i] - 1 - centre) * now[i] - fall * before[i];
            next_norm += next[i] * next[i];
        }
        next_norm /= rows;
        if (!(next_norm > 1e-12))
            return degree;
        const double scale = 1 / sqrt(next_norm);
        for (int64_t i = 0; i < rows; i++)
            to[i] = (float)(next[i] * scale);
        fall = next_norm / norm, norm = next_norm, before = now, now = next;
    }
    return DEGREE;
}

int FS_NAME(count_uncorrelated)(const float *lines, int count, int64_t rows, double bound,
                                int64_t found[2])
{
    const size_t most = (size_t)count * DEGREE;
    double *spare = malloc((2 * rows + DEGREE * most) * sizeof *spare);
    float *polynomials = malloc(most * rows * sizeof *polynomials);
    const int status = spare && polynomials ? FS_OK : FS_NO_MEMORY;
    Lines earlier = {polynomials, rows, 0};
    found[0] = found[1] = 0;
    for (int k = 0; k < count && status == FS_OK; k++) {
        float *next = polynomials + earlier.count * rows;
        const Lines own = {next, rows,
                           find_polynomials(lines + k * rows, rows, spare, spare + rows, next)};
        const int pairs = own.count * earlier.count;
        double *sums = memset(spare + 2 * rows, 0, pairs * sizeof *sums);
        FS_NAME(add_products)(own, earlier, rows, 0, sums);
        for (int i = 0; i < pairs; i++)
            found[0] += fabs(sums[i]) < bound * rows;
        found[1] += pairs, earlier.count += own.count;
    }
    free(spare);
    free(polynomials);
    return status;
}

double FS_NAME(variogram)(const float *line, int64_t rows, int64_t lag)
{
    const int64_t steps = lag < rows ? rows - lag : 0;
    const float mean = mean_of(line, rows);
    const double variance = sum_products(line, mean, line, mean, 0, rows) / rows;
    const double squares = sum_products(line, 0, line + rows - steps, 0, 1, steps);
    return (squares + 1e-9) / (2 * steps * variance + 1e-9);
}
