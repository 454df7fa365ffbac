# The controls of a low-discrepancy design.

cdef extern from "controls.h" nogil:
    enum: TREE_LINES

    ctypedef int grow_tree_function(const double **, int, int32_t, int, int32_t *) noexcept nogil
    ctypedef int deal_in_leaves_function(
        const int32_t *, int32_t, const int32_t *, const int32_t *, int32_t,
        int32_t *) noexcept nogil
    grow_tree_function *grow_tree_for(int)
    deal_in_leaves_function *deal_in_leaves_for(int)


def grow_tree(ranks, int depth, int isa):
    cdef const double *line[TREE_LINES]
    cdef const double[::1] own
    cdef int k, status, count = len(ranks)
    require(1 < count <= TREE_LINES and 0 <= depth < 31, "a tree of the wrong size")
    cdef int32_t rows = checked_rows(len(ranks[0]))
    for k in range(count):
        own = ranks[k]
        require(own.shape[0] == rows, "ranks of other rows")
        line[k] = &own[0]
    leaves = np.empty(rows, np.int32)
    cdef int32_t[::1] leaf = leaves
    with nogil:
        status = grow_tree_for(isa)(line, count - 1, rows, depth, &leaf[0])
    check_memory(status)
    return leaves


cdef int check_permutation(const int32_t[::1] order, int32_t rows) except -1:
    cdef unsigned char *is_seen = <unsigned char *>zeroed(rows, 1)
    cdef Py_ssize_t i, seen = 0
    for i in range(order.shape[0]):
        if 0 <= order[i] < rows:
            seen += not is_seen[order[i]]
            is_seen[order[i]] = True
    free(is_seen)
    return require(seen == rows == order.shape[0], "an order that is no permutation")


def deal_in_leaves(const int32_t[::1] leaves, const int32_t[::1] drawn, const int32_t[::1] rising,
                   int isa):
    cdef int32_t status, count = label_count(leaves, leaves.shape[0], isa), rows = len(leaves)
    check_permutation(drawn, rows)
    check_permutation(rising, rows)
    donors = np.empty(rows, np.int32)
    cdef int32_t[::1] donor = donors
    with nogil:
        status = deal_in_leaves_for(isa)(&leaves[0], count, &drawn[0], &rising[0], rows, &donor[0])
    check_memory(status)
    return donors
