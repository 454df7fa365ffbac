"""A surrogate's predictions against the model's own outputs."""

from dataclasses import replace

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes, label
from fsens._drawing.scales import scale_for

_MOST_POINTS = 5000


def draw_predictions(ax: Axes, exact: Floats, predicted: Floats, name: str, by: str) -> Axes:
    ends = [min(exact.min(), predicted.min()), max(exact.max(), predicted.max())]
    scale = replace(scale_for(exact), low=ends[0], high=ends[1])  # the worst errors must show
    scale = replace(scale, name="asinh") if scale.name == "log" and ends[0] <= 0 else scale
    scale.apply(ax, "x", "model")
    scale.apply(ax, "y", by)
    ax.plot(ends, ends, color=canvas.INK, linewidth=1)
    shown = _worst_and_sample(np.abs(predicted - exact))
    dots = exact[shown], predicted[shown]
    ax.scatter(*dots, 12, canvas.BLUE, alpha=0.45, linewidths=0, zorder=3, rasterized=True)
    missed = np.mean((predicted - exact) ** 2) / exact.var() if np.ptp(exact) else None
    error = "" if missed is None else f": {float(f'{100 * missed:.2g}'):g}% of variance missed"
    canvas.title(ax, f"{label(name, 20)}{error}")
    return ax


def _worst_and_sample(errors: Array) -> Array:
    """The points to draw: thinning must not hide the largest errors."""
    step = -(-len(errors) // _MOST_POINTS)
    return np.union1d(np.arange(0, len(errors), step), np.argsort(errors)[-_MOST_POINTS // 50 :])
