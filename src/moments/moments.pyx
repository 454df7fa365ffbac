"""Sums of the powers of an output, over the runs in each cell of an input. See powers.h."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint16_t


cdef extern from "powers.h" nogil:
    enum: POWERS

    ctypedef struct Placed:
        const uint16_t *cells
        ptrdiff_t inputs, rows, line_length, size

    ctypedef double add_powers_function(const Placed *, const double *, double *, int) noexcept
    add_powers_function *add_powers_for(int isa)


def add_powers(
    const uint16_t[:, ::1] cells, const double[::1] y, double[:, :, ::1] sums, int isa, int threads
):
    """Add y^0 to y^3 to sums[input, cell], for the leading len(y) cells. Return the sum of y^4."""
    cdef Py_ssize_t inputs = cells.shape[0], size = sums.shape[1]
    cdef double fourth
    if y.shape[0] > cells.shape[1] or sums.shape[0] != inputs or sums.shape[2] != POWERS:
        raise ValueError("the cells, the output and the sums do not fit each other")
    if inputs == 0 or size == 0 or y.shape[0] == 0:
        return 0.0
    cdef Placed placed = Placed(&cells[0, 0], inputs, y.shape[0], cells.shape[1], size)
    with nogil:
        fourth = add_powers_for(isa)(&placed, &y[0], &sums[0, 0, 0], threads)
    return fourth
