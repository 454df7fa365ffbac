# From the records of fits to p-values and intervals.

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


def intervals(fits, shapes, const double[::1] p_value, const double[::1] z,
              const double[::1] excess, int isa):
    """The three ends, for each index and record. A shape is a kink, a curvature and a top."""
    cdef const double[:, ::1] record = doubles_of(fits, len(shapes))
    cdef Py_ssize_t t, k, count = record.shape[0]
    cdef double found[3]
    cdef Shape f
    require(count == p_value.shape[0] == excess.shape[0], "the tests of other records")
    require(z.shape[0] in (1, count), "the quantiles of other records")
    ends = np.empty((3, len(shapes), count))
    cdef double[:, :, ::1] end = ends
    for k in range(end.shape[1]):
        f.kink, f.curvature, f.top = shapes[k]
        for t in range(count):
            interval_of_for(isa)(<const Fit *>&record[t, 0], k, f,
                                 Evidence(p_value[t], z[t % z.shape[0]], excess[t]), found)
            end[0, k, t], end[1, k, t], end[2, k, t] = found[0], found[1], found[2]
    return ends.reshape(3, len(shapes), *fits.shape)
