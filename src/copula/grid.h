/* A table seen at one resolution, and the steps of a fit that work on it. */
#ifndef FS_GRID_H
#define FS_GRID_H

#include "fit.h"
#include "simd.h"

enum { PANEL = 16, CENTRE = MOST_ORDERED + PANEL };
enum { ROW, COLUMN, STRATUM, MARGINS };
enum { NARROW, WIDE, KERNELS }; /* the sums take two kernels, and the search only the first */

/* Runs added under the noise, which would have no bound where a kernel covers next to none. */
static const float SPARSE = 0.3f;

/* A Gaussian with peak 1 at weight[CENTRE], and zeros beyond its reach. */
typedef struct {
    int reach;
    float weight[2 * CENTRE + 1];
} Kernel;

/* Sums over a row, over a column of one stratum, or over a stratum. They include the curves. */
typedef struct {
    int64_t length;
    unsigned axes; /* a bit for each axis that it keeps */
    float *counts, *smooth, *own, *peak, *scratch;
} Margin;

/* Runs that are held out together. Independent runs form one fold, and are held out singly. */
typedef struct {
    float *counts, *expected, *margin[MARGINS];
    float *held_out[KERNELS];
    float *ratio[KERNELS]; /* what the cost is taken of */
} Fold;

/* A matrix: one row for each cell of the given variables and inputs, one column for each cell of
 * the outputs. The rows of one cell of the given variables are a stratum. */
typedef struct {
    const Table *table;
    int shift[MOST_AXES], ordered[MOST_AXES], size[MOST_AXES];
    int64_t strata, height, rows, columns, cells; /* height: the rows of one stratum */
    double n, off_curves;
    float multiplicity, evenness, clustering;
    Kernel kernel[MOST_AXES];

    /* One value for each cell. The counts leave out the curves. */
    float *counts, *expected, *pilot, *joint, *product, *relief, *scratch;
    float *ratio[KERNELS], *noise[KERNELS];
    Margin row, column, stratum;
    int folds;
    Fold fold[FOLDS];

    float *line;          /* as long as the table's last axis */
    double *cluster_sums; /* one for each cluster */
    uint32_t *place[MOST_AXES]; /* what each cell of a table's axis adds to a cell of the grid */
    int (*should_stop)(void);
    int is_stopped;
    char *memory;
    size_t capacity;
} Grid;

typedef struct {
    int model, width[MOST_AXES];
    int detail[MOST_AXES]; /* the best widths without a pilot */
    double score, correlation;
} Choice;

#define reserve_grid FS_NAME(reserve_grid)
#define set_shape FS_NAME(set_shape)
#define merge_cells FS_NAME(merge_cells)
#define subtract_expected FS_NAME(subtract_expected)
#define count_part FS_NAME(count_part)
#define measure_multiplicity FS_NAME(measure_multiplicity)
#define contrast_halves FS_NAME(contrast_halves)
#define cell_scores FS_NAME(cell_scores)
#define set_kernels FS_NAME(set_kernels)
#define smooth_cells FS_NAME(smooth_cells)
#define smooth_margin FS_NAME(smooth_margin)
#define fit_pilot FS_NAME(fit_pilot)
#define find_ratio FS_NAME(find_ratio)
#define log_score FS_NAME(log_score)
#define measure_evenness FS_NAME(measure_evenness)
#define measure_clustering FS_NAME(measure_clustering)
#define choose_model FS_NAME(choose_model)
#define sum_indices FS_NAME(sum_indices)
#define find_traces FS_NAME(find_traces)

/* grid.c */
int reserve_grid(Grid *grid, const Table *table);
void set_shape(Grid *grid, const int *shift); /* leaves the arrays as they are */
void merge_cells(Grid *grid, const int *shift);
void subtract_expected(Grid *grid, float *counts, float *spare);
void contrast_halves(Grid *grid, float *contrast, float *spare);
void cell_scores(const Grid *grid, int axis, float *score);

/* clusters.c */
void count_part(const Grid *grid, int part, int parts, float *counts);
int measure_multiplicity(Grid *grid);

/* smooth.c */
void set_kernels(Grid *grid, const int *width);
void smooth_cells(const Grid *grid, const float *from, float *to);
void smooth_margin(const Grid *grid, const Margin *margin, const float *from, int squared,
                   float *to);

/* pilot.c */
double fit_pilot(Grid *grid);

/* ratio.c */
double log_score(Grid *grid, int model, const int *width, float prior);
void find_ratio(Grid *grid, int model, const int *width, float prior, int kernel);

/* dispersion.c */
float measure_evenness(Grid *grid, const int *width);
float measure_clustering(Grid *grid, const int *width);

/* search.c */
Choice choose_model(Grid *grid);

/* terms.c */
void sum_indices(Grid *grid, const Choice *choice, const Divergence *divergences, int count,
                 Fit *fit, Index *index);

/* independence.c */
int find_traces(Grid *grid, Trace *trace);

/* How often an axis must be halved to leave at most `cells` ordered cells. */
static inline int shift_for(const Axis *axis, int cells)
{
    int shift = 0;
    while (axis->ordered >> shift > cells)
        shift++;
    return shift;
}

/* Where a cell of the table lies along one axis of the grid. */
static inline int merged(const Grid *grid, int axis, int cell)
{
    int ordered = grid->table->axis[axis].ordered;
    return cell < ordered ? cell >> grid->shift[axis] : cell - ordered + grid->ordered[axis];
}

/* The grid's cell for entry `at` of a list that has one line of cells for each axis. */
static inline uint32_t locate(const Grid *grid, const uint16_t *const *cell, int64_t at)
{
    uint32_t place = grid->place[0][cell[0][at]] + grid->place[1][cell[1][at]];
    for (int a = 2; a < grid->table->axes; a++)
        place += grid->place[a][cell[a][at]];
    return place;
}

/* Which of so many folds or units a cluster belongs to. */
static inline int part_of(const Clusters *clusters, int32_t cluster, int parts)
{
    return (int)((int64_t)cluster * parts / clusters->count);
}

static inline double dot(const float *a, const float *b, int64_t count)
{
    vfloat sum = {0};
    for (int64_t i = 0; i < count; i += FLOATS)
        sum += load_floats(a + i) * load_floats(b + i);
    return sum_floats(sum);
}

#endif
