/* Which rows belong together. Labels count from 0 up, in the order of their first rows. */
#ifndef FS_LABELS_H
#define FS_LABELS_H

#include <stdint.h>

#include "isa.h"

/* A hash table for so many keys has 2^bits slots. */
static inline int slot_bits(int32_t keys)
{
    int bits = 1;
    while (((int64_t)1 << bits) < 3 * (int64_t)keys)
        bits++;
    return bits;
}

static inline uint64_t slot_of(uint64_t key, int bits)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;
    key = (key ^ key >> 32) * golden; /* the bits of round numbers differ only at the top */
    return (key ^ key >> 32) * golden >> (64 - bits);
}

/* The highest label, where a negative one counts as huge. */
FS_DECLARE(uint32_t, last_label, (const int32_t *label, int64_t rows));

/* These two return the number of labels, or FS_NO_MEMORY. Equal keys get equal labels. */
FS_DECLARE(int32_t, label_keys, (const uint64_t *key, int32_t rows, int32_t *label));

/* Rows get one label if a chain of equal labels, of either kind, leads from one to the other. */
FS_DECLARE(int32_t, join_labels,
           (const int32_t *one, const int32_t *other, int32_t rows, int32_t *label));

/* The rows in rising order of their labels. `next` starts as a zero for each label. */
FS_DECLARE(void, group_rows,
           (const int32_t *label, int32_t rows, int32_t *next, int32_t labels, int32_t *order));

/* The factor by which the clusters raise the variance of a mean (17). `sums` starts as zeros. */
FS_DECLARE(double, design_effect,
           (const float *values, const int32_t *label, int32_t rows, double *sums, int32_t labels));

/* For each row the last one before it with the same label, or else itself. `last` has room for each
 * label. Returns how many rows have such another. */
FS_DECLARE(int32_t, find_earlier,
           (const int32_t *label, int32_t rows, int32_t *last, int32_t labels, int32_t *earlier));

/* How many rows have the label of their `partner`. */
FS_DECLARE(int32_t, count_agreeing, (const int32_t *label, const int32_t *partner, int32_t rows));

#endif
