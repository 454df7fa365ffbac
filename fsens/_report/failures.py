"""The pictures of a failure: the runs beside the limit, and how its probability settled."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fsens._analysis.driver import analyze_runs
from fsens._data.columns import Column
from fsens._data.limit import Limit
from fsens._data.runs import Runs, random_rows
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes
from fsens._drawing.scales import Scale, scale_for
from fsens._estimators.protocol import Options
from fsens._result import Result
from fsens._result.failures import chances
from fsens._result.tables import level

_MOST_DOTS = 1000  # of each kind
_FEWEST_RUNS = 10


def draw_near_limit(output: Column, limit: Limit, ax: Axes) -> Axes:
    y, keys = limit.measured(output), {}
    fails = limit.fails(y.values)
    heights = np.r_[y.values[np.isfinite(y.values)], limit.values]
    scale = replace(scale_for(heights), low=heights.min(), high=heights.max())
    is_blind = scale.name == "log" and scale.low <= 0
    replace(scale, name="asinh" if is_blind else scale.name).apply(ax, "y", y.name)
    for kind, rows, colour in (
        ("safe", ~fails & np.isfinite(y.values), canvas.DOT),
        ("failed", fails, canvas.RED),
    ):
        dots = np.flatnonzero(rows)[random_rows(rows.sum(), _MOST_DOTS)]
        style: dict[str, Any] = {"color": colour, "ms": 4, "mew": 0, "alpha": 0.6}
        text = f"{rows.sum():,} {kind}" + f" ({len(dots):,} shown)" * (len(dots) < int(rows.sum()))
        keys[text] = ax.plot(dots + 1, y.values[dots], "o", rasterized=True, **style)[0]
    for value in limit.values:
        keys["limit"] = ax.axhline(value, color=canvas.INK, linestyle="--", linewidth=1)
    canvas.legend_above(ax, list(keys.values()), list(keys))
    ax.set_xlabel("run")
    canvas.title(ax, "The runs and the limit")
    return ax


def draw_settling(result: Result, output: int, runs: Runs, options: Options, ax: Axes) -> Axes:
    """The same analysis of parts of the runs: the first of chosen ones, and else random ones."""
    rows, counts = np.arange(len(runs)), [len(runs) * eighths // 8 for eighths in (1, 2, 4, 6)]
    if result.design != "adaptive":
        rows, counts = np.random.default_rng(0).permutation(rows), counts[:-1]
    one_row = dict([next(iter(options.groups.items()))])
    options = replace(options, method=result.method, groups=one_row, views=None)
    found = {}
    for count in (count for count in counts if count >= _FEWEST_RUNS):
        with suppress(ValueError):  # a part may have too few valid runs
            part = analyze_runs(runs.take(np.sort(rows[:count])), options)
            found[part.n] = chances(part)[0]
    found[result.n] = chances(result)[output]
    counts, (value, low, high) = list(found), np.transpose(list(found.values()))
    least = min((p for p in found[result.n] if p > 0), default=1)
    bottom = max(np.min(low, initial=least, where=low > 0) / 2, least / 1000)
    top = min(2 * high.max(), 1)
    Scale("log", 1, bottom, top).apply(ax, "y", "probability")
    ax.set(xlim=(0, 1.05 * result.n), ylim=(bottom, top), xlabel="runs used")
    ax.vlines(counts, np.maximum(low, bottom), high, color=canvas.BAR, linewidth=3)
    ax.plot(counts, np.where(value > 0, value, np.nan), "o-", color=canvas.BLUE, markersize=4)
    canvas.title(ax, f"The estimate and its {level(result)} interval")
    return ax
