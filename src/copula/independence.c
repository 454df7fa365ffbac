/* The tests of independence, at several scales, on a grid with two axes. */
#include <math.h>
#include <stdlib.h>

#include "grid.h"
#include "signs.h"
#include "tails.h"

/* Positive: that many parts of equal mass. Negative: that many powers of the normal score. */
static const int SIZES[SCALES][2] = {{-1, -1}, {-2, -2}, {4, 4}, {8, -2}, {10, 10}, {32, -2}};

/* With fewer runs in a part, or in a pair of parts, the statistic's tail is too heavy. */
enum { LEAST_IN_PART = 4, LEAST_IN_PAIR = 2, MOST_PARTS = 32 };

/* Orthonormal functions of the cell. A cell has values for `count` of them, from `first` on. */
typedef struct {
    int functions, count, rank;
    double leverage;
    int *first;
    float (*value)[2];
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
        mean += counts[i] * square;
        skew += counts[i] * square * z[i];
    }
    mean /= grid->n, skew /= grid->n;
    const double scale = 1 / sqrt(grid->n);
    for (int i = 0; i < size; i++) {
        basis->first[i] = 0;
        basis->value[i][0] = z[i] * scale;
        basis->value[i][1] -= mean + skew * z[i];
        spread += counts[i] * basis->value[i][1] * basis->value[i][1];
    }
    int curved = degree > 1 && spread > 1e-6 * grid->n;
    basis->functions = basis->count = basis->rank = 1 + curved;
    const double gain = curved ? 1 / sqrt(spread) : 0;
    double leverages = 0;
    for (int i = 0; i < size; i++) {
        float *value = basis->value[i];
        value[1] *= gain;
        double leverage = value[0] * value[0] + value[1] * value[1];
        leverages += counts[i] * leverage * leverage;
    }
    basis->leverage = leverages;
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
    double parts_per_run = parts / (total + 0.25); /* the last cell then stays in the last part */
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

/* Sums the rows of an `excess` over independence to one line for each function. */
static void project_rows(const Basis *x, int64_t rows, const float *excess, int64_t width,
                         float *lines)
{
    memset(lines, 0, x->functions * width * sizeof *lines);
    for (int64_t first = 0, end; first < rows; first = end) {
        for (end = first + 1; end < rows && x->first[end] == x->first[first];)
            end++;
        for (int j = 0; j < x->count; j++)
            for (int64_t c = 0; c < width; c += 2 * FLOATS) {
                const int64_t next = c + FLOATS < width ? c + FLOATS : c;
                float *line = lines + (x->first[first] + j) * width;
                vfloat left = load_floats(line + c), right = load_floats(line + next);
                for (int64_t r = first; r < end; r++) {
                    left += x->value[r][j] * load_floats(excess + r * width + c);
                    right += x->value[r][j] * load_floats(excess + r * width + next);
                }
                store_floats(line + c, left);
                store_floats(line + next, right);
            }
    }
}

/* The coefficients, where each cell holds a vector of values and so does each coefficient. Those
 * beyond `length` add to earlier ones. */
static void project(const Grid *grid, const float *excess, const Basis basis[2], float *lines,
                    float *coefficients, int64_t length)
{
    const Basis x = basis[0], y = basis[1];
    const int64_t width = grid->columns * FLOATS;
    project_rows(&x, grid->rows, excess, width, lines);
    memset(coefficients, 0, length * sizeof(vfloat));
    for (int64_t c = 0; c < grid->columns; c++)
        for (int k = 0; k < y.count; k++) {
            int64_t start = (int64_t)(y.first[c] + k) * x.functions;
            float *restrict to = coefficients + (start < length ? start : start % length) * FLOATS;
            const float *from = lines + c * FLOATS, value = y.value[c][k];
            for (int f = 0; f < x.functions; f++, to += FLOATS, from += width)
                store_floats(to, load_floats(to) + value * load_floats(from));
        }
}

