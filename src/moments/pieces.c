#include "pieces.h"

#include <math.h>

static const double MOST_LEVERAGE = 0.9; /* a slope that rests more on one run cannot be checked */

/* Of some runs of a piece: sums of 1, t, t^2, y and t y, where t is the score less its mean. */
typedef struct {
    double runs, t, tt, y, ty;
} Moments;

/* The cells from `start` to `end`. `slant` is 0 if the piece is flat, and else 1. */
typedef struct {
    ptrdiff_t start, end;
    double centre, slant;
} Piece;

static inline double sum_at(const Table *table, int power, ptrdiff_t fold, ptrdiff_t cell)
{
    return table->sums[(power * table->folds + fold) * table->cells + cell];
}

static inline double total_at(const Table *table, int power, ptrdiff_t cell)
{
    double total = 0;
    for (ptrdiff_t fold = 0; fold < table->folds; fold++)
        total += sum_at(table, power, fold, cell);
    return total;
}

static inline double place_in(const Table *table, Piece piece, ptrdiff_t cell)
{
    return piece.slant * (table->score[cell] - piece.centre);
}

static Moments moments_of(const Table *table, Piece piece, ptrdiff_t first_fold, ptrdiff_t end_fold)
{
    Moments m = {0};
    for (ptrdiff_t fold = first_fold; fold < end_fold; fold++)
        for (ptrdiff_t cell = piece.start; cell < piece.end; cell++) {
            double runs = sum_at(table, 0, fold, cell), y = sum_at(table, 1, fold, cell);
            double t = place_in(table, piece, cell);
            m.runs += runs, m.t += runs * t, m.tt += runs * t * t, m.y += y, m.ty += t * y;
        }
    return m;
}

/* Each fold is held out in turn. Where no run is left, the guess is 0. */
static double left_by_folds(const Table *table, Piece piece, Moments all, double spread,
                            const double *mean)
{
    double left = 0;
    for (ptrdiff_t fold = 0; fold < table->folds; fold++) {
        const Moments own = moments_of(table, piece, fold, fold + 1);
        const double runs = fmax(all.runs - own.runs, 1), t = all.t - own.t, y = all.y - own.y;
        const double tt = all.tt - own.tt - t * t / runs, ty = all.ty - own.ty - t * y / runs;
        const double slope = tt > 1e-6 * spread ? ty / fmax(tt, 1e-12) : 0;
        for (ptrdiff_t cell = piece.start; cell < piece.end; cell++) {
            const double held_out = (y - slope * t) / runs + slope * place_in(table, piece, cell);
            left += sum_at(table, 2, fold, cell);
            if (all.runs > own.runs)
                left += mean[cell] * held_out * sum_at(table, 0, fold, cell) -
                        (mean[cell] + held_out) * sum_at(table, 1, fold, cell);
        }
    }
    return left;
}

static void fit_piece(const Table *table, ptrdiff_t start, ptrdiff_t end, double *mean, Misfit *sum)
{
    Piece piece = {start, end, 0, 1};
    Moments all = moments_of(table, piece, 0, table->folds);
    piece.centre = all.t / all.runs;
    all = moments_of(table, piece, 0, table->folds);
    const double spread = all.tt + 1e-12, per_run = 1 / all.runs, per_spread = 1 / spread;
    const double reach = fmax(-place_in(table, piece, start), place_in(table, piece, end - 1));
    if (spread < 1e-9 || per_run + reach * reach * per_spread > MOST_LEVERAGE)
        piece.slant = all.t = all.tt = all.ty = 0;

    double left = 0, squares = 0, terms = 0;
    for (ptrdiff_t cell = start; cell < end; cell++) {
        const double t = place_in(table, piece, cell), runs = total_at(table, 0, cell);
        const double own = mean[cell] = all.y * per_run + t * all.ty * per_spread;
        const double leverage = per_run + t * t * per_spread, second = total_at(table, 2, cell);
        double square = second - own * (2 * total_at(table, 1, cell) - runs * own);
        square = square > 0 ? square : 0;
        left += all.runs > 1 ? square / (1 - leverage > 1e-12 ? 1 - leverage : 1e-12) : second;
        squares += square;
        terms += runs * leverage;
    }
    if (table->folds > 1)
        left = left_by_folds(table, piece, all, spread, mean);
    sum->left += left;
    sum->fitted_noise += left - squares;
    sum->scatter += 2 * (left - squares) * (left - squares) / terms;
    sum->pieces += start < table->ordered;
}

Misfit FS_NAME(fit_pieces)(const Table *table, const ptrdiff_t *piece, double *mean)
{
    Misfit sum = {0};
    for (ptrdiff_t start = 0, end; start < table->cells; start = end) {
        for (end = start + 1; end < table->ordered && piece[end] == piece[start];)
            end++;
        fit_piece(table, start, end, mean, &sum);
    }
    sum.scatter = sqrt(sum.scatter);
    return sum;
}
