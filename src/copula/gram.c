#include "gram.h"

#include "simd.h"

/* A block of sums stays in registers, its lines of `b` in the first cache, and a BATCH of those of
 * `a` in the second. A STRETCH is also short enough for single precision. */
enum { DOWN = 4, FEW = 3, ACROSS = FLOATS > 8 ? 2 * FEW : FEW, BATCH = 48, STRETCH = 1024 };

/* Lines past the last repeat it. */
static inline const float *line_of(Lines lines, int k)
{
    k = k < lines.count ? k : lines.count - 1;
    return lines.matrix + k * lines.pitch;
}

static inline __attribute__((always_inline)) void
add_block(Lines a, int i, Lines b, int j, int across, int64_t start, int64_t end, double *sums)
{
    const float *left[DOWN], *right[ACROSS];
    for (int r = 0; r < DOWN; r++)
        left[r] = line_of(a, i + r);
    for (int c = 0; c < across; c++)
        right[c] = line_of(b, j + c);
    vfloat sum[DOWN][ACROSS] = {{{0}}};
    for (; start + FLOATS <= end; start += FLOATS) {
        vfloat factor[ACROSS];
#pragma GCC unroll 6
        for (int c = 0; c < across; c++)
            factor[c] = load_floats(right[c] + start);
#pragma GCC unroll 4
        for (int r = 0; r < DOWN; r++) {
            vfloat own = load_floats(left[r] + start);
#pragma GCC unroll 6
            for (int c = 0; c < across; c++)
                sum[r][c] += own * factor[c];
        }
    }
#pragma GCC unroll 4
    for (int r = 0; r < DOWN; r++)
#pragma GCC unroll 6
        for (int c = 0; c < across; c++)
            if (i + r < a.count && j + c < b.count) {
                double total = sum_floats(sum[r][c]);
                for (int64_t k = start; k < end; k++)
                    total += left[r][k] * right[c][k];
                sums[(int64_t)(i + r) * b.count + j + c] += total;
            }
}

void FS_NAME(add_products)(Lines a, Lines b, int64_t length, int is_end, double *sums)
{
    const int batches = (b.count + BATCH - 1) / BATCH, down = (a.count + BATCH - 1) / BATCH;
    for (int task = 0; task < batches * down; task++) {
        const int top = task % down * BATCH, first = task / down * BATCH;
        for (int64_t start = 0; start < length; start += STRETCH)
            for (int j = first; j < first + BATCH && j < b.count; j += ACROSS)
                for (int i = top; i < top + BATCH && i < a.count; i += DOWN) {
                    const int wanted = is_end ? b.count - a.count + i + DOWN : b.count;
                    const int64_t end = start + STRETCH < length ? start + STRETCH : length;
                    if (j + FEW < wanted && j + FEW < b.count)
                        add_block(a, i, b, j, ACROSS, start, end, sums);
                    else if (j < wanted)
                        add_block(a, i, b, j, FEW, start, end, sums);
                }
    }
}

void FS_NAME(mirror)(double *matrix, int64_t size)
{
    for (int64_t i = 0; i < size; i++)
        for (int64_t j = 0; j < i; j++)
            matrix[j * size + i] = matrix[i * size + j];
}
