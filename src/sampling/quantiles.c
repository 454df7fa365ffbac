#include <math.h>
#include <string.h>

#include "sampling.h"

void look_up_quantiles(const double *table, ptrdiff_t cells, double low, double high,
                       const double *u, ptrdiff_t count, double *x)
{
    enum { PLACE_BITS = 52 - CELL_BITS };
    const uint64_t half = 0x3fe0000000000000, place_mask = (UINT64_C(1) << PLACE_BITS) - 1;
    for (ptrdiff_t i = 0; i < count; i++) {
        const double other = 1 - u[i], tail = u[i] < other ? u[i] : other;
        uint64_t bits;
        memcpy(&bits, &tail, sizeof bits);
        const uint64_t cell = (half - 1 - bits) >> PLACE_BITS;
        if (cell >= (uint64_t)cells) {
            x[i] = NAN;
            continue;
        }
        const double *c = table + (2 * cell + (u[i] > 0.5)) * CELL_TERMS;
        const double t = (double)(int64_t)(bits & place_mask) * (2.0 / (place_mask + 1)) - 1;
        /* Estrin's scheme, whose chain of dependent operations is short. */
        const double square = t * t;
        const double top = (c[0] * t + c[1]) * square + (c[2] * t + c[3]);
        const double bottom = (c[4] * t + c[5]) * square + (c[6] * t + c[7]);
        const double value = top * (square * square) + bottom;
        x[i] = value < low ? low : value > high ? high : value;
    }
}
