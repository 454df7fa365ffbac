"""A Gaussian process's covariance and kinks, histograms of its samples, and their indices."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t, uintptr_t

import numpy as np

include "histograms.pxi"
include "process.pxi"
