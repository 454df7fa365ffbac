"""Sums of product kernels, and sums of f over density ratios. See density.h.

Data and points have shape (dims, count), with each row contiguous.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

cdef extern from "density.h" nogil:
    enum:
        MOST_AXES
        MOST_TAPS
        DATA_MULTIPLE
        RATIO_BLOCK
        SUMMARY_BLOCK
        FIELDS

    ctypedef struct Points:
        const double *at
        ptrdiff_t stride, count
        int dims

    ctypedef struct Lattice:
        int order
        ptrdiff_t size[3]
        double origin[3]
        double scale[3]
        const double *spline

    ctypedef struct Cells:
        Points data
        const double *weights
        const double *moments
        const int64_t *starts
        ptrdiff_t size[3]

    ctypedef struct Strided:
        const char *data
        ptrdiff_t stride

    ctypedef struct Regressor:
        const double *values
        double centre, slope

    ctypedef struct LogRatios:
        ptrdiff_t count
        const double *listed
        const Regressor *regressors
        int before_count, regressor_count
        double constant

    ctypedef void summarise_function(Points, const double *, double *)
    ctypedef void collect_columns_function(
        const Strided *, int, ptrdiff_t, double *, double *, int)
    ctypedef void spread_function(const Lattice *, Points, const double *, double, double *, int)
    ctypedef void convolve_function(
        const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, int, double *, int)
    ctypedef void interpolate_function(const Lattice *, const double *, Points, double *, int)
    ctypedef void add_direct_function(
        Points, const double *, Points, const double *, int, double *, int)
    ctypedef void add_direct_single_function(
        const float *, const float *, ptrdiff_t, const float *, ptrdiff_t, int, double *, int)
    ctypedef void sum_cells_function(const Cells *, double, Points, double *, int)
    ctypedef ptrdiff_t sum_terms_function(
        const LogRatios *, double, const double *, int, double *, int)

    summarise_function *summarise_for(int)
    collect_columns_function *collect_columns_for(int)
    spread_function *spread_for(int)
    convolve_function *convolve_for(int)
    interpolate_function *interpolate_for(int)
    add_direct_function *add_direct_for(int)
    add_direct_single_function *add_direct_single_for(int)
    sum_cells_function *sum_cells_for(int)
    sum_terms_function *sum_terms_for(int)

data_multiple = DATA_MULTIPLE
ratio_block = RATIO_BLOCK
summary_block = SUMMARY_BLOCK


include "../require.pxi"


cdef Points as_points(const double[:, :] array) except *:
    require(array.shape[1] <= 1 or array.strides[1] == sizeof(double))
    return Points(
        &array[0, 0], array.strides[0] // <ptrdiff_t>sizeof(double), array.shape[1], array.shape[0]
    )


cdef Lattice as_lattice(lattice, const double[:, ::1] spline, int dims, ptrdiff_t nodes) except *:
    cdef Lattice result
    cdef ptrdiff_t product = 1
    result.order, result.spline = spline.shape[0], &spline[0, 0]
    require(1 <= dims <= MOST_AXES and result.order in (4, 8) and spline.shape[1] == result.order)
    shape, origin, scale = lattice
    for k in range(dims):
        result.size[k], result.origin[k], result.scale[k] = shape[k], origin[k], scale[k]
        product *= result.size[k]
    require(product == nodes)
    return result


cdef const double *as_weights(const double[::1] weights, ptrdiff_t count) except? NULL:
    if weights is None:
        return NULL
    require(weights.shape[0] == count)
    return &weights[0]


def summarise(const double[:, :] data, const double[::1] weights, double[:, :, ::1] out, int isa):
    cdef Points of = as_points(data)
    cdef const double *by = as_weights(weights, of.count)
    require(out.shape[0] == of.dims and out.shape[2] == FIELDS)
    require(out.shape[1] == (of.count + SUMMARY_BLOCK - 1) // SUMMARY_BLOCK)
    with nogil:
        summarise_for(isa)(of, by, &out[0, 0, 0])


def collect_columns(tuple columns, double[:, ::1] at, double[:, :, ::1] out, int isa, int threads):
    """The tuple keeps the columns alive."""
    cdef int k, dims = len(columns)
    cdef ptrdiff_t count = at.shape[1]
    cdef const double[:] column
    require(0 < dims == at.shape[0] == out.shape[0] and out.shape[2] == FIELDS)
    require(out.shape[1] == (count + SUMMARY_BLOCK - 1) // SUMMARY_BLOCK)
    cdef Strided *sources = <Strided *> malloc(dims * sizeof(Strided))
    if not sources:
        raise MemoryError
    try:
        for k in range(dims):
            column = columns[k]
            require(column.shape[0] == count)
            sources[k] = Strided(<const char *> &column[0], column.strides[0])
        with nogil:
            collect_columns_for(isa)(sources, dims, count, &at[0, 0], &out[0, 0, 0], threads)
    finally:
        free(sources)


def spread(lattice, const double[:, ::1] spline, const double[:, :] data,
           const double[::1] weights, double rounder, double[:, ::1] grids, int isa):
    cdef Points from_data = as_points(data)
    cdef Lattice onto = as_lattice(lattice, spline, data.shape[0], grids.shape[1])
    cdef const double *by = as_weights(weights, from_data.count)
    with nogil:
        spread_for(isa)(&onto, from_data, by, rounder, &grids[0, 0], grids.shape[0])


def convolve(const double[:, :, ::1] grid, const double[::1] taps, double[::1] out, int isa,
             int threads):
    cdef ptrdiff_t outer = grid.shape[0], size = grid.shape[1], inner = grid.shape[2]
    require(taps.shape[0] % 2 == 1 and taps.shape[0] <= MOST_TAPS)
    require(out.shape[0] == outer * size * inner and (size if inner == 1 else inner) >= 4)
    with nogil:
        convolve_for(isa)(
            &grid[0, 0, 0], outer, size, inner, &taps[0], taps.shape[0], &out[0], threads)


def interpolate(lattice, const double[:, ::1] spline, const double[::1] grid,
                const double[:, :] points, double[::1] out, int isa, int threads):
    cdef Points at = as_points(points)
    cdef Lattice on = as_lattice(lattice, spline, points.shape[0], grid.shape[0])
    require(out.shape[0] == at.count)
    with nogil:
        interpolate_for(isa)(&on, &grid[0], at, &out[0], threads)


def add_direct(const double[:, :] data, const double[::1] weights, const double[:, :] points,
               const double[::1] scale, bint parabolic, double[::1] out, int isa, int threads):
    cdef Points over = as_points(data), at = as_points(points)
    require(over.count % DATA_MULTIPLE == 0 and weights.shape[0] == over.count)
    require(over.dims == at.dims == scale.shape[0] and out.shape[0] == at.count)
    with nogil:
        add_direct_for(isa)(over, &weights[0], at, &scale[0], parabolic, &out[0], threads)


def add_direct_single(const float[:, ::1] data, const float[::1] weights,
                      const float[:, ::1] points, double[::1] out, int isa, int threads):
    require(data.shape[1] % DATA_MULTIPLE == 0 and weights.shape[0] == data.shape[1])
    require(data.shape[0] == points.shape[0] and out.shape[0] == points.shape[1])
    with nogil:
        add_direct_single_for(isa)(
            &data[0, 0], &weights[0], data.shape[1], &points[0, 0], points.shape[1],
            data.shape[0], &out[0], threads)


def sum_cells(shape, const int64_t[::1] starts, const double[:, ::1] moments,
              const double[:, :] data, const double[::1] weights, double radius,
              const double[:, :] points, double[::1] out, int isa, int threads):
    cdef Points at = as_points(points)
    cdef Cells cells
    cdef ptrdiff_t count = 1, powers = 1
    cells.data = as_points(data)
    cells.weights, cells.moments, cells.starts = &weights[0], &moments[0, 0], &starts[0]
    require(1 <= at.dims <= MOST_AXES and at.dims == cells.data.dims and out.shape[0] == at.count)
    for k in range(at.dims):
        cells.size[k] = shape[k]
        count *= cells.size[k]
        powers *= 3
    require(moments.shape[0] == count == starts.shape[0] - 1 and moments.shape[1] == powers)
    require(starts[count] == cells.data.count == weights.shape[0])
    with nogil:
        sum_cells_for(isa)(&cells, radius, at, &out[0], threads)


cdef ptrdiff_t sum_over(LogRatios ratios, double limit, const double[:, ::1] terms,
                        double[:, :, ::1] sums, int isa, int threads) except -1:
    cdef ptrdiff_t not_finite
    require(sums.shape[0] == (ratios.count + RATIO_BLOCK - 1) // RATIO_BLOCK)
    require(sums.shape[1] == terms.shape[0] and sums.shape[2] == 2 and terms.shape[1] == 3)
    with nogil:
        not_finite = sum_terms_for(isa)(
            &ratios, limit, &terms[0, 0], terms.shape[0], &sums[0, 0, 0], threads)
    return not_finite


def sum_terms(const double[::1] log_ratios, double limit, terms, sums, int isa, int threads):
    cdef LogRatios ratios = LogRatios(log_ratios.shape[0], &log_ratios[0], NULL, 0, 0, 0)
    return sum_over(ratios, limit, terms, sums, isa, threads)


def sum_normal_terms(tuple columns, const double[:, ::1] forms, int before_count, double constant,
                     double limit, terms, sums, int isa, int threads):
    """`forms` holds the centre and the slope of each of the columns, which the tuple keeps alive."""
    cdef int k, count = len(columns)
    require(0 < count == forms.shape[0] and forms.shape[1] == 2)
    cdef ptrdiff_t rows = len(columns[0])
    cdef Regressor *regressors = <Regressor *> malloc(count * sizeof(Regressor))
    if not regressors:
        raise MemoryError
    try:
        for k in range(count):
            require(len(columns[k]) == rows)
            regressors[k] = Regressor(as_weights(columns[k], rows), forms[k, 0], forms[k, 1])
        return sum_over(LogRatios(rows, NULL, regressors, before_count, count, constant),
                        limit, terms, sums, isa, threads)
    finally:
        free(regressors)