/* The sum of the squared coefficients. `spare` has room for a line and for the functions of y. */
static double trace_of(const Grid *grid, const float *excess, const Basis basis[2], float *lines,
                       float *spare)
{
    const Basis x = basis[0], y = basis[1];
    const int64_t columns = grid->columns;
    double trace = 0;
    project_rows(&x, grid->rows, excess, columns, lines);
    for (int k = 0; k < y.count && y.functions == y.count; k++) {
        for (int64_t c = 0; c < columns; c++)
            spare[c] = y.value[c][k];
        for (int f = 0; f < x.functions; f++)
            trace += pow(dot(lines + f * columns, spare, columns), 2);
    }
    for (int f = 0; f < x.functions && y.functions > y.count; f++) {
        memset(spare, 0, y.functions * sizeof *spare);
        for (int64_t c = 0; c < columns; c++)
            spare[y.first[c]] += y.value[c][0] * lines[f * columns + c];
        for (int k = 0; k < y.functions; k++)
            trace += (double)spare[k] * spare[k];
    }
    return trace;
}

static int has_enough_runs(const Grid *grid, const Basis basis[2], int scale)
{
    return !scale || LEAST_IN_PAIR * (basis[0].rank + 1.0) * (basis[1].rank + 1) <= grid->n;
}

static void test_rows(Grid *grid, Basis basis[SCALES][2], float *lines, double *p_value)
{
#pragma omp simd
    for (int64_t i = 0; i < grid->cells; i++)
        grid->joint[i] = grid->counts[i] - grid->expected[i];
    for (int t = 0; t < SCALES; t++) {
        if (!has_enough_runs(grid, basis[t], t))
            continue;
        const double trace = trace_of(grid, grid->joint, basis[t], lines, grid->scratch);
        const double rank[] = {basis[t][0].rank, basis[t][1].rank};
        const double leverage[] = {basis[t][0].leverage, basis[t][1].leverage};
        p_value[t] = FS_NAME(tail_of_trace)(trace, rank, leverage, rint(grid->n));
    }
}

/* Takes from each lane's counts their part of those expected (4), which leaves margins of 0. */
static void subtract_expected(const Grid *grid, float *counts, float *own_columns)
{
    const int64_t width = grid->columns * FLOATS;
    const float per_run = 1 / (float)grid->n, *columns = grid->column.counts;
    vfloat part = {0};
    memset(own_columns, 0, width * sizeof *own_columns);
    for (const float *line = counts; line < counts + grid->rows * width; line += width)
        for (int64_t c = 0; c < width; c += FLOATS)
            store_floats(own_columns + c, load_floats(own_columns + c) + load_floats(line + c));
    for (int64_t c = 0; c < width; c += FLOATS)
        part += load_floats(own_columns + c);
    for (int64_t r = 0; r < grid->rows; r++) {
        float *line = counts + r * width, share = grid->row.counts[r] * per_run;
        vfloat own = {0};
        for (int64_t c = 0; c < width; c += 2 * FLOATS)
            own += load_floats(line + c) + load_floats(line + c + FLOATS);
        vfloat excess = (own - part * share) * per_run;
        for (int64_t c = 0; c < width; c += FLOATS) {
            vfloat expected = share * load_floats(own_columns + c) + excess * columns[c / FLOATS];
            store_floats(line + c, load_floats(line + c) - expected);
        }
    }
}

