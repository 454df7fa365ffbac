"""Orthonormal functions of single inputs, and sums of their products. See expansion.h."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t


cdef extern from "expansion.h" nogil:
    ctypedef struct Points:
        const char *data
        ptrdiff_t rows, row_stride, column_stride

    ctypedef struct Basis:
        ptrdiff_t inputs, functions
        const int32_t *degrees
        const int32_t *is_contrast
        const double *centres
        const double *steps

    ctypedef struct Terms:
        ptrdiff_t count, strips, shared_factors, outputs
        const int32_t *strip_ends
        const int32_t *shared
        const int32_t *last
        const double *coefficients

    ctypedef struct Products:
        ptrdiff_t count, width
        const int32_t *factors

    ctypedef int multiply_function(
        const Points *, const Basis *, const Products *, double *
    ) noexcept
    ctypedef int correlate_function(
        const Points *, const Basis *, const Products *, const double *, double *
    ) noexcept
    ctypedef int evaluate_function(
        const Points *, const Basis *, const Terms *, double *, int
    ) noexcept
    multiply_function *multiply_for(int isa)
    correlate_function *correlate_for(int isa)
    evaluate_function *evaluate_for(int isa)


cdef extern from "pivoting.h" nogil:
    ctypedef struct Pool:
        ptrdiff_t count
        const double *gram
        const double *least_new
        const double *code_lengths
        double *new_squares
        double *with_residual
        double residual, floor, freedom

    ptrdiff_t pivot(Pool *pool, ptrdiff_t most, int32_t *chosen, double *factor,
                    double *projections, double *gains)


cdef Points as_points(const double[:, :] x):
    return Points(<const char *> &x[0, 0], x.shape[0], x.strides[0], x.strides[1])


cdef Basis as_basis(tuple arrays, Py_ssize_t inputs) except *:
    """Points into the arrays, which the caller's tuple keeps alive."""
    cdef const int32_t[::1] degrees, is_contrast
    cdef const double[::1] centres
    cdef const double[:, ::1] steps
    degrees, is_contrast, centres, steps = arrays
    cdef Py_ssize_t i, functions = 1
    if not degrees.shape[0] == is_contrast.shape[0] == centres.shape[0] == inputs:
        raise ValueError("the basis is for another number of inputs")
    for i in range(inputs):
        if degrees[i] < 0:
            raise ValueError("a degree is negative")
        functions += degrees[i]
    if steps.shape[0] != functions or steps.shape[1] != 3:
        raise ValueError("the basis needs one step for each function")
    return Basis(inputs, functions, &degrees[0], &is_contrast[0], &centres[0], &steps[0, 0])


cdef check_range(const int32_t *numbers, Py_ssize_t count, Py_ssize_t stop):
    cdef Py_ssize_t i
    for i in range(count):
        if not 0 <= numbers[i] < stop:
            raise ValueError("the terms do not fit the basis")


cdef Terms as_terms(tuple arrays, Py_ssize_t functions) except *:
    cdef const int32_t[::1] strip_ends, last
    cdef const int32_t[:, ::1] shared
    cdef const double[:, ::1] coefficients
    strip_ends, shared, last, coefficients = arrays
    cdef Py_ssize_t count = last.shape[0], strips = strip_ends.shape[0]
    if shared.shape[0] != strips or shared.shape[1] < 1 or coefficients.shape[1] != count:
        raise ValueError("the arrays of the terms differ in length")
    check_range(&strip_ends[0], strips, count + 1)
    check_range(&shared[0, 0], strips * shared.shape[1], functions)
    check_range(&last[0], count, functions)
    return Terms(
        count, strips, shared.shape[1], coefficients.shape[0],
        &strip_ends[0], &shared[0, 0], &last[0], &coefficients[0, 0],
    )


cdef Products as_products(const int32_t[:, ::1] factors, Py_ssize_t functions) except *:
    check_range(&factors[0, 0], factors.shape[0] * factors.shape[1], functions)
    return Products(factors.shape[0], factors.shape[1], &factors[0, 0])


def multiply(
    const double[:, :] x, tuple basis_arrays, const int32_t[:, ::1] factors,
    double[:, ::1] values, int isa,
):
    cdef Points points = as_points(x)
    cdef Basis basis = as_basis(basis_arrays, x.shape[1])
    cdef Products terms = as_products(factors, basis.functions)
    cdef int status
    if values.shape[0] != terms.count or values.shape[1] != points.rows:
        raise ValueError("values must be (terms, rows)")
    with nogil:
        status = multiply_for(isa)(&points, &basis, &terms, &values[0, 0])
    if status:
        raise MemoryError


def correlate(
    const double[:, :] x, tuple basis_arrays, const int32_t[:, ::1] factors,
    const double[::1] weights, double[:, ::1] sums, int isa,
):
    cdef Points points = as_points(x)
    cdef Basis basis = as_basis(basis_arrays, x.shape[1])
    cdef Products terms = as_products(factors, basis.functions)
    cdef int status
    if weights.shape[0] != points.rows or sums.shape[0] != terms.count or sums.shape[1] != 2:
        raise ValueError("each row needs a weight, and each term two sums")
    with nogil:
        status = correlate_for(isa)(&points, &basis, &terms, &weights[0], &sums[0, 0])
    if status:
        raise MemoryError


def choose(
    const double[:, ::1] gram, const double[::1] least_new, const double[::1] code_lengths,
    double[::1] with_residual, double residual, double floor, double freedom,
    int32_t[::1] chosen, double[:, ::1] factor, double[::1] projections, double[::1] gains,
):
    """How many terms were chosen. See pivoting.h."""
    cdef Py_ssize_t count = gram.shape[0], most = chosen.shape[0], taken
    if not (
        count == gram.shape[1] == least_new.shape[0] == code_lengths.shape[0]
        == with_residual.shape[0] == factor.shape[1]
        and most == projections.shape[0] == gains.shape[0] == factor.shape[0] - 1
    ):
        raise ValueError("the arrays of the pool differ in length")
    cdef Pool pool = Pool(
        count, &gram[0, 0], &least_new[0], &code_lengths[0], &factor[most, 0], &with_residual[0],
        residual, floor, freedom,
    )
    with nogil:
        taken = pivot(&pool, most, &chosen[0], &factor[0, 0], &projections[0], &gains[0])
    return taken


def evaluate(
    const double[:, :] x, tuple basis_arrays, tuple term_arrays, double[:, ::1] y,
    int isa, int threads,
):
    cdef Points points = as_points(x)
    cdef Basis basis = as_basis(basis_arrays, x.shape[1])
    cdef Terms terms = as_terms(term_arrays, basis.functions)
    cdef int status
    if y.shape[0] != points.rows or y.shape[1] != terms.outputs or threads < 1:
        raise ValueError("y must be (rows, outputs), and threads at least 1")
    with nogil:
        status = evaluate_for(isa)(&points, &basis, &terms, &y[0, 0], threads)
    if status:
        raise MemoryError
