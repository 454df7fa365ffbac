"""Sums of the powers of an output, over the runs in each cell of an input, and fits to them."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint16_t

import numpy as np


cdef extern from "powers.h" nogil:
    enum: POWERS

    ctypedef struct Placed:
        const uint16_t *cells
        ptrdiff_t inputs, rows, line_length, size

    ctypedef struct Output:
        const double *value
        double gain, offset

    ctypedef double add_powers_function(const Placed *, Output, double *, int) noexcept
    add_powers_function *add_powers_for(int isa)

cdef extern from "pieces.h" nogil:
    ctypedef struct Table:
        const double *sums
        const double *score
        ptrdiff_t folds, cells, ordered

    ctypedef struct Misfit:
        double left, fitted_noise, scatter, pieces

    ctypedef Misfit fit_pieces_function(const Table *, const ptrdiff_t *, double *) noexcept
    fit_pieces_function *fit_pieces_for(int isa)


def add_powers(
    const uint16_t[:, ::1] cells, const double[::1] y, double gain, double offset,
    double[:, :, ::1] sums, int isa, int threads
):
    """As in powers.h, for the leading len(y) cells."""
    cdef Py_ssize_t inputs = cells.shape[0], size = sums.shape[1]
    cdef double fourth
    if y.shape[0] > cells.shape[1] or sums.shape[0] != inputs or sums.shape[2] != POWERS:
        raise ValueError("the cells, the output and the sums do not fit each other")
    if inputs == 0 or size == 0 or y.shape[0] == 0:
        return 0.0
    cdef Placed placed = Placed(&cells[0, 0], inputs, y.shape[0], cells.shape[1], size)
    with nogil:
        fourth = add_powers_for(isa)(
            &placed, Output(&y[0], gain, offset), &sums[0, 0, 0], threads)
    return fourth


def fit_pieces(
    const double[:, :, ::1] sums, const double[::1] scores, const Py_ssize_t[:, ::1] pieces, int isa
):
    """For each line of `pieces`: the cells' means, and the four numbers of a Misfit."""
    cdef Py_ssize_t k, cells = scores.shape[0], ordered = pieces.shape[1]
    if sums.shape[0] != POWERS or sums.shape[1] < 1 or not ordered <= sums.shape[2] == cells > 0:
        raise ValueError("the sums, the scores and the pieces do not fit each other")
    cdef Table table = Table(&sums[0, 0, 0], &scores[0], sums.shape[1], cells, ordered)
    means, misfits = np.empty((pieces.shape[0], cells)), np.empty((pieces.shape[0], 4))
    cdef double[:, ::1] mean = means, misfit = misfits
    with nogil:
        for k in range(pieces.shape[0]):
            (<Misfit *>&misfit[k, 0])[0] = fit_pieces_for(isa)(
                &table, <const ptrdiff_t *>&pieces[k, 0], &mean[k, 0])
    return means, misfits
