/* Predictions at many mixtures of two samples. A covariance is a product over inputs, so each
 * factor is worked out only twice. A few factors at a time then make a table of their products, and
 * a mixture takes one entry of each table. */
#include <stdlib.h>

#include "blocks.h"
#include "prediction.h"

enum { IN_TABLE = 4, ENTRIES = 1 << IN_TABLE, MOST_TABLES = MOST_FACTORS / IN_TABLE };
enum { RUNS = 4 }; /* whose tables stay in the first cache */
enum { CACHE_LINE = 64 };

typedef vdouble Block[IN_STEP];

typedef struct {
    const Covariance *covariance;
    int first, factors, tables;
    double variance;
    uint8_t (*entry)[MOST_TABLES]; /* for each mixture */
} Term;

/* The products of so many factors from `first` on, times a weight. Bit k of an entry says whether
 * factor k is of the second sample. */
INLINE void fill_table(const Term *term, const Block (*points)[2], const Sites *runs, ptrdiff_t run,
                       int first, double weight, Block *restrict table)
{
    const Covariance *c = term->covariance;
    for (int i = 0; i < IN_STEP; i++)
        table[0][i] = all_doubles(weight);
    for (int k = first, filled = 1; k < first + IN_TABLE && k < term->factors; k++, filled *= 2) {
        const int f = term->first + k;
        const double own = runs->features[c->inputs[f] * runs->stride + run];
        const double cap = c->caps[c->inputs[f]];
        const double scale = -c->inverse_lengths[f] * c->inverse_lengths[f] * (0.5 / LN2);
        Block factor[2];
        for (int side = 0; side < 2; side++) {
            for (int i = 0; i < IN_STEP; i++) {
                const vdouble gap = at_most(magnitude(points[k][side][i] - own), cap);
                factor[side][i] = gap * gap * scale;
            }
            powers_of_two(factor[side]);
        }
        for (int entry = 0; entry < filled; entry++)
            for (int i = 0; i < IN_STEP; i++) {
                table[filled + entry][i] = table[entry][i] * factor[1][i];
                table[entry][i] *= factor[0][i];
            }
    }
}

static void add_block(const Term *term, const Weighted *points, const Sites *runs, ptrdiff_t line,
                      ptrdiff_t start, Block *restrict room, double *sums)
{
    const int count = smaller(BLOCK, points->count - start), tables = term->tables;
    Block own[MOST_FACTORS][2], *found = room + RUNS * tables * ENTRIES;
    for (int k = 0; k < term->factors; k++) {
        const ptrdiff_t input = term->covariance->inputs[term->first + k];
        const double *both = points->features + (input * points->lines + line) * 2 * points->count;
        for (int side = 0; side < 2; side++)
            load_block(both + side * points->count + start, count, own[k][side]);
    }
    const double *weights = points->weights + line * runs->count;
    memset(found, 0, points->rows * sizeof *found);
    for (ptrdiff_t first = 0; first < runs->count; first += RUNS) {
        const int some = smaller(RUNS, runs->count - first);
        for (int run = 0; run < some; run++) {
            const double weight = term->variance * weights[first + run];
            for (int t = 0; t < tables; t++)
                fill_table(term, own, runs, first + run, t * IN_TABLE, t ? 1 : weight,
                           room + (run * tables + t) * ENTRIES);
        }
        for (ptrdiff_t row = 0; row < points->rows; row++) {
            const uint8_t *entry = term->entry[row];
            Block sum = {found[row][0], found[row][1], found[row][2], found[row][3]}, product;
            for (const Block *table = room; table < room + some * tables * ENTRIES;
                 table += tables * ENTRIES) {
                for (int i = 0; i < IN_STEP; i++)
                    product[i] = table[entry[0]][i];
                for (int t = 1; t < tables - 1; t++)
                    for (int i = 0; i < IN_STEP; i++)
                        product[i] *= table[t * ENTRIES + entry[t]][i];
                for (int i = 0; i < IN_STEP; i++)
                    sum[i] += product[i] * table[(tables - 1) * ENTRIES + entry[tables - 1]][i];
            }
            for (int i = 0; i < IN_STEP; i++)
                found[row][i] = sum[i];
        }
    }
    for (ptrdiff_t row = 0; row < points->rows; row++)
        add_to_block(found[row], count, sums + (line * points->rows + row) * points->count + start);
}

int FS_NAME(add_mixtures)(const Covariance *c, const Weighted *points, const uint8_t *is_second,
                          ptrdiff_t inputs, const Sites *runs, double *sums, int threads)
{
    const ptrdiff_t blocks = (points->count + BLOCK - 1) / BLOCK;
    Term term = {c, .entry = malloc((points->rows + 1) * sizeof *term.entry)};
    int status = term.entry ? FS_OK : FS_NO_MEMORY;
    for (ptrdiff_t k = 0; k < c->terms && status == FS_OK; k++) {
        term.first = k ? c->ends[k - 1] : 0, term.factors = c->ends[k] - term.first;
        term.tables = larger((term.factors + IN_TABLE - 1) / IN_TABLE, 2);
        term.variance = c->variances[k];
        memset(term.entry, 0, points->rows * sizeof *term.entry);
        for (ptrdiff_t row = 0; row < points->rows; row++)
            for (int f = 0; f < term.factors; f++)
                if (is_second[row * inputs + c->inputs[term.first + f]])
                    term.entry[row][f / IN_TABLE] |= 1 << f % IN_TABLE;
#pragma omp parallel num_threads(threads) reduction(min : status)
        {
            const size_t room = RUNS * term.tables * ENTRIES + points->rows;
            char *memory = malloc(room * sizeof(Block) + CACHE_LINE);
            status = memory ? FS_OK : FS_NO_MEMORY;
#pragma omp for schedule(static)
            for (ptrdiff_t task = 0; task < points->lines * blocks; task++)
                if (memory)
                    add_block(&term, points, runs, task / blocks, task % blocks * BLOCK,
                              (Block *)(memory + -(uintptr_t)memory % CACHE_LINE), sums);
            free(memory);
        }
    }
    free(term.entry);
    return status;
}
