# From the records of fits to p-values and intervals.

cdef extern from "tails.h" nogil:
    ctypedef double normal_quantile_function(double) noexcept nogil
    ctypedef double student_quantile_function(double, double) noexcept nogil
    ctypedef double tail_of_binomial_function(double, double, double) noexcept nogil
    tail_of_binomial_function *tail_of_binomial_for(int)
    normal_quantile_function *normal_quantile_for(int)
    student_quantile_function *student_quantile_for(int)

cdef extern from "intervals.h" nogil:
    ctypedef struct Evidence:
        double p_value, z, excess

    ctypedef struct Shape:
        double kink, curvature, top

    ctypedef double join_tests_function(const double *, int) noexcept nogil
    ctypedef double p_value_of_function(const Fit *) noexcept nogil
    ctypedef void interval_of_function(const Fit *, int, Shape, Evidence, double *) noexcept nogil
    join_tests_function *join_tests_for(int)
    p_value_of_function *p_value_of_for(int)
    interval_of_function *interval_of_for(int)


cdef const double[:, ::1] doubles_of(fits, int indices):
    """One line for each record, which has at least so many indices."""
    require(fits.itemsize >= sizeof(Fit) + indices * sizeof(Index), "other records")
    return np.ascontiguousarray(fits).reshape(-1, 1).view(np.float64)


def join_tests(const double[:, :] p_values, int isa):
    """One p-value from those of each line."""
    cdef const double[:, ::1] tests = np.ascontiguousarray(p_values)
    cdef Py_ssize_t t
    joined = np.empty(tests.shape[0])
    cdef double[::1] p_value = joined
    for t in range(tests.shape[0]):
        p_value[t] = join_tests_for(isa)(&tests[t, 0], tests.shape[1])
    return joined


def p_values(fits, int isa):
    cdef const double[:, ::1] record = doubles_of(fits, 0)
    cdef Py_ssize_t t
    found = np.empty(record.shape[0])
    cdef double[::1] p_value = found
    for t in range(record.shape[0]):
        p_value[t] = p_value_of_for(isa)(<const Fit *>&record[t, 0])
    return found.reshape(fits.shape)


def tail_of_binomial(double successes, double trials, double chance, int isa):
    return tail_of_binomial_for(isa)(successes, trials, chance)


def normal_quantiles(const double[:] chances, int isa):
    return np.array([normal_quantile_for(isa)(chance) for chance in chances])


def student_quantile(double level, double freedom, int isa):
    return student_quantile_for(isa)(level, freedom)


def intervals(fits, shapes, const double[::1] p_value, const double[::1] adjusted, double level,
              int isa):
    """The three ends, for each index and record. A shape is a kink, a curvature and a top."""
    cdef const double[:, ::1] record = doubles_of(fits, len(shapes))
    cdef Py_ssize_t t, k, count = record.shape[0]
    cdef double found[3]
    cdef double units = -1, at_level = normal_quantile_for(isa)(level / 2)
    cdef const Fit *fit
    cdef Evidence evidence
    cdef const double[:, ::1] shape = np.array(shapes, np.float64).reshape(-1, 3)
    require(count == p_value.shape[0] == adjusted.shape[0], "the tests of other records")
    ends = np.empty((3, len(shapes), count))
    cdef double[:, :, ::1] end = ends
    for t in range(count):
        fit = <const Fit *>&record[t, 0]
        if fit.units != units:
            units = fit.units
            evidence.z = student_quantile_for(isa)(level, max(units - 2, 1))
        evidence.p_value, evidence.excess = p_value[t], -1
        if adjusted[t] <= level:
            evidence.excess = normal_quantile_for(isa)(max(adjusted[t], 1e-300) / 2) / at_level - 1
        for k in range(end.shape[1]):
            interval_of_for(isa)(
                fit, k, Shape(shape[k, 0], shape[k, 1], shape[k, 2]), evidence, found)
            end[0, k, t], end[1, k, t], end[2, k, t] = found[0], found[1], found[2]
    return ends.reshape(3, len(shapes), *fits.shape)
