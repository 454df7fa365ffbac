# From values to cells, and from cells to counts.

cdef extern from "cells.h" nogil:
    enum: MOST_AXES, NO_SUCH_CELL

    ctypedef struct Values:
        const char *start
        int64_t stride
        int is_float32

    ctypedef struct Column:
        Values values
        int edges
        const double *edge
        const uint16_t *cell

    ctypedef struct Tally:
        int axes
        const uint16_t *cells[4]
        uint32_t size[4]
        uint32_t *counts

    ctypedef void index_edges_function(Column *, int, int) noexcept nogil
    ctypedef int find_cells_function(
        const Column *, int, int64_t, int64_t, uint16_t *, int64_t, int) noexcept nogil
    ctypedef int count_cells_function(const Tally *, int, int64_t, int) noexcept nogil
    ctypedef int last_cell_function(const uint16_t *, int64_t) noexcept nogil
    ctypedef void take_cells_function(
        const uint16_t *, int, int64_t, const int32_t *, int64_t, uint16_t *, int) noexcept nogil
    last_cell_function *last_cell_for(int)
    take_cells_function *take_cells_for(int)
    index_edges_function *index_edges_for(int)
    find_cells_function *find_cells_for(int)
    count_cells_function *count_cells_for(int)


cdef int check_cells(const uint16_t[:, :] cells, int64_t rows, const int32_t[::1] sizes,
                     int isa) except -1:
    cdef Py_ssize_t a
    require(cells.shape[0] == sizes.shape[0], "cells without their axes")
    require(0 < rows <= cells.shape[1] and (rows == 1 or cells.strides[1] == 2), "too few cells")
    for a in range(cells.shape[0]):
        require(last_cell_for(isa)(&cells[a, 0], rows) < sizes[a], "a cell beyond its axis")
    return 0


cdef int check_tables(const int32_t[:, ::1] tables, const int32_t[::1] sizes,
                      const int64_t[::1] offsets, int64_t length) except -1:
    """Without offsets, the tables have no counts."""
    cdef Py_ssize_t t, a
    cdef double cells
    require(2 <= tables.shape[1] <= MOST_AXES, "too few or too many axes")
    require(offsets is None or offsets.shape[0] >= tables.shape[0], "too few offsets")
    for t in range(tables.shape[0]):
        cells = 1
        for a in range(tables.shape[1]):
            require(0 <= tables[t, a] < sizes.shape[0], "an axis that does not exist")
            require(sizes[tables[t, a]] > 0, "an empty axis")
            cells *= sizes[tables[t, a]]
        require(cells < 2**26, "too large a table")
        require(offsets is None or 0 <= offsets[t] <= length - cells, "a table beyond its counts")
    return 0


cdef int describe_values(Values *into, values, int64_t rows) except -1:
    """The caller keeps the array alive."""
    cdef const double[:] doubles
    cdef const float[:] floats
    require(0 < len(values) == rows, "columns of unequal length")
    into.is_float32 = values.itemsize == 4
    if into.is_float32:
        floats = values
        into.start, into.stride = <const char *>&floats[0], floats.strides[0]
    else:
        doubles = values
        into.start, into.stride = <const char *>&doubles[0], doubles.strides[0]
    return 0


cdef class CellFinder:
    """Finds the cells of equally long columns, a block of rows at a time."""

    cdef Column *columns
    cdef int count, isa
    cdef int64_t length
    cdef object arrays

    def __cinit__(self, values, edges, cells, int isa, int threads):
        cdef const double[::1] edge
        cdef const uint16_t[::1] cell
        cdef Column *column
        require(0 < len(values) == len(edges) == len(cells), "columns without their edges")
        self.arrays = (tuple(values), tuple(edges), tuple(cells))
        self.count, self.isa, self.length = len(values), isa, len(values[0])
        self.columns = <Column *>zeroed(self.count, sizeof(Column))
        for c in range(self.count):
            column, edge, cell = &self.columns[c], edges[c], cells[c]
            describe_values(&column.values, values[c], self.length)
            require(2 <= cell.shape[0] == edge.shape[0] - 1 < 2**15, "edges without their cells")
            require(edge[cell.shape[0] - 1] == edge[cell.shape[0]] == np.inf, "unended edges")
            column.edge, column.edges, column.cell = &edge[0], cell.shape[0] - 1, &cell[0]
        with nogil:
            index_edges_for(isa)(self.columns, self.count, threads)

    def __dealloc__(self):
        free(self.columns)

    def find(self, int64_t start, int64_t rows, uint16_t[:, ::1] cells, int threads):
        cdef bint finite
        require(0 <= start <= self.length and 0 < rows <= self.length - start, "too many rows")
        require(cells.shape[0] == self.count and cells.shape[1] >= rows, "no room for the cells")
        with nogil:
            finite = find_cells_for(self.isa)(
                self.columns, self.count, start, rows, &cells[0, 0], cells.shape[1], threads)
        return finite


def count(const uint16_t[:, ::1] cells, int64_t rows, const int32_t[:, ::1] tables,
          const int32_t[::1] sizes, const int64_t[::1] offsets, uint32_t[::1] counts,
          int isa, int threads):
    cdef int t, a, status, total = tables.shape[0]
    require(offsets is not None and threads > 0, "no offsets, or no thread")
    check_tables(tables, sizes, offsets, counts.shape[0])
    require(cells.shape[0] == sizes.shape[0] and 0 < rows <= cells.shape[1], "too few cells")
    cdef Tally *tallies = <Tally *>zeroed(total, sizeof(Tally))
    with nogil:
        for t in range(total):
            tallies[t].axes, tallies[t].counts = tables.shape[1], &counts[offsets[t]]
            for a in range(tables.shape[1]):
                tallies[t].cells[a] = &cells[tables[t, a], 0]
                tallies[t].size[a] = sizes[tables[t, a]]
        status = count_cells_for(isa)(tallies, total, rows, threads)
        free(tallies)
    require(status != NO_SUCH_CELL, "a cell beyond its axis")
    if status != FS_OK:
        raise MemoryError("fsens ran out of memory while counting; pass a lower threads=")


def take_cells(const uint16_t[:, ::1] cells, const int32_t[::1] rows, int isa, int threads):
    """As `cells[:, rows]`."""
    require(cells.shape[0] > 0 and rows.shape[0] > 0, "no cells")
    require(last_label_for(isa)(&rows[0], rows.shape[0]) < cells.shape[1], "a row beyond the cells")
    taken = np.empty((cells.shape[0], rows.shape[0]), np.uint16)
    cdef uint16_t[:, ::1] to = taken
    with nogil:
        take_cells_for(isa)(&cells[0, 0], cells.shape[0], cells.shape[1], &rows[0], rows.shape[0],
                            &to[0, 0], threads)
    return taken
