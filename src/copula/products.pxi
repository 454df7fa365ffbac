# Features of the ranks, and the test by signs that is made of them.

cdef extern from "products.h" nogil:
    ctypedef struct Variable:
        int functions
        const float *rank
        const float *score
        const float *categories
        const int32_t *rows

    ctypedef int evaluate_features_function(
        const Variable *, int, const int32_t *, int, int, int64_t, float *) noexcept nogil
    evaluate_features_function *evaluate_features_for(int)

cdef extern from "signs.h" nogil:
    enum: UNITS

    ctypedef void flip_signs_function(const float *, int, int64_t, double, Trace *) noexcept nogil
    flip_signs_function *flip_signs_for(int)

UNIT_LIMIT = UNITS


def evaluate_features(variables, const int32_t[:, ::1] terms, const int32_t[:, ::1] rows, int isa):
    """One line for each term. A variable is (functions, ranks, scores, categories), and `rows` has
    one line for all variables, or one for each.
    """
    cdef const float[::1] rank, score, categories
    cdef int v, status, count = len(variables)
    cdef int64_t lines = 1
    require(terms.shape[0] > 0 and terms.shape[1] >= 2, "no terms")
    require(rows.shape[1] > 0 and rows.shape[0] in (1, count), "rows of other variables")
    cdef int64_t last_row = np.asarray(rows).view(np.uint32).max()
    features = np.empty((terms.shape[0], rows.shape[1]), np.float32)
    cdef float[:, ::1] feature = features
    cdef Variable *variable = <Variable *>zeroed(count, sizeof(Variable))
    try:
        for v in range(count):
            variable[v].functions, rank, score, categories = variables[v]
            require(variable[v].functions >= 0, "a negative number of functions")
            require(last_row < rank.shape[0] == score.shape[0], "a row beyond the ranks")
            variable[v].rank, variable[v].score = &rank[0], &score[0]
            variable[v].rows = &rows[v if rows.shape[0] > 1 else 0, 0]
            if categories is not None and variable[v].functions:
                require(variable[v].functions <= categories.shape[0], "too few categories")
                variable[v].categories = &categories[0]
            lines += variable[v].functions
        require(np.asarray(terms).view(np.uint32).max() < lines, "a function that does not exist")
        with nogil:
            status = evaluate_features_for(isa)(
                variable, count, &terms[0, 0], terms.shape[0], terms.shape[1], rows.shape[1],
                &feature[0, 0])
    finally:
        free(variable)
    if status != FS_OK:
        raise MemoryError("fsens ran out of memory in a regression; use smaller groups")
    return features


def flip_signs(const float[:, ::1] sums, double fitted, int isa):
    """A TRACE record, from one vector for each unit."""
    require(1 < sums.shape[0] <= UNITS and sums.shape[1] > 0, "too few or too many units")
    traces = np.zeros(1, TRACE)
    flip_signs_for(isa)(
        &sums[0, 0], sums.shape[0], sums.shape[1], fitted, <Trace *>address(traces))
    return traces
