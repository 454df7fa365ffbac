/* Statistics for the test of independence, at several scales, on a grid with two axes. */
#include <math.h>
#include <stdlib.h>

#include "grid.h"
#include "signs.h"

/* Positive: that many parts of equal mass. Negative: that many powers of the normal score. */
static const int SCALES[TRACES][2] = {{-1, -1}, {-2, -2}, {4, 4}, {8, -2}, {10, 10}, {32, -2}};

/* With fewer runs in a part, or in a pair of parts, the statistic's tail is too heavy. */
enum { LEAST_IN_PART = 4, LEAST_IN_PAIR = 2, MOST_PARTS = 32 };

/* Orthonormal functions of the cell. A cell has values for `count` of them, from `first` on. */
typedef struct {
    int functions, count, rank;
    double leverage;
    int *first;
    double (*value)[2];
} Basis;

static void powers(const Grid *grid, int axis, int degree, Basis *basis)
{
    const Margin *margin = axis ? &grid->column : &grid->row;
    const float *counts = margin->counts, *z = margin->smooth;
    int size = grid->size[axis];
    double mean = 0, skew = 0, spread = 0;
    for (int i = 0; i < size; i++) {
        /* Capped, or a single run in a corner would pass for strong evidence. */
        double square = basis->value[i][1] = z[i] * z[i] < 4 ? z[i] * z[i] : 4;
        mean += counts[i] * square / grid->n;
        skew += counts[i] * square * z[i] / grid->n;
    }
    for (int i = 0; i < size; i++) {
        basis->first[i] = 0;
        basis->value[i][0] = z[i] / sqrt(grid->n);
        basis->value[i][1] -= mean + skew * z[i];
        spread += counts[i] * basis->value[i][1] * basis->value[i][1];
    }
    int curved = degree > 1 && spread > 1e-6 * grid->n;
    basis->functions = basis->count = basis->rank = 1 + curved;
    basis->leverage = 0;
    for (int i = 0; i < size; i++) {
        double *value = basis->value[i];
        value[1] = curved ? value[1] / sqrt(spread) : 0;
        double leverage = value[0] * value[0] + value[1] * value[1];
        basis->leverage += counts[i] * leverage * leverage;
    }
}

/* Ordered cells are joined into `parts`; a cell that stands alone is a part of its own. */
static void partition(const Grid *grid, int axis, int parts, Basis *basis, double *mass)
{
    const float *counts = axis ? grid->column.counts : grid->row.counts;
    int size = grid->size[axis], ordered = grid->ordered[axis];
    double total = 0, below = 0;
    for (int i = 0; i < ordered; i++)
        total += counts[i];
    parts = (int)fmax(1, fmin(parts, total / LEAST_IN_PART));
    basis->functions = parts;
    double parts_per_run = parts / (total + 0.25); /* so that the last cell stays in the last part */
    for (int i = 0; i < size; below += counts[i++]) {
        if (i >= ordered)
            basis->first[i] = counts[i] > 0 ? basis->functions++ : 0;
        else
            basis->first[i] = (int)((below + counts[i] / 2) * parts_per_run);
    }
    memset(mass, 0, basis->functions * sizeof *mass);
    for (int i = 0; i < size; i++)
        mass[basis->first[i]] += counts[i];
    basis->count = 1;
    basis->rank = -1;
    basis->leverage = 0;
    for (int p = 0; p < basis->functions; p++)
        if (mass[p] > 0) {
            basis->rank++;
            basis->leverage += mass[p] * (1 / mass[p] - 1 / grid->n) * (1 / mass[p] - 1 / grid->n);
            mass[p] = 1 / sqrt(mass[p]);
        }
    for (int i = 0; i < size; i++)
        basis->value[i][0] = mass[basis->first[i]];
}

/* The coefficients of an `excess` over independence. Those beyond `length` add to earlier ones. */
static void project(const Grid *grid, const float *excess, const Basis basis[2], float *lines,
                    float *coefficients, int64_t length)
{
    const Basis *x = &basis[0], *y = &basis[1];
    int64_t columns = grid->columns;
    memset(lines, 0, x->functions * columns * sizeof *lines);
    memset(coefficients, 0, length * sizeof *coefficients);
    for (int64_t r = 0; r < grid->rows; r++)
        for (int j = 0; j < x->count; j++) {
            float *line = lines + (x->first[r] + j) * columns, value = (float)x->value[r][j];
            for (int64_t c = 0; c < columns; c += FLOATS)
                store_floats(line + c,
                             load_floats(line + c) + value * load_floats(excess + r * columns + c));
        }
    for (int64_t c = 0; c < columns; c++)
        for (int k = 0; k < y->count; k++) {
            float *to = coefficients + (int64_t)(y->first[c] + k) * x->functions % length;
            for (int f = 0; f < x->functions; f++)
                to[f] += (float)y->value[c][k] * lines[f * columns + c];
        }
}

