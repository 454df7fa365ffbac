"""Runs a model in stages, until the intervals are narrow enough."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fsens._analysis.driver import announced
from fsens._analysis.losses import TooFewRuns
from fsens._base.arrays import Array
from fsens._base.checks import is_number
from fsens._base.notes import Note, warn
from fsens._model.batch import Batch
from fsens._model.pace import power_of_two
from fsens._model.stages import Stages
from fsens._result import Result, index_name
from fsens._result.ranks import about_runs

Analysis: TypeAlias = Callable[[Iterator[tuple[Array, Batch]], int], Result]  # of n runs

_FEWEST_RUNS = 64
_UNSEEN_RUNS = 4  # an event this rare in n runs may not show, so the first stage has this / tol
_MOST_GROWTH = 1.5  # from one stage to the next, which bounds the runs that prove needless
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
    """The result of the first stage that meets `tol`, or of the last.

    The stages depend only on the runs, so a study that resumes meets the same ones.
    """
    n = _stage(max(_UNSEEN_RUNS / tol, _FEWEST_RUNS), most)
    while True:
        try:
            result = analyze(stages.first(n), n)
        except TooFewRuns:
            if n == most or stages.done < n:
                raise
            widest = math.inf
        else:
            widest = _widest(result)
            # An analysis that took only a sample of the runs would gain nothing from more.
            if widest <= tol or n == most or stages.done < n:
                break
        n = _stage(max(n * min(widest / tol, math.sqrt(_MOST_GROWTH)) ** 2, n + 1), most)
    return announced(result)


def with_unmet_tolerance(sampled: Result, result: Result, tol: float) -> Result:
    """`result` is `sampled` with the error of a surrogate, if the model is one."""
    if _widest(result) <= tol:
        return result
    warn(note := Note(_unmet(result, _widest(sampled) <= tol, tol), "tolerance_unmet"))
    return replace(result, notes=(*result.notes, note))


def _stage(least: float, most: int) -> int:
    runs = math.ceil(min(least, most))
    step = max(power_of_two(runs) // _STAGES_IN_OCTAVE, 1)
    return min(-(-runs // step) * step, most)


def _widest(result: Result) -> float:
    """The widest half-width. While no output has varied, a rare event may yet change any index."""
    estimate = result[index_name(result)]
    if not estimate.high.any() or not np.isfinite(estimate.high).all():
        return math.inf
    return float((estimate.high - estimate.low).max() / 2)


def _unmet(result: Result, is_model_error: bool, tol: float) -> str:
    widest = _widest(result)
    opening, name = f"{result.n:,} runs did not reach tol={tol:g}", index_name(result)
    if not result[name].high.any():
        return f"{opening}: no output has varied yet. Raise n if that is a rare event."
    if math.isinf(widest):
        return f"{opening}: an interval of {name} has no upper end. Put delta first in index=."
    runs = about_runs(result.n, widest / tol) or "far more runs"
    if is_model_error:
        runs = "a better surrogate"
    return f"{opening}: the widest half-width of {name} is {widest:.2g}. It would take {runs}."
