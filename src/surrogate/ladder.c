#include "ladder.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "simd.h"

/* These were set on generated models whose surrogates are exact. */
enum { COARSEST = 4, PATIENCE = 2 };
static const double CAUTION = 0.33; /* times the effect of noise, that finer cells must gain */
static const double TRUST = 0.2;   /* of that effect, that rejected cells are credited with */
static const double SCATTER = 0.2; /* the error of even points, beside that of random ones */
/* What the cells still hide, as a share of what their last halving added. */
static const double HIDDEN_AT_KINK = 0.4, HIDDEN = 0.8;
/* A density that asks for so many cells has edges or spikes, which hide this share at any size.
 * With more points than these, finer cells show more of it. */
enum { SHARP_CELLS = 32 };
static const double SPIKES = 0.02, SPIKES_POINTS = 8192;

static const float PRIOR = 0.25f; /* points on both sides of the ratio, which keep it finite */
enum { MANY_NODES = 24 }; /* fewer are all the values of a discrete input, whose lumps are real */
static const double LUMPY = 0.1; /* with less mass in lumps, delta loses under 0.003 by them */
enum { THREADED_TABLES = 4, THREADED_CELLS = 1 << 15 };

/* Some halves of one table at one resolution. */
typedef struct {
    ptrdiff_t nodes, cells;
    float *rows;     /* (nodes + 1, cells) */
    float *marginal; /* (cells,) */
    double points;
} Level;

/* What one thread needs for one table at a time. */
typedef struct {
    Level levels[3];
    int32_t *sums; /* (nodes + 1, halves, cells + 1): the counts, summed up twice */
    float *memory;
} Space;

static int allocate(const Tables *tables, Space *space)
{
    const ptrdiff_t size = (tables->nodes + 2) * tables->cells;
    space->memory = malloc(3 * size * sizeof(float));
    const ptrdiff_t lines = (tables->nodes + 1) * tables->halves;
    space->sums = malloc(lines * (tables->cells + 1) * sizeof(int32_t));
    if (!space->memory || !space->sums)
        return FS_NO_MEMORY;
    for (int k = 0; k < 3; k++) {
        float *own = space->memory + k * size;
        space->levels[k] = (Level){tables->nodes, 0, own + tables->cells, own, 0};
    }
    return FS_OK;
}

static void release(Space *space)
{
    free(space->memory);
    free(space->sums);
}

/* Newer compilers can make running totals of whole vectors. */
#if __GNUC__ >= 10 && !defined __clang__
#define SCAN(directive) _Pragma(#directive)
#else
#define SCAN(directive)
#endif

static void accumulate(const Tables *tables, ptrdiff_t table, int32_t *restrict sums)
{
    const ptrdiff_t lines = (tables->nodes + 1) * tables->halves;
    const int32_t *counts = tables->counts + table * lines * tables->cells;
    for (ptrdiff_t line = 0; line < lines; line++) {
        const ptrdiff_t cells = tables->cells;
        int32_t once = 0, twice = *sums++ = 0;
        SCAN(omp simd reduction(inscan, + : once))
        for (ptrdiff_t cell = 0; cell < cells; cell++) {
            once += counts[cell];
            SCAN(omp scan inclusive(once))
            sums[cell] = once;
        }
        SCAN(omp simd reduction(inscan, + : twice))
        for (ptrdiff_t cell = 0; cell < cells; cell++) {
            twice += sums[cell];
            SCAN(omp scan inclusive(twice))
            sums[cell] = twice;
        }
        counts += cells, sums += cells;
    }
}

/* The mean of the rows shares their noise, which then cancels. But near a curve that mean is a lump
 * for each node, and the free row serves instead. */
static void find_marginal(Level *level, const double *weights)
{
    const ptrdiff_t nodes = level->nodes, cells = level->cells;
    float *restrict mean = level->marginal;
    memset(mean, 0, cells * sizeof(float));
    for (ptrdiff_t node = 0; node < nodes; node++)
        for (ptrdiff_t cell = 0; cell < cells; cell++)
            mean[cell] += (float)weights[node] * level->rows[node * cells + cell];
    vfloat lumps = {0};
    for (ptrdiff_t node = 0; nodes >= MANY_NODES && cells > nodes && node < nodes; node++) {
        for (ptrdiff_t cell = 0; cell < cells; cell += FLOATS) {
            const vfloat own = (float)weights[node] * load_floats(level->rows + node * cells + cell);
            lumps += (vfloat)((vint)own & (2 * own > load_floats(mean + cell)));
        }
    }
    if (sum_floats(lumps) > LUMPY * level->points)
        memcpy(mean, level->rows + nodes * cells, cells * sizeof(float));
}

/* One half of a table, merged to `cells`. Each edge is a ramp as wide as a cell, since even points
 * integrate that far better than a step. */
