"""How one input moves one output, drawn from two columns."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.columns import Column
from fsens._divergence import Divergence
from fsens._drawing import canvas
from fsens._drawing.canvas import Axes, label, numbers_text, value_text
from fsens._drawing.scales import Scale, scale_for
from fsens._drawing.steps import commonest
from fsens._estimators.copula.profile import profile as local_divergence
from fsens._kde import KDE

_MOST_SLICES = 5  # an input with no more values than this has a curve for each
_MOST_BARS = 10  # a variable with no more values than this has a bar for each
_POINT_MASS = 0.1  # a value with this share of the runs is marked, not smoothed,
_STANDS_OUT = 5  # if it is also this many times as common as most: rounded values are not
_FEWEST_FOR_CURVE = 3
_MOST_STEPS = 40
_GRID = 241


@dataclass(frozen=True)
class _Slice:
    """The runs in which the input has certain values."""

    name: str
    rows: Array
    colour: str


def draw_densities(ax: Axes, x: Column, y: Column) -> Axes:
    parts = [_Slice("all runs", np.ones(len(y.values), dtype=bool), canvas.GREY), *_slices(x)]
    _draw_parts(ax, y, parts)
    canvas.title(ax, f"{label(y.name, 18)}, given {label(x.name, 22)}")
    return ax


def draw_failed(ax: Axes, x: Column, failed: Column) -> Axes:
    """An input's distribution in all cases and in those that fail. They differ by its target."""
    both = replace(x, values=np.r_[x.values, failed.values])
    rows = np.arange(len(both.values)) < len(x.values)
    _draw_parts(ax, both, [_Slice("all", rows, canvas.GREY), _Slice("failed", ~rows, canvas.RED)])
    canvas.title(ax, f"{label(x.name, 22)}, given failure")
    return ax


def _draw_parts(ax: Axes, y: Column, parts: list[_Slice]) -> None:
    values, counts = np.unique(y.values, return_counts=True)
    if y.levels is not None or len(values) <= _MOST_BARS:
        _draw_shares(ax, y, parts, values[commonest(counts, _MOST_BARS)])
        ax.set_xlabel(label(y.name, 48))
    else:
        heavy = (counts >= _POINT_MASS * len(y.values)) & (
            counts >= _STANDS_OUT * np.median(counts)
        )
        _draw_curves(ax, y, parts, values[heavy])


def _slices(x: Column) -> list[_Slice]:
    values, counts = np.unique(x.values, return_counts=True)
    if x.levels is not None or len(values) <= _MOST_SLICES:
        shown = zip(values[commonest(counts, _MOST_SLICES)], canvas.COLOURS, strict=False)
        return [_Slice(value_text(x, value), x.values == value, colour) for value, colour in shown]
    # Fifths show the contrast better, but with few runs their curves are mostly noise.
    share = 1 / 5 if len(x.values) >= 500 else 1 / 3
    ranks = (np.cumsum(counts) - counts / 2) / len(x.values)  # equal values stay together
    low, high = ranks <= max(share, ranks[0]), ranks >= min(1 - share, ranks[-1])
    middle = (np.abs(ranks - 0.5) < share / 2) & ~low & ~high
    slices = []
    for name, members, colour in (
        ("low", values[low], canvas.BLUE),
        ("middle", values[middle], canvas.GREEN),
        ("high", values[high], canvas.RED),
    ):
        if len(members):
            span = " to ".join(dict.fromkeys(numbers_text(members[[0, -1]])))
            rows = (x.values >= members[0]) & (x.values <= members[-1])
            slices.append(_Slice(f"{name}: {span}", rows, colour))
    return slices


def _draw_shares(ax: Axes, y: Column, parts: list[_Slice], values: Array) -> None:
    places, thickness = np.arange(len(values)), 0.8 / len(parts)
    bars = [
        ax.bar(
            places - 0.4 + (i + 0.5) * thickness,
            [np.mean(y.values[part.rows] == value) for value in values],
            thickness,
            color=part.colour,
        )
        for i, part in enumerate(parts)
    ]
    canvas.name_columns(ax, [value_text(y, value) for value in values])
    ax.set_ylim(0, min(ax.get_ylim()[1], 1))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.set_ylabel("share of the runs")
    canvas.legend_above(ax, bars, [label(part.name, 40) for part in parts])


def _draw_curves(ax: Axes, y: Column, parts: list[_Slice], masses: Array) -> None:
    """Densities of the values outside the point `masses`, whose shares go in the legend."""
    spread = ~np.isin(y.values, masses)
    scale = scale_for(y.values)
    scale.apply(ax, "x", y.name)
    inside = y.values[spread & scale.shows(y.values)]
    body = replace(scale, low=inside.min(), high=inside.max())
    handles: list[Any] = []
    labels = []
    for part in parts:
        values = y.values[part.rows & spread]
        places, density = _density(values, body)
        density *= len(values) / part.rows.sum()
        if part is parts[0]:
            handles.append(ax.fill_between(places, density, color=part.colour, alpha=0.6, lw=0))
        else:
            handles += ax.plot(places, density, color=part.colour, linewidth=1.8)
            if len(values) and not len(places):  # too few runs, or too few values, for a curve
                marks = np.unique(values[scale.shows(values)])
                ax.plot(marks, 0 * marks, "^", color=part.colour, clip_on=False)
        shares = [
            f"{np.mean(y.values[part.rows] == mass):.0%} at {value_text(y, mass)}"
            for mass in masses[:2]
        ]
        labels.append(label(part.name, 40) + (f" ({', '.join(shares)})" if shares else ""))
    for mass in masses[scale.shows(masses)]:
        ax.axvline(mass, color=canvas.INK, linestyle=":", linewidth=1.2)
    hidden = np.count_nonzero(~scale.shows(y.values))
    if hidden:
        handles += ax.plot([], [], " ")
        labels.append(f"far values not shown: {hidden:,}")
    ax.set_ylim(bottom=0)
    ax.margins(x=0.02)
    ax.set_yticks([])
    ax.set_ylabel("density")
    canvas.legend_above(ax, handles, labels)


