# The controls of an even design.

cdef extern from "controls.h" nogil:
    ctypedef int select_terms_function(
        const double *, const double *, int, double, double, int, int32_t *) noexcept nogil
    ctypedef int grow_tree_function(const float *, int, int64_t, int, int32_t *) noexcept nogil
    select_terms_function *select_terms_for(int)
    grow_tree_function *grow_tree_for(int)


def select_terms(const double[:, ::1] gram, const double[::1] moments, double n,
                 double least_gain, int most, int isa):
    cdef int found, count = moments.shape[0]
    require(0 < count == gram.shape[0] == gram.shape[1] and most > 0, "terms without their sums")
    terms = np.empty(most, np.int32)
    cdef int32_t[::1] chosen = terms
    with nogil:
        found = select_terms_for(isa)(
            &gram[0, 0], &moments[0], count, n, least_gain, most, &chosen[0])
    check_memory(found)
    return terms[:found]


def grow_tree(const float[:, ::1] ranks, int depth, int isa):
    cdef int status
    require(ranks.shape[0] > 1 and 0 <= depth < 31, "no inputs, or too deep a tree")
    leaves = np.empty(checked_rows(ranks.shape[1]), np.int32)
    cdef int32_t[::1] leaf = leaves
    with nogil:
        status = grow_tree_for(isa)(
            &ranks[0, 0], ranks.shape[0] - 1, ranks.shape[1], depth, &leaf[0])
    check_memory(status)
    return leaves
