"""The doubts that the default method has about its answer, each with what to do."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._divergence import limit_at_zero, slope_at_infinity
from fsens._estimators.copula.fits import CONSTANT, NORMAL, SMOOTHED, Fits, IndexFits
from fsens._estimators.copula.variational import Terms
from fsens._estimators.protocol import Options
from fsens._estimators.registry import DEFAULT_METHOD

_FEW_RUNS = 100  # the interval on delta is then wider than 0.1


def about_aliases(ignored: Sequence[str], unchecked: Sequence[str]) -> Iterator[Note]:
    opening = "The runs are evenly spread, as Sobol' points are"
    if ignored:
        yield Note(
            f"{opening}, and the fine patterns of {quoted(ignored)} may be only aliases of "
            "other inputs, so the interval reaches 0. A Latin hypercube design has no aliases.",
            "aliasing",
            inputs=ignored,
        )
    if unchecked:
        yield Note(
            f"{opening}, so fine patterns can be aliases of other inputs. That is checked only for "
            "single inputs and outputs in memory, and may have raised the index of "
            f"{quoted(unchecked)}. A Latin hypercube design has no such patterns.",
            "aliasing_unchecked",
            inputs=unchecked,
        )


def about_fits(
    fits: Fits,
    p_value: Floats,
    options: Options,
    forms: Sequence[Terms],
    outputs: Sequence[str],
    effective_n: int,
) -> Iterator[Note]:
    names = np.array(list(options.groups), dtype=object)
    if (fits.model == CONSTANT).any():
        yield from _about_constants(fits, names, outputs)
    if (fits.model != CONSTANT).any():
        yield from about_few_runs(effective_n, options.method == DEFAULT_METHOD)
    for i, (f, form) in enumerate(zip(options.divergences, forms, strict=True)):
        causes = {}
        if math.isinf(slope_at_infinity(f)):
            void = "fixing the input leaves almost no density on part of the output's range"
            causes[void] = _has_void(fits, form.power)
        if math.isinf(limit_at_zero(f)):
            ridge = "the output comes close to being a function of the input"
            causes[ridge] = _has_ridge(fits, fits.index[..., i])
        for cause, found in causes.items():
            found = found & (p_value < 0.001)
            if len(affected := names[found.any(axis=1)]):
                yield Note(
                    f"{f.name} is likely infinite for {quoted(affected)}, or beyond what these "
                    f"runs can show: {cause}. The estimate would grow with more runs; use a "
                    "bounded index, such as delta or hellinger.",
                    "infinite_index",
                    inputs=affected,
                    outputs=() if options.joint_output else compress(outputs, map(any, found.T)),
                )


def about_few_runs(effective_n: int, may_fit: bool) -> Iterator[Note]:
    if effective_n < _FEW_RUNS:
        other = ', or pass method="surrogate" if the model is smooth'
        yield Note(
            f"Too few runs for firm indices: {effective_n} independent ones. Trust only the "
            f"largest gaps; add runs{other * may_fit}.",
            "too_few_runs",
        )


def about_constant_inputs(names: Sequence[str]) -> list[Note]:
    text = f"No variation in {quoted(names)}, so the index is 0. Vary an input to rank it."
    return [Note(text, "constant_columns", inputs=names)] if names else []


def _about_constants(fits: Fits, names: Array, outputs: Sequence[str]) -> Iterator[Note]:
    yield from about_constant_inputs(names[(fits.input_cells < 2).all(axis=1)].tolist())
    flat = [outputs[o] for o in np.flatnonzero((fits.output_cells < 2).all(axis=0)).tolist()]
    if flat:
        yield Note(
            f"The output {quoted(flat)} is constant, so no input moves it and its indices are 0. "
            "Check that it is the right column, and that the runs differ.",
            "constant_columns",
            outputs=flat,
        )


def _has_void(fits: Fits, power: float) -> Array:
    """Whether the mean of t to that power looks infinite.

    If the product of the marginals puts a mass s^k where the ratio is under s, it is infinite
    from the power k + 1 on. A region of zero density has k = 0, and a normal pair 1 / |rho| - 1.
    """
    with np.errstate(all="ignore"):
        tail = np.log(fits.thin / fits.empty) / math.log(8)
    is_seen = fits.empty * fits.effective_n >= 10
    blurred_edge = 0.25  # the k that smoothing makes of 0
    is_steep = is_seen & (tail < max(blurred_edge, power - 1.15))
    is_normal = fits.model >= NORMAL
    return np.asarray(is_steep | (is_normal & (np.abs(fits.correlation) * round(power) >= 1)))


def _has_ridge(fits: Fits, index: IndexFits) -> Array:
    """Whether the index still climbs as the kernel narrows, as it does on a curve."""
    climbs = index.bandwidth_sensitivity > np.maximum(0.2, 0.04 * index.value)
    is_line = (fits.model != SMOOTHED) & (np.abs(fits.correlation) > 0.9995)
    return np.asarray(climbs | (fits.on_curves > 0) | (is_line & (fits.input_cells > 16)))


def about_groups(
    options: Options, is_bound: Array, is_unresolved: Array, is_approximate: bool
) -> Iterator[Note]:
    causes = {
        "there are too many variables for these runs, so they were reduced to the combinations "
        "that predict best. Use smaller groups or more runs to see the whole effect.": is_bound,
        "some runs lie on a curve or surface that is finer than a table of several variables can "
        "show. Curves are counted in full only for one input and one output, with nothing given. "
        "Analyse them so to see the whole effect.": (is_unresolved & ~is_bound),
    }
    for cause, found in causes.items():
        names = [name for name, row in zip(options.groups, found, strict=True) if row.any()]
        if names:
            yield Note(
                f"The index of {quoted(names)} is a lower bound, and its interval is that bound's: "
                + cause,
                "lower_bound",
                inputs=names,
            )
    if is_approximate:
        yield Note(
            "More than two continuous inputs are given, so they were held fixed through summaries, "
            "and the indices are approximate. Give fewer inputs for an exact conditional index.",
            "approximate_conditioning",
        )
