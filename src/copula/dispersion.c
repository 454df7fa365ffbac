/* How far the smoothed counts scatter, beside Poisson's law: less in low-discrepancy designs, and
 * more in clusters. */
#include <math.h>

#include "grid.h"

/* The least dispersion. Below it, what a kernel blurs matters more than any noise. */
static const double MOST_EVEN = 0.25;

/* Equation (8). Each half of a low-discrepancy sequence is one too. */
float measure_dispersion(Grid *grid, const int *width)
{
    float *contrast = grid->ratio[WIDE], *smooth = grid->noise[WIDE];
    contrast_halves(grid, contrast, smooth);
    find_ratio(grid, SMOOTHED, width, SPARSE, NARROW);
    smooth_cells(grid, contrast, smooth);
    double measured = 0, poisson = 0;
    const float sparse = SPARSE * grid->clustering;
    for (int64_t r = 0, at = 0; r < grid->rows; r++) {
        const float scale = grid->row.smooth[r] / (float)grid->n;
        vfloat squares = {0}, variances = {0};
        for (int64_t c = 0; c < grid->columns; c += FLOATS, at += FLOATS) {
            vfloat expected = load_floats(grid->expected + at), gap = load_floats(smooth + at);
            vfloat below = scale * load_floats(grid->column.smooth + c);
            squares += expected * gap * gap / (below + sparse);
            variances +=
                expected * load_floats(grid->noise[NARROW] + at) * load_floats(grid->joint + at);
        }
        measured += sum_floats(squares);
        poisson += sum_floats(variances);
    }
    return poisson > 0 ? (float)fmin(fmax(measured / poisson, MOST_EVEN), 1) : 1;
}

/* Equation (9): the jackknife variance of the ratio over the folds, beside that of single runs. */
float measure_clustering(Grid *grid, const int *width)
{
    grid->clustering = grid->multiplicity;
    find_ratio(grid, SMOOTHED, width, SPARSE, NARROW);
    double measured = 0, single = 0;
    for (int64_t i = 0; i < grid->cells; i += FLOATS) {
        vfloat ratio = load_floats(grid->ratio[NARROW] + i), scatter = {0};
        vfloat noise = load_floats(grid->noise[NARROW] + i);
        for (int f = 0; f < FOLDS; f++) {
            vfloat change = load_floats(grid->fold[f].held_out[NARROW] + i) - ratio;
            scatter += change * change;
        }
        vfloat expected = pick_floats(noise > 0, load_floats(grid->expected + i), (vfloat){0});
        measured += sum_floats(expected * scatter / pick_floats(noise > 0, noise, all_floats(1)));
        single += sum_floats(expected * ratio);
    }
    return single > 0 ? (float)fmax(grid->multiplicity * measured / single, 1) : grid->multiplicity;
}
