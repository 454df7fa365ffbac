/* The sums of f in variational form (12). */
#include <math.h>

#include "terms.h"

/* Two kernels are used, half an octave narrower and wider than the chosen one. These are the
 * weights of the narrow one. Smoothing biases a smooth f low, so its sum is extrapolated; the
 * kink of total variation is hurt more by noise. */
static const float SMOOTH_NARROW = 1.6f, KINK_NARROW = 0.6f;

/* Noise lowers a held-out estimate, and lifting the ratio by a share of its variance cancels that
 * (11). The share is 1/2 for a smooth f. The dead zone raises it to 2/3, and the relief to this. */
static const float SMOOTH_LIFT = 0.5f, KINK_LIFT = 0.85f;
/* An even design's runs keep apart, so holding one out takes too much, and a share is given back.
 * Halves are less even than the whole, which this factor on the measured share makes up for. */
static const float REFILL = 1.2f;

static const float LEAST_PRIOR = 1e-3f;

typedef struct {
    vfloat value, growth;
} Term;

/* What the sums of one index share. */
typedef struct {
    const Divergence *f;
    int wide_kernel; /* NARROW where there is only one */
    float refill;
} Sums;

static inline vfloat kink_part(const Grid *grid, vfloat ratio, vfloat noise, vfloat lift)
{
    noise /= 1 + noise; /* or a run that is alone under its kernel would be lifted to 1 */
    return side_of_one(ratio + lift * noise, grid->evenness * noise);
}

/* A gain or a cost (11), blended over the kernels. */
static inline __attribute__((always_inline)) Term term(const Grid *grid, const Sums *sums,
                                                       int is_gain, float *const ratio[KERNELS],
                                                       int64_t at)
{
    const Divergence *f = sums->f;
    vfloat narrow = load_floats(ratio[NARROW] + at);
    vfloat wide = load_floats(ratio[sums->wide_kernel] + at);
    vfloat narrow_noise = load_floats(grid->noise[NARROW] + at);
    vfloat wide_noise = load_floats(grid->noise[sums->wide_kernel] + at);
    if (is_gain && sums->refill) {
        narrow += sums->refill * (load_floats(grid->ratio[NARROW] + at) - narrow) /
                  (1 + 2 * narrow_noise);
        wide += sums->refill * (load_floats(grid->ratio[sums->wide_kernel] + at) - wide) /
                (1 + 2 * wide_noise);
    }
    Term term = {{0}, {0}};
    if (f->kink) {
        vfloat lift = {0};
        if (is_gain)
            lift = grid->evenness * KINK_LIFT * load_floats(grid->relief + at);
        vfloat base = kink_part(grid, wide, wide_noise, lift);
        vfloat sharp = kink_part(grid, narrow, narrow_noise, lift);
        term.growth = f->kink * (sharp - base);
        term.value = f->kink * base + KINK_NARROW * term.growth;
    }
    if (f->gain || f->logarithm) {
        float lift = is_gain ? grid->evenness * SMOOTH_LIFT : 0;
        vfloat base = smooth_part(f, is_gain, wide + lift * wide_noise), more = {0};
        if (sums->wide_kernel)
            more = smooth_part(f, is_gain, narrow + lift * narrow_noise) - base;
        term.value += base + SMOOTH_NARROW * more;
        term.growth += more;
    }
    return term;
}

/* Adds a fold's gains to the cells of the grid's scratch, and its costs to those of the margins. */
static void add_fold(Grid *grid, const Fold *fold, const Sums *sums, Index *index, double *profile)
{
    int64_t columns = grid->columns;
    for (int64_t r = 0; r < grid->rows; r++) {
        int64_t s = stratum_of(grid, r);
        float *column = grid->column.scratch + s * columns;
        vfloat gains = {0}, costs = {0}, growth = {0};
        for (int64_t c = 0, at = r * columns; c < columns; c += FLOATS, at += FLOATS) {
            vfloat counts = load_floats(fold->counts + at),
                   expected = load_floats(fold->expected + at);
            Term gain = term(grid, sums, 1, fold->held_out, at);
            Term cost = term(grid, sums, 0, fold->ratio, at);
            store_floats(grid->scratch + at, load_floats(grid->scratch + at) + counts * gain.value);
            store_floats(column + c, load_floats(column + c) + expected * cost.value);
            gains += counts * gain.value;
            costs += expected * cost.value;
            growth += counts * gain.growth - expected * cost.growth;
        }
        double cost = sum_floats(costs), share = (sum_floats(gains) - cost) / grid->n;
        grid->row.scratch[r] += (float)cost;
        grid->stratum.scratch[s] += (float)cost;
        index->value += share;
        index->growth += sum_floats(growth) / grid->n;
        if (profile)
            profile[r] += share;
    }
}