static void merge(const Tables *tables, const int32_t *sums, int half, ptrdiff_t cells,
                  const double *weights, Level *level)
{
    const ptrdiff_t width = tables->cells / cells;
    const float share = 1.0f / width;
    int32_t whole = 0;
    for (ptrdiff_t row = 0; row <= tables->nodes; row++) {
        const int32_t *line = sums + (row * tables->halves + half) * (tables->cells + 1);
        whole = (line[tables->cells] - line[tables->cells - 1]) * width;
        int32_t below = 0;
        for (ptrdiff_t cell = 0; cell < cells; cell++) {
            const ptrdiff_t end = (cell + 1) * width + width / 2;
            const int32_t through = cell + 1 < cells ? line[end] - line[end - width] : whole;
            level->rows[row * cells + cell] = (through - below) * share;
            below = through;
        }
    }
    level->points = whole / width;
    level->cells = cells;
    find_marginal(level, weights);
}

static void add_levels(const Level *a, const Level *b, const double *weights, Level *sum)
{
    sum->cells = a->cells;
    sum->points = a->points + b->points;
    for (ptrdiff_t i = 0; i < (a->nodes + 1) * a->cells; i++)
        sum->rows[i] = a->rows[i] + b->rows[i];
    find_marginal(sum, weights);
}

/* found[k] has table[at + k]. */
static inline void gather_fours(const float *table, vint at, vfloat *found)
{
#ifdef __AVX2__
#define PAIR(k) _mm256_set_m128(_mm_loadu_ps(table + at[k + 4]), _mm_loadu_ps(table + at[k]))
#ifdef __AVX512F__
#define ROW(k) _mm512_insertf32x8(_mm512_castps256_ps512(PAIR(k)), PAIR(k + 8), 1)
#else
#define ROW(k) PAIR(k)
#endif
    vfloat rows[4] = {ROW(0), ROW(1), ROW(2), ROW(3)}, mixed[4];
    for (int k = 0; k < 2; k++) {
        mixed[k] = WIDEST(unpacklo_ps)(rows[2 * k], rows[2 * k + 1]);
        mixed[k + 2] = WIDEST(unpackhi_ps)(rows[2 * k], rows[2 * k + 1]);
    }
    for (int k = 0; k < 4; k += 2) {
        found[k] = WIDEST(shuffle_ps)(mixed[k], mixed[k + 1], 0x44);
        found[k + 1] = WIDEST(shuffle_ps)(mixed[k], mixed[k + 1], 0xee);
    }
#else
    for (int k = 0; k < 4; k++)
        found[k] = gather_floats(table + k, at);
#endif
}

static inline vfloat smooth_terms(const float *terms, vfloat ratio, vfloat joint, vfloat product)
{
    enum { SHIFT = 23 - RATIO_BITS, LEAST = (127 - RATIO_OCTAVES) << 23 };
    enum { LAST = ((RATIOS - 1) << SHIFT) - 1 };
    const vint bits = min_ints(max_ints((vint)ratio - LEAST, (vint){0}), (vint){0} + LAST);
    const vfloat share = __builtin_convertvector(bits & ((1 << SHIFT) - 1), vfloat) / (1 << SHIFT);
    vfloat at[4];
    gather_fours(terms, 2 * (bits >> SHIFT), at);
    return (at[0] + share * (at[2] - at[0])) * joint - (at[1] + share * (at[3] - at[1])) * product;
}

/* The cells number a power of two, so only the coarsest levels may fall short of a vector. */
static inline vfloat load_cells(const float *from, ptrdiff_t cells)
{
    if (cells >= FLOATS)
        return load_floats(from);
#ifdef __AVX512F__
    return _mm512_maskz_loadu_ps((1 << cells) - 1, from);
#else
    vfloat some = {0};
    for (int lane = 0; lane < FLOATS; lane++)
        some[lane] = lane < cells ? from[lane] : 0;
    return some;
#endif
}

/* One node's part in the bound, on the counts `judged` with the ratio of those of `judge`. */
static double part_of(const Form *form, const Level *judge, const Level *judged, ptrdiff_t node)
{
    const ptrdiff_t cells = judge->cells;
    vfloat signed_sum = {0}, smooth_sum = {0};
    for (ptrdiff_t cell = 0; cell < cells; cell += FLOATS) {
        const vfloat own = load_cells(judge->rows + node * cells + cell, cells);
        const vfloat usual = load_cells(judge->marginal + cell, cells);
        const vfloat joint = load_cells(judged->rows + node * cells + cell, cells);
        const vfloat product = load_cells(judged->marginal + cell, cells);
        const vint gap = (vint)(joint - product);
        signed_sum += (vfloat)(gap & (own > usual)) - (vfloat)(gap & (own < usual));
        if (form->terms)
            smooth_sum += smooth_terms(form->terms, (own + PRIOR) / (usual + PRIOR), joint, product);
    }
    return (form->kink * sum_floats(signed_sum) + sum_floats(smooth_sum)) / judged->points;
}

