"""Copies of rows between memory orders, which NumPy makes slowly and on one thread."""

import numpy as np

import fsens._kernels.sampling as kernel
from fsens._base.arrays import Array, Floats

_VALUES_PER_THREAD = 2**15  # fewer are copied before a sleeping thread wakes


def copy_into(target: Floats, source: Array, threads: int = 1) -> bool:
    """Returns whether every value is finite."""
    team = min(threads, 1 + source.size // _VALUES_PER_THREAD)
    return kernel.copy(np.require(source, np.float64, "A"), target, team)


def copy_by_rows(x: Array) -> Array:
    """In C order, as a model gets its inputs."""
    if x.dtype != np.float64 or x.flags.c_contiguous:
        return x.copy()
    copy = np.empty(x.shape)
    copy_into(copy, x)
    return copy
