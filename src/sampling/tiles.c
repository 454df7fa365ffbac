/* The numbers that NumPy's Generator(SFC64) gives, with the generator inlined and no branch on the
 * sign, which is what makes them several times cheaper. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "isa.h"
#include "sampling.h"
#include "simd.h"

typedef struct {
    uint64_t a, b, c, counter;
} Stream;

static inline uint64_t next_bits(Stream *s)
{
    const uint64_t bits = s->a + s->b + s->counter++;
    s->a = s->b ^ (s->b >> 11);
    s->b = 9 * s->c;
    s->c = (s->c << 24 | s->c >> 40) + bits;
    return bits;
}

/* The hash of SeedSequence, whose factor moves on with each word. */
static uint32_t hashed(uint32_t word, uint32_t *factor, uint32_t step)
{
    word ^= *factor;
    word *= *factor *= step;
    return word ^ word >> 16;
}

static Stream stream_of_tile(const uint32_t shared[POOL_WORDS], uint64_t tile)
{
    enum { HASHED_SO_FAR = 20, DISCARDED = 12 };
    const uint32_t mixing = 0x931e8875, drawing = 0x58f38ded;
    uint32_t pool[POOL_WORDS], factor = 0x43b0d7e5;
    memcpy(pool, shared, sizeof pool);
    for (int i = 0; i < HASHED_SO_FAR; i++)
        factor *= mixing;
    do
        for (int i = 0; i < POOL_WORDS; i++) {
            pool[i] = 0xca01f9dd * pool[i] - 0x4973f715 * hashed((uint32_t)tile, &factor, mixing);
            pool[i] ^= pool[i] >> 16;
        }
    while (tile >>= 32);
    uint64_t words[3] = {0};
    factor = 0x8b51f9dd;
    for (int i = 0; i < 6; i++)
        words[i / 2] |= (uint64_t)hashed(pool[i % POOL_WORDS], &factor, drawing) << i % 2 * 32;
    Stream stream = {words[0], words[1], words[2], 1};
    for (int i = 0; i < DISCARDED; i++)
        next_bits(&stream);
    return stream;
}

static inline double next_uniform(Stream *s)
{
    return (double)(int64_t)(next_bits(s) >> 11) * 0x1p-53;
}

/* The rare number beyond its layer's inner part. NaN if it lies over the curve. */
static __attribute__((noinline)) double outer_normal(Stream *s, const Ziggurat *z, uint64_t bits,
                                                     double x)
{
    const uint64_t layer = bits % LAYERS, steps = bits << 3 >> 12;
    if (layer == 0) {
        const double edge = z->widths[LAYERS - 1] * 0x1p52;
        double beyond;
        do
            beyond = -(1 / edge) * log1p(-next_uniform(s));
        while (!(-2 * log1p(-next_uniform(s)) > beyond * beyond));
        return steps >> 8 & 1 ? -(edge + beyond) : edge + beyond;
    }
    const double low = z->heights[layer], high = z->heights[layer - 1];
    return (high - low) * next_uniform(s) + low < exp(-0.5 * x * x) ? x : NAN;
}

/* The ziggurat's layers for either sign, which is the bit above a layer's. */
typedef struct {
    struct {
        double width;
        uint64_t inner;
    } layer[2 * LAYERS];
    Ziggurat ziggurat;
} Signed;

/* Not inlined, so that the stream has the registers to itself. */
static __attribute__((noinline)) Stream fill_normals(Stream s, const Signed *z, double *to,
                                                     ptrdiff_t rows)
{
    for (const double *end = to + rows; to < end;) {
        const uint64_t bits = next_bits(&s), k = bits % (2 * LAYERS), steps = bits << 3 >> 12;
        const double x = *to++ = (double)(int64_t)steps * z->layer[k].width;
        if (__builtin_expect(steps >= z->layer[k].inner, 0)) {
            Stream own = s;
            to[-1] = outer_normal(&own, &z->ziggurat, bits, x);
            to -= isnan(to[-1]) != 0;
            s = own;
        }
    }
    return s;
}

