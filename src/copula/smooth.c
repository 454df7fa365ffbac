/* Smoothing with a product of Gaussians, one axis at a time. */
#include <math.h>

#include "grid.h"

static const double REACH = 3.5; /* in standard deviations; the weight there is 0.002 */

/* A block of sums has BAND rows, and is as wide as the registers allow, or else one panel. */
enum { BAND = 4, MOST_VECTORS = FLOATS > 8 ? 4 : 2, STRIP = MOST_VECTORS * FLOATS };
enum { NARROW_STRIP = STRIP > 8 ? (int)PANEL : STRIP };

/* In standard deviations too. Nodes so far apart, and so far past the ends, err by under 0.0003. */
static const double SPACING = 0.71, OVERHANG = 2;
static const double MOST_NODES = 0.6; /* for each cell; more would save no time */
enum { FEWEST_CELLS = 64 * 64, WIDEST = MOST_ORDERED / 8 };

/* The kernel is read no further than `span` from its centre. */
static void set_gaussian(Kernel *kernel, double sigma, int reach, int span)
{
    float *weight = kernel->weight + CENTRE;
    kernel->reach = reach;
    memset(weight - span, 0, (2 * span + 1) * sizeof *weight);
    double value = 1, step = exp(-0.5 / (sigma * sigma)), change = step * step;
    for (int d = 0; d <= reach; d++, value *= step, step *= change)
        weight[d] = weight[-d] = (float)value;
}

static void place_nodes(Nodes *nodes, double sigma, int ordered)
{
    if (sigma < 2 || sigma > fmin(ordered / 2, WIDEST))
        return;
    const int spacing = (int)(SPACING * sigma + 0.5), overhang = (int)(OVERHANG * sigma);
    const int count = ((ordered + 2 * overhang) / spacing + BAND) / BAND * BAND;
    if (count > MOST_NODES * ordered)
        return;
    nodes->first = -overhang, nodes->spacing = spacing;
    const int reach = (int)(REACH * sigma / sqrt(2));
    set_gaussian(&nodes->half, sigma / sqrt(2), reach, reach + BAND * spacing);
    /* A run's weight on itself must be 1 wherever it lies between the nodes. */
    float *weight = nodes->half.weight + CENTRE;
    for (int start = -reach; start < spacing - reach; start++) {
        float own = 0;
        for (int d = start; d <= reach; d += spacing)
            own += weight[d] * weight[d];
        own = 1 / sqrtf(own);
        for (int d = start; d <= reach; d += spacing)
            weight[d] *= own;
    }
    nodes->count = count;
}

void set_kernels(Grid *grid, const int *width)
{
    grid->nodes.count = 0;
    for (int a = 0; a < grid->table->axes; a++) {
        const double sigma = exp2(width[a] / 2.0 - grid->shift[a]);
        const int ordered = grid->ordered[a];
        const int reach = (int)fmax(0, fmin(REACH * sigma, ordered - 1));
        set_gaussian(&grid->kernel[a], sigma, reach, ordered + PANEL);
        if (a == 0 && grid->cells >= FEWEST_CELLS)
            place_nodes(&grid->nodes, sigma, ordered);
    }
}

/* c = a b for a block of BAND rows and so many columns, in registers. A kernel takes the place of
 * either factor as a matrix whose rows are one element apart, backwards. */
static inline __attribute__((always_inline)) void
multiply_block(const float *a, int64_t a_pitch, int a_step, const float *b, int64_t b_pitch,
               int depth, float *c, int64_t c_pitch, int columns)
{
    vfloat sum[BAND][MOST_VECTORS] = {{{0}}};
    for (int k = 0; k < depth; k++)
#pragma GCC unroll 4
        for (int i = 0; i < BAND; i++)
#pragma GCC unroll 4
            for (int v = 0; v < columns / FLOATS; v++)
                sum[i][v] +=
                    a[i * a_pitch + k * a_step] * load_floats(b + k * b_pitch + v * FLOATS);
#pragma GCC unroll 4
    for (int i = 0; i < BAND; i++)
#pragma GCC unroll 4
        for (int v = 0; v < columns / FLOATS; v++)
            store_floats(c + i * c_pitch + v * FLOATS, sum[i][v]);
}

/* The same for any number of panels, where the kernel is the first factor. */
static inline void multiply(const float *a, int64_t a_pitch, int a_step, const float *b, int depth,
                            float *c, int64_t pitch, int64_t columns)
{
    int64_t at = 0;
    for (; at + STRIP <= columns; at += STRIP)
        multiply_block(a, a_pitch, a_step, b + at, pitch, depth, c + at, pitch, STRIP);
    for (; at + STRIP / 2 <= columns && MOST_VECTORS > 2; at += STRIP / 2)
        multiply_block(a, a_pitch, a_step, b + at, pitch, depth, c + at, pitch, STRIP / 2);
    for (; at < columns && MOST_VECTORS > 2; at += PANEL)
        multiply_block(a, a_pitch, a_step, b + at, pitch, depth, c + at, pitch, NARROW_STRIP);
}

/* Columns go a few strips at a time, so that their rows are in cache for the next band. */
enum { COLUMNS_AT_ONCE = 256 };

static inline int64_t columns_from(int64_t start, int64_t inner)
{
    return inner - start < COLUMNS_AT_ONCE ? inner - start : COLUMNS_AT_ONCE;
}

/* The cells [*low, *low + result) reach the `count` cells from `first` on. */
static inline int window(const Kernel *kernel, int ordered, int first, int count, int *low)
{
    int high = first + count + kernel->reach;
    *low = first > kernel->reach ? first - kernel->reach : 0;
    return (high < ordered ? high : ordered) - *low;
}

static void smooth_down(const Kernel *kernel, int ordered, int64_t inner, const float *from,
                        float *to)
{
    for (int64_t c = 0; c < inner; c += COLUMNS_AT_ONCE)
        for (int r = 0; r < ordered; r += BAND) {
            int low, depth = window(kernel, ordered, r, BAND, &low);
            multiply(kernel->weight + CENTRE + low - r, -1, 1, from + low * inner + c, depth,
                     to + r * inner + c, inner, columns_from(c, inner));
        }
}

#ifdef __AVX512F__
/* For a kernel that reaches no further than the next vector: lanes are shifted, and none is 0. */
static void shift_across(const Kernel *kernel, int ordered, int64_t pitch, const float *from,
                         float *to)
{
    const vint lanes = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const float *weight = kernel->weight + CENTRE;
    vfloat before[BAND] = {{0}}, own[BAND], after[BAND], sum[BAND];
    for (int i = 0; i < BAND; i++)
        own[i] = load_floats(from + i * pitch);
    for (int c = 0; c < ordered; c += FLOATS) {
#pragma GCC unroll 4
        for (int i = 0; i < BAND; i++) {
            const int next = c + FLOATS;
            after[i] = next < ordered ? load_floats(from + i * pitch + next) : (vfloat){0};
            sum[i] = own[i];
        }
        vint left = lanes + FLOATS, right = lanes;
        for (int d = 1; d <= kernel->reach; d++) {
            left -= 1, right += 1;
#pragma GCC unroll 4
            for (int i = 0; i < BAND; i++)
                sum[i] += weight[d] * (_mm512_permutex2var_ps(before[i], (__m512i)left, own[i]) +
                                       _mm512_permutex2var_ps(own[i], (__m512i)right, after[i]));
        }
#pragma GCC unroll 4
        for (int i = 0; i < BAND; i++) {
            store_floats(to + i * pitch + c, sum[i]);
            before[i] = own[i], own[i] = after[i];
        }
    }
}
#endif

static void smooth_band(const Kernel *kernel, int ordered, int64_t pitch, const float *from,
                        float *to)
{
#ifdef __AVX512F__
    if (kernel->reach <= FLOATS && ordered >= FLOATS) {
        shift_across(kernel, ordered, pitch, from, to);
        return;
    }
#endif
    for (int c = 0; c < ordered; c += NARROW_STRIP) {
        int low, depth = window(kernel, ordered, c, NARROW_STRIP, &low);
        multiply_block(from + low, pitch, 1, kernel->weight + CENTRE + c - low, -1, depth, to + c,
                       pitch, NARROW_STRIP);
    }
}