/* `bumps` gets what cubics through the neighbouring nodes do not foresee: the nodes sample that
 * part by chance. The squares of a fourth difference's coefficients add to 70. */
static double bound(const Form *form, const Level *judge, const Level *judged,
                    const double *weights, double *bumps)
{
    double sum = 0, squares = 0, last[5] = {0};
    for (ptrdiff_t node = 0; node < judge->nodes; node++) {
        for (int back = 4; back > 0; back--)
            last[back] = last[back - 1];
        sum += last[0] = weights[node] * part_of(form, judge, judged, node);
        const double difference = last[0] + last[4] - 4 * (last[1] + last[3]) + 6 * last[2];
        squares += node >= 4 ? difference * difference : 0;
    }
    *bumps = sqrt(squares / 70) / 2;
    return sum;
}

/* One half judged by the other gives a lower bound. Noise lowers it twice as much as it raises the
 * index of both halves together. */
static Integral climb(const Tables *tables, ptrdiff_t table, const Form *form, Space *space)
{
    Level *levels = space->levels;
    accumulate(tables, table, space->sums);
    const double *weights = tables->weights + table * tables->nodes;
    Integral best = {0};
    double best_score = -INFINITY, coarser = 0, finer = 0, bumps;
    int misses = 0;
    for (ptrdiff_t cells = COARSEST; cells <= tables->cells && misses < PATIENCE; cells *= 2) {
        merge(tables, space->sums, 0, cells, weights, &levels[0]);
        merge(tables, space->sums, 1, cells, weights, &levels[1]);
        add_levels(&levels[0], &levels[1], weights, &levels[2]);
        const double one = bound(form, &levels[0], &levels[1], weights, &bumps);
        const double other = bound(form, &levels[1], &levels[0], weights, &bumps);
        const double lower = (one + other) / 2;
        const double gap = bound(form, &levels[2], &levels[2], weights, &bumps) - lower;
        const double value = fmax(lower + 2 * gap / 3, 0), score = lower - CAUTION * gap;
        const double growth = cells > COARSEST ? fmax(value - coarser, 0) : 0;
        const double hidden = growth * (form->kink ? HIDDEN_AT_KINK : HIDDEN);
        misses = score > best_score ? 0 : misses + 1;
        if (!misses) {
            const double error = hypot(hypot(gap / 3, (one - other) / 2), hidden / 2);
            best = (Integral){value + hidden, error, cells, growth, bumps};
            best_score = score;
        }
        finer = misses ? fmax(finer, lower + TRUST * gap) : 0;
        coarser = value;
    }
    /* Finer cells that were too noisy to be chosen still show whether more is to be found. */
    const double more = fmax(finer - best.value, 0), points = levels[2].points;
    const double of_points = SCATTER * sqrt(fmin(best.value, 1 - fmin(best.value, 0.9)) / points);
    const double share = SPIKES * sqrt(fmin(SPIKES_POINTS / points, 1));
    const double in_spikes = best.cells >= SHARP_CELLS ? share * best.value / (1 + best.value) : 0;
    best.value += more + in_spikes / 2;
    best.error = hypot(hypot(best.error, more), hypot(of_points, in_spikes));
    return best;
}

int FS_NAME(integrate)(const Tables *tables, const Form *form, Integral *found, int threads)
{
    int status = FS_OK;
    threads = tables->tables >= THREADED_TABLES ? threads : 1;
#pragma omp parallel num_threads(threads) reduction(min : status)
    {
        Space space;
        status = allocate(tables, &space);
#pragma omp for schedule(static)
        for (ptrdiff_t table = 0; table < tables->tables; table++)
            if (status == FS_OK)
                found[table] = climb(tables, table, form, &space);
        release(&space);
    }
    return status;
}

int FS_NAME(plain_indices)(const Tables *tables, const Form *form, const int32_t *cells,
                           double *found, int threads)
{
    int status = FS_OK;
    threads = tables->tables * tables->nodes * tables->cells >= THREADED_CELLS ? threads : 1;
#pragma omp parallel num_threads(threads) reduction(min : status)
    {
        Space space;
        status = allocate(tables, &space);
#pragma omp for schedule(static)
        for (ptrdiff_t table = 0; table < tables->tables; table++) {
            const double *weights = tables->weights + table * tables->nodes;
            double bumps;
            if (status != FS_OK)
                continue;
            accumulate(tables, table, space.sums);
            merge(tables, space.sums, 0, cells[table], weights, space.levels);
            found[table] = bound(form, space.levels, space.levels, weights, &bumps);
        }
        release(&space);
    }
    return status;
}
