# From a surrogate's samples to histograms, and from those to indices.

cdef extern from "histogram.h" nogil:
    enum:
        MOST_EDGES

    ctypedef struct Samples:
        ptrdiff_t outputs, components, draws, rows, length, pieces
        const double *const *values
        const double *loadings
        const double *shifts

    ctypedef void add_interpolated_function(
        const double *, ptrdiff_t, double, double, const double *, ptrdiff_t, double *
    ) noexcept
    ctypedef int count_cells_function(
        const Samples *, ptrdiff_t, const double *, int32_t *, int32_t **, int
    ) noexcept
    add_interpolated_function *add_interpolated_for(int isa)
    count_cells_function *count_cells_for(int isa)


cdef extern from "ladder.h" nogil:
    enum:
        C_RATIO_OCTAVES "RATIO_OCTAVES"
        C_RATIO_BITS "RATIO_BITS"
        RATIOS

    ctypedef struct Form:
        double kink
        const float *terms

    ctypedef struct Tables:
        ptrdiff_t tables, nodes, halves, cells
        const int32_t *counts
        const double *weights

    ctypedef struct Integral:
        pass

    ctypedef int integrate_function(const Tables *, const Form *, Integral *, int) noexcept
    ctypedef int plain_indices_function(
        const Tables *, const Form *, const int32_t *, double *, int
    ) noexcept
    integrate_function *integrate_for(int isa)
    plain_indices_function *plain_indices_for(int isa)


RATIO_OCTAVES, RATIO_BITS = C_RATIO_OCTAVES, C_RATIO_BITS


cdef uintptr_t[:, :, ::1] lines_of(components, const Samples *s):
    """Where each row of each component lies. A component is some arrays, one after the other."""
    cdef uintptr_t[:, :, ::1] lines = np.empty((s.draws, s.rows, s.components), np.uintp)
    cdef const double[:, :, :] part
    cdef Py_ssize_t c, draw, row, first
    for c in range(s.components):
        first = 0
        for part in components[c]:
            is_whole = part.shape[2] == s.length and (s.length == 1 or part.strides[2] == 8)
            if part.shape[0] != s.draws or not is_whole or first + part.shape[1] > s.rows:
                raise ValueError("a component must be (draws, rows, length), with unbroken rows")
            for draw in range(s.draws):
                for row in range(part.shape[1]):
                    lines[draw, first + row, c] = <uintptr_t>&part[draw, row, 0]
            first += part.shape[1]
        if first != s.rows:
            raise ValueError("a component has too few rows")
    return lines


def count_cells(
    list components, const double[:, ::1] loadings, const double[:, :, ::1] shifts,
    const double[:, ::1] edges, int32_t[:, :, :, :, ::1] counts, also_unshifted, int isa,
    int threads,
):
    """`counts` has a table for each output, and then one for each that is `also_unshifted`."""
    cdef Samples s = Samples(
        loadings.shape[0], len(components), shifts.shape[1], counts.shape[2], shifts.shape[2],
        counts.shape[3], NULL, &loadings[0, 0], &shifts[0, 0, 0],
    )
    cdef int status
    if loadings.shape[1] != s.components or threads < 1:
        raise ValueError("loadings must be (outputs, components), and threads at least 1")
    if shifts.shape[0] != s.outputs or len(also_unshifted) != s.outputs:
        raise ValueError("shifts must be (outputs, draws, length)")
    if edges.shape[0] != s.outputs or not 1 <= edges.shape[1] <= MOST_EDGES:
        raise ValueError(f"each output needs from 1 to {MOST_EDGES} edges")
    others = np.flatnonzero(also_unshifted)
    expected = s.outputs + len(others), s.draws, edges.shape[1] + 1
    if (counts.shape[0], counts.shape[1], counts.shape[4]) != expected:
        raise ValueError("counts must be (tables, draws, rows, pieces, edges + 1)")
    if s.pieces < 1 or s.length % s.pieces:
        raise ValueError("the pieces must divide the length of a row")
    cdef uintptr_t[:, :, ::1] lines = lines_of(components, &s)
    cdef uintptr_t[::1] unshifted = np.zeros(s.outputs, np.uintp)
    for table, output in enumerate(others, s.outputs):
        unshifted[output] = <uintptr_t>&counts[table, 0, 0, 0, 0]
    s.values = <const double *const *>&lines[0, 0, 0]
    with nogil:
        status = count_cells_for(isa)(
            &s, edges.shape[1], &edges[0, 0], &counts[0, 0, 0, 0, 0], <int32_t **>&unshifted[0],
            threads,
        )
    if status:
        raise MemoryError


