"""Each input's share of the variance alone, beside that together with others."""

import numpy as np

from fsens._drawing import canvas
from fsens._drawing.canvas import Axes
from fsens._result import Result
from fsens._result.ranking import rank
from fsens._result.tables import level

MOST_ROWS = 12
_BARS = {
    "sobol_first": ("alone (first order)", canvas.BAR, -0.18),
    "sobol_total": ("with others too (total)", canvas.ORANGE, 0.18),
}


def has_both_shares(result: Result) -> bool:
    return all(name in result for name in _BARS)


def draw_shares(ax: Axes, result: Result, output: int) -> Axes:
    ranked = rank(result, output, "sobol_total")
    names, bars = ranked.names[:MOST_ROWS], []
    rows = np.arange(len(names))
    for index, (_, colour, offset) in _BARS.items():
        own = ranked.indices[index]
        bars.append(ax.barh(rows + offset, own.value[rows], 0.36, color=colour))
        canvas.whiskers(ax, rows + offset, own.low[rows], own.high[rows], np.inf)
    ax.set_xlim(0, min(ax.get_xlim()[1], 1))
    ax.set_xlabel(f"share of the variance, with its {level(result)} interval")
    canvas.name_rows(ax, names)
    canvas.legend_above(ax, bars, [text for text, *_ in _BARS.values()])
    canvas.title(ax, f"What makes the variance of {canvas.label(ranked.output)}")
    return ax