static void sum_index(Grid *grid, const Divergence *f, int wide_kernel, Index *index,
                      double *profile)
{
    memset(grid->scratch, 0, grid->cells * sizeof(float));
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    for (int m = 0; m < MARGINS; m++)
        memset(margins[m]->scratch, 0, margins[m]->length * sizeof(float));
    Sums sums = {f, wide_kernel, REFILL * (1 - grid->evenness)};
    *index = (Index){0};
    for (int k = 0; k < grid->folds; k++)
        add_fold(grid, &grid->fold[k], &sums, index, profile);
    add_curves(grid, f, index, profile);
    index->error = standard_error(grid, f, index->value);
}

static double mass_below(const Grid *grid, const float *ratio, float level)
{
    vfloat sum = {0};
    for (int64_t i = 0; i < grid->cells; i += FLOATS)
        sum += pick_floats(load_floats(ratio + i) < level, load_floats(grid->expected + i),
                           (vfloat){0});
    return sum_floats(sum) / grid->n;
}

static double undecided(const Grid *grid)
{
    vfloat sum = {0};
    for (int64_t i = 0; i < grid->cells; i += FLOATS) {
        vfloat noise = load_floats(grid->noise[NARROW] + i);
        vfloat side = kink_part(grid, load_floats(grid->ratio[NARROW] + i), noise, (vfloat){0});
        sum += load_floats(grid->expected + i) * (1 - max_floats(side, -side)) *
               sqrt_floats(grid->evenness * noise);
    }
    return sum_floats(sum) / grid->n;
}

static void find_ratios(Grid *grid, const Choice *choice, int wide_kernel, float prior)
{
    for (int kernel = NARROW; kernel <= wide_kernel; kernel++) {
        int width[MOST_AXES];
        for (int a = 0; a < MOST_AXES; a++)
            width[a] = choice->width[a] + (kernel == WIDE ? 1 : -1);
        find_ratio(grid, choice->model, width, prior, kernel);
    }
}

/* The narrow kernel's ratios at the table's own cells. Folds count by their share of a cell. */
static void export_ratios(const Grid *grid, float *gaining)
{
    const Axis *axis = grid->table->axis;
    float *costing = gaining + axis[0].size * axis[1].size;
    for (int i = 0; i < axis[0].size; i++)
        for (int j = 0; j < axis[1].size; j++) {
            int64_t at = merged(grid, 0, i) * grid->columns + merged(grid, 1, j);
            float sum = 0;
            for (const Fold *fold = grid->fold; fold < grid->fold + grid->folds; fold++)
                sum += fold->counts[at] * fold->held_out[NARROW][at];
            *gaining++ = sum / fmaxf(grid->counts[at], 1) + grid->noise[NARROW][at] / 2;
            *costing++ = grid->ratio[NARROW][at];
        }
}

void sum_indices(Grid *grid, const Choice *choice, const Divergence *divergences, int count,
                 Fit *fit, Index *index)
{
    const Table *table = grid->table;
    int wide_kernel = choice->model == NORMAL ? NARROW : WIDE;
    float prior = LEAST_PRIOR;
    find_ratios(grid, choice, wide_kernel, prior);
    if (choice->model == NORMAL)
        memset(grid->relief, 0, grid->cells * sizeof(float));
    else
        find_relief(grid, choice->width);
    fit->undecided = undecided(grid);
    fit->thin = mass_below(grid, grid->ratio[wide_kernel], 1.0f / 8);
    fit->empty = mass_below(grid, grid->ratio[wide_kernel], 1.0f / 64);
    if (table->ratios)
        export_ratios(grid, table->ratios);

    /* In a stratum of m runs, 1/m of the product of the marginals is the joint law itself. */
    double strata = 0;
    for (int64_t s = 0; s < grid->strata && table->given; s++)
        strata += grid->stratum.counts[s] > 0;
    double makeup = grid->n / fmax(grid->n - strata * grid->multiplicity, grid->n / 2);

    for (int i = 0; i < count; i++) {
        float wanted = fmaxf(divergences[i].prior, LEAST_PRIOR);
        if (wanted != prior)
            find_ratios(grid, choice, wide_kernel, prior = wanted);
        sum_index(grid, &divergences[i], wide_kernel, &index[i], i ? NULL : table->profile);
        index[i].value *= makeup;
        index[i].error *= makeup;
    }
}
