"""The pictures of many outputs, and which of them a report shows in detail."""

import numpy as np

from fsens import plot
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes
from fsens._result import Result, index_name
from fsens._result.ranking import are_in_order, by_output, overall_order
from fsens._result.tables import MOST_TABLES

_OUTPUTS_OUT_OF_MANY = 3
_ALIKE = 0.5  # the correlation of neighbouring outputs' indices, from which on they form a curve


def outputs_in_detail(result: Result) -> list[int]:
    """All of a few outputs; of many, the one that each leading input moves the most."""
    value = by_output(result[index_name(result)].value)
    if value.shape[1] <= MOST_TABLES:
        return list(range(value.shape[1]))
    leading = [i for i in overall_order(result).tolist() if result.significant[i].any()]
    peaks = [int(value[i].argmax()) for i in leading] or [int(value.max(axis=0).argmax())]
    return sorted(list(dict.fromkeys(peaks))[:_OUTPUTS_OUT_OF_MANY])


def form_a_series(result: Result) -> bool:
    """Whether lines along the outputs would mean something. Numbered names alone do not say so."""
    if len(result.outputs) <= MOST_TABLES or not are_in_order(result):
        return False
    value = np.nan_to_num(by_output(result[index_name(result)].value), posinf=0)
    centred = value - value.mean(axis=1, keepdims=True)
    return bool((centred[:, 1:] * centred[:, :-1]).sum() > _ALIKE * (centred**2).sum())


def draw_heatmap(ax: Axes, result: Result, marked: list[int]) -> Axes:
    """Where the axis cannot name every output, those that are `marked` are named above it."""
    plot.heatmap(result, ax=ax)
    if len(ax.get_xticks()) == len(result.outputs):
        return ax
    for k, output in enumerate(marked):
        ax.annotate(
            canvas.label(result.outputs[output], 24),
            (output, 1),
            ((k + 0.5) / len(marked), 16),
            xycoords=("data", "axes fraction"),
            textcoords=("axes fraction", "offset points"),
            ha="center",
            fontsize="small",
            arrowprops={"arrowstyle": "->", "color": canvas.INK, "shrinkB": 0, "relpos": (0.5, 0)},
        )
    ax.set_title(ax.get_title("left"), loc="left", fontsize="medium", fontweight="bold", pad=32)
    return ax
