/* The sums of f in variational form (12). */
#include <math.h>

#include "terms.h"

/* Two kernels are used, half an octave narrower and wider than the chosen one. These are the
 * weights of the narrow one. Smoothing biases a smooth f low, so its sum is extrapolated; the
 * kink of total variation is hurt more by noise. */
static const float SMOOTH_NARROW = 1.6f, KINK_NARROW = 0.6f;

/* Noise lowers a held-out estimate, and lifting the ratio by a share of its variance cancels that
 * (11). The share is 1/2 for a smooth f. The dead zone raises it to 2/3, and the signal
 * weight to this. */
static const float SMOOTH_LIFT = 0.5f, KINK_LIFT = 0.85f;
/* A low-discrepancy design's runs keep apart, so holding one out takes too much, and a share is
 * given back. Halves keep apart less than the whole, which this factor on that share makes up for. */
static const float REFILL = 1.2f;
/* An edge counts from so many times its noise on, and in full from one more. */
static const double EDGE_EVIDENCE = 1.5;

static const float LEAST_PRIOR = 1e-3f;

typedef struct {
    vfloat value, sensitivity;
} Term;

/* One kernel's noise in some cells, as the terms take it. */
typedef struct {
    vfloat variance;
    vfloat bounded, steepness; /* that of the kink, and 1 over its standard error */
} Noise;

/* The kink's is bounded, or a run that is alone under its kernel would be lifted to 1. */
static inline Noise noise_of(vfloat variance, float dispersion)
{
    vfloat above = dispersion * variance + LEAST_NOISE * (1 + variance), below = 1 + variance;
    vfloat root = 1 / sqrt_floats(above * below); /* one division serves both */
    return (Noise){variance, dispersion * variance * (above * root) * root, below * root};
}

static inline vfloat kink_part(vfloat ratio, Noise noise, vfloat lift)
{
    return within_one((ratio - 1 + lift * noise.bounded) * noise.steepness);
}

/* What the sums of one index share. */
typedef struct {
    Divergence f;
    int has_kink, is_smooth, kernels;
    float dispersion;
} Sums;

/* A gain or a cost (11), blended over the kernels. */
static inline __attribute__((always_inline)) Term term(const Sums *sums, int is_gain,
                                                       const vfloat *ratio, const Noise *noise,
                                                       vfloat signal_weight)
{
    const Divergence *f = &sums->f;
    const int wide = sums->kernels - 1;
    Term term = {{0}, {0}};
    if (sums->has_kink) {
        vfloat lift = is_gain ? KINK_LIFT * signal_weight : (vfloat){0};
        vfloat base = kink_part(ratio[wide], noise[wide], lift);
        term.sensitivity = f->kink * (kink_part(ratio[NARROW], noise[NARROW], lift) - base);
        term.value = f->kink * base + KINK_NARROW * term.sensitivity;
    }
    if (sums->is_smooth) {
        float lift = is_gain ? sums->dispersion * SMOOTH_LIFT : 0;
        vfloat base = smooth_part(f, is_gain, ratio[wide] + lift * noise[wide].variance);
        vfloat more = {0};
        if (wide)
            more = smooth_part(f, is_gain, ratio[NARROW] + lift * noise[NARROW].variance) - base;
        term.value += base + SMOOTH_NARROW * more;
        term.sensitivity += more;
    }
    return term;
}