def _density(values: Floats, scale: Scale) -> tuple[Floats, Floats]:
    """The density of the values that the scale shows, per unit of its axis."""
    start, end = scale.forward([scale.low, scale.high])
    places = scale.forward(values[scale.shows(values)])
    distinct = np.unique(places)
    if len(distinct) < _FEWEST_FOR_CURVE:
        return np.empty(0), np.empty(0)
    length = end - start
    unit, grid = (places - start) / length, np.linspace(0, 1, _GRID)
    lower, upper = np.quantile(unit, [0.25, 0.75])
    silverman = 0.9 * min(unit.std(), (upper - lower) / 1.34) * len(unit) ** -0.2
    # Wide enough for the grid to follow the curve, and to bridge the gaps of rounded values.
    width = max(silverman, 1.5 / _GRID, 0.6 * np.diff(distinct).min() / length)
    # Folding back what spills over the ends keeps a sharp edge sharp.
    folded = KDE(unit, bandwidth=[width]).pdf(np.r_[grid, -grid, 2 - grid]).reshape(3, -1).sum(0)
    return scale.backward(start + length * grid), folded / length


def agrees(x: Column, y: Column, divergence: Divergence, index: float, margin: float) -> bool:
    """Whether the mean of the profile lies so near that index."""
    _, masses, local = local_divergence(x, y, divergence)
    return bool(abs(masses @ local - index) <= margin)


def draw_profile(
    ax: Axes, x: Column, y: Column, divergence: Divergence, index: float | None = None
) -> Axes:
    """A line marks the mean, or a table's `index`."""
    (places, masses, local), name = local_divergence(x, y, divergence), divergence.name
    few = x.levels is not None or len(places) <= _MOST_BARS
    if not few:
        masses, local = _pooled(masses, local, len(x.values))
    edges = np.r_[0, np.cumsum(masses)]
    finite = np.isfinite(local)
    ceiling = min(1.08 * local[finite].max(initial=index or 0) or 1.0, canvas.greatest_of(name))
    heights = np.where(finite, np.maximum(local, 0), ceiling)  # below 0 there is only noise
    gap = 1.0 if masses.min() > 0.01 else 0  # between many thin bars it would hide them
    ax.bar(edges[:-1], heights, masses, align="edge", color=canvas.BAR, ec="white", linewidth=gap)
    if few:
        wide = masses >= 0.04  # narrower bars leave no room for a name
        names = [value_text(x, place) for place in places[wide]]
        canvas.name_columns(ax, names, (edges[:-1] + masses / 2)[wide])
    else:
        _mark_quantiles(ax, x.values)
    if finite.all():
        height = max(float(masses @ local), 0) if index is None else index
        line = ax.axhline(height, color=canvas.INK, linestyle="--", linewidth=1)
        text = "mean: about the" if index is None else "the table's"
        canvas.legend_above(ax, [line], [f"{text} {label(name, 20)}"])
    ax.set(
        xlim=(0, 1),
        ylim=(0, ceiling),
        ylabel=f"{label(name, 20)} of {label(y.name, 18)}",
    )
    ax.set_xlabel(f"{label(x.name, 24)}, spaced by share of the runs")
    canvas.title(ax, f"Where {label(x.name, 26)} matters")
    return ax


def _pooled(masses: Floats, local: Floats, n: int) -> tuple[Floats, Floats]:
    """Neighbouring cells joined, since one cell holds too few runs to show more than noise."""
    count = min(round(0.8 * n ** (1 / 3)), _MOST_STEPS)  # as for the bins of a histogram
    _, step = np.unique(np.floor(count * (np.cumsum(masses) - masses / 2)), return_inverse=True)
    pooled = np.bincount(step, masses).astype(np.float64)
    return pooled, np.bincount(step, masses * local) / pooled


def _mark_quantiles(ax: Axes, values: Floats) -> None:
    """Ticks for an axis that runs over the shares 0 to 1. Equal values get one, at their middle."""
    marks = np.unique(np.quantile(values, np.linspace(0, 1, 5), method="nearest"))
    shares = [(np.mean(values < mark) + np.mean(values <= mark)) / 2 for mark in marks]
    decimals = 1 - math.floor(math.log10(np.diff(marks).min()))
    texts = numbers_text([round(float(mark), decimals) + 0.0 for mark in marks])  # 0, not -0
    canvas.name_columns(ax, texts, shares)
