"""The kernels of the default method. Every shape and position is checked before C sees it."""

from cpython.exc cimport PyErr_Occurred
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

import numpy as np

cdef extern from "isa.h":
    enum: FS_OK


cdef inline int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"the copula kernel was given {what}")
    return 0


cdef void *zeroed(size_t count, size_t size) except NULL:
    cdef void *memory = calloc(count + 1, size)
    if memory == NULL:
        raise MemoryError("fsens ran out of memory; analyse fewer outputs in one call")
    return memory


include "cells.pxi"
include "curves.pxi"
include "fit.pxi"
include "intervals.pxi"
include "labels.pxi"
include "points.pxi"
include "products.pxi"