def add_interpolated(
    const double[:, ::1] tables, double start, double step, const double[:, ::1] places,
    double[:, ::1] sums, int isa,
):
    """A single row of `tables` or of `places` serves all rows of `sums`."""
    cdef Py_ssize_t row, rows = sums.shape[0]
    if tables.shape[0] not in (1, rows) or places.shape[0] not in (1, rows):
        raise ValueError("tables and places must have one row, or as many as sums")
    if tables.shape[1] < 2 or places.shape[1] != sums.shape[1]:
        raise ValueError("a table needs two entries, and each place a sum")
    with nogil:
        for row in range(rows):
            add_interpolated_for(isa)(
                &tables[row % tables.shape[0], 0], tables.shape[1], start, step,
                &places[row % places.shape[0], 0], places.shape[1], &sums[row, 0],
            )


cdef Tables as_tables(const int32_t[:, :, :, ::1] counts, const double[:, ::1] weights) except *:
    cdef Py_ssize_t cells = counts.shape[3]
    if weights.shape[0] != counts.shape[0] or weights.shape[1] + 1 != counts.shape[1]:
        raise ValueError("weights must be (tables, nodes), and counts have one more row")
    if cells < 1 or cells & (cells - 1) or counts.shape[2] < 1:
        raise ValueError("there must be a half, and the cells must number a power of two")
    return Tables(
        counts.shape[0], weights.shape[1], counts.shape[2], cells,
        &counts[0, 0, 0, 0], &weights[0, 0],
    )


cdef Form as_form(double kink, const float[:, ::1] terms) except *:
    if terms is None:
        return Form(kink, NULL)
    if terms.shape[0] != RATIOS or terms.shape[1] != 2:
        raise ValueError(f"terms must be ({RATIOS}, 2)")
    return Form(kink, &terms[0, 0])


def integrate(counts, weights, double kink, terms, double[:, ::1] found, int isa, int threads):
    cdef Tables tables = as_tables(counts, weights)
    cdef Form form = as_form(kink, terms)
    cdef int status
    if tables.halves != 2 or threads < 1:
        raise ValueError("counts must have two halves, and threads be at least 1")
    if found.shape[0] != tables.tables or found.shape[1] * sizeof(double) != sizeof(Integral):
        raise ValueError("found must hold the fields of an Integral for each table")
    with nogil:
        status = integrate_for(isa)(&tables, &form, <Integral *> &found[0, 0], threads)
    if status:
        raise MemoryError


def plain_indices(
    counts, weights, double kink, terms, const int32_t[::1] cells, double[::1] found, int isa,
    int threads,
):
    cdef Tables tables = as_tables(counts, weights)
    cdef Form form = as_form(kink, terms)
    cdef Py_ssize_t i
    cdef int status
    if not cells.shape[0] == found.shape[0] == tables.tables:
        raise ValueError("cells and found need one entry for each table")
    for i in range(tables.tables):
        if cells[i] < 1 or tables.cells % cells[i]:
            raise ValueError("the merged cells must divide those of the counts")
    with nogil:
        status = plain_indices_for(isa)(&tables, &form, &cells[0], &found[0], max(threads, 1))
    if status:
        raise MemoryError
