"""Pictures of a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing, whole_number
from fsens._data.columns import Key
from fsens._divergence import Divergence
from fsens._drawing import canvas
from fsens._drawing.canvas import MOST_ROWS, Axes, label
from fsens._result import Estimate, Result, index_name
from fsens._result.digits import rounded
from fsens._result.ranking import (
    Ranking,
    are_in_order,
    by_output,
    output_labels,
    overall_order,
    question,
    rank,
)
from fsens._result.tables import NOISE, level

_MOST_COLUMNS_WITH_VALUES = 10  # in a wider heat map the figures would overlap


def ranking(
    result: Result,
    *,
    index: str | Divergence | None = None,
    output: Key | None = None,
    top: int = MOST_ROWS,
    ax: Axes | None = None,
) -> Axes:
    """Bars for the `top` inputs of one output, with their intervals. Grey ones may be noise.

    `index` is by default the first of the result. An arrow marks an interval with no upper end.
    """
    name, ranked, shown = _ranked(result, index, output, top)
    ax = canvas.axes(ax, canvas.height_for_rows(shown))
    estimate = ranked.indices[name]
    value, low, high = estimate.value[:shown], estimate.low[:shown], estimate.high[:shown]
    rows, significant = np.arange(shown), ranked.significant[:shown]
    whole = np.ravel(result.evpi.value if result.evpi and name == "evppi" else [])
    edge = _greatest(value, low, high, whole) * (1.25 if np.isinf(high).any() else 1)
    colours = [canvas.BAR if sure else canvas.GREY for sure in significant]
    bars = ax.barh(rows, np.minimum(value, edge), height=0.66, color=colours)
    canvas.whiskers(ax, rows, low, high, edge)
    for row in range(shown):
        text = rounded(value[row], low[row], high[row])[0]
        end = (min(max(value[row], high[row]), edge), row)
        ax.annotate(text, end, (6, 0), textcoords="offset points", va="center", fontsize="small")
    keys: dict[str, Any] = {} if significant.all() else {NOISE: bars[int(np.argmin(significant))]}
    for worth in whole:
        keys["learning everything"] = ax.axvline(worth, color=canvas.INK, linestyle="--", lw=1)
    if keys:
        canvas.legend_above(ax, list(keys.values()), list(keys))
    ax.set_xlim(min(0, value.min()), min(1.13 * edge, canvas.greatest_of(name)))
    ax.set_xlabel(f"{label(name)}, with its {level(result)} interval")
    canvas.name_rows(ax, ranked.names[:shown])
    canvas.title(ax, _what_moves(name, label(ranked.output), result, shown))
    return ax


def heatmap(
    result: Result,
    *,
    index: str | Divergence | None = None,
    top: int = MOST_ROWS,
    ax: Axes | None = None,
) -> Axes:
    """The index of the `top` inputs (rows) for every output (columns).

    Cells that may be noise are left blank. The inputs are ranked by their mean over the outputs.
    """
    name, order = _leading(result, index, top)
    ax = canvas.axes(ax, canvas.height_for_rows(len(order)) + 0.6)
    estimate, outputs = result[name], output_labels(result)
    value, low, high = (by_output(a)[order] for a in (estimate.value, estimate.low, estimate.high))
    significant, greatest = by_output(result.significant)[order], _greatest(value)
    # The scale starts below 0 so that the least real effect still has a colour.
    image = ax.imshow(
        np.ma.masked_array(np.minimum(value, greatest), ~significant),
        cmap="Blues",
        vmin=-0.12 * greatest,
        vmax=greatest,
        aspect="auto",
        interpolation="nearest",
    )
    bar = ax.figure.colorbar(image, ax=ax, label=label(name), fraction=0.05, pad=0.02)
    bar.ax.set_ylim(0, greatest)
    if len(outputs) <= _MOST_COLUMNS_WITH_VALUES:
        for row, column in np.argwhere(significant):
            cell = row, column
            text = rounded(value[cell], low[cell], high[cell])[0]
            colour = "white" if value[cell] > 0.55 * greatest else canvas.INK
            ax.text(column, row, text, color=colour, ha="center", va="center", fontsize="small")
    canvas.name_columns(ax, outputs)
    canvas.name_rows(ax, [result.names[i] for i in order])
    ax.set_xlabel("" if significant.all() else f"blank: {NOISE}")
    canvas.title(ax, _what_moves(name, "each output", result, len(order)))
    return ax


def series(
    result: Result,
    *,
    times: ArrayLike | None = None,
    index: str | Divergence | None = None,
    top: int = 6,
    ax: Axes | None = None,
) -> Axes:
    """The index of the `top` inputs, with its interval, along outputs that follow each other.

    `times` holds the time or place of each output. Without it, the outputs are joined by lines
    only if their names are numbered, or they lie along one dimension of an xarray.
    """
    name, order = _leading(result, index, top)
    outputs = output_labels(result)
    steps = np.arange(len(outputs)) if times is None else np.asarray(times)
    if steps.shape != (len(outputs),):
        raise ValueError(f"times has shape {steps.shape}; pass {len(outputs)}, one for each output")
    ax, is_joined = canvas.axes(ax), times is not None or are_in_order(result)
    estimate = result[name]
    curves = Estimate(*(by_output(a)[order] for a in (estimate.value, estimate.low, estimate.high)))
    draw_bands(ax, steps, curves, [result.names[i] for i in order], name, is_joined)
    if times is None:
        canvas.name_columns(ax, outputs)
    ax.set_ylabel(f"{label(name)}, with its {level(result)} interval")
    canvas.title(ax, _what_moves(name, "each output", result, len(order)))
    return ax


def sobol(
    result: Result,
    indices: Any,
    *,
    index: str | Divergence | None = None,
    output: Key | None = None,
    top: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """An index of `result`, by default its first, beside the Sobol' indices of the same inputs.

    `indices` is what `PDD.sobol` returns, or SALib's result with the keys "S1" and "ST".
    """
    name, ranked, shown = _ranked(result, index, output, top)
    column = canvas.chosen(output, output_labels(result), "output")
    order = ranked.positions[:shown]
    first, total = (part[order, column] for part in _sobol_indices(indices, result))
    ax = canvas.axes(ax, canvas.height_for_rows(2 * shown))
    estimate, rows = ranked.indices[name], np.arange(shown)
    value, low, high = estimate.value[:shown], estimate.low[:shown], estimate.high[:shown]
    edge, thickness = _greatest(value, low, high, first, total), 0.26
    bars = [
        ax.barh(rows - thickness, np.minimum(value, edge), thickness, color=canvas.BAR),
        ax.barh(rows, first, thickness, color=canvas.ORANGE),
        ax.barh(rows + thickness, total, thickness, color=canvas.ORANGE, alpha=0.4),
    ]
    canvas.whiskers(ax, rows - thickness, low, high, edge)
    canvas.side_legend(ax, bars, [label(name), "Sobol', first order", "Sobol', total"])
    ax.set_xlim(right=min(1.05 * edge, canvas.greatest_of(name)))
    ax.set_xlabel("index")
    canvas.name_rows(ax, ranked.names[:shown])
    canvas.title(ax, _what_moves(name, label(ranked.output), result, shown))
    return ax


def draw_bands(
    ax: Axes,
    steps: Array,
    curves: Estimate,
    names: Sequence[str],
    index: str,
    is_joined: bool = True,
) -> None:
    """A line with a band for each row of `curves`, or else dots with bars."""
    ceiling = min(1.05 * _greatest(curves.value, curves.high), canvas.greatest_of(index))
    lines = []
    for i in range(len(names)):
        turn, place = divmod(i, len(canvas.COLOURS))
        colour, dashes = canvas.COLOURS[place], ("-", "--", ":")[turn % 3]
        low, value, high = np.minimum([curves.low[i], curves.value[i], curves.high[i]], ceiling)
        if not is_joined:
            places = steps + 0.6 * ((i + 0.5) / len(names) - 0.5)
            ax.vlines(places, low, high, color=colour, alpha=0.4)
            lines += ax.plot(places, value, "os^"[turn % 3], color=colour, markersize=4)
            continue
        ax.fill_between(steps, low, high, color=colour, alpha=0.18, linewidth=0)
        marker = "." if len(steps) <= 30 else ""
        lines += ax.plot(steps, value, color=colour, linestyle=dashes, marker=marker)
    ax.set_ylim(0, ceiling)
    ax.margins(x=0.02)
    canvas.side_legend(ax, lines, [label(name, 24) for name in names])


def _checked(result: Result, index: str | Divergence | None, top: int) -> tuple[str, int]:
    """The index's name, and how many inputs to show."""
    if not isinstance(result, Result):
        raise TypeError(f"result is a {type(result).__name__}; pass what fsens.analyze returns")
    return index_name(result, index), min(whole_number("top", top, least=1), len(result.names))


