"""A Gaussian process's covariance and kinks, histograms of its samples, and their indices."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t, uintptr_t

import numpy as np


cdef extern from "covariance.h" nogil:
    enum:
        C_RUN_PADDING "RUN_PADDING"
        MOST_FACTORS

    ctypedef struct Sites:
        const double *features
        ptrdiff_t count, stride

    ctypedef struct Covariance:
        ptrdiff_t terms
        const int32_t *ends
        const double *variances
        const int32_t *inputs
        const double *inverse_lengths
        const uint8_t *are_matern
        const double *caps

    ctypedef void fill_matrix_function(
        const Covariance *, const Sites *, const Sites *, int, double *, int
    ) noexcept
    ctypedef void differentiate_function(
        const Covariance *, const Sites *, const double *, const double *, double *, double *, int
    ) noexcept
    fill_matrix_function *fill_matrix_for(int isa)
    differentiate_function *differentiate_for(int isa)


cdef extern from "cholesky.h" nogil:
    enum:
        NOT_POSITIVE

    ctypedef int factorise_function(double *, ptrdiff_t, double, const double *, int) noexcept
    ctypedef int invert_function(const double *, ptrdiff_t, double *, int) noexcept
    factorise_function *factorise_for(int isa)
    invert_function *invert_for(int isa)


cdef extern from "prediction.h" nogil:
    ctypedef struct Weighted:
        ptrdiff_t lines, rows, count
        const double *features
        const double *weights

    ctypedef int add_predictions_function(
        const Covariance *, const Weighted *, const Sites *, double *, int
    ) noexcept
    add_predictions_function *add_predictions_for(int isa)

    ctypedef int add_mixtures_function(
        const Covariance *, const Weighted *, const uint8_t *, ptrdiff_t, const Sites *, double *,
        int,
    ) noexcept
    add_mixtures_function *add_mixtures_for(int isa)


cdef extern from "hinges.h" nogil:
    ctypedef struct Hinge:
        ptrdiff_t runs
        const double *matrix
        const double *variances
        const int32_t *clusters
        double noise, least_noise
        int fewest

    ctypedef struct Starts:
        ptrdiff_t count
        const double *signs
        const double *targets
        uint8_t *is_second
        double *evidence

    ctypedef int improve_sides_function(const Hinge *, const Starts *, int, int) noexcept
    improve_sides_function *improve_sides_for(int isa)


cdef extern from "histogram.h" nogil:
    enum:
        MOST_EDGES

    ctypedef struct Samples:
        ptrdiff_t outputs, components, draws, rows, length, pieces
        const double *const *values
        const double *loadings
        const double *shifts

    ctypedef void add_interpolated_function(
        const double *, ptrdiff_t, double, double, const double *, ptrdiff_t, double *
    ) noexcept
    ctypedef int count_cells_function(
        const Samples *, ptrdiff_t, const double *, int32_t *, int32_t **, int
    ) noexcept
    add_interpolated_function *add_interpolated_for(int isa)
    count_cells_function *count_cells_for(int isa)


cdef extern from "ladder.h" nogil:
    enum:
        C_RATIO_OCTAVES "RATIO_OCTAVES"
        C_RATIO_BITS "RATIO_BITS"
        RATIOS

    ctypedef struct Form:
        double kink
        const float *terms

    ctypedef struct Tables:
        ptrdiff_t tables, nodes, halves, cells
        const int32_t *counts
        const double *weights

    ctypedef struct Integral:
        pass

    ctypedef int integrate_function(const Tables *, const Form *, Integral *, int) noexcept
    ctypedef int plain_indices_function(
        const Tables *, const Form *, const int32_t *, double *, int
    ) noexcept
    integrate_function *integrate_for(int isa)
    plain_indices_function *plain_indices_for(int isa)


RUN_PADDING = C_RUN_PADDING
RATIO_OCTAVES, RATIO_BITS = C_RATIO_OCTAVES, C_RATIO_BITS


cdef Covariance as_covariance(tuple arrays, Py_ssize_t input_count) except *:
    """Points into the arrays, which the caller's tuple keeps alive."""
    cdef const int32_t[::1] ends, inputs
    cdef const double[::1] variances, inverse_lengths, caps
    cdef const uint8_t[::1] are_matern
    ends, variances, inputs, inverse_lengths, are_matern, caps = arrays
    cdef Py_ssize_t i, terms = ends.shape[0], factors = 0
    if not terms == variances.shape[0] == are_matern.shape[0] or caps.shape[0] != input_count:
        raise ValueError("the arrays of the covariance differ in length")
    for i in range(terms):
        if not 0 <= ends[i] - factors <= MOST_FACTORS:
            raise ValueError(f"a term must have from 0 to {MOST_FACTORS} factors")
        factors = ends[i]
    if not factors == inputs.shape[0] == inverse_lengths.shape[0]:
        raise ValueError("each factor needs one input and one inverse length scale")
    for i in range(factors):
        if not 0 <= inputs[i] < input_count:
            raise ValueError("a factor has no such input")
    return Covariance(
        terms, &ends[0], &variances[0], &inputs[0], &inverse_lengths[0], &are_matern[0], &caps[0]
    )


