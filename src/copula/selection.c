/* Each round screens all terms against the residual, and then chooses exactly among the best. */
#include "selection.h"

#include <math.h>
#include <stdlib.h>

#include "polynomial/pivoting.h"
#include "simd.h"

/* A round takes FEWEST_TAKEN terms or half of those so far, from twice as many and SPARE more. */
enum { FEWEST_TAKEN = 6, SPARE = 24, POOL = SPARE + MOST_TERMS, TRIAL_ROUNDS = 2, SCREENED = 96 };

/* Single precision leaves a sum of squares unsure by this share. */
static const double ROUNDING = 1e-5;

typedef struct {
    const float *target;
    float *residual, *lines; /* those of the terms chosen, and then those of a pool */
    int count;
    int32_t term[MOST_TERMS];
    double squares, root[MOST_TERMS][MOST_TERMS]; /* Cholesky's factor of their products */
    double projection[MOST_TERMS], gain[MOST_TERMS];
} Path;

typedef struct {
    Lines terms;
    int64_t rows, pitch;
    double *screen; /* (terms, paths) */
    double products[POOL * (MOST_TERMS + POOL)], cross[MOST_TERMS][POOL];
    double gram[POOL * POOL], factor[MOST_TERMS * POOL];
    Path path[TARGETS];
} Search;

static void solve(const Path *path, int count, double *weight)
{
    for (int k = count - 1; k >= 0; k--) {
        double sum = path->projection[k];
        for (int j = k + 1; j < count; j++)
            sum -= path->root[j][k] * weight[j];
        weight[k] = sum / path->root[k][k];
    }
}

static void find_residual(const Search *search, Path *path)
{
    double weight[MOST_TERMS], squares = 0;
    float *restrict residual = path->residual;
    solve(path, path->count, weight);
    memcpy(residual, path->target, search->rows * sizeof(float));
    for (int k = 0; k < path->count; k++) {
        const float own = (float)weight[k], *line = path->lines + k * search->pitch;
#pragma omp simd
        for (int64_t i = 0; i < search->rows; i++)
            residual[i] -= own * line[i];
    }
#pragma omp simd reduction(+ : squares)
    for (int64_t i = 0; i < search->rows; i++)
        squares += residual[i] * residual[i];
    path->squares = squares;
}

static void screen(Search *search, const Path *first, int paths, int threads)
{
    const Lines terms = search->terms, residuals = {first->residual, search->pitch, paths};
    memset(search->screen, 0, (size_t)terms.count * paths * sizeof(double));
#pragma omp parallel for num_threads(threads)
    for (int64_t t = 0; t < terms.count; t += SCREENED) {
        const int count = terms.count - t < SCREENED ? (int)(terms.count - t) : SCREENED;
        const Lines some = {terms.matrix + t * terms.pitch, terms.pitch, count};
        FS_NAME(add_products)(some, residuals, search->rows, 0, search->screen + t * paths);
    }
}

/* The terms whose products, which lie `stride` apart, are greatest in size. */
static void find_pool(const double *product, int stride, int terms, int size, int32_t *pool)
{
    double sizes[POOL];
    for (int t = 0; t < terms; t++) {
        const double own = fabs(product[(int64_t)t * stride]);
        if (t >= size && !(own > sizes[size - 1]))
            continue;
        int at = t < size ? t : size - 1;
        for (; at && own > sizes[at - 1]; at--)
            sizes[at] = sizes[at - 1], pool[at] = pool[at - 1];
        sizes[at] = own, pool[at] = t;
    }
}

/* The products of what the terms chosen leave of a pool, whose lines follow theirs. */
static void orthogonalise(Search *search, const Path *path, int size, double *least_new)
{
    const int k = path->count, width = k + size;
    const Lines all = {path->lines, search->pitch, width};
    const Lines pool = {path->lines + k * search->pitch, search->pitch, size};
    memset(search->products, 0, (size_t)size * width * sizeof(double));
    FS_NAME(add_products)(pool, all, search->rows, 1, search->products);
    for (int p = 0; p < size; p++) {
        memcpy(search->gram + p * size, search->products + p * width + k, size * sizeof(double));
        least_new[p] = 10 * ROUNDING * search->gram[p * size + p];
    }
    for (int j = 0; j < k; j++) {
        double *restrict cross = search->cross[j];
        for (int p = 0; p < size; p++)
            cross[p] = search->products[p * width + j] / path->root[j][j];
        for (int i = 0; i < j; i++)
            for (int p = 0; p < size; p++)
                cross[p] -= path->root[j][i] / path->root[j][j] * search->cross[i][p];
        for (int p = 0; p < size; p++)
            for (int q = 0; q <= p; q++)
                search->gram[p * size + q] -= cross[p] * cross[q];
    }
    FS_NAME(mirror)(search->gram, size);
}

/* One round, from the terms' products with the residual. It says whether it added any. */
static int extend(Search *search, Path *path, const double *product, int stride, int most)
{
    const int k = path->count, terms = search->terms.count;
    int wanted = k / 2 > FEWEST_TAKEN ? k / 2 : FEWEST_TAKEN;
    wanted = wanted < most - k ? wanted : most - k;
    if (wanted < 1 || path->squares <= ROUNDING * search->rows)
        return 0;
    const int size = SPARE + 2 * wanted < terms ? SPARE + 2 * wanted : terms;
    const size_t bytes = search->rows * sizeof(float);
    int32_t members[POOL], chosen[MOST_TERMS];
    double least_new[POOL], lengths[POOL], squares[POOL], with_residual[POOL];
    find_pool(product, stride, terms, size, members);
    for (int p = 0; p < size; p++) {
        memcpy(path->lines + (k + p) * search->pitch,
               search->terms.matrix + members[p] * search->terms.pitch, bytes);
        with_residual[p] = product[(int64_t)members[p] * stride];
        lengths[p] = log(terms);
    }
    orthogonalise(search, path, size, least_new);
    Pool pool = {size,          search->gram,  least_new, lengths, squares,
                 with_residual, path->squares, 0,         (double)(search->rows - k)};
    const int taken =
        (int)pivot(&pool, wanted, chosen, search->factor, path->projection + k, path->gain + k);
    for (int s = 0; s < taken; s++) {
        for (int j = 0; j <= k + s; j++)
            path->root[k + s][j] =
                j < k ? search->cross[j][chosen[s]] : search->factor[(j - k) * size + chosen[s]];
        path->term[k + s] = members[chosen[s]];
        memcpy(path->lines + (k + s) * search->pitch,
               search->terms.matrix + path->term[k + s] * search->terms.pitch, bytes);
    }
    path->count += taken;
    find_residual(search, path);
    return taken;
}

static void begin(Search *search, Path *path)
{
    double sum = 0;
    for (int64_t i = 0; i < search->rows; i++)
        sum += path->target[i], path->lines[i] = 1;
    path->count = 1, path->term[0] = 0, path->gain[0] = 0;
    path->root[0][0] = sqrt((double)search->rows);
    path->projection[0] = sum / path->root[0][0];
    find_residual(search, path);
}

int FS_NAME(select_terms)(Lines terms, Lines targets, int64_t rows, int most, Selection *found,
                          int threads)
{
    enum { CACHE_LINE = 16, LINES = MOST_TERMS + POOL };
    const int64_t pitch = (rows / CACHE_LINE + 1) * CACHE_LINE; /* no power of two, for the cache */
    Search *search = malloc(sizeof *search);
    double *products = malloc((size_t)terms.count * TARGETS * sizeof(double));
    float *memory = malloc((TARGETS * (1 + LINES) * pitch + CACHE_LINE) * sizeof(float));
    const int status = search && products && memory ? FS_OK : FS_NO_MEMORY;
    if (status == FS_OK) {
        float *aligned = memory + -(uintptr_t)memory / sizeof(float) % CACHE_LINE;
        search->terms = terms, search->rows = rows, search->pitch = pitch;
        search->screen = products;
        for (int t = 0; t < TARGETS; t++) {
            Path *path = &search->path[t];
            path->target = targets.matrix + t * targets.pitch;
            path->residual = aligned + t * pitch;
            path->lines = aligned + (TARGETS + t * LINES) * pitch;
            begin(search, path);
        }
        for (int round = 0; round < TRIAL_ROUNDS; round++) {
            screen(search, search->path, TARGETS, threads);
            for (int t = 0; t < TARGETS; t++)
                extend(search, &search->path[t], products + t, TARGETS, most);
        }
        found->target = search->path[1].squares < search->path[0].squares;
        Path *path = &search->path[found->target];
        while (path->gain[path->count - 1] >= 0 && path->count < most &&
               path->squares > ROUNDING * rows) {
            screen(search, path, 1, threads);
            if (!extend(search, path, products, 1, most))
                break;
        }
        double total = 0, best = -1;
        for (int k = 0; k < path->count; k++)
            if ((total += path->gain[k]) > best)
                best = total, found->count = k + 1;
        memcpy(found->term, path->term, found->count * sizeof(int32_t));
        solve(path, found->count, found->weight);
    }
    free(search);
    free(products);
    free(memory);
    return status;
}
