# Ranks, and the rows as points by which a design is judged.

cdef extern from "ranking.h" nogil:
    ctypedef struct Ranking:
        int32_t *order
        double *distinct
        int64_t *counts
        int32_t found

    ctypedef int rank_columns_function(const Values *, int, int32_t, Ranking *, int) noexcept nogil
    ctypedef void take_values_function(
        const Values *, int, const int64_t *, int64_t, void **, int) noexcept nogil
    rank_columns_function *rank_columns_for(int)
    take_values_function *take_values_for(int)

cdef extern from "points.h" nogil:
    enum: STRETCHES

    ctypedef struct Polyline:
        Values column
        const double *knot
        const double *level

    ctypedef int find_positions_function(
        const Polyline *, int, int64_t, float *, int) noexcept nogil
    ctypedef void hash_cells_function(
        const float *, int, int64_t, float, float, uint64_t *) noexcept nogil
    ctypedef int count_collisions_function(
        const float *, int, int32_t, float, int64_t *) noexcept nogil
    ctypedef int correlate_function(const float *, int, int64_t, double *) noexcept nogil
    ctypedef int count_uncorrelated_function(
        const float *, int, int64_t, double, int64_t *) noexcept nogil
    ctypedef double variogram_function(const float *, int64_t, int64_t) noexcept nogil
    find_positions_function *find_positions_for(int)
    hash_cells_function *hash_cells_for(int)
    count_collisions_function *count_collisions_for(int)
    correlate_function *correlate_for(int)
    count_uncorrelated_function *count_uncorrelated_for(int)
    variogram_function *variogram_for(int)

KNOT_COUNT = STRETCHES + 1


def take_values(columns, const int64_t[::1] rows, int isa, int threads):
    """As `[column[rows] for column in columns]`."""
    cdef int c, count = len(columns)
    require(count > 0 and rows.shape[0] > 0 and threads > 0, "nothing to take")
    cdef int64_t length = len(columns[0])
    require(np.asarray(rows).view(np.uint64).max() < length, "a row beyond the columns")
    taken = [np.empty(rows.shape[0], column.dtype) for column in columns]
    cdef Values *values = <Values *>zeroed(count, sizeof(Values) + sizeof(void *))
    cdef void **places = <void **>(values + count)
    cdef Values own
    try:
        for c in range(count):
            describe_values(&values[c], columns[c], length)
            describe_values(&own, taken[c], rows.shape[0])
            places[c] = <void *>own.start
        with nogil:
            take_values_for(isa)(values, count, &rows[0], rows.shape[0], places, threads)
    finally:
        free(values)
    return taken


def rank_columns(columns, int isa, int threads):
    """Each column's order, distinct values and counts, and how many are distinct: see Ranking."""
    cdef int c, status, count = len(columns)
    require(count > 0 and threads > 0, "no columns")
    cdef int32_t rows = checked_rows(len(columns[0]))
    shape = count, rows
    arrays = np.empty(shape, np.int32), np.empty(shape), np.empty(shape, np.int64)
    cdef int32_t[:, ::1] order = arrays[0]
    cdef double[:, ::1] distinct = arrays[1]
    cdef int64_t[:, ::1] counts = arrays[2]
    cdef Values *values = <Values *>zeroed(count, sizeof(Values))
    cdef Ranking *ranking = NULL
    try:
        ranking = <Ranking *>zeroed(count, sizeof(Ranking))
        for c in range(count):
            describe_values(&values[c], columns[c], rows)
            ranking[c] = Ranking(&order[c, 0], &distinct[c, 0], &counts[c, 0], 0)
        with nogil:
            status = rank_columns_for(isa)(values, count, rows, ranking, threads)
        check_memory(status)
        return (*arrays, [ranking[c].found for c in range(count)])
    finally:
        free(values)
        free(ranking)