cdef Sites as_runs(const double[:, ::1] runs, Py_ssize_t count) except *:
    if runs.shape[1] < count or runs.shape[1] % C_RUN_PADDING:
        raise ValueError("runs must be padded to a multiple of RUN_PADDING")
    return Sites(&runs[0, 0], count, runs.shape[1])


def fill_matrix(
    tuple arrays, const double[:, ::1] points, const double[:, ::1] runs, bint is_lower,
    double[:, ::1] matrix, int isa, int threads,
):
    cdef Covariance covariance = as_covariance(arrays, runs.shape[0])
    cdef Sites columns = as_runs(runs, matrix.shape[1])
    cdef Sites rows = Sites(&points[0, 0], matrix.shape[0], points.shape[1])
    if points.shape[0] != runs.shape[0] or rows.count > rows.stride or threads < 1:
        raise ValueError("matrix must be (points, runs), and threads at least 1")
    with nogil:
        fill_matrix_for(isa)(&covariance, &rows, &columns, is_lower, &matrix[0, 0], threads)


def differentiate(
    tuple arrays, const double[:, ::1] runs, const double[::1] weights,
    const double[:, ::1] inverse, double[:, :, ::1] sums, int isa, int threads,
):
    cdef Covariance covariance = as_covariance(arrays, runs.shape[0])
    cdef Sites sites = as_runs(runs, weights.shape[0])
    if not sites.count == inverse.shape[0] == inverse.shape[1] or threads < 1:
        raise ValueError("inverse must be (runs, runs), and threads at least 1")
    parameters = covariance.terms + len(arrays[2])
    if (sums.shape[0], sums.shape[1], sums.shape[2]) != (2, sites.count, parameters):
        raise ValueError("sums must be (2, runs, terms + factors)")
    with nogil:
        differentiate_for(isa)(
            &covariance, &sites, &weights[0], &inverse[0, 0], &sums[0, 0, 0], &sums[1, 0, 0],
            threads,
        )


def factorise(
    double[:, ::1] matrix, double level, const double[::1] diagonal, int isa, int threads
):
    """Returns whether the sum is positive definite."""
    cdef int status
    if not 0 < matrix.shape[0] == matrix.shape[1] == diagonal.shape[0] or threads < 1:
        raise ValueError("matrix must be square, with its diagonal, and threads at least 1")
    with nogil:
        status = factorise_for(isa)(&matrix[0, 0], matrix.shape[0], level, &diagonal[0], threads)
    if status and status != NOT_POSITIVE:
        raise MemoryError
    return not status


def invert(const double[:, ::1] factor, int isa, int threads):
    cdef int status
    if not 0 < factor.shape[0] == factor.shape[1] or threads < 1:
        raise ValueError("factor must be square, and threads at least 1")
    inverse = np.empty((factor.shape[0], factor.shape[0]))
    cdef double[:, ::1] to = inverse
    with nogil:
        status = invert_for(isa)(&factor[0, 0], factor.shape[0], &to[0, 0], threads)
    if status:
        raise MemoryError
    return inverse


def add_predictions(
    tuple arrays, const double[:, :, ::1] points, const double[:, ::1] runs,
    const double[:, :, ::1] weights, double[:, :, ::1] sums, int isa, int threads,
):
    cdef Covariance covariance = as_covariance(arrays, runs.shape[0])
    cdef Sites sites = as_runs(runs, weights.shape[2])
    cdef Weighted weighted = Weighted(
        sums.shape[0], sums.shape[1], sums.shape[2], &points[0, 0, 0], &weights[0, 0, 0]
    )
    cdef int status
    expected = runs.shape[0], weighted.lines, weighted.count
    if (points.shape[0], points.shape[1], points.shape[2]) != expected or threads < 1:
        raise ValueError("points must be (inputs, lines, points), and threads at least 1")
    if weights.shape[0] != weighted.lines or weights.shape[1] != weighted.rows:
        raise ValueError("weights must be (lines, rows, runs)")
    if any(arrays[4]):
        raise ValueError("each term must be a product")
    with nogil:
        status = add_predictions_for(isa)(&covariance, &weighted, &sites, &sums[0, 0, 0], threads)
    if status:
        raise MemoryError


