"""The tables with which the sampling kernel draws the very normal numbers that NumPy would."""

from functools import cache

import numpy as np

import fsens._kernels.sampling as kernel
from fsens._base.arrays import Array

_STEPS = 2.0**52  # across a layer
_ONE_STEP = 1 << 9  # in a random word, above the layer's eight bits and the sign


@cache
def ziggurat() -> tuple[Array, Array, Array]:
    """The widths, heights and inner limits of sampling.h.

    NumPy does not export its widths. Each is the number that it draws from a word of one step.
    """
    bits = np.random.SFC64(0)
    generator, state, widths = np.random.Generator(bits), bits.state, np.empty(kernel.layers)
    for layer in range(kernel.layers):
        state["state"]["state"] = np.array([_ONE_STEP + layer, 0, 0, 0], dtype=np.uint64)
        bits.state = state
        widths[layer] = generator.standard_normal()
    # Layer 0 is the base with the tail, layer 1 the top, and the others widen downwards.
    narrower = np.array([widths[-1], 0, *widths[1:-1]])
    heights = np.append(1, np.exp(-0.5 * (_STEPS * widths[1:]) ** 2))
    return widths, heights, (_STEPS * narrower / widths).astype(np.uint64)