def find_positions(columns, knots, int isa, int threads):
    """A line for each column, as `numpy.interp` gives it; None if a value is not finite.

    Each column has a pair of `knots`: their values and their levels.
    """
    cdef const double[::1] knot, level
    cdef int c, finite, count = len(columns)
    require(0 < count == len(knots) and threads > 0, "columns without their knots")
    cdef int64_t rows = len(columns[0])
    positions = np.empty((count, rows), np.float32)
    cdef float[:, ::1] position = positions
    cdef Polyline *line = <Polyline *>zeroed(count, sizeof(Polyline))
    try:
        for c in range(count):
            describe_values(&line[c].column, columns[c], rows)
            knot, level = knots[c]
            require(knot.shape[0] == level.shape[0] == STRETCHES + 1, "a wrong number of knots")
            line[c].knot, line[c].level = &knot[0], &level[0]
        with nogil:
            finite = find_positions_for(isa)(line, count, rows, &position[0, 0], threads)
    finally:
        free(line)
    return positions if finite else None


cdef int check_points(const float[:, ::1] points) except -1:
    return require(points.shape[0] > 0 and points.shape[1] > 0, "no points")


def hash_cells(const float[:, ::1] points, float cells, float shift, int isa):
    check_points(points)
    keys = np.empty(points.shape[1], np.uint64)
    cdef uint64_t[::1] key = keys
    with nogil:
        hash_cells_for(isa)(&points[0, 0], points.shape[0], points.shape[1], cells, shift, &key[0])
    return keys


def count_collisions(const float[:, ::1] points, float cells, int isa):
    """How many rows fall in a cell that another has taken, and how many pairs share a cell."""
    cdef int64_t found[2]
    cdef int status
    check_points(points)
    cdef int32_t rows = checked_rows(points.shape[1])
    with nogil:
        status = count_collisions_for(isa)(&points[0, 0], points.shape[0], rows, cells, found)
    check_memory(status)
    return found[0], found[1]


def correlate(const float[:, ::1] lines, int isa):
    """The correlation of each line with each later one, and 0 elsewhere."""
    check_points(lines)
    correlations = np.zeros((lines.shape[0], lines.shape[0]))
    cdef double[:, ::1] correlation = correlations
    with nogil:
        status = correlate_for(isa)(
            &lines[0, 0], lines.shape[0], lines.shape[1], &correlation[0, 0])
    check_memory(status)
    return correlations


def count_uncorrelated(const float[:, ::1] points, double bound, int isa):
    """How many pairs of the lines' polynomials correlate by less than that, and of how many."""
    cdef int64_t found[2]
    cdef int status
    check_points(points)
    with nogil:
        status = count_uncorrelated_for(isa)(
            &points[0, 0], points.shape[0], points.shape[1], bound, found)
    check_memory(status)
    return found[0], found[1]


def variogram(const float[:, ::1] lines, int64_t lag, int isa):
    """One less each line's correlation with itself at that lag."""
    cdef Py_ssize_t k
    check_points(lines)
    require(lag > 0, "no lag")
    values = np.empty(lines.shape[0])
    cdef double[::1] value = values
    with nogil:
        for k in range(lines.shape[0]):
            value[k] = variogram_for(isa)(&lines[k, 0], lines.shape[1], lag)
    return values


def places_by_row(const int32_t[::1] order, const int64_t[:] counts):
    """Each row's place among the distinct values."""
    cdef Py_ssize_t i, start = 0, place = -1, rows = order.shape[0]
    places = np.zeros(rows, np.intp)
    cdef Py_ssize_t[::1] own = places
    cdef unsigned char[::1] opens = np.zeros(rows, np.uint8)
    for i in range(counts.shape[0]):
        require(0 <= start < rows, "counts of other rows")
        opens[start] = 1
        start += counts[i]
    for i in range(rows):
        require(0 <= order[i] < rows, "an order of other rows")
        place += opens[i]
        own[order[i]] = place
    return places
