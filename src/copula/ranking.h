/* Samples columns, and sorts each by itself. */
#ifndef FS_RANKING_H
#define FS_RANKING_H

#include "cells.h"

/* Each array has room for all rows. */
typedef struct {
    int32_t *order;   /* the rows by rising value; equal values keep their order */
    double *distinct; /* the distinct values, rising */
    int64_t *counts;  /* how often each occurs; left as it is if none repeats */
    int32_t found;    /* how many there are; 0 if a value is not finite */
} Ranking;

FS_DECLARE(int, rank_columns,
           (const Values *columns, int count, int32_t rows, Ranking *ranking, int threads));

/* Copies those rows of each column, as they are stored, to its place in `taken`. */
FS_DECLARE(void, take_values,
           (const Values *columns, int count, const int64_t *row, int64_t rows, void *const *taken,
            int threads));

#endif
