"""Plots as files. They are drawn without pyplot, so they need no screen and leave no window."""

import base64
import io
import os
import re
import warnings
from collections.abc import Callable
from typing import Any

from fsens._base.atomic import PathLike, atomic_write
from fsens._base.checks import import_extra
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes
from fsens._result import Result
from fsens._result.markup import escaped

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_DOTS_DPI = 90  # the runs are drawn as pixels, which take less room than a shape for each


def check_pictures(plot_path: PathLike | None = None) -> None:
    """Fail before a long analysis if its pictures could not be drawn afterwards."""
    import_extra("matplotlib", "plot", "a plot or a report")
    if plot_path is not None and _suffix(plot_path) not in _FORMATS:
        raise ValueError(f"cannot draw {os.fspath(plot_path)!r}; end it with .png, .svg or .pdf")


def write_plot(result: Result, path: PathLike) -> None:
    """Write `Result.plot` in the format that the path's suffix names."""
    check_pictures(path)
    figure = _figure(result.plot, ranking_size(result))
    with atomic_write(path, binary=True) as file:
        figure.savefig(file, format=_suffix(path), dpi=150, bbox_inches="tight")


def ranking_size(result: Result) -> tuple[float, float]:
    return canvas.WIDTH, canvas.height_for_rows(min(len(result.names), canvas.MOST_ROWS))


def image_html(draw: Callable[..., Axes], size: tuple[float, float], description: str) -> str:
    """What ``draw(ax=...)`` draws, as an element that holds its own picture."""
    import matplotlib

    svg = io.BytesIO()
    # Text stays text: it is far smaller than outlines, and the browser has fonts for any script.
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "fsens",
        "font.sans-serif": ["DejaVu Sans", "Arial"],  # the whole list is written for each label
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        figure, undated = _figure(draw, size), {"Date": None}
        figure.savefig(svg, format="svg", dpi=_DOTS_DPI, metadata=undated, bbox_inches="tight")
    source = f"data:image/svg+xml;base64,{base64.b64encode(_shrunk(svg.getvalue())).decode()}"
    return f'<img alt="{escaped(description)}" src="{source}">'


def _shrunk(svg: bytes) -> bytes:
    """With no indents or groups' names, and paths to 0.01 points. Text cannot hold a "<"."""

    def rounded(path: re.Match[bytes]) -> bytes:
        return re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]).replace(b" \n", b" ")

    svg = re.sub(rb'<g id="[^"]*"', b"<g", re.sub(rb"\n +<", b"<", svg))
    return re.sub(rb'<path d="[^"]*"', rounded, svg)


def _figure(draw: Callable[..., Axes], size: tuple[float, float]) -> canvas.Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    draw(ax=canvas.axes(figure.add_subplot()))
    return figure


def _suffix(path: PathLike) -> str:
    return os.path.splitext(path)[1].removeprefix(".").lower()
