/* Each input is summed by one thread in the order of the rows, so threads change no bit. */
#include <string.h>

#include "powers.h"

enum { TILE = 512, ROWS_WORTH_THREADS = 1 << 15, LANES = 8 };

typedef double Powers __attribute__((vector_size(POWERS * sizeof(double))));

static void add_inputs(const Placed *placed, ptrdiff_t first, ptrdiff_t stop, const double *y,
                       double *sums)
{
    Powers powers[TILE];
    const ptrdiff_t last = placed->size - 1;
    for (ptrdiff_t row = 0; row < placed->rows; row += TILE) {
        ptrdiff_t height = placed->rows - row < TILE ? placed->rows - row : TILE;
        for (ptrdiff_t i = 0; i < height; i++) {
            double v = y[row + i];
            powers[i] = (Powers){1, v, v * v, v * v * v};
        }
        for (ptrdiff_t input = first; input < stop; input++) {
            const uint16_t *cell = placed->cells + input * placed->line_length + row;
            double *table = sums + input * placed->size * POWERS;
#pragma GCC unroll 4
            for (ptrdiff_t i = 0; i < height; i++) {
                double *at = table + (cell[i] < last ? cell[i] : last) * POWERS;
                Powers sum;
                memcpy(&sum, at, sizeof sum);
                sum += powers[i];
                memcpy(at, &sum, sizeof sum);
            }
        }
    }
}

static double sum_of_fourth_powers(const double *y, ptrdiff_t rows)
{
    double lanes[LANES] = {0}, sum = 0;
    ptrdiff_t row = 0;
    for (; row + LANES <= rows; row += LANES)
        for (int i = 0; i < LANES; i++)
            lanes[i] += (y[row + i] * y[row + i]) * (y[row + i] * y[row + i]);
    for (; row < rows; row++)
        sum += (y[row] * y[row]) * (y[row] * y[row]);
    for (int i = 0; i < LANES; i++)
        sum += lanes[i];
    return sum;
}

double FS_NAME(add_powers)(const Placed *placed, const double *y, double *sums, int threads)
{
    ptrdiff_t inputs = placed->inputs;
    int parts = inputs * placed->rows < ROWS_WORTH_THREADS ? 1 : inputs < threads ? inputs : threads;
#pragma omp parallel for num_threads(threads) if (parts > 1)
    for (int part = 0; part < parts; part++)
        add_inputs(placed, inputs * part / parts, inputs * (part + 1) / parts, y, sums);
    return sum_of_fourth_powers(y, placed->rows);
}