def add_mixtures(
    tuple arrays, const double[:, :, ::1] points, const uint8_t[:, ::1] is_second,
    const double[:, ::1] runs, const double[:, ::1] weights, double[:, :, ::1] sums, int isa,
    int threads,
):
    cdef Covariance covariance = as_covariance(arrays, runs.shape[0])
    cdef Sites sites = as_runs(runs, weights.shape[1])
    cdef Weighted weighted = Weighted(
        sums.shape[0], sums.shape[1], sums.shape[2], &points[0, 0, 0], &weights[0, 0]
    )
    cdef int status
    expected = runs.shape[0], weighted.lines, 2 * weighted.count
    if (points.shape[0], points.shape[1], points.shape[2]) != expected or threads < 1:
        raise ValueError("points must be (inputs, lines, twice the points), and threads at least 1")
    expected = weighted.lines, weighted.rows, runs.shape[0]
    if (weights.shape[0], is_second.shape[0], is_second.shape[1]) != expected:
        raise ValueError("weights must be (lines, runs), and is_second (mixtures, inputs)")
    if any(arrays[4]):
        raise ValueError("each term must be a product")
    with nogil:
        status = add_mixtures_for(isa)(
            &covariance, &weighted, &is_second[0, 0], runs.shape[0], &sites, &sums[0, 0, 0], threads
        )
    if status:
        raise MemoryError


def improve_sides(
    tuple process, const double[::1] signs, const double[:, :, ::1] targets,
    uint8_t[:, ::1] is_second, double[::1] evidence, int rounds, int isa, int threads,
):
    cdef const double[:, ::1] matrix
    cdef const double[::1] variances
    cdef const int32_t[::1] clusters
    matrix, variances, clusters, noise, least_noise, fewest = process
    cdef Py_ssize_t i, n = matrix.shape[0], count = signs.shape[0]
    cdef Hinge hinge = Hinge(
        n, &matrix[0, 0], &variances[0], &clusters[0], noise, least_noise, fewest
    )
    cdef Starts starts = Starts(count, &signs[0], &targets[0, 0, 0], &is_second[0, 0], &evidence[0])
    cdef int status
    if not n == matrix.shape[1] == variances.shape[0] == clusters.shape[0] == is_second.shape[1]:
        raise ValueError("the arrays of the runs differ in length")
    if (targets.shape[0], targets.shape[1], targets.shape[2]) != (count, 3, n):
        raise ValueError("targets must be (starts, 3, runs)")
    if not count == is_second.shape[0] == evidence.shape[0] or min(threads, hinge.fewest) < 1:
        raise ValueError("each start needs sides and evidence; threads and fewest are at least 1")
    for i in range(n):
        if not 0 <= clusters[i] < n:
            raise ValueError("the labels of the clusters must lie below the number of runs")
    with nogil:
        status = improve_sides_for(isa)(&hinge, &starts, rounds, threads)
    if status:
        raise MemoryError


cdef uintptr_t[:, :, ::1] lines_of(components, const Samples *s):
    """Where each row of each component lies. A component is some arrays, one after the other."""
    cdef uintptr_t[:, :, ::1] lines = np.empty((s.draws, s.rows, s.components), np.uintp)
    cdef const double[:, :, :] part
    cdef Py_ssize_t c, draw, row, first
    for c in range(s.components):
        first = 0
        for part in components[c]:
            is_whole = part.shape[2] == s.length and (s.length == 1 or part.strides[2] == 8)
            if part.shape[0] != s.draws or not is_whole or first + part.shape[1] > s.rows:
                raise ValueError("a component must be (draws, rows, length), with unbroken rows")
            for draw in range(s.draws):
                for row in range(part.shape[1]):
                    lines[draw, first + row, c] = <uintptr_t>&part[draw, row, 0]
            first += part.shape[1]
        if first != s.rows:
            raise ValueError("a component has too few rows")
    return lines


