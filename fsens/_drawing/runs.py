"""The runs themselves, with the output's median and spread along one input."""

from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import Column
from fsens._data.runs import random_rows
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes, label, value_text
from fsens._drawing.scales import scale_for
from fsens._drawing.steps import Steps, event_of

_MOST_DOTS = 1500
_FEW_PLACES = 10


def draw_runs(ax: Axes, x: Column, y: Column, runs: tuple[Column, Column] | None = None) -> Axes:
    """Given `runs`, those are the dots, and `x` and `y` a surrogate's, which make the curves."""
    event, rng = event_of(y), np.random.default_rng(0)
    steps = Steps.of(x, y.values.astype(np.float64) if event is None else event[1])
    is_apart = x.levels is not None or len(np.unique(x.values)) <= _FEW_PLACES
    across, heights = (column.values.astype(np.float64) for column in runs or (x, y))
    places: Array
    if is_apart:
        places, is_shown = np.arange(len(steps.places)), np.isin(across, steps.places)
        across = np.searchsorted(steps.places, across) + rng.uniform(-0.3, 0.3, len(heights))
        canvas.name_columns(ax, [value_text(x, place) for place in steps.places])
        ax.set_xlabel(label(x.name, 48))
    else:
        scale = scale_for(across)
        places, is_shown = steps.places, scale.shows(across)
        scale.apply(ax, "x", x.name)
    if event is None:
        scale = scale_for(heights)
        scale.apply(ax, "y", y.name)
        is_shown &= scale.shows(heights)
        shown = Steps(steps.places, [own[scale.shows(own)] for own in steps.outputs])
        keys = _draw_spread(ax, places, steps if runs else shown, is_apart)
    else:
        keys = _draw_share(ax, places, steps, is_apart)
        heights = np.abs((heights == event[0]) - rng.uniform(0.01, 0.06, len(heights)))
        which = "" if y.levels == (False, True) else f": {label(value_text(y, event[0]), 12)}"
        ax.set_ylabel(f"runs with {label(y.name, 22)}{which}")
    if runs:
        keys = {f"surrogate's {text}": key for text, key in keys.items() if text[:3] != "its"}

    rows = np.flatnonzero(is_shown)
    dots = rows[random_rows(len(rows), _MOST_DOTS)]
    size = 4.0 if len(dots) < 300 else 2.5
    style: dict[str, Any] = {"ms": size, "mew": 0, "color": canvas.DOT, "alpha": 0.55, "zorder": 1}
    text = "runs" if len(dots) == len(rows) else f"{len(dots):,} of the runs"
    keys[text] = ax.plot(across[dots], heights[dots], "o", rasterized=True, **style)[0]
    if hidden := len(heights) - len(rows):
        keys[f"not shown: {hidden:,}"] = ax.plot([], [], " ")[0]
    canvas.legend_above(ax, list(keys.values()), list(keys))
    canvas.title(ax, f"{label(y.name, 18)} along {label(x.name, 22)}")
    return ax


def _draw_spread(ax: Axes, places: Array, steps: Steps, is_apart: bool) -> dict[str, Any]:
    is_held = np.array([len(own) > 0 for own in steps.outputs])
    steps = Steps(steps.places[is_held], [own for own in steps.outputs if len(own)])
    low, median, high = map(steps.quantiles, (0.1, 0.5, 0.9))
    line, band = _draw_band(ax, places[is_held], low, median, high, is_apart)
    return {"median": line, "middle 80%": band}


def _draw_share(ax: Axes, places: Array, steps: Steps, is_apart: bool) -> dict[str, Any]:
    from scipy.special import betaincinv

    yes, sizes = np.array([(own.sum(), len(own)) for own in steps.outputs]).T
    low, high = (betaincinv(yes + 0.5, sizes - yes + 0.5, tail) for tail in (0.025, 0.975))
    line, band = _draw_band(ax, places, low, yes / sizes, high, is_apart)
    ax.set_ylim(0, 1)
    ax.set_yticks(np.linspace(0, 1, 5), [f"{share}%" for share in range(0, 101, 25)])
    return {"share": line, "its uncertainty": band}


def _draw_band(
    ax: Axes, places: Array, low: Floats, middle: Floats, high: Floats, is_apart: bool
) -> tuple[Any, Any]:
    """Categories and single values are not joined, since nothing lies between them."""
    style: dict[str, Any] = {"color": canvas.SKY, "alpha": 0.3, "linewidth": 0, "zorder": 0}
    if is_apart:
        band = ax.bar(places, high - low, 0.76, bottom=low, **style)
        ax.use_sticky_edges = False
        return ax.hlines(middle, places - 0.38, places + 0.38, canvas.BLUE, linewidth=2.2), band
    line = ax.plot(places, middle, color=canvas.BLUE, linewidth=2.2, clip_on=False)[0]
    return line, ax.fill_between(places, low, high, **style)
