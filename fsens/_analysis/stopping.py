"""Runs a model in stages, until the intervals are narrow enough."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fsens._analysis.driver import announced
from fsens._analysis.losses import TooFewRuns
from fsens._base.arrays import Array
from fsens._base.checks import is_number
from fsens._base.notes import Note, warn
from fsens._estimators.registry import method_named
from fsens._model.batch import Batch
from fsens._model.pace import power_of_two
from fsens._model.stages import Stages
from fsens._result import Result, index_name
from fsens._result.ranks import about_runs, is_within_floor, with_floor

Analysis: TypeAlias = Callable[[Iterator[tuple[Array, Batch]], int], Result]  # of n runs

_FEWEST_RUNS = 64
_UNSEEN_RUNS = 4  # an event this rare in n runs may not show, so the first stage has this / tol
_MOST_GROWTH = 1.5  # from one stage to the next, which bounds the runs that prove needless
_STALL_GROWTH, _STALLED = 3, 0.9  # so many times the runs should leave 0.58 of a width, not this
_STAGES_IN_OCTAVE = 8  # stages end on round numbers, which keeps a model's batches whole


def read_tolerance(tol: object) -> float | None:
    if tol is None:
        return None
    if not is_number(tol):
        raise TypeError(f"tol is {tol!r}; pass a number, such as 0.02")
    if not 0 < tol < math.inf:
        raise ValueError(f"tol is {tol!r}; pass a half-width above 0, such as 0.02")
    return float(tol)


def run_until(stages: Stages, analyze: Analysis, most: int, tol: float) -> Result:
    """The result of the first stage that meets `tol` or shows that runs do not help, or the last.

    The stages depend only on the runs, so a study that resumes meets the same ones.
    """
    n, widths = _stage(max(_UNSEEN_RUNS / tol, _FEWEST_RUNS), most), {}
    while True:
        try:
            result = analyze(stages.first(n), n)
        except TooFewRuns:
            if n == most or stages.done < n:
                raise
            width = math.inf
        else:
            width = widths[n] = widest(result)
            # The intervals of a method that has no floor narrow again after a pause.
            has_stalled = bool(method_named(result.method).floor) and _has_stalled(widths, n)
            has_stalled &= all(note.code != "extrapolation" for note in result.notes)
            result = with_floor(result, width) if has_stalled else result
            # An analysis that took only a sample of the runs would gain nothing from more.
            if n == most or stages.done < n:
                return announced(result)
            if width <= tol or has_stalled:
                return announced(replace(result, notes=(*result.notes, _early(result))))
        n = _stage(max(n * min(width / tol, math.sqrt(_MOST_GROWTH)) ** 2, n + 1), most)


def _has_stalled(widths: Mapping[int, float], n: int) -> bool:
    """From the widest half-width after each stage so far."""
    earlier = [width for runs, width in widths.items() if _STALL_GROWTH * runs <= n]
    latest = min(list(widths.values())[-2:])  # two, since one may be wide by chance
    return bool(earlier) and math.isfinite(widths[n]) and latest > _STALLED * earlier[-1]


def _early(result: Result) -> Note:
    """An event of chance p is missed by n runs with the chance (1 - p)^n."""
    chance = -math.expm1(math.log1p(-result.confidence) / result.n)
    return Note(
        f"The study stopped after {result.n:,} runs, which may have missed an event as common as "
        f"1 in {1 / chance:,.0f}. A large one would change the shares of the variance, but hardly "
        "delta. If the model may have one, drop tol.",
        "stopped_early",
        is_doubt=False,
    )


def with_unmet_tolerance(sampled: Result, result: Result, tol: float) -> Result:
    """`result` is `sampled` with the error of a surrogate, if the model is one."""
    if widest(result) <= tol:
        return result
    warn(note := Note(_unmet(result, widest(sampled) <= tol, tol), "tolerance_unmet"))
    return replace(result, notes=(*result.notes, note))


def _stage(least: float, most: int) -> int:
    runs = math.ceil(min(least, most))
    step = max(power_of_two(runs) // _STAGES_IN_OCTAVE, 1)
    return min(-(-runs // step) * step, most)


def _is_of_probability(result: Result) -> bool:
    """Whether `tol` is the probability's relative half-width."""
    return result.design == "adaptive" and result.probability is not None


def widest(result: Result) -> float:
    """The widest half-width. While no output has varied, a rare event may yet change any index."""
    if _is_of_probability(result) and (chance := result.probability) is not None:
        with np.errstate(all="ignore"):
            widths = (chance.high - chance.low) / 2 / chance.value
        return float(np.max(np.where(np.isnan(widths), math.inf, widths)))
    estimate = result[index_name(result)]
    if not estimate.high.any() or not np.isfinite(estimate.high).all():
        return math.inf
    return float((estimate.high - estimate.low).max() / 2)


def _unmet(result: Result, is_model_error: bool, tol: float) -> str:
    width = widest(result)
    opening, name = f"{result.n:,} runs did not reach tol={tol:g}", index_name(result)
    if _is_of_probability(result):
        size = f"is {width:.2g} of its value" if width < 10 else "is many times its value"
        return f"{opening}: the probability's half-width {size}. Raise n; a store keeps the runs."
    is_blind = result.probability is not None and not np.any(result.probability.value % 1)
    if is_blind or not result[name].high.any():
        return f"{opening}: no output has varied yet. Raise n if that is a rare event."
    if math.isinf(width):
        return f"{opening}: an interval of {name} has no upper end. Put delta first in index=."
    margins, opening = (
        np.array([width]),
        f"{opening}: the widest half-width of {name} is {width:.2g}.",
    )
    if is_model_error:
        return f"{opening} It would take a better surrogate."
    if is_within_floor(result, margins, tol):
        return f"{opening} More runs may not help, as a surrogate's intervals narrow only so far."
    return f"{opening} It would take {about_runs(result, margins, tol) or 'far more runs'}."