def count_cells(
    list components, const double[:, ::1] loadings, const double[:, :, ::1] shifts,
    const double[:, ::1] edges, int32_t[:, :, :, :, ::1] counts, also_unshifted, int isa,
    int threads,
):
    """`counts` has a table for each output, and then one for each that is `also_unshifted`."""
    cdef Samples s = Samples(
        loadings.shape[0], len(components), shifts.shape[1], counts.shape[2], shifts.shape[2],
        counts.shape[3], NULL, &loadings[0, 0], &shifts[0, 0, 0],
    )
    cdef int status
    if loadings.shape[1] != s.components or threads < 1:
        raise ValueError("loadings must be (outputs, components), and threads at least 1")
    if shifts.shape[0] != s.outputs or len(also_unshifted) != s.outputs:
        raise ValueError("shifts must be (outputs, draws, length)")
    if edges.shape[0] != s.outputs or not 1 <= edges.shape[1] <= MOST_EDGES:
        raise ValueError(f"each output needs from 1 to {MOST_EDGES} edges")
    others = np.flatnonzero(also_unshifted)
    expected = s.outputs + len(others), s.draws, edges.shape[1] + 1
    if (counts.shape[0], counts.shape[1], counts.shape[4]) != expected:
        raise ValueError("counts must be (tables, draws, rows, pieces, edges + 1)")
    if s.pieces < 1 or s.length % s.pieces:
        raise ValueError("the pieces must divide the length of a row")
    cdef uintptr_t[:, :, ::1] lines = lines_of(components, &s)
    cdef uintptr_t[::1] unshifted = np.zeros(s.outputs, np.uintp)
    for table, output in enumerate(others, s.outputs):
        unshifted[output] = <uintptr_t>&counts[table, 0, 0, 0, 0]
    s.values = <const double *const *>&lines[0, 0, 0]
    with nogil:
        status = count_cells_for(isa)(
            &s, edges.shape[1], &edges[0, 0], &counts[0, 0, 0, 0, 0], <int32_t **>&unshifted[0],
            threads,
        )
    if status:
        raise MemoryError


def add_interpolated(
    const double[:, ::1] tables, double start, double step, const double[:, ::1] places,
    double[:, ::1] sums, int isa,
):
    """A single row of `tables` or of `places` serves all rows of `sums`."""
    cdef Py_ssize_t row, rows = sums.shape[0]
    if tables.shape[0] not in (1, rows) or places.shape[0] not in (1, rows):
        raise ValueError("tables and places must have one row, or as many as sums")
    if tables.shape[1] < 2 or places.shape[1] != sums.shape[1]:
        raise ValueError("a table needs two entries, and each place a sum")
    with nogil:
        for row in range(rows):
            add_interpolated_for(isa)(
                &tables[row % tables.shape[0], 0], tables.shape[1], start, step,
                &places[row % places.shape[0], 0], places.shape[1], &sums[row, 0],
            )


cdef Tables as_tables(const int32_t[:, :, :, ::1] counts, const double[:, ::1] weights) except *:
    cdef Py_ssize_t cells = counts.shape[3]
    if weights.shape[0] != counts.shape[0] or weights.shape[1] + 1 != counts.shape[1]:
        raise ValueError("weights must be (tables, nodes), and counts have one more row")
    if cells < 1 or cells & (cells - 1) or counts.shape[2] < 1:
        raise ValueError("there must be a half, and the cells must number a power of two")
    return Tables(
        counts.shape[0], weights.shape[1], counts.shape[2], cells,
        &counts[0, 0, 0, 0], &weights[0, 0],
    )


cdef Form as_form(double kink, const float[:, ::1] terms) except *:
    if terms is None:
        return Form(kink, NULL)
    if terms.shape[0] != RATIOS or terms.shape[1] != 2:
        raise ValueError(f"terms must be ({RATIOS}, 2)")
    return Form(kink, &terms[0, 0])


def integrate(counts, weights, double kink, terms, double[:, ::1] found, int isa, int threads):
    cdef Tables tables = as_tables(counts, weights)
    cdef Form form = as_form(kink, terms)
    cdef int status
    if tables.halves != 2 or threads < 1:
        raise ValueError("counts must have two halves, and threads be at least 1")
    if found.shape[0] != tables.tables or found.shape[1] * sizeof(double) != sizeof(Integral):
        raise ValueError("found must hold the fields of an Integral for each table")
    with nogil:
        status = integrate_for(isa)(&tables, &form, <Integral *> &found[0, 0], threads)
    if status:
        raise MemoryError


def plain_indices(
    counts, weights, double kink, terms, const int32_t[::1] cells, double[::1] found, int isa,
    int threads,
):
    cdef Tables tables = as_tables(counts, weights)
    cdef Form form = as_form(kink, terms)
    cdef Py_ssize_t i
    cdef int status
    if not cells.shape[0] == found.shape[0] == tables.tables:
        raise ValueError("cells and found need one entry for each table")
    for i in range(tables.tables):
        if cells[i] < 1 or tables.cells % cells[i]:
            raise ValueError("the merged cells must divide those of the counts")
    with nogil:
        status = plain_indices_for(isa)(&tables, &form, &cells[0], &found[0], max(threads, 1))
    if status:
        raise MemoryError