/* Leaves the cells' gains in the grid's scratch, and adds their costs to that of the margins. */
static inline __attribute__((always_inline)) void
add_terms(Grid *grid, const Fold *folds, int count, Sums sums, Index *index, double *profile)
{
    const int64_t columns = grid->columns;
    const float refill = REFILL * (1 - sums.dispersion), *signal_weights = grid->signal_weight;
    const float *variances[KERNELS] = {grid->noise[NARROW], grid->noise[WIDE]};
    const float *ratios[KERNELS] = {grid->ratio[NARROW], grid->ratio[WIDE]};
    const Fold only = *folds; /* a copy, which no store can change */
    float *cell_gains = grid->scratch;
    for (int64_t r = 0, at = 0; r < grid->rows; r++) {
        int64_t s = stratum_of(grid, r);
        float *column = grid->column.scratch + s * columns;
        vfloat row_gains = {0}, row_costs = {0}, sensitivity = {0};
        for (int64_t c = 0; c < columns; c += FLOATS, at += FLOATS) {
            Noise noise[KERNELS];
            vfloat given_back[KERNELS] = {{0}}, signal_weight = load_floats(signal_weights + at);
#pragma GCC unroll 2
            for (int k = 0; k < sums.kernels; k++) {
                noise[k] = noise_of(load_floats(variances[k] + at), sums.dispersion);
                if (refill)
                    given_back[k] = refill / (1 + 2 * noise[k].variance);
            }
            vfloat gains = {0}, costs = {0};
            for (int f = 0; f < count; f++) {
                const Fold *fold = count == 1 ? &only : &folds[f];
                vfloat gaining[KERNELS], costing[KERNELS];
#pragma GCC unroll 2
                for (int k = 0; k < sums.kernels; k++) {
                    vfloat held_out = load_floats(fold->held_out[k] + at);
                    vfloat all = load_floats(ratios[k] + at);
                    gaining[k] = held_out + given_back[k] * (all - held_out);
                    costing[k] = count == 1 ? all : held_out;
                }
                Term gain = term(&sums, 1, gaining, noise, signal_weight);
                Term cost = term(&sums, 0, costing, noise, signal_weight);
                vfloat counts = load_floats(fold->counts + at);
                vfloat expected = load_floats(fold->expected + at);
                gains += counts * gain.value;
                costs += expected * cost.value;
                sensitivity += counts * gain.sensitivity - expected * cost.sensitivity;
            }
            store_floats(cell_gains + at, gains);
            store_floats(column + c, load_floats(column + c) + costs);
            row_gains += gains;
            row_costs += costs;
        }
        double cost = sum_floats(row_costs), share = sum_floats(row_gains) - cost;
        grid->row.scratch[r] = (float)cost;
        grid->stratum.scratch[s] += (float)cost;
        index->value += share;
        index->bandwidth_sensitivity += sum_floats(sensitivity);
        if (profile)
            profile[r] += share / grid->n;
    }
    index->value /= grid->n;
    index->bandwidth_sensitivity /= grid->n;
}

/* Each case apart, so that the compiler makes a loop for it. */
static inline __attribute__((always_inline)) void add_terms_of_model(Grid *grid, int model,
                                                                     Sums sums, Index *index,
                                                                     double *profile)
{
    sums.kernels = model == NORMAL ? 1 : KERNELS;
    if (model == NORMAL)
        add_terms(grid, &grid->whole, 1, sums, index, profile);
    else if (grid->folds == 1)
        add_terms(grid, grid->fold, 1, sums, index, profile);
    else
        add_terms(grid, grid->fold, FOLDS, sums, index, profile);
}

