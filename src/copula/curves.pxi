# The boxes that show which runs lie on curves.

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

NEIGHBOUR_COUNT = NEIGHBOURS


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
