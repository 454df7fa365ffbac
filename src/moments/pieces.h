/* Straight pieces fitted to an output's means over the cells of an input. */
#ifndef FSENS_PIECES_H
#define FSENS_PIECES_H

#include "powers.h"

/* Every cell holds a run. The first `ordered` lie side by side, and each other is a piece alone. */
typedef struct {
    const double *sums; /* (POWERS, folds, cells); independent runs make one fold */
    const double *score; /* of each cell; 0 for those alone */
    ptrdiff_t folds, cells, ordered;
} Table;

/* Sums over the runs, for one resolution. */
typedef struct {
    double left;         /* each residual times the residual when it is held out */
    double fitted_noise; /* how much of that the fit took for an effect */
    double scatter;      /* the standard error of that */
    double pieces;       /* among the ordered cells */
} Misfit;

/* `piece` numbers the piece of each ordered cell, and never falls. Writes each cell's fit. */
FS_DECLARE(Misfit, fit_pieces, (const Table *table, const ptrdiff_t *piece, double *mean));

#endif
