"""Corrects a surrogate's indices by the runs, and works out how far to believe them.

A surrogate rounds off kinks, so its indices lie low, by more than its small error suggests. The
default method on the runs, less the same on outputs that the surrogate simulates for them, measures
that gap, with little of the default method's own error. It is weighed against what is expected.

The constants were fitted to the errors and the intervals on generated models of 50 to 1,024 runs.
Equations (S6) to (S10) of docs/method.md state them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fsens._base.arrays import Array, Floats
from fsens._divergence import Divergence
from fsens._estimators.copula.variational import variational_form
from fsens._estimators.surrogate.comparison import Baseline, Gap
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.nested import Measured

# The expected gap and its deviation, as multiples of what uneven errors take from an index.
_GAP_OF_KINKS, _SPREAD_OF_KINKS = 1.4, 0.6
OF_UNSEEN = 0.12  # of the unseen variance, that is taken to go with any one input
# The measured gap errs by the scatter of the simulations and this share of the default method's
# error. It follows Student's law.
_OF_RUNS, _FREEDOM = 0.45, 7
# Now and then a surrogate misses a feature altogether. The odds of that grow with its error, and
# the gap in delta then has this further mean and standard deviation.
_ODDS_OF_MISS, _ODDS_IF_EVEN, _GAP_OF_MISS, _SPREAD_OF_MISS = 0.55, 0.5, 0.14, 0.16
_RUNS_PENALTY = 2.0  # on the error of the runs' own answer, which the gap has used already
_LITTLE_SURER = 0.5  # with this share of the default method's error left, a note says so
_OVERLOOKED = 1.2  # of that error, times the unexplained spread: what both may have overlooked


@dataclass(frozen=True)
class Quality:
    """Of the surrogate of each output; of the worst, for a vector. `Output` explains the fields."""

    unexplained: Floats
    unevenness: Floats
    unseen: Floats
    runs: int

    @classmethod
    def of(cls, fits: Sequence[Metamodel], is_joint: bool) -> "Quality":
        table = np.array([(o.unexplained, o.unevenness, f.unseen) for f in fits for o in f.outputs])
        table = table.max(axis=0, keepdims=True) if is_joint else table
        unexplained, unevenness, unseen = table.T
        return cls(unexplained, unevenness, unseen, len(fits[0].outputs[0].latent))


@dataclass(frozen=True)
class Corrected:
    value: Floats
    error: Floats
    overlooked: Floats  # a further standard error, which counts only upward
    leans: Array  # (groups, outputs): the surrogate's faults leave it little surer than the runs


def index_shift(divergences: Sequence[Divergence], value: Floats, correlation: Floats) -> Floats:
    """How far that change in the correlation of a normal pair would move indices of that value."""
    forms = [variational_form(f) for f in divergences]
    kink = np.array([form.kink for form in forms])[:, None, None]
    curvature = np.array([form.curvature for form in forms])[:, None, None]
    slope = 2 / np.pi * kink + np.sqrt(2 * np.abs(curvature * value))
    return np.asarray(slope * correlation + curvature * correlation**2 / 2)


def _expected_gap(
    divergences: Sequence[Divergence], measured: Measured, quality: Quality
) -> tuple[Floats, Floats]:
    """Its mean and its variance, before it is measured."""
    unknown = quality.unexplained / quality.runs + OF_UNSEEN * quality.unseen
    hidden = index_shift(divergences, measured.value, np.sqrt(unknown))
    rounded_off = quality.unevenness * measured.blur
    return _GAP_OF_KINKS * rounded_off, (_SPREAD_OF_KINKS * rounded_off) ** 2 + hidden**2


class _Update:
    """A normal belief about a number, after it was seen with an error of the variance `noise`."""

    def __init__(
        self, mean: Floats, variance: Floats, seen: Floats, noise: Floats, is_seen: Array
    ) -> None:
        total = variance + noise + 1e-300
        gain, squares = is_seen * variance / total, (seen - mean) ** 2 / total
        self.mean, self.variance = mean + gain * (seen - mean), variance * (1 - gain)
        self.log_density = -(np.log(total) + (_FREEDOM + 1) * np.log1p(squares / _FREEDOM)) / 2


def corrected(
    divergences: Sequence[Divergence],
    measured: Measured,
    quality: Quality,
    gap: Gap,
    baseline: Baseline | None,
) -> Corrected:
    """`baseline` is None if the runs are no sample of the law. Delta must be among the divergences:
    it alone decides whether a feature was missed."""
    delta = [f.name for f in divergences].index("delta")
    expected, faults = _expected_gap(divergences, measured, quality)
    noise = gap.scatter**2 + (_OF_RUNS * gap.error_of_runs) ** 2
    is_measured = np.isfinite(gap.value + noise)
    surprise, noise = (np.where(is_measured, part, 0) for part in (gap.value - expected, noise))
    # For an index other than delta, a miss is as many times larger as the runs' error is.
    units = np.where(is_measured, np.sqrt(noise / (noise[delta] + 1e-300)), 1)
    usual = _Update(0 * faults, faults, surprise, noise, is_measured)
    wide = faults + (units * _SPREAD_OF_MISS) ** 2
    rare = _Update(units * _GAP_OF_MISS, wide, surprise, noise, is_measured)
    odds = _ODDS_OF_MISS * np.sqrt(quality.unexplained) * (_ODDS_IF_EVEN + quality.unevenness)
    evidence = (rare.log_density - usual.log_density)[delta]
    missed = is_measured * expit(np.log(odds + 1e-9) + evidence)
    value = measured.value + expected + usual.mean + missed * (rare.mean - usual.mean)
    left = (1 - missed) * (usual.variance + missed * (rare.mean - usual.mean) ** 2)
    left += missed * rare.variance
    variance, error_of_runs = left + measured.error**2, gap.error_of_runs
    if baseline is not None:
        # Where the surrogate is no surer than the runs, they get their share directly.
        rival = (baseline.error * (1 if gap.spares_runs else _RUNS_PENALTY)) ** 2
        direct = np.nan_to_num(variance / (variance + rival + 1e-300))
        value += direct * np.nan_to_num(baseline.value - value)
        variance, error_of_runs = variance * (1 - direct * gap.spares_runs), baseline.error
    bar = _LITTLE_SURER * error_of_runs[delta]
    leans = ((missed[delta] > 0.5) | (left[delta] > bar**2)) & (bar > 0)
    overlooked = _OVERLOOKED * np.sqrt(quality.unexplained) * np.nan_to_num(error_of_runs, posinf=0)
    return Corrected(value, np.sqrt(variance), overlooked, leans)