static void smooth_across(const Kernel *kernel, int ordered, int size, int64_t lines,
                          const float *from, float *to)
{
    for (int64_t line = 0; line < lines;) {
        /* The last few lines go one at a time, as a band whose rows coincide. */
        int64_t pitch = line + BAND <= lines ? size : 0;
        smooth_band(kernel, ordered, pitch, from + line * size, to + line * size);
        line += pitch ? BAND : 1;
    }
}

static inline int clamp(int value, int most) { return value < 0 ? 0 : value > most ? most : value; }

static void gather_at_nodes(const Nodes *nodes, int ordered, int64_t inner, const float *from,
                            float *to)
{
    const int spacing = nodes->spacing, reach = nodes->half.reach;
    for (int64_t start = 0; start < inner; start += COLUMNS_AT_ONCE)
        for (int m = 0; m < nodes->count; m += BAND) {
            const int at = nodes->first + m * spacing, low = clamp(at - reach, ordered);
            const int depth = clamp(at + (BAND - 1) * spacing + reach + 1, ordered) - low;
            multiply(nodes->half.weight + CENTRE + low - at, -spacing, 1,
                     from + low * inner + start, depth, to + m * inner + start, inner,
                     columns_from(start, inner));
        }
}

static void spread_from_nodes(const Nodes *nodes, int ordered, int64_t inner, const float *from,
                              float *to)
{
    const int spacing = nodes->spacing, reach = nodes->half.reach;
    for (int64_t start = 0; start < inner; start += COLUMNS_AT_ONCE)
        for (int r = 0; r < ordered; r += BAND) {
            const int at = r - nodes->first;
            const int low = clamp((at - reach + spacing - 1) / spacing, nodes->count);
            const int depth = clamp((at + BAND - 1 + reach) / spacing + 1, nodes->count) - low;
            multiply(nodes->half.weight + CENTRE + at - low * spacing, 1, -spacing,
                     from + low * inner + start, depth, to + r * inner + start, inner,
                     columns_from(start, inner));
        }
}

/* Along an axis, in each of `outer` blocks that hold `inner` values for each of its cells. */
static void smooth_along(const Grid *grid, int axis, int64_t outer, int64_t inner,
                         const float *from, float *to)
{
    const int ordered = grid->ordered[axis], size = grid->size[axis];
    const int is_last = axis == grid->table->axes - 1;
    if (is_last)
        smooth_across(&grid->kernel[axis], ordered, size, outer, from, to);
    if (is_last && size == ordered)
        return;
    for (int64_t start = 0; start < outer * size * inner; start += size * inner) {
        if (!is_last)
            smooth_down(&grid->kernel[axis], ordered, inner, from + start, to + start);
        memcpy(to + start + ordered * inner, from + start + ordered * inner,
               (size - ordered) * inner * sizeof *to);
    }
}

void smooth_leading(const Grid *grid, int axes, const float *from, float *to)
{
    const Nodes *nodes = &grid->nodes;
    const int ordered = grid->ordered[0], alone = grid->size[0] - ordered;
    const int64_t slab = grid->cells / grid->size[0];
    /* The steps write to two arrays in turn, and the last to `to`. */
    const int is_odd = (axes + (nodes->count > 0)) % 2;
    float *now = is_odd ? to : grid->scratch, *next = is_odd ? grid->scratch : to;
    if (nodes->count) {
        gather_at_nodes(nodes, ordered, slab, from, now);
        memcpy(now + nodes->count * slab, from + ordered * slab, alone * slab * sizeof *to);
    } else {
        smooth_along(grid, 0, 1, slab, from, now);
    }
    int64_t outer = (nodes->count ? nodes->count : ordered) + alone, inner = slab;
    for (int a = 1; a < axes; outer *= grid->size[a++]) {
        smooth_along(grid, a, outer, inner /= grid->size[a], now, next);
        float *done = next;
        next = now, now = done;
    }
    if (nodes->count) {
        spread_from_nodes(nodes, ordered, slab, now, to);
        memcpy(to + ordered * slab, now + nodes->count * slab, alone * slab * sizeof *to);
    }
}

