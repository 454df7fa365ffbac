/* Each input is summed by one thread in the order of the rows, so threads change no bit. */
#include "powers.h"

enum { VALUES_WORTH_THREADS = 1 << 15, LANES = 8 };

typedef double Powers __attribute__((vector_size(POWERS * sizeof(double)), aligned(8), may_alias));

static void add_input(const uint16_t *cell, const double *y, ptrdiff_t rows, ptrdiff_t size,
                      Powers *table)
{
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < rows; i++) {
        double v = y[i], square = v * v;
        table[cell[i] < size ? cell[i] : 0] += (Powers){1, v, square, square * v};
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
    ptrdiff_t rows = placed->rows, size = placed->size;
    double fourth = 0;
#pragma omp parallel for num_threads(threads) if (placed->inputs * rows > VALUES_WORTH_THREADS)
    for (ptrdiff_t task = 0; task <= placed->inputs; task++) {
        if (task == placed->inputs)
            fourth = sum_of_fourth_powers(y, rows);
        else
            add_input(placed->cells + task * placed->line_length, y, rows, size,
                      (Powers *)sums + task * size);
    }
    return fourth;
}