static void fill_tile(const Tiling *tiling, const Signed *layers, Stream s, double *restrict to,
                      ptrdiff_t stride)
{
    const ptrdiff_t rows = tiling->tile_rows;
    for (ptrdiff_t input = 0; input < tiling->inputs; input++, to += stride) {
        if (tiling->is_normal[input]) {
            s = fill_normals(s, layers, to, rows);
        } else {
            const double shift = tiling->shifts[input], scale = tiling->scales[input];
            for (ptrdiff_t row = 0; row < rows; row++) {
                const double u = next_uniform(&s);
                to[row] = shift + scale * (u > 0x1p-54 ? u : 0x1p-54); /* 0 has no quantile */
            }
        }
    }
}

/* From the last linked column up, in place, and then the normal ones' shifts and scales. */
static void mix_stripe(const Tiling *tiling, double *stripe, ptrdiff_t stride)
{
    enum { SUMS = 8, ROWS = SUMS * DOUBLES }; /* they stay in registers */
    for (ptrdiff_t k = tiling->linked_count - 1; k >= 0; k--) {
        const double *weights = tiling->root + k * tiling->linked_count;
        for (int row = 0; row < STRIPE; row += ROWS) {
            double *mixed = stripe + tiling->linked[k] * stride + row;
            vdouble sums[SUMS];
            for (int v = 0; v < SUMS; v++)
                sums[v] = weights[k] * load_doubles(mixed + v * DOUBLES);
            for (ptrdiff_t other = 0; other < k; other++) {
                const double *from = stripe + tiling->linked[other] * stride + row;
                for (int v = 0; v < SUMS; v++)
                    sums[v] += weights[other] * load_doubles(from + v * DOUBLES);
            }
            for (int v = 0; v < SUMS; v++)
                store_doubles(mixed + v * DOUBLES, sums[v]);
        }
    }
    for (ptrdiff_t input = 0; input < tiling->inputs; input++, stripe += stride) {
        const double shift = tiling->shifts[input], scale = tiling->scales[input];
        if (tiling->is_normal[input] && (shift != 0 || scale != 1))
            for (int row = 0; row < STRIPE; row++)
                stripe[row] = shift + scale * stripe[row];
    }
}

int draw_tiles(const Tiling *tiling, const Ziggurat *ziggurat, const uint32_t pool[POOL_WORDS],
               int64_t start, ptrdiff_t rows, double *x, int threads)
{
    const ptrdiff_t size = tiling->tile_rows, skipped = start % size;
    const ptrdiff_t tiles = (skipped + rows + size - 1) / size;
    Signed layers = {.ziggurat = *ziggurat};
    for (int k = 0; k < 2 * LAYERS; k++) {
        layers.layer[k].width = (k < LAYERS ? 1 : -1) * ziggurat->widths[k % LAYERS];
        layers.layer[k].inner = ziggurat->inner[k % LAYERS];
    }
    int failed = 0;
    (void)threads; /* without OpenMP */
#pragma omp parallel for num_threads(threads) schedule(dynamic) reduction(| : failed) if (tiles > 1)
    for (ptrdiff_t tile = 0; tile < tiles; tile++) {
        const ptrdiff_t first = tile * size - skipped;
        const ptrdiff_t low = first < 0 ? -first : 0, high = rows - first < size ? rows - first : size;
        const int is_whole = high - low == size;
        const ptrdiff_t stride = is_whole ? rows : size;
        double *to = is_whole ? x + first : malloc((size_t)(tiling->inputs * size) * sizeof(double));
        if (!to) {
            failed = 1;
            continue;
        }
        fill_tile(tiling, &layers, stream_of_tile(pool, start / size + tile), to, stride);
        for (ptrdiff_t row = low - low % STRIPE; row < high; row += STRIPE)
            mix_stripe(tiling, to + row, stride);
        if (is_whole)
            continue;
        for (ptrdiff_t input = 0; input < tiling->inputs; input++)
            memcpy(x + input * rows + first + low, to + input * size + low,
                   (size_t)(high - low) * sizeof(double));
        free(to);
    }
    return failed ? FS_NO_MEMORY : FS_OK;
}
