# Features of the ranks, and the tests that are made of them.

cdef extern from "products.h" nogil:
    ctypedef struct Variable:
        int functions
        const float *rank
        const float *score
        const float *categories
        const int32_t *rows

    ctypedef struct Terms:
        const int32_t *function
        int count, factors
        const float *weights
        int sums

    ctypedef int evaluate_features_function(
        const Variable *, int, Terms, int64_t, float *, int) noexcept nogil
    evaluate_features_function *evaluate_features_for(int)

cdef extern from "gram.h" nogil:
    ctypedef struct Lines:
        const float *matrix
        const int32_t *chosen
        int count

    ctypedef void add_products_function(Lines, Lines, int64_t, int, double *, int) noexcept nogil
    add_products_function *add_products_for(int)

cdef extern from "signs.h" nogil:
    enum: UNITS

    ctypedef double flip_signs_function(const float *, int, int64_t, double) noexcept nogil
    flip_signs_function *flip_signs_for(int)

cdef extern from "tails.h" nogil:
    enum: FEWEST_UNITS

    ctypedef double tail_of_trace_function(
        double, const double *, const double *, double) noexcept nogil
    tail_of_trace_function *tail_of_trace_for(int)

UNIT_LIMIT, LEAST_UNITS = UNITS, FEWEST_UNITS


def evaluate_features(variables, const int32_t[:, ::1] terms, const int32_t[:, ::1] rows,
                      const float[:, ::1] weights, int isa, int threads):
    """One line for each term, or for each line of `weights`. A variable is (functions, ranks,
    scores, categories), and `rows` has one line for all variables, or one for each.
    """
    cdef const float[::1] rank, score, categories
    cdef int v, status, count = len(variables)
    cdef int64_t lines = 1
    require(terms.shape[0] > 0 and terms.shape[1] >= 2, "no terms")
    require(rows.shape[1] > 0 and rows.shape[0] in (1, count), "rows of other variables")
    cdef int64_t last_row = last_label_for(isa)(&rows[0, 0], rows.shape[0] * rows.shape[1])
    cdef Terms own = Terms(&terms[0, 0], terms.shape[0], terms.shape[1], NULL, 0)
    if weights is not None:
        require(weights.shape[0] > 0 and weights.shape[1] == own.count, "weights of other terms")
        own.weights, own.sums = &weights[0, 0], weights.shape[0]
    features = np.empty((own.sums or own.count, rows.shape[1]), np.float32)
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
                variable, count, own, rows.shape[1], &feature[0, 0], threads)
    finally:
        free(variable)
    if status != FS_OK:
        raise MemoryError("fsens ran out of memory in a regression; use smaller groups")
    return features


cdef int describe_lines(Lines *into, const float[:, ::1] matrix, const int32_t[::1] chosen) except -1:
    cdef Py_ssize_t k
    require(matrix.shape[1] > 0 and chosen.shape[0] > 0, "no lines")
    for k in range(chosen.shape[0]):
        require(0 <= chosen[k] < matrix.shape[0], "a line beyond its matrix")
    into.matrix, into.chosen, into.count = &matrix[0, 0], &chosen[0], chosen.shape[0]
    return 0


def inner_products(a, b, int isa, int threads):
    """As `a @ b.T`, in double precision."""
    cdef Lines left, right
    cdef int64_t length = a.shape[1]
    require(b.shape[1] == length, "lines of unequal length")
    every = np.arange(max(len(a), len(b)), dtype=np.int32)
    describe_lines(&left, a, every[:len(a)])
    describe_lines(&right, b, every[:len(b)])
    products = np.zeros((left.count, right.count))
    cdef double[:, ::1] sums = products
    with nogil:
        add_products_for(isa)(left, right, length, False, &sums[0, 0], threads)
    return products


def extend_gram(const double[:, ::1] known, lines, chosen, int isa, int threads):
    """The Gram matrix of the `chosen` lines, given that of the first few."""
    cdef Lines every, new
    cdef Py_ssize_t i, j, old = known.shape[0]
    cdef int64_t length = lines.shape[1]
    describe_lines(&every, lines, chosen)
    require(known.shape[1] == old <= every.count, "the Gram matrix of other lines")
    new = Lines(every.matrix, every.chosen + old, every.count - old)
    gram = np.zeros((every.count, every.count))
    gram[:old, :old] = known
    cdef double[:, ::1] sums = gram
    with nogil:
        add_products_for(isa)(new, every, length, True, &sums[0, 0] + old * every.count, threads)
        for i in range(old, every.count):
            for j in range(i):
                sums[j, i] = sums[i, j]
    return gram


def flip_signs(const float[:, ::1] sums, double fitted, int isa):
    """The p-value, from one vector for each unit."""
    require(0 < sums.shape[0] <= UNITS and sums.shape[1] > 0, "too few or too many units")
    return flip_signs_for(isa)(&sums[0, 0], sums.shape[0], sums.shape[1], fitted)


def tail_of_trace(double trace, ranks, leverages, double n, int isa):
    cdef double[2] rank = ranks, leverage = leverages
    return tail_of_trace_for(isa)(trace, rank, leverage, n)
