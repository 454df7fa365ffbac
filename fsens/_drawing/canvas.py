"""The look that the plots share. It is set on their own axes, never in Matplotlib's settings."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Array, Floats
from fsens._base.checks import import_extra
from fsens._data.columns import Column, Key, position
from fsens._result.names import printable, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from matplotlib.legend import Legend
else:  # Matplotlib is an extra, and slow to import
    Axes = Figure = Legend = Any

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9"
COLOURS = (BLUE, ORANGE, GREEN, RED, "#cc79a7", SKY, "#7f6000", "#000000")
BAR, GREY, INK = "#5aa5d6", "#c3c8ce", "#20242a"  # a bar is pale enough to show its interval
DOT = "#58606a"
WIDTH, HEIGHT = 7.0, 4.0  # inches
MOST_ROWS = 20
_MOST_COLUMN_NAMES = 12
_ABOVE = "legend-above"
_SHARES = ("delta", "target", "shapley", "sobol_first", "sobol_second", "sobol_total")


def axes(ax: Axes | None, height: float = HEIGHT) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "plotting")
        ax = pyplot.figure(figsize=(WIDTH, height), layout="constrained").add_subplot()
    elif not hasattr(ax, "spines"):
        raise TypeError(f"ax is a {type(ax).__name__}; pass one Matplotlib Axes")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def greatest_of(index: str) -> float:
    """Where the axis of an index must end: no share passes 1."""
    return 1.0 if index in _SHARES else np.inf


def height_for_rows(rows: int) -> float:
    return 1.3 + 0.3 * max(rows, 2)


def label(name: object, most: int = 32) -> str:
    """A name as Matplotlib must be given it, which typesets what stands between dollar signs."""
    return shortened(printable(str(name)), most).replace("$", r"\$")


def title(ax: Axes, text: str) -> None:
    """Set the title, over the legend if that stands above the axes."""
    pad = 6.0
    key = ax.get_legend()
    if key is not None and key.get_gid() == _ABOVE:
        pad += key.get_window_extent().height * 72 / ax.figure.dpi
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold", pad=pad, wrap=True)


def name_columns(ax: Axes, names: Sequence[str], places: ArrayLike | None = None) -> None:
    """Write names along the x axis: only some if they are many, and turned if they are long."""
    step = max(-(-len(names) // _MOST_COLUMN_NAMES), 1)
    labels = [label(name, 20) for name in names[::step]]
    crowded = len(labels) * (max(map(len, labels), default=0) + 2) > 44
    turn: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    ticks = np.arange(len(names)) if places is None else np.asarray(places)
    ax.set_xticks(ticks[::step], labels, **(turn if crowded else {}))


def _legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> Legend:
    # Matplotlib hides a label that starts with an underscore.
    shown = [f" {text}" if text.startswith("_") else text for text in labels]
    return ax.legend(handles, shown, frameon=False, fontsize="small", **options)


def side_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    _legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))


def legend_above(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend between the axes and the title, where it hides no data."""
    tight = {"borderaxespad": 0, "borderpad": 0.2, "labelspacing": 0.25, "handlelength": 1.2}
    labels = [textwrap.fill(text, 44) for text in labels]
    for columns in 2, 1:
        key = _legend(
            ax, handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **tight
        )
        if key.get_window_extent().width <= ax.get_window_extent().width:
            break
    key.set_gid(_ABOVE)


def chosen(key: Key | None, names: Sequence[str], argument: str) -> int:
    """The position of the column that `key` picks. It may be left out where there is only one."""
    if key is not None:
        return position(key, names, argument)
    if len(names) > 1:
        raise ValueError(
            f"there are {len(names)} {argument}s; pick one, as in {argument}={names[0]!r}"
        )
    return 0


def whiskers(ax: Axes, rows: Array, low: Floats, high: Floats, edge: float) -> None:
    low, end = np.minimum(low, edge), np.minimum(high, edge)
    open_ended = np.isinf(high)
    ax.hlines(rows, low, end, color=INK, linewidth=1.2)
    caps = np.r_[low, end[~open_ended]], np.r_[rows, rows[~open_ended]]
    ax.plot(*caps, "|", color=INK, markersize=5)
    ax.plot(end[open_ended], rows[open_ended], ">", color=INK, markersize=5)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def value_text(column: Column, value: float) -> str:
    level = value if column.levels is None else column.levels[int(value)]
    return f"{level:.6g}" if isinstance(level, float | np.floating) else str(level)


def number_text(number: float, digits: int) -> str:
    """Rounded to so many digits, with no exponent below a million."""
    return f"{float(f'{number:.{digits}g}'):.{max(digits, 6)}g}"


def numbers_text(numbers: Any) -> list[str]:
    """The numbers with as few digits as tell them apart, but at least three."""
    for digits in range(3, 18):
        texts = [number_text(number, digits) for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts
