/* The gain and the cost of a divergence (1), as the sums and their errors both take them. */
#ifndef FS_TERMS_H
#define FS_TERMS_H

#include "grid.h"

#define add_curves FS_NAME(add_curves)
#define weigh_signal FS_NAME(weigh_signal)
#define standard_error FS_NAME(standard_error)

/* influence.c */
void add_curves(const Grid *grid, const Divergence *f, Index *index, double *profile);
double standard_error(Grid *grid, const Divergence *f, double value);

/* signal.c */
void weigh_signal(Grid *grid, const int *width);

static const float LEAST_NOISE = 1e-8f; /* so that rounding cannot flip a sign */

/* The leading bits of a float are a piecewise linear logarithm, and index the table. */
static inline vfloat interpolate(const float *table, vfloat ratio)
{
    const vfloat least = all_floats(1.0f / (1 << OCTAVES)), most = all_floats(1 << OCTAVES);
    vint bits = (vint)min_floats(max_floats(ratio, least), most) - (vint)least;
    vfloat part = __builtin_convertvector(bits & ((1 << NODE_SHIFT) - 1), vfloat);
    vint node = bits >> NODE_SHIFT;
    vfloat low = gather_floats(table, node), high = gather_floats(table + 1, node);
    return low + part * (1.0f / (1 << NODE_SHIFT)) * (high - low);
}

static inline vfloat smooth_part(const Divergence *f, int is_gain, vfloat ratio)
{
    if (f->gain)
        return interpolate(is_gain ? f->gain : f->cost, ratio);
    return f->logarithm * (is_gain ? log_floats(ratio) : ratio - 1);
}

/* Of r - 1 in standard errors, this is its sign, which fades to 0 within the first. */
static inline vfloat within_one(vfloat z)
{
    return min_floats(max_floats(z, all_floats(-1)), all_floats(1));
}

static inline int64_t stratum_of(const Grid *grid, int64_t row)
{
    return (uint32_t)row / (uint32_t)grid->height; /* far quicker than in 64 bits */
}

#endif