static void sum_index(Grid *grid, const Divergence *f, int model, Index *index, double *profile)
{
    memset(grid->column.scratch, 0, grid->column.length * sizeof(float));
    memset(grid->stratum.scratch, 0, grid->stratum.length * sizeof(float));
    *index = (Index){0};
    const float dispersion = grid->dispersion;
    const Divergence logarithm = {.logarithm = f->logarithm};
    if (!f->gain && !f->logarithm)
        add_terms_of_model(grid, model, (Sums){*f, 1, 0, .dispersion = dispersion}, index, profile);
    else if (!f->gain && !f->kink)
        add_terms_of_model(grid, model, (Sums){logarithm, 0, 1, .dispersion = dispersion}, index,
                           profile);
    else
        add_terms_of_model(grid, model, (Sums){*f, f->kink != 0, 1, .dispersion = dispersion},
                           index, profile);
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

static double dead_zone_noise(const Grid *grid)
{
    vfloat sum = {0};
    for (int64_t i = 0; i < grid->cells; i += FLOATS) {
        Noise noise = noise_of(load_floats(grid->noise[NARROW] + i), grid->dispersion);
        vfloat side = kink_part(load_floats(grid->ratio[NARROW] + i), noise, (vfloat){0});
        sum += load_floats(grid->expected + i) * (1 - max_floats(side, -side)) *
               sqrt_floats(grid->dispersion * noise.variance);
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
static void export_ratios(const Grid *grid, int model, float *gaining)
{
    const Fold *folds = model == NORMAL ? &grid->whole : grid->fold;
    const int count = model == NORMAL ? 1 : grid->folds;
    const Axis *axis = grid->table->axis;
    float *costing = gaining + axis[0].size * axis[1].size;
    for (int i = 0; i < axis[0].size; i++)
        for (int j = 0; j < axis[1].size; j++) {
            int64_t at = merged(grid, 0, i) * grid->columns + merged(grid, 1, j);
            float sum = 0;
            for (const Fold *fold = folds; fold < folds + count; fold++)
                sum += fold->counts[at] * fold->held_out[NARROW][at];
            *gaining++ = sum / fmaxf(grid->counts[at], 1) + grid->noise[NARROW][at] / 2;
            *costing++ = grid->ratio[NARROW][at];
        }
}

/* The loss at a jump in the density is linear in the kernel's width: see below (12). */
static double lost_at_edges(const Index *index, double dead_zone_noise)
{
    const double sensitivity = fmax(index->bandwidth_sensitivity, 0);
    const double excess = sensitivity * sensitivity - index->error * index->error;
    return sqrt(2 * fmax(excess - dead_zone_noise * dead_zone_noise, 0));
}

void sum_indices(Grid *grid, const Choice *choice, const Divergence *divergences, int count,
                 Fit *fit)
{
    Index *index = fit->index;
    const Table *table = grid->table;
    int wide_kernel = choice->model == NORMAL ? NARROW : WIDE;
    float prior = LEAST_PRIOR;
    find_ratios(grid, choice, wide_kernel, prior);
    if (choice->model == NORMAL)
        memset(grid->signal_weight, 0, grid->cells * sizeof(float));
    else
        weigh_signal(grid, choice->width);
    fit->dead_zone_noise = choice->model == NORMAL ? 0 : dead_zone_noise(grid);
    fit->thin = mass_below(grid, grid->ratio[wide_kernel], 1.0f / 8);
    fit->empty = mass_below(grid, grid->ratio[wide_kernel], 1.0f / 64);
    if (table->ratios)
        export_ratios(grid, choice->model, table->ratios);

    /* In a stratum of m runs, 1/m of the product of the marginals is the joint law itself. */
    double strata = 0;
    for (int64_t s = 0; s < grid->strata && table->given; s++)
        strata += grid->stratum.counts[s] > 0;
    double makeup = grid->n / fmax(grid->n - strata * grid->multiplicity, grid->n / 2);

    for (int i = 0; i < count; i++) {
        float wanted = fmaxf(divergences[i].prior, LEAST_PRIOR);
        if (wanted != prior)
            find_ratios(grid, choice, wide_kernel, prior = wanted);
        sum_index(grid, &divergences[i], choice->model, &index[i], i ? NULL : table->profile);
        index[i].value *= makeup;
        index[i].error *= makeup;
        const double noise = divergences[i].kink * fit->dead_zone_noise;
        const double lost = lost_at_edges(&index[i], noise);
        /* What is not proven only raises the high end. A low-discrepancy design's own pattern makes
         * a narrow kernel gain too. */
        const double evidence = index[i].bandwidth_sensitivity / hypot(index[i].error, noise);
        const double proven = divergences[i].kink ? fmin(fmax(evidence - EDGE_EVIDENCE, 0), 1) : 1;
        index[i].edge = table->is_low_discrepancy ? 0 : proven * lost;
        index[i].hidden = lost - index[i].edge;
    }
}