static int64_t coefficient_count(const Basis basis[2])
{
    return (int64_t)basis[0].functions * basis[1].functions;
}

static int has_enough_runs(const Grid *grid, const Basis basis[2], int scale)
{
    return !scale || LEAST_IN_PAIR * (basis[0].rank + 1.0) * (basis[1].rank + 1) <= grid->n;
}

static int test_rows(Grid *grid, Basis basis[TRACES][2], float *lines, Trace *trace)
{
    for (int64_t i = 0; i < grid->cells; i++)
        grid->joint[i] = grid->counts[i] - grid->expected[i];
    for (int t = 0; t < TRACES; t++) {
        if (!has_enough_runs(grid, basis[t], t))
            continue;
        int64_t length = coefficient_count(basis[t]);
        float *coefficients = malloc(length * sizeof *coefficients);
        if (!coefficients)
            return FS_NO_MEMORY;
        project(grid, grid->joint, basis[t], lines, coefficients, length);
        trace[t] = (Trace){.rank = {basis[t][0].rank, basis[t][1].rank},
                           .leverage = {basis[t][0].leverage, basis[t][1].leverage}};
        for (int64_t i = 0; i < length; i++)
            trace[t].trace += (double)coefficients[i] * coefficients[i];
        free(coefficients);
    }
    return FS_OK;
}

static int test_units(Grid *grid, Basis basis[TRACES][2], float *lines, Trace *trace)
{
    int64_t clusters = grid->table->clusters.count, length[TRACES], start[TRACES + 1] = {0};
    int units = clusters < UNITS ? (int)clusters : UNITS;
    for (int t = 0; t < TRACES; t++) {
        int up = basis[t][1].functions; /* bounded, for two variables with many categories */
        length[t] = (int64_t)basis[t][0].functions * (up < MOST_PARTS ? up : MOST_PARTS);
        start[t + 1] = start[t] + units * length[t];
    }
    float *sums = malloc(start[TRACES] * sizeof *sums);
    if (!sums)
        return FS_NO_MEMORY;
    for (int unit = 0; unit < units; unit++) {
        count_part(grid, unit, units, grid->joint);
        subtract_expected(grid, grid->joint, grid->scratch);
        for (int t = 0; t < TRACES; t++)
            project(grid, grid->joint, basis[t], lines, sums + start[t] + unit * length[t],
                    length[t]);
    }
    for (int t = 0; t < TRACES && units > 1; t++)
        if (has_enough_runs(grid, basis[t], t))
            FS_NAME(flip_signs)(sums + start[t], units, length[t], 0, &trace[t]);
    free(sums);
    return FS_OK;
}

int find_traces(Grid *grid, Trace *trace)
{
    size_t longest = (size_t)(grid->rows > grid->columns ? grid->rows : grid->columns) + MOST_PARTS;
    float *lines = malloc((grid->rows + MOST_PARTS) * grid->columns * sizeof *lines);
    double *mass = malloc(longest * sizeof *mass);
    double(*values)[2] = malloc(2 * TRACES * longest * sizeof *values);
    int *firsts = malloc(2 * TRACES * longest * sizeof *firsts), status = FS_NO_MEMORY;
    if (lines && mass && values && firsts) {
        Basis basis[TRACES][2];
        for (int a = 0; a < 2; a++) {
            const float *score = grid->table->axis[a].score;
            if (score)
                cell_scores(grid, a, a ? grid->column.smooth : grid->row.smooth);
            for (int t = 0; t < TRACES; t++) {
                size_t own = (2 * t + a) * longest;
                basis[t][a] = (Basis){.first = firsts + own, .value = values + own};
                if (SCALES[t][a] < 0 && score)
                    powers(grid, a, -SCALES[t][a], &basis[t][a]);
                else
                    partition(grid, a, abs(SCALES[t][a]), &basis[t][a], mass);
            }
        }
        status = (grid->folds > 1 ? test_units : test_rows)(grid, basis, lines, trace);
    }
    free(lines);
    free(mass);
    free(values);
    free(firsts);
    return status;
}
