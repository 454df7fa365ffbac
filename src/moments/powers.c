/* Each input is summed by one thread in the order of the rows, so threads change no bit. */
#include "powers.h"

enum { VALUES_WORTH_THREADS = 1 << 15, LANES = 8 };

typedef double Powers __attribute__((vector_size(POWERS * sizeof(double)), aligned(8), may_alias));

static inline double y_at(Output y, ptrdiff_t row) { return y.gain * y.value[row] - y.offset; }
static inline double fourth_power(double y) { return (y * y) * (y * y); }

/* Inputs go two at a time, which share the powers, and whose tables still fit the cache. */
static inline void add_inputs(const Placed *placed, ptrdiff_t first, int count, Output y,
                              Powers *tables)
{
    const ptrdiff_t rows = placed->rows, size = placed->size, pitch = placed->line_length;
    const uint16_t *cells = placed->cells + first * pitch;
    tables += first * size;
#pragma GCC unroll 2
    for (ptrdiff_t i = 0; i < rows; i++) {
        const double v = y_at(y, i), square = v * v;
        const Powers powers = {1, v, square, square * v};
        for (int k = 0; k < count; k++) {
            const uint16_t cell = cells[k * pitch + i];
            if (__builtin_expect(cell < size, 1))
                tables[k * size + cell] += powers;
        }
    }
}

static double sum_of_fourth_powers(Output y, ptrdiff_t rows)
{
    double lanes[LANES] = {0}, sum = 0;
    ptrdiff_t row = 0;
    for (; row + LANES <= rows; row += LANES)
        for (int i = 0; i < LANES; i++)
            lanes[i] += fourth_power(y_at(y, row + i));
    for (; row < rows; row++)
        sum += fourth_power(y_at(y, row));
    for (int i = 0; i < LANES; i++)
        sum += lanes[i];
    return sum;
}

double FS_NAME(add_powers)(const Placed *placed, Output y, double *sums, int threads)
{
    const ptrdiff_t inputs = placed->inputs;
    double fourth = 0;
#pragma omp parallel for num_threads(threads) if (inputs * placed->rows > VALUES_WORTH_THREADS)
    for (ptrdiff_t first = 0; first <= inputs; first += 2) {
        if (first + 2 <= inputs) {
            add_inputs(placed, first, 2, y, (Powers *)sums);
            continue;
        }
        if (first < inputs)
            add_inputs(placed, first, 1, y, (Powers *)sums);
        fourth = sum_of_fourth_powers(y, placed->rows);
    }
    return fourth;
}
