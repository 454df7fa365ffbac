"""The doubts that the default method has about its answer, each with what to do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing, quoted
from fsens._base.runtime import isa
from fsens._data.runs import random_rows
from fsens._divergence import limit_at_zero, slope_at_infinity
from fsens._estimators.copula.cells import LEAST_IN_CATEGORY, MOST_CATEGORIES
from fsens._estimators.copula.fits import CONSTANT, NORMAL, SMOOTHED
from fsens._estimators.copula.ranks import Ranked, counts_rows, positions
from fsens._estimators.copula.study import Study
from fsens._estimators.copula.variational import Terms
from fsens._estimators.protocol import Options
from fsens._estimators.registry import DEFAULT_METHOD
from fsens._kernels import copula as kernels

_FEW_RUNS = 100  # the interval on delta is then wider than 0.1
_NOTABLE_CORRELATION = 0.2
# The error that sums and differences leave, as a share of the largest value.
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 2.0**-38, 2.0**-20


def about_columns(study: Study, worth: int) -> Iterator[str]:
    pooled = [
        v.column.name
        for v in study.sample
        if v.values.is_categorical
        and len(v.values) > 1
        and (v.values.counts.min() < LEAST_IN_CATEGORY or len(v.values) > MOST_CATEGORIES)
    ]
    if pooled:
        yield (
            f"The rarest categories of {quoted(pooled)} have too few runs to be told apart, and "
            "count as one. Merge them in a way that makes sense, or leave out a column of labels."
        )
    inputs, outputs = study.sample[: len(study.inputs)], study.sample[len(study.inputs) :]
    counters = [v.column.name for v in inputs if len(v) > 20 and counts_rows(v)]
    if counters:
        yield (
            f"{quoted(counters)} looks like a run number. If it is, leave it out: its index only "
            "tells whether the output drifts with the order of the runs."
        )
    pairs = _dependent_inputs([v for v in inputs if len(v.values) > 1], worth)
    if pairs:
        yield (
            f"Some inputs depend on each other ({listing(pairs, most=3)}). The index of each "
            "includes what it carries of the others; hold one fixed with given= to separate them."
        )
    rounded = [v.column.name for v in outputs if _differs_by_rounding(v)]
    if rounded:
        yield (
            f"Many values of {quoted(rounded)} differ only in their last digits. If that is "
            "rounding error, the table shows it as an effect of the inputs: round the output to "
            "the digits that mean something, and analyse it again."
        )


def about_dependence(cause: str | None, rows: int, worth: int) -> Iterator[str]:
    if cause:
        yield (
            f"Some rows {cause}. They were treated as dependent: the {rows:,} rows "
            f"are worth about {worth:,} independent runs, and the intervals allow for that."
        )


def about_aliases(ignored: Sequence[str], unchecked: Sequence[str]) -> Iterator[str]:
    opening = "The runs are evenly spread, as Sobol' points are"
    if ignored:
        yield (
            f"{opening}, and the fine patterns of {quoted(ignored)} only echo other inputs. Those "
            "were ignored; a Latin hypercube design has none."
        )
    if unchecked:
        yield (
            f"{opening}, so fine patterns can echo other inputs. That is checked only for single "
            f"inputs and outputs in memory, and may have raised the index of {quoted(unchecked)}. "
            "A Latin hypercube design has no such patterns."
        )


def _differs_by_rounding(output: Ranked) -> bool:
    """Whether many runs take a few values that lie within rounding error of each other."""
    values = output.values
    if values.is_categorical or not 1 < len(values) < values.n:
        return False
    distinct = values.distinct / 2  # halved against overflow
    is_single = output.column.values.dtype == np.float32
    slack = np.abs(distinct).max() * (_SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING)
    ends = np.searchsorted(distinct, distinct + slack, side="right")
    total = np.append(0, np.cumsum(values.counts))
    near, kinds = total[ends] - total[:-1], ends - np.arange(len(values))
    # A heavy tail also crowds values together, but rounding leaves few distinct ones.
    start = int(np.argmax(near * (kinds > 1) * (near >= 4 * kinds)))
    own = values.counts[start : ends[start]]
    is_whole = bool((values.distinct == np.rint(values.distinct)).all())
    return (
        bool(own.sum() - own.max() >= 0.02 * values.n and own.sum() >= 4 * len(own))
        and not is_whole
    )


def _dependent_inputs(inputs: Sequence[Ranked], worth: int) -> list[str]:
    """Pairs of inputs whose ranks, or distances from the median, are clearly correlated."""
    most_products = 2e8  # keeps this check far cheaper than the analysis
    kinds = 2 if len(inputs) <= 64 else 1
    rows = min(600, int(most_products / max(kinds * len(inputs), 1) ** 2))
    if len(inputs) < 2 or rows < 50:
        return []
    part = random_rows(len(inputs[0]), rows)
    ranks = positions(inputs, [v.column.values[part] for v in inputs])
    lines = np.concatenate([ranks, np.abs(ranks - 0.5)][:kinds])
    correlation = np.abs(kernels.correlate(lines, isa()))
    noise = math.sqrt(
        2
        * math.log(1000 * correlation.size)
        * (1 / len(part) + 1 / worth - 1 / max(len(inputs[0]), worth))
    )
    least = max(_NOTABLE_CORRELATION, noise)
    if correlation.max() <= least:
        return []
    correlation = (correlation + correlation.T).reshape(kinds, -1, kinds, len(inputs))
    strongest = np.triu(correlation.max(axis=(0, 2)), 1)
    pairs = np.argwhere(strongest > least).tolist()
    pairs.sort(key=lambda pair: -strongest[pair[0], pair[1]])
    return [" and ".join(repr(inputs[i].column.name) for i in pair) for pair in pairs]


def about_fits(
    fits: Array,
    p_value: Floats,
    options: Options,
    forms: Sequence[Terms],
    outputs: Sequence[str],
    worth: int,
) -> Iterator[str]:
    names = np.array(list(options.groups), dtype=object)
    if (fits["model"] == CONSTANT).any():
        yield from _about_constants(fits, names, outputs)
    if worth < _FEW_RUNS and (fits["model"] != CONSTANT).any():
        other = ', or pass method="surrogate" if the model is smooth'
        yield (
            f"Too few runs for firm indices: {worth} independent ones. Trust only the largest "
            f"gaps; add runs{other * (options.method == DEFAULT_METHOD)}."
        )
    for i, (f, form) in enumerate(zip(options.divergences, forms, strict=True)):
        causes = {}
        if math.isinf(slope_at_infinity(f)):
            void = "fixing the input leaves almost no density on part of the output's range"
            causes[void] = _has_void(fits, form.power)
        if math.isinf(limit_at_zero(f)):
            ridge = "the output comes close to being a function of the input"
            causes[ridge] = _has_ridge(fits, fits["index"][..., i])
        for cause, found in causes.items():
            if found.any() and len(affected := names[(found & (p_value < 0.001)).any(axis=1)]):
                yield (
                    f"{f.name} is likely infinite for {quoted(affected)}, or beyond what these "
                    f"runs can show: {cause}. The estimate would grow with more runs; use a "
                    "bounded index, such as delta or hellinger."
                )


def _about_constants(fits: Array, names: Array, outputs: Sequence[str]) -> Iterator[str]:
    constant = names[(fits["input_cells"] < 2).all(axis=1)]
    if len(constant):
        yield f"No variation in {quoted(constant)}, so the index is 0. Vary an input to rank it."
    flat = [outputs[o] for o in np.flatnonzero((fits["output_cells"] < 2).all(axis=0)).tolist()]
    if flat:
        yield (
            f"The output {quoted(flat)} is constant, so no input moves it and its indices are 0. "
            "Check that it is the right column, and that the runs differ."
        )


def _has_void(fits: Array, power: float) -> Array:
    """Whether the mean of t to that power looks infinite.

    If the product of the marginals puts a mass s^k where the ratio is under s, it is infinite
    from the power k + 1 on. A region of zero density has k = 0, and a normal pair 1 / |rho| - 1.
    """
    with np.errstate(all="ignore"):
        tail = np.log(fits["thin"] / fits["empty"]) / math.log(8)
    is_seen = fits["empty"] * fits["runs"] >= 10
    blurred_edge = 0.25  # the k that smoothing makes of 0
    is_steep = is_seen & (tail < max(blurred_edge, power - 1.15))
    is_normal = fits["model"] >= NORMAL
    return np.asarray(is_steep | (is_normal & (np.abs(fits["correlation"]) * round(power) >= 1)))


def _has_ridge(fits: Array, index: Array) -> Array:
    """Whether the index still climbs as the kernel narrows, as it does on a curve."""
    climbs = index["growth"] > np.maximum(0.2, 0.04 * index["value"])
    is_line = (fits["model"] != SMOOTHED) & (np.abs(fits["correlation"]) > 0.9995)
    return np.asarray(climbs | (fits["on_curves"] > 0) | (is_line & (fits["input_cells"] > 16)))


def about_groups(
    options: Options, is_bound: Array, is_unresolved: Array, is_approximate: bool
) -> Iterator[str]:
    causes = {
        "there are too many variables for these runs, so they were reduced to their most telling "
        "summaries. Use smaller groups or more runs to see the whole effect.": is_bound,
        "some runs lie on a curve or surface that is finer than a table of several variables can "
        "show. Curves are counted in full only for one input and one output, with nothing given.": (
            is_unresolved & ~is_bound
        ),
    }
    for cause, found in causes.items():
        names = [name for name, row in zip(options.groups, found, strict=True) if row.any()]
        if names:
            yield (
                f"The index of {quoted(names)} is a lower bound, and its interval is that bound's: "
                + cause
            )
    if is_approximate:
        yield (
            "More than two continuous inputs are given, so they were held fixed through summaries, "
            "and the indices are approximate. Give fewer inputs for an exact conditional index."
        )
