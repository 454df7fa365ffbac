/* Noise hides part of |r - 1| only where r departs from 1. The local signal weight (11) is 1 around
 * such places, and falls where r is flat. */
#include "terms.h"

/* It is the mean square of (r - 1) in standard errors, each capped, under a kernel so many half
 * octaves wider. Noise alone gives FLAT, which is under 1 since the lift acts where r is near 1.
 * The lift is whole from FLAT + FULL on. */
enum { WIDER = 4 };
static const float CAP = 9, FLAT = 0.8f, FULL = 0.7f, LEAST = -0.5f;

/* Where a cell of the first axis lies once 2^merge of its `ordered` cells are one. */
static int64_t coarser(int cell, int ordered, int merge)
{
    return cell < ordered ? cell >> merge : cell - ordered + (ordered >> merge);
}

void weigh_signal(Grid *grid, const int *chosen)
{
    int width[MOST_AXES], fine[MOST_AXES], coarse[MOST_AXES];
    for (int a = 0; a < MOST_AXES; a++) {
        width[a] = chosen[a] + WIDER;
        fine[a] = coarse[a] = grid->shift[a];
    }
    /* So wide a kernel loses nothing if the first axis is merged until it spans two cells. */
    const int ordered = grid->ordered[0], size = grid->size[0];
    while (width[0] - 2 * coarse[0] >= 4 && ordered >> (coarse[0] - fine[0]) > LEAST_ORDERED)
        coarse[0]++;
    const int merge = coarse[0] - fine[0];
    const int64_t block = grid->cells / size, cells = block * coarser(size, ordered, merge);

    float *squares = grid->product, *weights = grid->signal_weight, *mean = grid->joint;
    memset(squares, 0, cells * sizeof(float));
    memset(weights, 0, cells * sizeof(float));
    for (int cell = 0; cell < size; cell++) {
        int64_t to = block * coarser(cell, ordered, merge);
        for (int64_t at = block * cell; at < block * (cell + 1); at += FLOATS, to += FLOATS) {
            vfloat gap = load_floats(grid->ratio[NARROW] + at) - 1;
            vfloat noise = grid->dispersion * load_floats(grid->noise[NARROW] + at) + LEAST_NOISE;
            vfloat square = min_floats(gap * gap / noise, all_floats(CAP));
            vfloat weight = load_floats(grid->expected + at);
            store_floats(squares + to, load_floats(squares + to) + weight * square);
            store_floats(weights + to, load_floats(weights + to) + weight);
        }
    }
    set_shape(grid, coarse);
    set_kernels(grid, width);
    smooth_cells(grid, squares, mean);
    smooth_cells(grid, weights, squares);
    set_shape(grid, fine);

    for (int64_t at = 0; at < cells; at += FLOATS) {
        vfloat own = load_floats(mean + at) / (load_floats(squares + at) + LEAST_NOISE);
        own = max_floats((own - FLAT) / FULL, all_floats(LEAST));
        store_floats(mean + at, min_floats(own, all_floats(1)));
    }
    for (int cell = 0; cell < size; cell++)
        memcpy(grid->signal_weight + block * cell, mean + block * coarser(cell, ordered, merge),
               block * sizeof(float));
}
