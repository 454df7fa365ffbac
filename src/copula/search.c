/* Chooses the bandwidths and the model by the held-out score (7), from coarse grids to fine. */
#include <math.h>

#include "grid.h"

static const float PRIOR = 0.15f; /* runs; keeps a lone run from ruling the score */

/* In nats over all runs. A move must gain this much, or the search wanders on a plateau. */
static const double LEAST_GAIN = 0.05;
/* In nats too: what smoothing must gain over the normal copula. Noise gains less 9 times in 10. */
static const double HANDICAP = 1.5;

/* In steps. A score is no exact parabola, so the bound is half of what a parabola needs. */
static const double LEAST_PEAK = 0.25;

/* Widths count half octaves of the bandwidth, in cells of the table. */
enum { NARROWEST = -2, ONE_CELL = 0, MEMORY = 64 };
enum { BROAD = 16, SHARP = 128 }; /* the cells along an axis where a search starts */
enum { WORK_UNASKED = 1 << 23 }; /* asking whether to stop may wait for the interpreter */

typedef struct {
    Grid *grid;
    Choice best, seen[MEMORY];
    int known, narrowest[MOST_AXES];
} Search;

static int widest(const Axis *axis) { return axis->ordered ? 2 * shift_for(axis, 1) : 0; }

static int narrowest(const Table *table, int a)
{
    double cells = table->narrowest[a >= table->given + table->inputs] * table->axis[a].ordered;
    return cells > 0.5 ? (int)lround(2 * log2(cells)) : NARROWEST;
}

static Choice try_model(Grid *grid, int model, const int *width)
{
    Choice choice = {.model = model, .score = -INFINITY};
    memcpy(choice.width, width, sizeof choice.width);
    grid->work += grid->cells * grid->folds + grid->table->runs.rows;
    if (grid->work > WORK_UNASKED && grid->should_stop && !grid->is_stopped) {
        grid->is_stopped = grid->should_stop();
        grid->work = 0;
    }
    if (grid->is_stopped)
        return choice;
    choice.score = log_score(grid, model, width, PRIOR);
    return choice;
}

static int is_better(const Grid *grid, const Choice *choice, const Choice *than)
{
    return choice->score > than->score + LEAST_GAIN * grid->multiplicity / grid->n;
}

static void start_at(Search *search, const int *shift, const int *width)
{
    merge_cells(search->grid, shift);
    search->seen[0] = search->best = try_model(search->grid, SMOOTHED, width);
    search->known = 1;
}

/* Scores on different grids differ by what merging loses, so a finer grid starts afresh. */
static void refine(Search *search)
{
    const Grid *grid = search->grid;
    int shift[MOST_AXES], changed = 0;
    for (int a = 0; a < grid->table->axes; a++)
        for (shift[a] = grid->shift[a];
             shift[a] && search->best.width[a] - 2 * shift[a] <= ONE_CELL; shift[a]--)
            changed = 1;
    if (changed)
        start_at(search, shift, search->best.width);
}

/* The widths `step` from the best along one axis, or along all if `axis` is none of them.
 * Returns what was seen there, if anything. */
static const Choice *look(const Search *search, int axis, int step, int width[MOST_AXES])
{
    const Table *table = search->grid->table;
    memcpy(width, search->best.width, sizeof search->best.width);
    for (int a = 0; a < table->axes; a++)
        if (table->axis[a].ordered && (a == axis || axis == table->axes) &&
            width[a] + step >= search->narrowest[a] && width[a] + step <= widest(&table->axis[a]))
            width[a] += step;
    for (int i = 0; i < search->known && i < MEMORY; i++)
        if (!memcmp(search->seen[i].width, width, sizeof search->best.width))
            return &search->seen[i];
    return NULL;
}

/* Whether a parabola through the scores at two steps either way peaks far from this step. It would
 * have to peak past the middle of the step for that to gain. In a plane, trials are cheap. */
static int is_hopeless(const Search *search, int axis, int step)
{
    if (search->grid->table->axes == 2)
        return 0;
    int width[MOST_AXES];
    const Choice *ahead = look(search, axis, 2 * step, width);
    const Choice *behind = look(search, axis, -2 * step, width);
    if (!ahead || !behind)
        return 0;
    const double to_ahead = search->best.score - ahead->score;
    const double to_behind = search->best.score - behind->score;
    return to_behind > 0 && to_behind - to_ahead < LEAST_PEAK * (to_behind + to_ahead);
}

