/* What a bandwidth and a box need of the data, in one reading of it. */
#include "density.h"
#include "elementary.h"

enum { CHAINS = 2, STEP = CHAINS * DOUBLES, BLOCKS_WORTH_THREADS = 64 };

/* `count` is a multiple of STEP. */
INLINE void summarise_block(const double *x, const double *weights, ptrdiff_t count, double *out)
{
    vdouble low[CHAINS], high[CHAINS], mass[CHAINS] = {0}, sum[CHAINS] = {0}, squares[CHAINS] = {0};
    low[0] = low[1] = high[0] = high[1] = all_doubles(x[0]);
    for (ptrdiff_t i = 0; i < count; i += STEP) {
        for (int c = 0; c < CHAINS; c++) {
            vdouble value = load_doubles(x + i + c * DOUBLES);
            vdouble weight = weights ? load_doubles(weights + i + c * DOUBLES) : all_doubles(1);
            low[c] = lesser(low[c], value);
            high[c] = greater(high[c], value);
            mass[c] += weight;
            sum[c] += weight * (value - x[0]);
        }
    }
    vdouble least = lesser(low[0], low[1]), most = greater(high[0], high[1]);
    out[LOW] = out[HIGH] = x[0];
    for (int lane = 0; lane < DOUBLES; lane++) {
        out[LOW] = least[lane] < out[LOW] ? least[lane] : out[LOW];
        out[HIGH] = most[lane] > out[HIGH] ? most[lane] : out[HIGH];
    }
    out[MASS] = sum_doubles(mass[0] + mass[1]);
    const double mean = out[MEAN] = x[0] + sum_doubles(sum[0] + sum[1]) / out[MASS];
    const double range = out[HIGH] - out[LOW], scale = range > 0x1p-1020 ? 1 / range : 0;
    for (ptrdiff_t i = 0; i < count; i += STEP) {
        for (int c = 0; c < CHAINS; c++) {
            vdouble deviation = (load_doubles(x + i + c * DOUBLES) - mean) * scale;
            vdouble weight = weights ? load_doubles(weights + i + c * DOUBLES) : all_doubles(1);
            squares[c] += weight * deviation * deviation;
        }
    }
    out[SQUARES] = sum_doubles(squares[0] + squares[1]);
}

/* Up to a block of values. No weights means that each is 1. */
static void summarise_some(const double *x, const double *weights, ptrdiff_t count, double *out)
{
    if (count % STEP == 0) {
        weights ? summarise_block(x, weights, count, out) : summarise_block(x, NULL, count, out);
        return;
    }
    double padded[SUMMARY_BLOCK], padded_weights[SUMMARY_BLOCK];
    const ptrdiff_t length = (count / STEP + 1) * STEP;
    padded[0] = x[0]; /* the compiler cannot tell that the loop runs */
    for (ptrdiff_t i = 0; i < length; i++) {
        padded[i] = x[i < count ? i : 0];
        padded_weights[i] = i >= count ? 0 : weights ? weights[i] : 1;
    }
    summarise_block(padded, padded_weights, length, out);
}

void FS_NAME(summarise)(Points data, const double *weights, double *summaries)
{
    for (int k = 0; k < data.dims; k++)
        for (ptrdiff_t start = 0; start < data.count; start += SUMMARY_BLOCK, summaries += FIELDS)
            summarise_some(data.at + k * data.stride + start, weights ? weights + start : NULL,
                           smaller(SUMMARY_BLOCK, data.count - start), summaries);
}

void FS_NAME(collect_columns)(const Strided *columns, int dims, ptrdiff_t count, double *at,
                              double *summaries, int threads)
{
    const ptrdiff_t blocks = (count + SUMMARY_BLOCK - 1) / SUMMARY_BLOCK;
#pragma omp parallel for num_threads(threads) if (blocks * dims > BLOCKS_WORTH_THREADS)
    for (ptrdiff_t block = 0; block < blocks; block++) {
        const ptrdiff_t start = block * SUMMARY_BLOCK, length = smaller(SUMMARY_BLOCK, count - start);
        for (int k = 0; k < dims; k++) {
            const Strided from = columns[k];
            double *to = at + k * count + start;
            for (ptrdiff_t i = 0; i < length; i++)
                to[i] = *(const double *)(from.data + (start + i) * from.stride);
            summarise_some(to, NULL, length, summaries + (k * blocks + block) * FIELDS);
        }
    }
}
