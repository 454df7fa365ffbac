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

    ctypedef struct Parts:
        const int64_t *start
        int parts
        const float *targets
        int lines
        int64_t pitch

    ctypedef int evaluate_features_function(
        const Variable *, int, Terms, int64_t, float *, int) noexcept nogil
    ctypedef int sum_features_function(
        const Variable *, int, Terms, Parts, double *, int) noexcept nogil
    evaluate_features_function *evaluate_features_for(int)
    sum_features_function *sum_features_for(int)
    sum_features_function *predict_parts_for(int)

cdef extern from "selection.h" nogil:
    enum: MOST_TERMS, TARGETS

    ctypedef struct Lines:
        const float *matrix
        int64_t pitch
        int count

    ctypedef struct Selection:
        int target, count
        int32_t term[MOST_TERMS]
        double weight[MOST_TERMS]

    ctypedef int select_terms_function(Lines, Lines, int64_t, int, Selection *, int) noexcept nogil
    select_terms_function *select_terms_for(int)

cdef extern from "signs.h" nogil:
    enum: UNITS

    ctypedef double flip_signs_function(
        const float *, int, int64_t, double, const double *) noexcept nogil
    flip_signs_function *flip_signs_for(int)

cdef extern from "tails.h" nogil:
    enum: FEWEST_UNITS

    ctypedef double tail_of_trace_function(
        double, const double *, const double *, double) noexcept nogil
    tail_of_trace_function *tail_of_trace_for(int)

UNIT_LIMIT, LEAST_UNITS = UNITS, FEWEST_UNITS


cdef class FeatureFinder:
    """Terms of some variables, each of which is (functions, ranks, scores, categories).

    `rows` has one line for all variables, or one for each.
    """

    cdef Variable *variables
    cdef int count, isa
    cdef int64_t rows, last_row
    cdef Terms terms
    cdef object arrays

    def __cinit__(self, variables, const int32_t[:, ::1] terms, const int32_t[:, ::1] rows,
                  int isa):
        cdef const float[::1] rank, score, categories
        cdef Variable *variable
        cdef int64_t lines = 1
        self.count, self.isa, self.rows = len(variables), isa, rows.shape[1]
        self.arrays = tuple(variables), terms, rows
        require(terms.shape[0] > 0 and terms.shape[1] >= 2, "no terms")
        require(self.rows > 0 and rows.shape[0] in (1, self.count), "rows of other variables")
        self.last_row = last_label_for(isa)(&rows[0, 0], rows.shape[0] * self.rows)
        self.terms = Terms(&terms[0, 0], terms.shape[0], terms.shape[1], NULL, 0)
        self.variables = <Variable *>zeroed(self.count, sizeof(Variable))
        self.variables.rows = &rows[0, 0]  # even if there is no variable
        for v in range(self.count):
            variable = &self.variables[v]
            variable.functions, rank, score, categories = variables[v]
            require(variable.functions >= 0, "a negative number of functions")
            require(self.last_row < rank.shape[0] == score.shape[0], "a row beyond the ranks")
            variable.rank, variable.score = &rank[0], &score[0]
            variable.rows = &rows[v if rows.shape[0] > 1 else 0, 0]
            if categories is not None and variable.functions:
                require(variable.functions <= categories.shape[0], "too few categories")
                variable.categories = &categories[0]
            lines += variable.functions
        require(last_label_for(isa)(&terms[0, 0], terms.shape[0] * terms.shape[1]) < lines,
                "a function that does not exist")

    def __dealloc__(self):
        free(self.variables)

    def evaluate(self, const float[:, ::1] weights, int threads):
        """One line for each term, or for each line of `weights`."""
        cdef Terms terms = self.terms
        cdef int status
        if weights is not None:
            require(weights.shape[0] > 0 and weights.shape[1] == terms.count, "other weights")
            terms.weights, terms.sums = &weights[0, 0], weights.shape[0]
        features = aligned_floats(terms.sums or terms.count, self.rows)
        cdef float[:, ::1] feature = features
        with nogil:
            status = evaluate_features_for(self.isa)(
                self.variables, self.count, terms, self.rows, &feature[0, 0], threads)
        check_regression(status)
        return features

    def sum(self, const int64_t[::1] starts, const float[:, ::1] targets, int threads):
        """For each part of the rows, the products of the terms with the targets, or each other."""
        cdef int status
        cdef Parts parts = self.parts_from(starts)
        if targets is not None:
            require(targets.shape[0] > 0 and self.last_row < targets.shape[1], "too few targets")
            parts.targets, parts.lines = &targets[0, 0], targets.shape[0]
            parts.pitch = targets.shape[1]
        sums = np.zeros((parts.parts, parts.lines or self.terms.count, self.terms.count))
        cdef double[:, :, ::1] to = sums
        with nogil:
            status = sum_features_for(self.isa)(
                self.variables, self.count, self.terms, parts, &to[0, 0, 0], threads)
        check_regression(status)
        return sums

    def predict(self, const int64_t[::1] starts, const float[:, :, ::1] weights,
                double[:, ::1] predictions, int threads):
        """Writes each line's weighted sum at the rows of each part, by that part's own weights."""
        cdef int status
        cdef Terms terms = self.terms
        cdef Parts parts = self.parts_from(starts)
        require(weights.shape[0] == parts.parts, "weights for other parts")
        require(weights.shape[2] == terms.count, "other weights")
        require(0 < weights.shape[1] == predictions.shape[0], "weights for other lines")
        require(self.last_row < predictions.shape[1], "no room for the predictions")
        terms.weights, terms.sums = &weights[0, 0, 0], weights.shape[1]
        parts.pitch = predictions.shape[1]
        with nogil:
            status = predict_parts_for(self.isa)(
                self.variables, self.count, terms, parts, &predictions[0, 0], threads)
        check_regression(status)

    cdef Parts parts_from(self, const int64_t[::1] starts) except *:
        require(starts.shape[0] > 1, "no parts")
        for start in starts:
            require(0 <= start <= self.rows, "a part beyond the rows")
        return Parts(&starts[0], starts.shape[0] - 1, NULL, 0, 0)


