#include <string.h>

#include "sampling.h"

enum { ROWS = 256, COLUMNS = 16 }; /* a patch that stays in the first-level cache */

static const uint64_t EXPONENT = 0x7ff0000000000000, LEAST_EXPONENT = 0x0010000000000000;

/* Its top bit is set only if the exponent is all ones. Integers vectorise where isfinite does not. */
static inline uint64_t overflow(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return (bits & EXPONENT) + LEAST_EXPONENT;
}

static inline uint64_t copy_line(const double *restrict from, ptrdiff_t from_step,
                                 double *restrict to, ptrdiff_t to_step, ptrdiff_t count)
{
    uint64_t flags = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        flags |= overflow(from[i * from_step]);
        to[i * to_step] = from[i * from_step];
    }
    return flags;
}

typedef uint64_t Two __attribute__((vector_size(16), aligned(8), may_alias));

/* Two columns that lie `from_step` apart become pairs in rows that lie `to_step` apart. */
static inline uint64_t turn_lines(const double *from, ptrdiff_t from_step, double *to,
                                  ptrdiff_t to_step, ptrdiff_t even_count)
{
    Two flags = {0};
    for (ptrdiff_t i = 0; i < even_count; i += 2, to += 2 * to_step) {
        const Two left = *(const Two *)(from + i), right = *(const Two *)(from + from_step + i);
        flags |= ((left & EXPONENT) + LEAST_EXPONENT) | ((right & EXPONENT) + LEAST_EXPONENT);
        *(Two *)to = (Two){left[0], right[0]};
        *(Two *)(to + to_step) = (Two){left[1], right[1]};
    }
    return flags[0] | flags[1];
}

int copy_matrix(const double *from, Steps from_steps, double *to, Steps to_steps, ptrdiff_t rows,
                ptrdiff_t columns, int threads)
{
    const int is_by_columns = from_steps.down == 1 && to_steps.down == 1;
    const int is_turned = from_steps.down == 1 && to_steps.across == 1;
    uint64_t flags = 0;
    (void)threads; /* without OpenMP */
#pragma omp parallel for num_threads(threads) collapse(2) reduction(| : flags)
    for (ptrdiff_t left = 0; left < columns; left += COLUMNS) {
        for (ptrdiff_t top = 0; top < rows; top += ROWS) {
            const ptrdiff_t count = rows - top < ROWS ? rows - top : ROWS;
            for (ptrdiff_t column = left; column < columns && column < left + COLUMNS; column++) {
                const double *source = from + top * from_steps.down + column * from_steps.across;
                double *target = to + top * to_steps.down + column * to_steps.across;
                if (is_turned && count % 2 == 0 && column + 1 < columns) {
                    flags |= turn_lines(source, from_steps.across, target, to_steps.down, count);
                    column++;
                    continue;
                }
                flags |= is_by_columns
                             ? copy_line(source, 1, target, 1, count)
                             : copy_line(source, from_steps.down, target, to_steps.down, count);
            }
        }
    }
    return !(flags >> 63);
}
