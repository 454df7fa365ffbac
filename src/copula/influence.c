/* What single runs bring to an index: the gains of those on curves (14), and the error (22). */
#include <math.h>

#include "terms.h"

/* A box also catches other runs that lie beside it, in about this many times its own area. */
static const double CATCHMENT = 2.5;
/* Boxes are picked for being thin, so they overstate a ridge's height, which a smooth f feels. */
static const double THICKEST = 2;

/* r f(1 / r): what a place with that ratio adds to the index, for each run expected there. */
static double integrand(const Divergence *f, double ratio)
{
    vfloat r = all_floats((float)ratio);
    return f->kink * fabs(ratio - 1) + ratio * smooth_part(f, 1, r)[0] - smooth_part(f, 0, r)[0];
}

/* The gain of a run on a curve, whose patch has that ratio on top of the `ground`. */
static double gain_on_curve(const Divergence *f, double ground, double ratio)
{
    ratio = fmin(ratio, 1 << (OCTAVES - 1));
    return (integrand(f, ground + ratio) - integrand(f, ground)) / ratio;
}

/* The influence of a run in a cell, but for its gain. The margins hold mean costs by now. */
static double offset_at(const Grid *grid, uint32_t at, double value)
{
    int64_t r = at / grid->columns, s = stratum_of(grid, r);
    return grid->stratum.scratch[s] - grid->row.scratch[r] -
           grid->column.scratch[s * grid->columns + at % grid->columns] - value;
}

void add_curves(const Grid *grid, const Divergence *f, Index *index, double *profile)
{
    const Curves *curves = &grid->table->curves;
    for (int64_t i = 0; i < curves->patches; i++) {
        uint32_t at = locate_patch(grid, i);
        double ground = grid->ratio[NARROW][at], share = curves->runs[i] / grid->n;
        double gain = gain_on_curve(f, ground, curves->runs[i] / curves->area[i]);
        index->value += share * gain;
        double thickest = curves->box[i] * (f->kink ? 1 : THICKEST);
        index->thickness += share * (gain - gain_on_curve(f, ground, curves->runs[i] / thickest));
        index->singular += share * (gain_on_curve(f, ground, INFINITY) - gain);

        /* Some of the runs that a box catches belong to the ground, and should gain as it does. */
        vfloat ratio = all_floats((float)ground), noise = all_floats(grid->noise[NARROW][at]);
        vfloat side = within_one((ratio - 1) / sqrt_floats(noise + LEAST_NOISE));
        double beside = f->kink * side[0] + smooth_part(f, 1, ratio + noise / 2)[0];
        double caught = fmin(CATCHMENT * ground * curves->box[i], curves->runs[i]);
        index->caught += caught / grid->n * (gain - beside);
        if (profile)
            profile[at / grid->columns] += share * gain;
    }
}

/* Each cluster's sum is the rise of a running total, which waits on no store and has no branch. */
static void add_over_clusters(const Grid *grid, const float *influence, double *sums)
{
    const Runs *runs = &grid->table->runs;
    int32_t at[LOCATED];
    double total = 0;
    for (int64_t start = 0; start < runs->rows; start += LOCATED) {
        const int32_t *label = grid->table->clusters.label + start;
        for (int i = 0, count = locate_rows(grid, runs, start, runs->rows, at); i < count; i++)
            sums[label[i]] = total += influence[at[i]];
    }
    for (int64_t c = grid->table->clusters.count - 1; c > 0; c--)
        sums[c] -= sums[c - 1];
}

/* A run moves the index through its own gain, and through the costs of its row and column. */
double standard_error(Grid *grid, const Divergence *f, double value)
{
    Margin *margins[MARGINS] = {&grid->row, &grid->column, &grid->stratum};
    for (int m = 0; m < MARGINS; m++)
        for (int64_t i = 0; i < margins[m]->length; i++)
            margins[m]->scratch[i] /= margins[m]->counts[i] > 1 ? margins[m]->counts[i] : 1;

    int64_t columns = grid->columns;
    float *influence = grid->scratch;
    double of_rows = 0, of_clusters = 0;
    for (int64_t r = 0; r < grid->rows; r++) {
        int64_t s = stratum_of(grid, r);
        float offset = grid->stratum.scratch[s] - grid->row.scratch[r] - (float)value;
        vfloat sum = {0};
        for (int64_t c = 0, at = r * columns; c < columns; c += FLOATS, at += FLOATS) {
            vfloat counts = load_floats(grid->counts + at);
            vfloat own = load_floats(influence + at) / max_floats(counts, all_floats(1e-6f)) +
                         offset - load_floats(grid->column.scratch + s * columns + c);
            store_floats(influence + at, own);
            sum += counts * own * own;
        }
        of_rows += sum_floats(sum);
    }

    const Clusters *clusters = &grid->table->clusters;
    const Curves *curves = &grid->table->curves;
    double *sums = grid->cluster_sums;
    memset(sums, 0, clusters->count * sizeof *sums);
    if (clusters->count)
        add_over_clusters(grid, influence, sums);
    for (int64_t i = 0; i < curves->patches; i++) {
        uint32_t at = locate_patch(grid, i);
        double own = gain_on_curve(f, grid->ratio[NARROW][at], curves->runs[i] / curves->area[i]) +
                     offset_at(grid, at, value);
        of_rows += curves->runs[i] * own * own;
        if (clusters->count)
            sums[curves->cluster[i]] += curves->runs[i] * (own - influence[at]);
    }
    for (int64_t c = 0; c < clusters->count; c++)
        of_clusters += sums[c] * sums[c];
    of_clusters *= clusters->count / fmax(clusters->count - 1, 1);
    return sqrt(fmax(of_rows, of_clusters)) / grid->n;
}