cdef int check_regression(int status) except -1:
    if status != FS_OK:
        raise MemoryError("fsens ran out of memory in a regression; use smaller groups")
    return 0


cdef aligned_floats(int64_t lines, int64_t length):
    """They begin on a cache line, since a vector that spans two takes twice as long to load."""
    spare = np.empty(lines * length + 16, np.float32)
    cdef float[::1] memory = spare
    cdef int64_t skipped = -<size_t>&memory[0] % 64 // 4
    return spare[skipped:skipped + lines * length].reshape(lines, length)


def select_terms(const float[:, ::1] terms, const float[:, ::1] targets, int most, int isa,
                 int threads):
    """The better of two targets, the terms that gain on it, and their weights."""
    cdef int64_t rows = terms.shape[1]
    cdef Selection found
    cdef int status
    require(terms.shape[0] > 0 and rows > 0, "no terms")
    require(targets.shape[0] == TARGETS and targets.shape[1] == rows, "other targets")
    cdef Lines of_terms = Lines(&terms[0, 0], rows, terms.shape[0])
    cdef Lines of_targets = Lines(&targets[0, 0], rows, TARGETS)
    most = min(most, MOST_TERMS, rows - 1)
    with nogil:
        status = select_terms_for(isa)(of_terms, of_targets, rows, most, &found, threads)
    check_regression(status)
    chosen = np.array([found.term[k] for k in range(found.count)])
    return found.target, chosen, np.array([found.weight[k] for k in range(found.count)])


def flip_signs(const float[:, ::1] sums, double fitted, int isa):
    """The p-value, from one vector for each unit."""
    require(0 < sums.shape[0] <= UNITS and sums.shape[1] > 0, "too few or too many units")
    return flip_signs_for(isa)(&sums[0, 0], sums.shape[0], sums.shape[1], fitted, NULL)


def tail_of_trace(double trace, ranks, leverages, double n, int isa):
    cdef double[2] rank = ranks, leverage = leverages
    return tail_of_trace_for(isa)(trace, rank, leverage, n)