/* Units go side by side, one in each lane of a vector. */
static int test_units(Grid *grid, Basis basis[SCALES][2], float *lines, double *p_value)
{
    int64_t clusters = grid->table->clusters.count, length[SCALES], start[SCALES + 1] = {0};
    int units = clusters < UNITS ? (int)clusters : UNITS;
    for (int t = 0; t < SCALES; t++) {
        int up = basis[t][1].functions; /* bounded, for two variables with many categories */
        length[t] = (int64_t)basis[t][0].functions * (up < MOST_PARTS ? up : MOST_PARTS);
        start[t + 1] = start[t] + units * length[t];
    }
    const int64_t longest = (grid->rows + MOST_PARTS) * MOST_PARTS;
    float *sums = malloc((start[SCALES] + (grid->cells + longest) * FLOATS) * sizeof *sums);
    if (!sums)
        return FS_NO_MEMORY;
    float *excess = sums + start[SCALES], *coefficients = excess + grid->cells * FLOATS;
    for (int first = 0; first < units; first += FLOATS) {
        count_units(grid, first, units, excess);
        subtract_expected(grid, excess, lines);
        for (int t = 0; t < SCALES; t++) {
            project(grid, excess, basis[t], lines, coefficients, length[t]);
            for (int unit = first; unit < first + FLOATS && unit < units; unit++)
                for (int64_t i = 0; i < length[t]; i++)
                    sums[start[t] + unit * length[t] + i] = coefficients[i * FLOATS + unit - first];
        }
    }
    double share[UNITS];
    for (int unit = 0; unit < units; unit++)
        share[unit] = (double)(first_row_of_part(grid->table, unit + 1, units) -
                               first_row_of_part(grid->table, unit, units)) / grid->n;
    for (int t = 0; t < SCALES; t++)
        if (has_enough_runs(grid, basis[t], t))
            p_value[t] = FS_NAME(flip_signs)(sums + start[t], units, length[t], 0, share);
    free(sums);
    return FS_OK;
}

/* The bases of one axis, with the margin that they were made for, which most tables share. */
struct Bases {
    const float *score;
    int ordered, size, shift;
    float *counts;
    Basis scale[SCALES];
    double mass[];
};

static const Bases *find_bases(Grid *grid, int a)
{
    const Margin *margin = a ? &grid->column : &grid->row;
    const float *score = grid->table->axis[a].score;
    const int size = grid->size[a], ordered = grid->ordered[a], shift = grid->shift[a];
    Bases *bases = grid->bases[a];
    if (bases && bases->score == score && bases->ordered == ordered && bases->size == size &&
        bases->shift == shift && !memcmp(bases->counts, margin->counts, size * sizeof(float)))
        return bases;
    const size_t longest = size + MOST_PARTS;
    const size_t each = sizeof(double) + SCALES * (sizeof(float[2]) + sizeof(int)) + sizeof(float);
    free(bases);
    if (!(bases = grid->bases[a] = malloc(sizeof *bases + longest * each)))
        return NULL;
    float(*values)[2] = (float(*)[2])(bases->mass + longest);
    int *firsts = (int *)(values + SCALES * longest);
    *bases = (Bases){score, ordered, size, shift, (float *)(firsts + SCALES * longest)};
    memcpy(bases->counts, margin->counts, size * sizeof(float));
    if (score)
        cell_scores(grid, a, margin->smooth);
    for (int t = 0; t < SCALES; t++) {
        Basis *basis = &bases->scale[t];
        *basis = (Basis){.first = firsts + t * longest, .value = values + t * longest};
        if (t > 1 && SIZES[t][a] == SIZES[1][a])
            *basis = bases->scale[1];
        else if (SIZES[t][a] < 0 && score)
            powers(grid, a, -SIZES[t][a], basis);
        else
            partition(grid, a, abs(SIZES[t][a]), basis, bases->mass);
    }
    return bases;
}

int test_independence(Grid *grid, double p_value[SCALES])
{
    const int lanes = grid->folds > 1 ? FLOATS : 1;
    const Bases *of_rows = find_bases(grid, 0), *of_columns = find_bases(grid, 1);
    float *lines = malloc((grid->rows + MOST_PARTS) * grid->columns * lanes * sizeof *lines);
    int status = lines && of_rows && of_columns ? FS_OK : FS_NO_MEMORY;
    if (status == FS_OK) {
        Basis basis[SCALES][2];
        for (int t = 0; t < SCALES; t++)
            basis[t][0] = of_rows->scale[t], basis[t][1] = of_columns->scale[t];
        if (grid->folds > 1)
            status = test_units(grid, basis, lines, p_value);
        else
            test_rows(grid, basis, lines, p_value);
    }
    free(lines);
    return status;
}
