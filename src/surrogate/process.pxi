# A Gaussian process: its covariance, factor, predictions and kinks.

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


RUN_PADDING = C_RUN_PADDING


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
