"""The kernels of the default method. Every shape and position is checked before C sees it."""

from cpython.exc cimport PyErr_Occurred
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

import numpy as np

cdef extern from "Python.h":
    # Declared to leave its exception set, for `fit` to raise once the kernel has returned.
    int check_signals "PyErr_CheckSignals"() noexcept

cdef extern from "fit.h" nogil:
    enum: MOST_AXES, LEAST_ORDERED, MOST_ORDERED, OCTAVES, NODE_SHIFT, NODES, SCALES, FS_OK
    enum: NO_SUCH_CELL
    enum: CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED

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

    ctypedef struct Axis:
        int ordered, size
        const float *score

    ctypedef struct Runs:
        const void *counts
        int has_64_bits
        int64_t rows
        const uint16_t *cell[4]

    ctypedef struct Clusters:
        int64_t count
        const int32_t *label
        double effective_count

    ctypedef struct Curves:
        int64_t patches
        const uint16_t *cell[4]
        const int32_t *cluster
        const float *runs
        const float *area
        const float *box

    ctypedef struct Table:
        int axes, given, inputs
        Axis axis[4]
        Runs runs, first_half
        Clusters clusters
        Curves curves
        float narrowest[2]
        int is_even, is_tested
        double least_score
        double *profile
        float *ratios

    ctypedef struct Divergence:
        const float *gain
        const float *cost
        float logarithm, kink, prior

    ctypedef struct Fit:
        pass

    ctypedef struct Index:
        pass

    ctypedef struct Field:
        const char *name
        size_t doubles

    const Field *FIELDS_OF_FIT
    const Field *FIELDS_OF_INDEX

    ctypedef void index_edges_function(Column *, int, int) noexcept nogil
    ctypedef int find_cells_function(
        const Column *, int, int64_t, int64_t, uint16_t *, int64_t, int) noexcept nogil
    ctypedef int count_cells_function(const Tally *, int, int64_t, int) noexcept nogil
    ctypedef int fit_tables_function(
        const Table *, int, const Divergence *, int, void *,
        int (*)() noexcept nogil, int) noexcept nogil
    ctypedef int last_cell_function(const uint16_t *, int64_t) noexcept nogil
    ctypedef void take_cells_function(
        const uint16_t *, int, int64_t, const int32_t *, int64_t, uint16_t *, int) noexcept nogil
    last_cell_function *last_cell_for(int)
    take_cells_function *take_cells_for(int)
    index_edges_function *index_edges_for(int)
    find_cells_function *find_cells_for(int)
    count_cells_function *count_cells_for(int)
    fit_tables_function *fit_tables_for(int)

cdef extern from "curves.h" nogil:
    enum: NEIGHBOURS

    ctypedef struct Points:
        int64_t count
        const float *x
        const float *y
        const float *x_width
        const float *y_width
        const int32_t *cluster

    ctypedef void measure_boxes_function(const Points *, int64_t, float (*)[2], int) noexcept nogil
    measure_boxes_function *measure_boxes_for(int)


cdef record_type(const Field *field):
    fields = []
    while field.name:
        fields.append((field.name.decode(), "f8", () if field.doubles == 1 else (field.doubles,)))
        field += 1
    return np.dtype(fields)


FIT, INDEX = record_type(FIELDS_OF_FIT), record_type(FIELDS_OF_INDEX)
MODELS = CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED
RATIO_OCTAVES, RATIO_NODE_SHIFT, RATIO_NODES = OCTAVES, NODE_SHIFT, NODES
SCALE_COUNT, AXIS_LIMIT, NEIGHBOUR_COUNT = SCALES, MOST_AXES, NEIGHBOURS


cdef inline int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"the copula kernel was given {what}")
    return 0


cdef void *zeroed(size_t count, size_t size) except NULL:
    cdef void *memory = calloc(count + 1, size)
    if memory == NULL:
        raise MemoryError("fsens ran out of memory; analyse fewer outputs in one call")
    return memory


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


