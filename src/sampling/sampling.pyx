"""The rows of a design: random tiles, quantiles from a table, and copies. See sampling.h."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

cdef extern from "sampling.h" nogil:
    enum:
        LAYERS
        POOL_WORDS
        STRIPE
        CELL_BITS
        CELL_TERMS

    ctypedef struct Ziggurat:
        const double *widths
        const double *heights
        const uint64_t *inner

    ctypedef struct Tiling:
        ptrdiff_t inputs, tile_rows, linked_count
        const uint8_t *is_normal
        const int64_t *linked
        const double *root
        const double *shifts
        const double *scales

    ctypedef struct Steps:
        ptrdiff_t down, across

    int copy_matrix(const double *, Steps, double *, Steps, ptrdiff_t, ptrdiff_t, int)
    int draw_tiles(
        const Tiling *, const Ziggurat *, const uint32_t *, int64_t, ptrdiff_t, double *, int)
    void look_up_quantiles(
        const double *, ptrdiff_t, double, double, const double *, ptrdiff_t, double *)

layers = LAYERS
cell_bits = CELL_BITS
cell_terms = CELL_TERMS


include "../require.pxi"


def draw(tuple tiling_arrays, ptrdiff_t tile_rows, tuple ziggurat_arrays,
         const uint32_t[::1] pool, int64_t start, double[:, ::1] x, int threads):
    cdef const uint8_t[::1] is_normal
    cdef const int64_t[::1] linked
    cdef const double[:, ::1] root
    cdef const double[::1] shifts, scales, widths, heights
    cdef const uint64_t[::1] inner
    is_normal, linked, root, shifts, scales = tiling_arrays
    widths, heights, inner = ziggurat_arrays
    cdef ptrdiff_t k, inputs = x.shape[0], rows = x.shape[1]
    require(inputs == is_normal.shape[0] == shifts.shape[0] == scales.shape[0])
    require(linked.shape[0] == root.shape[0] == root.shape[1])
    for k in range(linked.shape[0]):
        require(0 <= linked[k] < inputs)
    require(widths.shape[0] == heights.shape[0] == inner.shape[0] == LAYERS)
    require(start >= 0 and tile_rows > 0 and tile_rows % STRIPE == 0 and rows > 0 and threads > 0)
    require(pool.shape[0] == POOL_WORDS)
    cdef Tiling tiling = Tiling(
        inputs, tile_rows, linked.shape[0],
        &is_normal[0], &linked[0], &root[0, 0], &shifts[0], &scales[0],
    )
    cdef Ziggurat ziggurat = Ziggurat(&widths[0], &heights[0], &inner[0])
    cdef int status
    with nogil:
        status = draw_tiles(&tiling, &ziggurat, &pool[0], start, rows, &x[0, 0], threads)
    if status:
        raise MemoryError


def look_up(const double[:, :, ::1] table, double low, double high, const double[::1] u,
            double[::1] x):
    require(table.shape[1] == 2 and table.shape[2] == CELL_TERMS and u.shape[0] == x.shape[0])
    with nogil:
        look_up_quantiles(&table[0, 0, 0], table.shape[0], low, high, &u[0], u.shape[0], &x[0])


cdef Steps steps_of(const double[:, :] matrix):
    cdef ptrdiff_t size = sizeof(double)
    return Steps(matrix.strides[0] // size, matrix.strides[1] // size)


def copy(const double[:, :] source, double[:, :] target, int threads):
    """Both are aligned. Returns whether every value is finite."""
    cdef ptrdiff_t rows = source.shape[0], columns = source.shape[1]
    require(target.shape[0] == rows and target.shape[1] == columns and threads > 0)
    cdef Steps reading = steps_of(source), writing = steps_of(target)
    cdef bint finite
    with nogil:
        finite = copy_matrix(&source[0, 0], reading, &target[0, 0], writing, rows, columns, threads)
    return finite
