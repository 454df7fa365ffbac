"""Pictures of how far a result can be trusted."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fsens._analysis.driver import analyze_runs
from fsens._analysis.options import check_options
from fsens._base.arrays import Array
from fsens._base.checks import whole_number
from fsens._base.notes import SensitivityWarning
from fsens._data.columns import Key, Keys, read_columns
from fsens._data.runs import Runs, read_runs
from fsens._divergence import Divergence
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes, label
from fsens._drawing.scales import scale_for
from fsens._result import Estimate, index_name
from fsens._result.ranking import overall_order
from fsens._result.tables import level
from fsens.plot._indices import draw_bands

_MOST_HALVINGS = 7
_FEWEST_RUNS_TO_HALVE = 60
_MOST_POINTS = 5000


def convergence(
    x: Any,
    y: Any,
    *,
    output: Key | None = None,
    index: str | Divergence = "delta",
    top: int = 6,
    names: Sequence[str] | None = None,
    categorical: Keys | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The index of the `top` inputs from all the runs, from half of them, a quarter, and so on.

    Lines that level off within narrow bands say that there are enough runs. The subsets are
    nested, random and always the same. This costs about two analyses; `options` go to `analyze`.
    """
    top = whole_number("top", top, least=1)
    runs = read_runs(x, y, names, categorical)
    checked = check_options(runs.names, index=[index], **options)
    if not checked.joint_output:
        effect = runs.outputs[canvas.chosen(output, [c.name for c in runs.outputs], "output")]
        runs = Runs(runs.inputs, (effect,), True)
    results = [analyze_runs(runs, checked)]
    runs = runs.valid(checked.on_invalid)
    rows = np.random.default_rng(0).permutation(len(runs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SensitivityWarning)  # that a subset is small is the point
        while len(results) <= _MOST_HALVINGS and len(rows) >= _FEWEST_RUNS_TO_HALVE:
            rows = rows[: len(rows) // 2]
            results.append(analyze_runs(runs.take(np.sort(rows)), checked))

    whole, order = results[0], overall_order(results[0])[:top]
    name = index_name(whole)
    parts = [(result[name].value, result[name].low, result[name].high) for result in results]
    curves = Estimate(*np.transpose(parts, (1, 2, 0))[:, order])
    ax = canvas.axes(ax)
    ax.set_xscale("log")
    draw_bands(ax, np.array([r.n for r in results]), curves, [whole.names[i] for i in order], name)
    ax.set(xlabel="runs", ylabel=f"{label(name)}, with its {level(whole)} interval")
    canvas.title(ax, f"How the ranking for {label(', '.join(whole.outputs))} settles")
    return ax


def surrogate(
    surrogate: Callable[[Any], Any],
    x: Any,
    y: Any,
    *,
    output: Key | None = None,
    ax: Axes | None = None,
) -> Axes:
    """``surrogate(x)`` against the model's own outputs `y`, with the share of variance it misses.

    Use runs that the surrogate was not fitted to. Runs in which the model failed are left out.
    """
    if not callable(surrogate):
        raise TypeError(f"surrogate is a {type(surrogate).__name__}; pass a PDD or a function of x")
    outputs, _ = read_columns(y, "y")
    column = canvas.chosen(output, [c.name for c in outputs], "output")
    predictions, _ = read_columns(surrogate(x), "y")
    shapes = [(len(columns[0].values), len(columns)) for columns in (predictions, outputs)]
    if shapes[0] != shapes[1]:
        raise ValueError(
            f"surrogate(x) has shape {shapes[0]} and y has {shapes[1]}; pass the model's y at x"
        )
    exact, predicted = outputs[column].values, predictions[column].values
    both = np.isfinite(exact) & np.isfinite(predicted)
    if not both.any():
        raise ValueError("no run has a finite value in both y and surrogate(x); pass other runs")
    exact, predicted = exact[both].astype(np.float64), predicted[both].astype(np.float64)

    ax = canvas.axes(ax, 5.0)
    ends = [min(exact.min(), predicted.min()), max(exact.max(), predicted.max())]
    scale = replace(scale_for(exact), low=ends[0], high=ends[1])  # the worst errors must show
    scale = replace(scale, name="asinh") if scale.name == "log" and ends[0] <= 0 else scale
    scale.apply(ax, "x", "model")
    scale.apply(ax, "y", "surrogate")
    ax.plot(ends, ends, color=canvas.INK, linewidth=1)
    shown = _worst_and_sample(np.abs(predicted - exact))
    dots = exact[shown], predicted[shown]
    ax.scatter(*dots, 12, canvas.BLUE, alpha=0.45, linewidths=0, zorder=3, rasterized=True)
    ax.set_box_aspect(1)
    unit = np.ptp(exact)  # the squares of huge values would overflow
    missed = np.mean(((predicted - exact) / unit) ** 2) / np.var(exact / unit) if unit else None
    error = "" if missed is None else f": {float(f'{100 * missed:.2g}'):g}% of variance missed"
    canvas.title(ax, f"{label(outputs[column].name, 20)}{error}")
    return ax


def _worst_and_sample(errors: Array) -> Array:
    """The points to draw: thinning must not hide the largest errors."""
    step = -(-len(errors) // _MOST_POINTS)
    return np.union1d(np.arange(0, len(errors), step), np.argsort(errors)[-_MOST_POINTS // 50 :])
