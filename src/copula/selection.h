/* Forward selection among many lines, for a quick sparse regression in single precision. */
#ifndef FS_SELECTION_H
#define FS_SELECTION_H

#include "gram.h"

enum { MOST_TERMS = 80, TARGETS = 2 };

typedef struct {
    int target, count;
    int32_t term[MOST_TERMS];
    double weight[MOST_TERMS];
} Selection;

/* Of the TARGETS, that which a few terms explain best; and the at most `most` terms that shorten
 * its description. The first term is the constant. Terms and targets have mean squares near 1. */
FS_DECLARE(int, select_terms,
           (Lines terms, Lines targets, int64_t rows, int most, Selection *found, int threads));

#endif
