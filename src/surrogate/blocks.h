/* A few vectors of points that advance together through a prediction. */
#ifndef FS_BLOCKS_H
#define FS_BLOCKS_H

#include "density/elementary.h"

enum { IN_STEP = 4, BLOCK = IN_STEP * DOUBLES };

#define LEAST_POWER -90.0 /* of two; products of smaller values could be slow subnormals */

/* 2^x, to 2e-14. The polynomial interpolates it at Chebyshev's nodes between -1/2 and 1/2. */
INLINE void powers_of_two(vdouble *x)
{
    static const double series[] = {
        1.0000000000000135, 0.6931471805599462, 0.2402265069564034,
        0.05550410866465167, 0.009618129193934313, 0.0013333558200794592,
        0.0001540343375125101, 1.5252672924850737e-05, 1.325964524488711e-06,
        1.0205905413765595e-07,
    };
    vdouble shifted[IN_STEP], sums[IN_STEP];
    for (int i = 0; i < IN_STEP; i++) {
        x[i] = at_least(x[i], LEAST_POWER);
        shifted[i] = x[i] + TO_INTEGER;
        x[i] -= shifted[i] - TO_INTEGER;
        sums[i] = all_doubles(series[9]);
    }
#pragma GCC unroll 9
    for (int power = 8; power >= 0; power--)
        for (int i = 0; i < IN_STEP; i++)
            sums[i] = sums[i] * x[i] + series[power];
    for (int i = 0; i < IN_STEP; i++)
        x[i] = (vdouble)((vbits)sums[i] + ((vbits)shifted[i] << 52));
}

/* The last block is filled up with zeros. */
INLINE void load_block(const double *from, int count, vdouble *block)
{
    if (count == BLOCK) {
        memcpy(block, from, BLOCK * sizeof(double));
    } else {
        memset(block, 0, BLOCK * sizeof(double));
        memcpy(block, from, count * sizeof(double));
    }
}

INLINE void add_to_block(const vdouble *block, int count, double *sums)
{
    if (count == BLOCK) {
        for (int i = 0; i < IN_STEP; i++)
            store_doubles(sums + i * DOUBLES, load_doubles(sums + i * DOUBLES) + block[i]);
        return;
    }
    double own[BLOCK];
    for (int i = 0; i < IN_STEP; i++)
        store_doubles(own + i * DOUBLES, block[i]);
    for (int point = 0; point < count; point++)
        sums[point] += own[point];
}

#endif