/* Takes that step, if it is better. */
static int move(Search *search, int axis, int step)
{
    int width[MOST_AXES];
    if (look(search, axis, step, width) || is_hopeless(search, axis, step))
        return 0;
    Choice choice = search->seen[search->known++ % MEMORY] =
        try_model(search->grid, SMOOTHED, width);
    if (!is_better(search->grid, &choice, &search->best))
        return 0;
    search->best = choice;
    refine(search);
    return 1;
}

static void climb(Search *search, int step)
{
    /* A move along all axes refines them all, so beyond a plane it comes last and not first. */
    const int axes = search->grid->table->axes, first = axes > 2 ? axes - 1 : axes;
    for (int moved = 1; moved;) {
        moved = 0;
        for (int turn = 0; turn <= axes; turn++) {
            const int axis = turn <= first ? first - turn : axes;
            for (int signed_step = -step; signed_step <= step; signed_step += 2 * step)
                while (move(search, axis, signed_step))
                    moved = 1;
        }
    }
}

/* Starts broad on every axis but `sharp`. */
static void start(Search *search, int sharp)
{
    const Table *table = search->grid->table;
    int shift[MOST_AXES] = {0}, width[MOST_AXES] = {0};
    for (int a = 0; a < table->axes; a++) {
        const Axis *axis = &table->axis[a];
        if (!axis->ordered)
            continue;
        shift[a] = shift_for(axis, a == sharp ? SHARP : BROAD);
        width[a] = 2 * shift[a] + (a == sharp ? ONE_CELL : ONE_CELL + 1);
        search->narrowest[a] = narrowest(table, a);
        if (width[a] < search->narrowest[a])
            width[a] = search->narrowest[a];
    }
    start_at(search, shift, width);
}

/* A broad kernel cannot see fast oscillation along one axis, so each is tried sharp. */
static void probe(Search *search)
{
    Grid *grid = search->grid;
    Search trial;
    trial.grid = grid;
    int shift[MOST_AXES];
    memcpy(shift, grid->shift, sizeof shift);
    for (int a = grid->table->given; a < grid->table->axes; a++) {
        const Axis *axis = &grid->table->axis[a];
        const int may_be_sharp = narrowest(grid->table, a) < 2 * shift_for(axis, BROAD) + ONE_CELL;
        if (!axis->ordered || !may_be_sharp)
            continue;
        start(&trial, a);
        if (is_better(grid, &trial.best, &search->best)) {
            refine(&trial);
            climb(&trial, 2);
            climb(&trial, 1);
            *search = trial;
            memcpy(shift, grid->shift, sizeof shift);
        }
    }
    if (memcmp(shift, grid->shift, sizeof shift))
        merge_cells(grid, shift);
}

static int has_pilot(const Table *table)
{
    return table->axes == 2 && table->axis[0].score && table->axis[1].score &&
           !table->curves.patches;
}

static Choice try_pilot(Grid *grid, Choice best)
{
    double correlation = fit_pilot(grid);
    Choice smoothed = best;
    Choice normal = try_model(grid, NORMAL, smoothed.width);
    double nat = grid->clustering / grid->n;
    normal.score -= nat; /* its one parameter was fitted to the same runs */
    double bar = normal.score + HANDICAP * nat;
    /* What the pilot leaves is smoother than the whole, and wants a wider kernel. */
    for (int wider = 1; wider <= 5; wider += 2) {
        int width[MOST_AXES] = {smoothed.width[0] + wider, smoothed.width[1] + wider};
        Choice choice = try_model(grid, NORMAL_SMOOTHED, width);
        if (choice.score > best.score)
            best = choice;
        else
            break;
    }
    if (bar > best.score)
        best = normal;
    best.correlation = correlation;
    return best;
}

Choice choose_model(Grid *grid)
{
    Search search;
    search.grid = grid;
    start(&search, -1);
    climb(&search, 2);
    climb(&search, 1);
    probe(&search);
    if (grid->folds > 1 && !grid->is_stopped)
        grid->clustering = measure_clustering(grid, search.best.width);
    Choice best = has_pilot(grid->table) ? try_pilot(grid, search.best) : search.best;
    memcpy(best.detail, search.best.width, sizeof best.detail);
    return best;
}
