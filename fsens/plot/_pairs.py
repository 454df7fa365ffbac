"""Pictures of how one input moves one output."""

from __future__ import annotations

from typing import Any

from fsens._analysis.losses import enough_runs
from fsens._base.checks import read_on_invalid
from fsens._data.columns import Column, Key
from fsens._data.runs import Runs, read_runs
from fsens._divergence import Divergence, divergences
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes
from fsens._drawing.pairs import draw_densities, draw_profile


def densities(
    x: Any,
    y: Any,
    *,
    input: Key | None = None,
    output: Key | None = None,
    categorical: bool = False,
    on_invalid: str = "raise",
    ax: Axes | None = None,
) -> Axes:
    """The output's density over all runs, and given low, middle and high values of an input.

    The further the curves lie apart, the greater the index. `x` and `y` are as for `analyze`;
    `input` and `output` pick a column where there are several. `categorical` says that the
    input's numbers are labels. An output of few values gets bars, and heavy tails a log axis.
    """
    pair = _pair(x, y, input, output, categorical, on_invalid)
    return draw_densities(canvas.axes(ax), *pair)


def profile(
    x: Any,
    y: Any,
    *,
    input: Key | None = None,
    output: Key | None = None,
    index: str | Divergence = "delta",
    categorical: bool = False,
    on_invalid: str = "raise",
    ax: Axes | None = None,
) -> Axes:
    """Where along an input's range it moves the output.

    The height is the divergence between the output's distribution at that value and that over all
    runs. Equal widths hold equal shares of the runs, so the mean height is about the index.
    The arguments are those of `densities`.
    """
    pair = _pair(x, y, input, output, categorical, on_invalid)
    (divergence,) = divergences([index])
    return draw_profile(canvas.axes(ax), *pair, divergence)


def _pair(
    x: Any, y: Any, input: Key | None, output: Key | None, categorical: bool, on_invalid: str
) -> tuple[Column, Column]:
    read_on_invalid(on_invalid)
    runs = read_runs(x, y)
    cause = runs.inputs[canvas.chosen(input, runs.names, "input")]
    effect = runs.outputs[canvas.chosen(output, [c.name for c in runs.outputs], "output")]
    pair = Runs((cause.as_categories() if categorical else cause,), (effect,), True)
    valid = enough_runs(pair.valid(on_invalid), len(pair))
    return valid.inputs[0], valid.outputs[0]
