# Finding the rows that belong together.

cdef extern from "labels.h" nogil:
    ctypedef int32_t label_keys_function(const uint64_t *, int32_t, int32_t *) noexcept nogil
    ctypedef int32_t join_labels_function(
        const int32_t *, const int32_t *, int32_t, int32_t *) noexcept nogil
    ctypedef void group_rows_function(
        const int32_t *, int32_t, int32_t *, int32_t, int32_t *) noexcept nogil
    ctypedef double design_effect_function(
        const float *, const int32_t *, int32_t, double *, int32_t) noexcept nogil
    label_keys_function *label_keys_for(int)
    join_labels_function *join_labels_for(int)
    group_rows_function *group_rows_for(int)
    design_effect_function *design_effect_for(int)

cdef extern from "points.h" nogil:
    enum: STRETCHES

    ctypedef struct Polyline:
        double *knot
        double *level

    ctypedef int find_positions_function(
        const Polyline *, const char *, int64_t, int, int64_t, float *) noexcept nogil
    ctypedef void hash_cells_function(
        const float *, int, int64_t, float, float, uint64_t *) noexcept nogil
    find_positions_function *find_positions_for(int)
    hash_cells_function *hash_cells_for(int)

ctypedef fused real_t:
    float
    double

KNOT_COUNT = STRETCHES + 1


cdef int32_t checked_rows(int64_t rows) except -1:
    require(rows > 0, "no rows")
    if rows >= 2**31:
        raise ValueError(f"{rows:,} dependent rows are too many; analyse a sample of them")
    return rows


cdef int32_t label_count(const int32_t[::1] labels, int64_t rows) except -1:
    require(labels.shape[0] == checked_rows(rows), "labels of other rows")
    most = np.asarray(labels).view(np.uint32).max()  # a negative label is then a huge one
    require(most < rows, "more labels than rows")
    return most + 1


cdef int check_memory(int32_t status) except -1:
    if status < 0:
        raise MemoryError("fsens ran out of memory while judging the design; analyse fewer runs")
    return 0


def label_keys(const uint64_t[::1] keys, int isa):
    cdef int32_t status, rows = checked_rows(keys.shape[0])
    labels = np.empty(rows, np.int32)
    cdef int32_t[::1] label = labels
    with nogil:
        status = label_keys_for(isa)(&keys[0], rows, &label[0])
    check_memory(status)
    return labels


def join_labels(const int32_t[::1] one, const int32_t[::1] other, int isa):
    cdef int32_t status, rows = checked_rows(one.shape[0])
    label_count(one, rows)
    label_count(other, rows)
    labels = np.empty(rows, np.int32)
    cdef int32_t[::1] label = labels
    with nogil:
        status = join_labels_for(isa)(&one[0], &other[0], rows, &label[0])
    check_memory(status)
    return labels


def group_rows(const int32_t[::1] labels, int isa):
    """A stable argsort."""
    cdef int32_t count = label_count(labels, labels.shape[0])
    cdef int32_t[::1] sizes = np.bincount(labels).astype(np.int32)
    rows = np.empty(labels.shape[0], np.int32)
    cdef int32_t[::1] order = rows
    with nogil:
        group_rows_for(isa)(&labels[0], labels.shape[0], &sizes[0], count, &order[0])
    return rows


def design_effect(const float[::1] values, const int32_t[::1] labels, int isa):
    cdef double[::1] sums = np.zeros(label_count(labels, values.shape[0]))
    cdef double effect
    with nogil:
        effect = design_effect_for(isa)(
            &values[0], &labels[0], values.shape[0], &sums[0], sums.shape[0])
    return effect


def find_positions(const real_t[:] values, const double[::1] knots, const double[::1] levels,
                   float[::1] positions, int isa):
    """As `numpy.interp`. Returns whether every value was finite."""
    cdef Polyline line
    cdef bint finite
    require(knots.shape[0] == levels.shape[0] == STRETCHES + 1, "a wrong number of knots")
    require(0 < values.shape[0] == positions.shape[0], "no room for the positions")
    for k in range(STRETCHES + 1):
        line.knot[k], line.level[k] = knots[k], levels[k]
    with nogil:
        finite = find_positions_for(isa)(
            &line, <const char *>&values[0], values.strides[0], sizeof(real_t) == 4,
            values.shape[0], &positions[0])
    return finite


def hash_cells(const float[:, ::1] points, float cells, float shift, int isa):
    require(points.shape[0] > 0 and points.shape[1] > 0, "no points")
    keys = np.empty(points.shape[1], np.uint64)
    cdef uint64_t[::1] key = keys
    with nogil:
        hash_cells_for(isa)(&points[0, 0], points.shape[0], points.shape[1], cells, shift, &key[0])
    return keys
