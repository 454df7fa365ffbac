#include "curves.h"

#include <math.h>

#include "simd.h"

/* The ranks of a curve wander like a Brownian bridge: their variance across it is this multiple of
 * their standard deviation along it. */
static const double WANDER = 0.3;
/* Seven points cannot show that a curve fills less of its box than this. */
static const double THINNEST = 1.0 / 16;
/* A run beside a curve has its neighbours on the curve, but stands out from their line by more
 * than this many standard deviations. */
static const double STRAY = 3;

/* The point itself, then its neighbours by rising distance. */
typedef struct {
    int64_t point[NEIGHBOURS + 1];
    float square[NEIGHBOURS + 1];
    int found; /* the others hold the square beyond which none is looked for */
} Nearest;

static inline void offer(const Points *points, Nearest *nearest, int64_t point, float square)
{
    int slot = nearest->found < NEIGHBOURS ? nearest->found + 1 : NEIGHBOURS;
    for (int k = 0; k <= nearest->found && points->cluster; k++)
        slot = points->cluster[nearest->point[k]] == points->cluster[point] ? k : slot;
    if (square >= nearest->square[slot])
        return;
    nearest->found += slot > nearest->found;
    for (; slot > 1 && nearest->square[slot - 1] > square; slot--) {
        nearest->point[slot] = nearest->point[slot - 1];
        nearest->square[slot] = nearest->square[slot - 1];
    }
    nearest->point[slot] = point;
    nearest->square[slot] = square;
}

/* Offers the next few points on one side, and returns whether those beyond may still be nearer. */
static inline int scan(const Points *points, Nearest *nearest, int64_t *next, int step)
{
    enum { RUN = 64 }; /* the same on every instruction set, so that ties fall alike */
    const float x = points->x[nearest->point[0]], y = points->y[nearest->point[0]];
    const float bound = nearest->square[NEIGHBOURS];
    int64_t left = step > 0 ? points->count - *next : *next + 1, length = left < RUN ? left : RUN;
    if (length <= 0 || powf(points->x[*next] - x, 2) >= bound)
        return 0;
    const int64_t first = step > 0 ? *next : *next + 1 - length;
    *next += step * length;
    uint64_t near = length < RUN ? ((uint64_t)1 << length) - 1 : 0;
    if (length == RUN)
#pragma GCC unroll 16
        for (int i = 0; i < RUN; i += FLOATS) {
            vfloat dx = load_floats(points->x + first + i) - x;
            vfloat dy = load_floats(points->y + first + i) - y;
            near |= (uint64_t)lane_bits(dx * dx + dy * dy <= 1.001f * bound) << i;
        }
    while (near) {
        const int i = step > 0 ? __builtin_ctzll(near) : RUN - 1 - __builtin_clzll(near);
        near ^= (uint64_t)1 << i;
        float dx = points->x[first + i] - x, dy = points->y[first + i] - y;
        if (dx * dx + dy * dy < nearest->square[NEIGHBOURS])
            offer(points, nearest, first + i, dx * dx + dy * dy);
    }
    return 1;
}

/* The neighbours do not depend on the `bound` that is tried first, but the time does. */
static Nearest find_nearest(const Points *points, int64_t point, float bound)
{
    for (int tries = 1;; tries++, bound = tries < 4 ? 3 * bound + 1 : INFINITY) {
        Nearest nearest = {.point = {point}};
        for (int k = 1; k <= NEIGHBOURS; k++)
            nearest.square[k] = bound;
        int64_t above = point + 1, below = point - 1;
        while (scan(points, &nearest, &above, 1) | scan(points, &nearest, &below, -1))
            ;
        if (nearest.found == NEIGHBOURS || bound == INFINITY)
            return nearest;
    }
}

/* Variances along and across the principal axis, and how far the point itself lies from that. */
typedef struct {
    double along, across, offset;
} Box;

static Box box_of(const Points *points, const Nearest *nearest, int first)
{
    int64_t point = nearest->point[0];
    double count = NEIGHBOURS + 1 - first, x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (int k = 1; k <= NEIGHBOURS; k++) {
        double dx = points->x[nearest->point[k]] - points->x[point];
        double dy = points->y[nearest->point[k]] - points->y[point];
        x += dx, y += dy, xx += dx * dx, xy += dx * dy, yy += dy * dy;
    }
    xx = (xx - x * x / count) / (count - 1) + powf(points->x_width[point], 2) / 12;
    yy = (yy - y * y / count) / (count - 1) + powf(points->y_width[point], 2) / 12;
    xy = (xy - x * y / count) / (count - 1);
    double half_gap = sqrt((xx - yy) * (xx - yy) / 4 + xy * xy), along = (xx + yy) / 2 + half_gap;
    /* The mean's squared distance from the point, across the axis. */
    double square =
        ((along - xx) * x * x - 2 * xy * x * y + (along - yy) * y * y) / (2 * half_gap + 1e-9);
    return (Box){along, fmax(along - 2 * half_gap, 0), sqrt(fmax(square, 0)) / count};
}

/* `reach` holds the square within which a point nearby had its neighbours, and gets this one's. */
static void measure_box(const Points *points, int64_t point, float *reach, float area[2])
{
    const Nearest nearest = find_nearest(points, point, 2 * *reach);
    *reach = nearest.square[NEIGHBOURS];
    area[0] = area[1] = INFINITY;
    if (nearest.found < NEIGHBOURS)
        return;

    Box others = box_of(points, &nearest, 1);
    double allowed = others.across + WANDER * sqrt(others.along);
    if (others.offset * others.offset > STRAY * STRAY * allowed)
        return;
    Box all = box_of(points, &nearest, 0);
    area[0] = (float)(12 * sqrt(all.along * all.across));
    double bare = fmax(all.across - WANDER * sqrt(all.along), THINNEST * THINNEST * all.across);
    area[1] = (float)(12 * sqrt(all.along * bare));
}

void FS_NAME(measure_boxes)(const Points *points, int64_t stride, float (*area)[2], int threads)
{
    enum { BANDS = 32 }; /* of y, in each of which the last point is near the next */
    const int64_t count = (points->count + stride - 1) / stride;
#pragma omp parallel num_threads(threads) if (count > 1024)
    {
        float reach[BANDS];
        for (int band = 0; band < BANDS; band++)
            reach[band] = INFINITY;
#pragma omp for schedule(dynamic, 256)
        for (int64_t i = 0; i < count; i++) {
            const float height = points->y[i * stride] * BANDS / points->count;
            const int band = height > 0 && height < 2 * BANDS * BANDS ? (int)height % BANDS : 0;
            measure_box(points, i * stride, &reach[band], area[i]);
        }
    }
}