/* Smooths one line in place. */
static void smooth_line(const float *weight, int reach, int ordered, float *line)
{
    float padded[3 * MOST_ORDERED + FLOATS], smooth[MOST_ORDERED], *centre = padded + reach;
    memset(padded, 0, (ordered + 2 * reach + FLOATS) * sizeof *padded);
    memcpy(centre, line, ordered * sizeof *line);
    for (int i = 0; i < ordered; i += FLOATS) {
        vfloat sum = load_floats(centre + i);
        for (int d = 1; d <= reach; d++)
            sum += weight[d] * (load_floats(centre + i - d) + load_floats(centre + i + d));
        store_floats(smooth + i, sum);
    }
    memcpy(line, smooth, ordered * sizeof *line);
}

/* The same for `inner` lines side by side. */
static void smooth_lines(const float *weight, int reach, int ordered, int64_t inner, float *lines,
                         float *before)
{
    memcpy(before, lines, ordered * inner * sizeof *lines);
    for (int d = 1; d <= reach; d++) {
        const int64_t lag = d * inner, end = ordered * inner - lag;
        const float own = weight[d];
#pragma omp simd
        for (int64_t i = 0; i < end; i++)
            lines[i] += own * before[i + lag];
#pragma omp simd
        for (int64_t i = 0; i < end; i++)
            lines[i + lag] += own * before[i];
    }
}

/* The same through the nodes, so that a ratio has one kernel above and below. */
static inline __attribute__((always_inline)) void
smooth_through(const Nodes *nodes, int ordered, int64_t inner, float *lines, float *between)
{
    const float *weight = nodes->half.weight + CENTRE;
    const int spacing = nodes->spacing, reach = nodes->half.reach;
    if (inner % PANEL == 0) {
        gather_at_nodes(nodes, ordered, inner, lines, between);
        spread_from_nodes(nodes, ordered, inner, between, lines);
        return;
    }
    for (int m = 0, at = nodes->first; m < nodes->count; m++, at += spacing)
        for (int64_t k = 0; k < inner; k++) {
            float sum = 0;
            const int low = clamp(at - reach, ordered), high = clamp(at + reach + 1, ordered);
#pragma omp simd reduction(+ : sum)
            for (int i = low; i < high; i++)
                sum += weight[i - at] * lines[i * inner + k];
            between[m * inner + k] = sum;
        }
    for (int i = 0, low = 0, high = 0; i < ordered; i++) {
        const int at = i - nodes->first;
        while (low * spacing < at - reach)
            low++;
        while (high < nodes->count && high * spacing <= at + reach)
            high++;
        for (int64_t k = 0; k < inner; k++) {
            float sum = 0;
            for (int m = low; m < high; m++)
                sum += weight[at - m * spacing] * between[m * inner + k];
            lines[i * inner + k] = sum;
        }
    }
}

void smooth_trailing(const Grid *grid, const Margin *margin, int first, const float *from,
                     int squared, float *to)
{
    int64_t inner = margin->length;
    memcpy(to, from, margin->length * sizeof *to);
    for (int a = 0; a < grid->table->axes; a++) {
        if (!(margin->axes >> a & 1))
            continue;
        const int reach = grid->kernel[a].reach, ordered = grid->ordered[a];
        const float *weight = grid->kernel[a].weight + CENTRE;
        float squares[MOST_ORDERED];
        for (int d = 0; d <= reach && squared; d++)
            squares[d] = weight[d] * weight[d];
        weight = squared ? squares : weight;
        const int is_split = a == 0 && grid->nodes.count && !squared;
        const int64_t block = inner;
        inner /= grid->size[a];
        for (int64_t start = 0; start < margin->length && reach && a >= first; start += block)
            if (is_split && inner == 1)
                smooth_through(&grid->nodes, ordered, 1, to, margin->scratch);
            else if (is_split)
                smooth_through(&grid->nodes, ordered, inner, to, margin->scratch);
            else if (inner == 1)
                smooth_line(weight, reach, ordered, to + start);
            else
                smooth_lines(weight, reach, ordered, inner, to + start, margin->scratch);
    }
}