def measure_boxes(const float[::1] x, const float[::1] y, const float[::1] x_width,
                  const float[::1] y_width, const int32_t[::1] clusters, int64_t stride,
                  int isa, int threads):
    cdef int64_t n = x.shape[0]
    require(0 < n == y.shape[0] == x_width.shape[0] == y_width.shape[0], "unequal coordinates")
    require(clusters is None or clusters.shape[0] == n, "points without their clusters")
    require(stride > 0, "no stride")
    areas = np.empty(((n + stride - 1) // stride, 2), dtype=np.float32)
    cdef float[:, ::1] area = areas
    cdef Points points = Points(n, &x[0], &y[0], &x_width[0], &y_width[0], NULL)
    if clusters is not None:
        points.cluster = &clusters[0]
    with nogil:
        measure_boxes_for(isa)(&points, stride, <float (*)[2]>&area[0, 0], threads)
    return areas


cdef int describe_axis(Axis *into, axis) except -1:
    cdef const float[::1] score
    cdef int ordered = axis.ordered
    into.ordered, into.size = ordered, axis.size
    require(ordered == 0 or LEAST_ORDERED <= ordered <= MOST_ORDERED, "a wrong number of cells")
    require(ordered & (ordered - 1) == 0 and ordered <= into.size, "cells that cannot be merged")
    if axis.scores is not None:
        score = axis.scores
        require(score.shape[0] == into.size, "cells without their scores")
        into.score = &score[0]
    return 0


cdef int describe_divergence(Divergence *into, divergence) except -1:
    cdef const float[:, ::1] terms
    into.kink, into.prior, into.logarithm = divergence.kink, divergence.prior, divergence.logarithm
    if divergence.terms is not None:
        terms = divergence.terms
        require(terms.shape[0] == 2 and terms.shape[1] == NODES, "terms at the wrong ratios")
        into.gain, into.cost = &terms[0, 0], &terms[1, 0]
    return 0


cdef int describe_runs(Runs *into, runs, layout, int isa) except -1:
    """Of each table, from the counts of all or from the cells of each row."""
    cdef const int32_t[:, ::1] tables = layout.tables
    cdef const int64_t[::1] offsets
    cdef const uint16_t[:, :] cells
    cdef const uint32_t[::1] short_counts
    cdef const uint64_t[::1] long_counts
    cdef Py_ssize_t t, a
    if runs.ndim == 2:
        cells = runs
        check_tables(tables, layout.sizes, None, 0)
        check_cells(cells, cells.shape[1], layout.sizes, isa)
        for t in range(tables.shape[0]):
            into[t].rows = checked_rows(cells.shape[1])
            for a in range(tables.shape[1]):
                into[t].cell[a] = &cells[tables[t, a], 0]
        return 0
    offsets = layout.offsets
    check_tables(tables, layout.sizes, offsets, len(runs))
    if runs.itemsize == 8:
        long_counts = runs
        for t in range(tables.shape[0]):
            into[t].counts, into[t].has_64_bits = &long_counts[offsets[t]], True
    else:
        short_counts = runs
        for t in range(tables.shape[0]):
            into[t].counts = &short_counts[offsets[t]]
    return 0


cdef int describe_clusters(Clusters *into, const int32_t[::1] labels, int64_t rows) except -1:
    cdef int64_t row
    cdef uint32_t steps = 0
    require(0 < labels.shape[0] == rows, "labels of other rows")
    for row in range(1, rows):
        steps |= <uint32_t>labels[row] - <uint32_t>labels[row - 1]
    require(labels[0] == 0 and steps <= 1, "clusters out of order")
    into.count, into.label = labels[rows - 1] + 1, &labels[0]
    return 0


cdef int describe_curves(Table *table, curves, int isa) except -1:
    cdef const int32_t[::1] labels = curves.labels
    cdef const uint16_t[:, ::1] cells = curves.cells
    cdef const float[::1] runs = curves.runs, area = curves.area, box = curves.box
    cdef Curves *into = &table.curves
    require(cells.shape[0] == table.axes, "patches with the wrong axes")
    require(0 < labels.shape[0] == cells.shape[1] == runs.shape[0], "patches without their runs")
    require(labels.shape[0] == area.shape[0] == box.shape[0], "patches without their areas")
    last = curves.labels.view(np.uint32).max()
    require(last < max(table.clusters.count, 1), "a patch of no cluster")
    check_cells(cells, cells.shape[1], np.array([table.axis[0].size, table.axis[1].size], "i4"), isa)
    for a in range(table.axes):
        into.cell[a] = &cells[a, 0]
    into.patches, into.cluster = runs.shape[0], &labels[0]
    into.runs, into.area, into.box = &runs[0], &area[0], &box[0]
    return 0


cdef int was_interrupted() noexcept nogil:
    with gil:
        return check_signals() != 0


cdef int raise_if_interrupted() except -1:
    return -1 if PyErr_Occurred() else 0


def fit(fits, counts, fitting, const float[:, ::1] narrowest, curves, double[::1] profile,
        float[:, :, ::1] ratios, int isa):
    """Fills a record of zeros for each table. The arguments from `curves` to `ratios` need one table."""
    layout, axes, divergences = counts.layout, counts.layout.axes, fitting.forms
    cdef const int32_t[:, ::1] tables = layout.tables
    cdef const int32_t[::1] sizes = layout.sizes
    cdef int t, a, status, total = tables.shape[0], wanted = len(divergences)
    cdef int threads = fitting.threads
    cdef Table shared
    memset(&shared, 0, sizeof(Table))
    shared.axes, shared.given, shared.inputs = tables.shape[1], counts.given, counts.inputs
    shared.is_even = fitting.is_even
    shared.is_tested, shared.least_score = fitting.is_tested, fitting.least_score
    require(total > 0 and wanted > 0 and threads > 0, "nothing to fit")
    require(shared.given >= 0 and 0 < shared.inputs < shared.axes - shared.given,
            "no input or no output")
    require(sizes.shape[0] == len(axes), "axes without their sizes")
    if narrowest is not None:
        require(narrowest.shape[0] == total and narrowest.shape[1] == 2, "bounds of other tables")
    cdef unsigned char[::1] records = fits.view(np.uint8)
    require(records.shape[0] == total * (sizeof(Fit) + wanted * sizeof(Index)), "other records")
    cdef Axis *axis = NULL
    cdef Divergence *divergence = NULL
    cdef Table *table = NULL
    cdef Runs *runs = NULL
    try:
        axis = <Axis *>zeroed(len(axes), sizeof(Axis))
        divergence = <Divergence *>zeroed(wanted, sizeof(Divergence))
        table = <Table *>zeroed(total, sizeof(Table))
        runs = <Runs *>zeroed(2 * total, sizeof(Runs))
        for a in range(len(axes)):
            describe_axis(&axis[a], axes[a])
            require(axis[a].size == sizes[a], "axes of other sizes")
        for a in range(wanted):
            describe_divergence(&divergence[a], divergences[a])
        describe_runs(runs, counts.runs, layout, isa)
        if counts.first_half is not None:
            require(shared.axes == 2, "a half of more than a plane")
            describe_runs(runs + total, counts.first_half, layout, isa)
        if counts.clusters is not None:
            describe_clusters(&shared.clusters, counts.clusters.rising, runs.rows)
            shared.clusters.effective_count = counts.clusters.effective_count
        for t in range(total):
            table[t] = shared
            table[t].runs, table[t].first_half = runs[t], runs[total + t]
            if narrowest is not None:
                table[t].narrowest[0], table[t].narrowest[1] = narrowest[t, 0], narrowest[t, 1]
            for a in range(shared.axes):
                table[t].axis[a] = axis[tables[t, a]]
        if curves is not None or profile is not None or ratios is not None:
            require(total == 1 and table.axes == 2, "more than one plane")
        if curves is not None:
            describe_curves(table, curves, isa)
        if profile is not None:
            require(profile.shape[0] == table.axis[0].size, "no room for the profile")
            table.profile = &profile[0]
        if ratios is not None:
            require(
                ratios.shape[0] == 2 and ratios.shape[1] == table.axis[0].size
                and ratios.shape[2] == table.axis[1].size, "no room for the ratios")
            table.ratios = &ratios[0, 0, 0]
        with nogil:
            status = fit_tables_for(isa)(
                table, total, divergence, wanted, &records[0], was_interrupted, threads)
        raise_if_interrupted()
        if status != FS_OK:
            raise MemoryError("fsens ran out of memory while smoothing; pass a lower threads=")
    finally:
        free(axis)
        free(divergence)
        free(table)
        free(runs)


include "controls.pxi"
include "intervals.pxi"
include "labels.pxi"
include "points.pxi"
include "products.pxi"
