/* A table seen at one resolution, and the steps of a fit that work on it. */
#ifndef FS_GRID_H
#define FS_GRID_H

#include "fit.h"
#include "simd.h"

enum { PANEL = 16, CENTRE = MOST_ORDERED + PANEL, LOCATED = 512 };
enum { ROW, COLUMN, STRATUM, MARGINS };
enum { NARROW, WIDE, KERNELS }; /* the sums take two kernels, and the search only the first */

/* Runs added under the noise, which would have no bound where a kernel covers next to none. */
static const float SPARSE = 0.3f;

/* A Gaussian with peak 1 at weight[CENTRE], and zeros beyond its reach. */
typedef struct {
    int reach;
    float weight[2 * CENTRE + 1];
} Kernel;

/* A wide Gaussian is two narrower ones in turn, and between them a few nodes carry all that is
 * left. Node m lies at the cell `first + m * spacing`. */
typedef struct {
    int count, first, spacing; /* count: 0 if the kernel is taken in one step */
    Kernel half;
} Nodes;

/* Sums over a row, over a column of one stratum, or over a stratum. They include the curves. */
typedef struct {
    int64_t length;
    unsigned axes; /* a bit for each axis that it keeps */
    float *counts, *smooth, *left, *peak, *scratch;
} Margin;

/* Runs that are held out together. Independent runs form one fold, and are held out singly. */
typedef struct {
    float *counts, *expected, *margin[MARGINS];
    float *held_out[KERNELS];
} Fold;

/* Each fold's counts at a middle resolution, where merging them is quicker than counting anew. */
typedef struct {
    int is_filled, shift[MOST_AXES], columns;
    int64_t cells; /* 0 if there is none */
    float *counts;
} Draft;

typedef struct Bases Bases; /* of the tests of independence */

/* A matrix: one row for each cell of the given variables and inputs, one column for each cell of
 * the outputs. The rows of one cell of the given variables are a stratum. */
typedef struct {
    const Table *table;
    int shift[MOST_AXES], ordered[MOST_AXES], size[MOST_AXES];
    int64_t strata, height, rows, columns, cells; /* height: the rows of one stratum */
    double n, off_curves;
    float multiplicity, dispersion, clustering;
    Kernel kernel[MOST_AXES];
    Nodes nodes; /* along the first axis, so that the others have less to smooth */

    /* One value for each cell. The counts leave out the curves. */
    float *counts, *expected, *pilot, *joint, *product, *signal_weight, *scratch;
    float *ratio[KERNELS], *noise[KERNELS];
    Margin row, column, stratum;
    int folds;
    Fold fold[FOLDS];
    Fold whole; /* all runs, for a model that holds none out */
    Draft draft;
    Bases *bases[2]; /* kept from table to table */

    float *line;          /* as long as the table's last axis */
    double *cluster_sums; /* one for each cluster */
    int (*should_stop)(void);
    int is_stopped;
    int64_t work; /* cells and rows, since that was asked */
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
#define count_runs FS_NAME(count_runs)
#define count_fold FS_NAME(count_fold)
#define locate_rows FS_NAME(locate_rows)
#define count_rows FS_NAME(count_rows)
#define first_row_of_part FS_NAME(first_row_of_part)
#define count_units FS_NAME(count_units)
#define measure_multiplicity FS_NAME(measure_multiplicity)
#define contrast_halves FS_NAME(contrast_halves)
#define cell_scores FS_NAME(cell_scores)
#define set_kernels FS_NAME(set_kernels)
#define smooth_leading FS_NAME(smooth_leading)
#define smooth_trailing FS_NAME(smooth_trailing)
#define fit_pilot FS_NAME(fit_pilot)
#define find_ratio FS_NAME(find_ratio)
#define log_score FS_NAME(log_score)
#define measure_dispersion FS_NAME(measure_dispersion)
#define measure_clustering FS_NAME(measure_clustering)
#define choose_model FS_NAME(choose_model)
#define sum_indices FS_NAME(sum_indices)
#define test_independence FS_NAME(test_independence)

/* grid.c */
int reserve_grid(Grid *grid, const Table *table);
void set_shape(Grid *grid, const int *shift); /* leaves the arrays as they are */
void merge_cells(Grid *grid, const int *shift);
void contrast_halves(Grid *grid, float *contrast, float *spare);
void cell_scores(const Grid *grid, int axis, float *score);

/* merge.c; the counts still hold the curves */
void count_runs(const Grid *grid, const Runs *runs, float *counts);
void count_fold(const Grid *grid, int fold, float *counts);

/* rows.c. The first finds the grid's cells for at most LOCATED rows, and returns how many. */
int locate_rows(const Grid *grid, const Runs *runs, int64_t start, int64_t end, int32_t *at);
void count_rows(const Grid *grid, const Runs *runs, int64_t start, int64_t end, float *counts);
int64_t first_row_of_part(const Table *table, int part, int parts);
void count_units(const Grid *grid, int first, int units, float *counts); /* one in each lane */
void measure_multiplicity(Grid *grid);

/* smooth.c */
void set_kernels(Grid *grid, const int *width);
void smooth_leading(const Grid *grid, int axes, const float *from, float *to);
void smooth_trailing(const Grid *grid, const Margin *margin, int first_axis, const float *from,
                     int squared, float *to);

static inline void smooth_cells(const Grid *grid, const float *from, float *to)
{
    smooth_leading(grid, grid->table->axes, from, to);
}

static inline void smooth_margin(const Grid *grid, const Margin *margin, const float *from,
                                 int squared, float *to)
{
    smooth_trailing(grid, margin, 0, from, squared, to);
}

/* pilot.c */
double fit_pilot(Grid *grid);

/* ratio.c */
double log_score(Grid *grid, int model, const int *width, float prior);
void find_ratio(Grid *grid, int model, const int *width, float prior, int kernel);

/* dispersion.c */
float measure_dispersion(Grid *grid, const int *width);
float measure_clustering(Grid *grid, const int *width);

/* search.c */
Choice choose_model(Grid *grid);

/* terms.c */
void sum_indices(Grid *grid, const Choice *choice, const Divergence *divergences, int count,
                 Fit *fit);

/* independence.c */
int test_independence(Grid *grid, double p_value[SCALES]);

/* How often an axis must be halved to leave at most `cells` ordered cells. */
static inline int shift_for(const Axis *axis, int cells)
{
    int shift = 0;
    while (axis->ordered >> shift > cells)
        shift++;
    return shift;
}

/* Where a cell lies once 2^shift ordered cells are one, which leaves `saved` fewer of them. */
static inline int merged_by(int cell, int shift, int saved)
{
    return cell >> shift > cell - saved ? cell >> shift : cell - saved;
}

/* Where a cell of the table lies along one axis of the grid. */
static inline int merged(const Grid *grid, int axis, int cell)
{
    const int saved = grid->table->axis[axis].ordered - grid->ordered[axis];
    return merged_by(cell, grid->shift[axis], saved);
}

/* The grid's cell for a patch of the curves. */
static inline uint32_t locate_patch(const Grid *grid, int64_t patch)
{
    const Curves *curves = &grid->table->curves;
    return merged(grid, 0, curves->cell[0][patch]) * grid->size[1] +
           merged(grid, 1, curves->cell[1][patch]);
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