def _ranked(
    result: Result, index: str | Divergence | None, output: Key | None, top: int
) -> tuple[str, Ranking, int]:
    name, shown = _checked(result, index, top)
    return name, rank(result, canvas.chosen(output, output_labels(result), "output"), name), shown


def _leading(result: Result, index: str | Divergence | None, top: int) -> tuple[str, Array]:
    name, shown = _checked(result, index, top)
    return name, overall_order(result, name)[:shown]


def _sobol_indices(indices: Any, result: Result) -> list[Floats]:
    try:
        salib = isinstance(indices, Mapping)
        parts = (indices["S1"], indices["ST"]) if salib else (indices.first, indices.total)
    except (KeyError, AttributeError):
        raise TypeError(
            f"indices is a {type(indices).__name__}; pass pdd.sobol(), or a dict with S1 and ST"
        ) from None
    names = tuple(getattr(indices, "names", result.names))
    arrays = [by_output(np.array(part, dtype=np.float64, ndmin=1)) for part in parts]
    shape = (len(names), len(output_labels(result)))
    if any(array.shape != shape for array in arrays) or not set(result.names) <= set(names):
        raise ValueError(
            f"the Sobol' indices have shape {arrays[0].shape} and do not match the result, "
            f"which is for {listing(result.names)}; compute both for the same inputs and outputs"
        )
    return [array[[names.index(name) for name in result.names]] for array in arrays]


def _greatest(*arrays: Floats) -> float:
    """The greatest finite number, or 1 where none is positive."""
    return max(float(a[np.isfinite(a)].max(initial=0)) for a in arrays) or 1.0


def _what_moves(index: str, output: str, result: Result, shown: int) -> str:
    given = f", given {label(listing(result.given), 16)}" if result.given else ""
    part = f" (top {shown} of {len(result.names):,})" if shown < len(result.names) else ""
    return f"{question(index, output)}{given}{part}"
