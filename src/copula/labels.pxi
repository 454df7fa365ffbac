# Finding the rows that belong together.

cdef extern from "labels.h" nogil:
    ctypedef int32_t label_keys_function(const uint64_t *, int32_t, int32_t *) noexcept nogil
    ctypedef int32_t join_labels_function(
        const int32_t *, const int32_t *, int32_t, int32_t *) noexcept nogil
    ctypedef void group_rows_function(
        const int32_t *, int32_t, int32_t *, int32_t, int32_t *) noexcept nogil
    ctypedef double design_effect_function(
        const float *, const int32_t *, int32_t, double *, int32_t) noexcept nogil
    ctypedef uint32_t last_label_function(const int32_t *, int64_t) noexcept nogil
    ctypedef int32_t find_earlier_function(
        const int32_t *, int32_t, int32_t *, int32_t, int32_t *) noexcept nogil
    ctypedef int32_t count_agreeing_function(
        const int32_t *, const int32_t *, int32_t) noexcept nogil
    find_earlier_function *find_earlier_for(int)
    count_agreeing_function *count_agreeing_for(int)
    last_label_function *last_label_for(int)
    label_keys_function *label_keys_for(int)
    join_labels_function *join_labels_for(int)
    group_rows_function *group_rows_for(int)
    design_effect_function *design_effect_for(int)


cdef int32_t checked_rows(int64_t rows) except -1:
    require(rows > 0, "no rows")
    if rows >= 2**31:
        raise ValueError(f"{rows:,} dependent rows are too many; analyse a sample of them")
    return rows


cdef int32_t label_count(const int32_t[::1] labels, int64_t rows, int isa) except -1:
    require(labels.shape[0] == checked_rows(rows), "labels of other rows")
    cdef uint32_t most = last_label_for(isa)(&labels[0], rows)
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
    label_count(one, rows, isa)
    label_count(other, rows, isa)
    labels = np.empty(rows, np.int32)
    cdef int32_t[::1] label = labels
    with nogil:
        status = join_labels_for(isa)(&one[0], &other[0], rows, &label[0])
    check_memory(status)
    return labels


def group_rows(const int32_t[::1] labels, int isa):
    """A stable argsort."""
    cdef int32_t count = label_count(labels, labels.shape[0], isa)
    cdef int32_t[::1] sizes = np.zeros(count, np.int32)
    rows = np.empty(labels.shape[0], np.int32)
    cdef int32_t[::1] order = rows
    with nogil:
        group_rows_for(isa)(&labels[0], labels.shape[0], &sizes[0], count, &order[0])
    return rows


def design_effect(const float[::1] values, const int32_t[::1] labels, int isa):
    cdef double[::1] sums = np.zeros(label_count(labels, values.shape[0], isa))
    cdef double effect
    with nogil:
        effect = design_effect_for(isa)(
            &values[0], &labels[0], values.shape[0], &sums[0], sums.shape[0])
    return effect


def agreements(const int32_t[::1] labels, const int32_t[:, ::1] lines, int isa):
    """For each line, how often a row agrees in it with the last row before that has its label."""
    cdef Py_ssize_t k, rows = lines.shape[1]
    cdef int32_t pairs, count = label_count(labels, rows, isa)
    cdef int32_t[:, ::1] spare = np.empty((2, rows), np.int32)
    shares = np.empty(lines.shape[0])
    cdef double[::1] share = shares
    with nogil:
        pairs = find_earlier_for(isa)(&labels[0], rows, &spare[1, 0], count, &spare[0, 0])
        for k in range(lines.shape[0]):
            share[k] = count_agreeing_for(isa)(&lines[k, 0], &spare[0, 0], rows) - (rows - pairs)
    return shares / max(pairs, 1)


def first_rows(const int32_t[::1] labels, int isa):
    """The first row with each label."""
    cdef Py_ssize_t row
    firsts = np.zeros(label_count(labels, labels.shape[0], isa), np.intp)
    cdef Py_ssize_t[::1] first = firsts
    for row in range(labels.shape[0] - 1, -1, -1):
        first[labels[row]] = row
    return firsts
