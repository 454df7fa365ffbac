# From counts to the records of their fits.

cdef extern from "Python.h":
    # Declared to leave its exception set, for `fit` to raise once the kernel has returned.
    int check_signals "PyErr_CheckSignals"() noexcept

cdef extern from "fit.h" nogil:
    enum: LEAST_ORDERED, MOST_ORDERED, OCTAVES, NODE_SHIFT, NODES, SCALES
    enum: CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED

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
        int is_low_discrepancy, is_tested
        double least_score
        double *profile
        float *ratios

    ctypedef struct Divergence:
        const float *gain
        const float *cost
        float logarithm, kink, prior

    ctypedef struct Fit:
        double units

    ctypedef struct Index:
        pass

    ctypedef struct Field:
        const char *name
        size_t doubles

    const Field *FIELDS_OF_FIT
    const Field *FIELDS_OF_INDEX

    ctypedef int fit_tables_function(
        const Table *, int, const Divergence *, int, void *,
        int (*)() noexcept nogil, int) noexcept nogil
    fit_tables_function *fit_tables_for(int)


cdef record_type(const Field *field):
    fields = []
    while field.name:
        fields.append((field.name.decode(), "f8", () if field.doubles == 1 else (field.doubles,)))
        field += 1
    return np.dtype(fields)


FIT, INDEX = record_type(FIELDS_OF_FIT), record_type(FIELDS_OF_INDEX)
MODELS = CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED
RATIO_OCTAVES, RATIO_NODE_SHIFT, RATIO_NODES = OCTAVES, NODE_SHIFT, NODES
SCALE_COUNT, AXIS_LIMIT = SCALES, MOST_AXES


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
    sizes = np.array([table.axis[0].size, table.axis[1].size], np.int32)
    check_cells(cells, cells.shape[1], sizes, isa)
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
    """Fills a record of zeros for each table. `curves`, `profile` and `ratios` need just one."""
    layout, axes, divergences = counts.layout, counts.layout.axes, fitting.forms
    cdef const int32_t[:, ::1] tables = layout.tables
    cdef const int32_t[::1] sizes = layout.sizes
    cdef int t, a, status, total = tables.shape[0], wanted = len(divergences)
    cdef int threads = fitting.threads
    cdef Table shared
    memset(&shared, 0, sizeof(Table))
    shared.axes, shared.given, shared.inputs = tables.shape[1], counts.given, counts.inputs
    shared.is_low_discrepancy = fitting.is_low_discrepancy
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
