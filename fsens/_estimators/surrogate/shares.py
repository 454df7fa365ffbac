"""The shares of the variance: those of the surrogates, checked against the runs.

Equations (S12) to (S14) of docs/method.md state the check and the intervals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from fsens._base.arrays import Array, Floats
from fsens._base.predictor import BEST
from fsens._divergence import VARIANCE_INDICES
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.answers import critical_value
from fsens._estimators.surrogate.comparison import on_fitted_runs
from fsens._estimators.surrogate.correction import OF_UNSEEN
from fsens._estimators.surrogate.metamodel import Metamodel, Output
from fsens._estimators.surrogate.pick_freeze import variance_shares
from fsens._estimators.surrogate.sampled import surrogate_sample
from fsens._estimators.surrogate.training import Training
from fsens._estimators.surrogate.weak_links import WeakLinks
from fsens._estimators.variance import scaled_deviations

_POINTS = 2**13
_FEW_POINTS = 12  # the error of a variance rests on fourth moments, which few points understate
_NEAR_ZERO = 2.5  # set for coverage on noisy models of 60 points
_WORTH_A_CHECK = 0.002  # an unexplained share; a smaller one is just added to the high ends


@dataclass(frozen=True)
class Residuals:
    """What a surrogate leaves of an output on its own scale, and as shares of its variance."""

    values: Floats
    unexplained: float
    noise: float  # the part that replicates show to be the model's own
    misfit: float  # at most so much may belong to the inputs

    @classmethod
    def of(cls, output: Output, replicates: Array, confidence: float) -> "Residuals":
        y, sizes = output.own_scale(output.latent), np.bincount(replicates)
        scales = np.broadcast_to(output.scales, (1, len(y)))
        values = y - output.moments(output.left_out[None], scales, BEST)[0][0]
        noise, points = noise_share(y, replicates), len(sizes)
        between = np.sum(np.bincount(replicates, values) ** 2 / sizes) / y.var()
        # The means of the replicates hold noise too. Only what is sure to be there is taken off.
        freedom = max(len(y) - points, 1)
        least = noise * freedom / chdtri(freedom, (1 - confidence) / 2)
        between -= least * max(points - critical_value(confidence) * np.sqrt(2 * points), 0)
        shares = np.array([values @ values / y.var(), between]) / len(y)
        unexplained, misfit = np.clip(shares * output.inflation**2, 0, 1)
        return cls(values, unexplained, noise, misfit)


def noise_share(y: Floats, replicates: Array) -> float:
    """The variance among replicates over that of all runs, or 0 if there are none."""
    sizes = np.bincount(replicates)
    within = y - (np.bincount(replicates, y) / sizes)[replicates]
    return min(float(within @ within / max(len(y) - len(sizes), 1) / y.var(ddof=1)), 1.0)


def share_indices(
    training: Training, fits: Sequence[Metamodel], options: Options
) -> dict[str, Floats]:
    """Each as (3, groups, outputs). Without a surrogate, a share may be anything."""
    names = [name for name in options.other_indices if name in VARIANCE_INDICES]
    if not names:
        return {}
    groups = list(options.groups.values())
    ends = np.zeros((len(names), 3, len(groups), len(training.runs.outputs)))
    ends[:, 2, :, training.varied_outputs] = 1
    asked = list(dict.fromkeys(["sobol_first", *names]))
    links = WeakLinks.of(training, groups)
    for fit in training.shown(fits, "output"):
        values, errors = variance_shares(
            fit, training.features, training.sampling.law, asked, groups
        )
        for m, output in enumerate(fit.outputs):
            # A share is a squared correlation, which an unseen one between inputs moves.
            value, shift = values[..., m].clip(0, 1), links.error[:, output.column]
            shift = shift + links.reach(np.sqrt(value[:1].T), [output.column]).sum(axis=(0, 2)) / 2
            error = np.hypot(errors[..., m], shift * (2 * np.sqrt(value * (1 - value)) + shift))
            found = _checked(training, options, output, asked, value, error, fit.unseen)
            ends[..., output.column] = found[list(map(asked.index, names))]
    return dict(zip(names, ends, strict=True))


def output_variances(training: Training, fits: Sequence[Metamodel]) -> Floats | None:
    """Under the inputs' distributions, of which the runs may be few or no sample."""
    outputs = [output for fit in fits for output in fit.outputs]
    if len(outputs) < 2 or len(outputs) < len(training.varied_outputs):
        return None
    drawn = surrogate_sample(training, fits, _POINTS, 0, is_noisy=True).runs.outputs
    variances = scaled_deviations(training.runs.take(training.rows).outputs).var(axis=1)
    for output, own in zip(outputs, drawn, strict=True):
        ratio = output.own_scale(own.values).var() / output.own_scale(output.latent).var()
        variances[output.column] *= ratio
    return np.asarray(variances)


def _checked(
    training: Training,
    options: Options,
    output: Output,
    names: Sequence[str],
    value: Floats,
    error: Floats,
    unseen: float,
) -> Floats:
    """(indices, 3, groups), from (indices, groups) values and errors, sobol_first leading."""
    left = Residuals.of(output, training.replicates, options.confidence)
    runs, points = len(training.replicates), training.replicates.max() + 1
    of_runs, of_residuals = _first_order_in_runs(training, options, output, left)
    # What is left is part of the whole. The misfit is known to about a half.
    misfit = left.misfit + unseen
    whole = misfit**2 / 4 + left.noise**2 / 2 / points
    variance = error**2 + value * (4 * left.unexplained / runs + OF_UNSEEN * unseen)
    variance += value**2 * whole
    margin = critical_value(options.confidence) * np.sqrt(variance) * (1 + _FEW_POINTS / points)
    # The misfit may belong to any input; to one alone, as far as the residuals allow that.
    room = np.full(value.shape, misfit)
    room[0] = np.fmin(left.misfit, left.unexplained * of_residuals[2]) + unseen
    ends = np.stack([value, value - margin, value + margin + room], axis=1).clip(0, 1)
    first = _with_runs(ends[0], of_runs, misfit)
    if training.sampling.law.correlation is None:  # an effect alone is part of the other shares
        k = [name != "sobol_second" for name in names]
        ends[k, 1] = np.maximum(ends[k, 1] + np.minimum(first[1] - ends[0, 1], 0), first[1])
        ends[k, 2] = np.maximum(ends[k, 2], first[2])
        ends[k, 0] = np.clip(value[k] + first[0] - value[0], ends[k, 1], ends[k, 2])
    ends[0] = first
    return np.asarray(ends.clip(0, 1))


def _with_runs(own: Floats, of_runs: Floats, misfit: float) -> Floats:
    """The runs' answer takes over as the surrogate's grows to twice its width, or leaves its
    interval by no more than the misfit could explain. If they still exclude each other, the
    interval holds both."""
    # An estimate that falls near 0 by chance has a narrow interval, and would win by that alone.
    of_runs = np.array([*of_runs[:2], of_runs[2] * np.where(of_runs[1] > 0, 1, _NEAR_ZERO)])
    of_runs = np.where(np.isnan(of_runs), own, of_runs)
    width, apart = of_runs[2] - of_runs[1] + 1e-9, np.abs(own[0] - of_runs[0])
    may_err = (np.sqrt(own[0]) - np.sqrt(of_runs[0])) ** 2 < misfit
    lean = np.clip(np.maximum(own[2] - own[1], 4 * apart * may_err) / width - 1, 0, 1)
    value, low, high = own + lean * (of_runs - own)
    lows, highs = np.array([own[1:], of_runs[1:]]).swapaxes(0, 1)
    are_apart = lows.max(axis=0) > highs.min(axis=0)
    return np.array(
        [value, *np.where(are_apart, [lows.min(axis=0), highs.max(axis=0)], [low, high])]
    )


def _first_order_in_runs(
    training: Training, options: Options, output: Output, left: Residuals
) -> Floats:
    """(2, 3, groups): the default method's answer for the output, and for the residuals.

    It has one only for single inputs in a sample of the law, and the rest is NaN.
    """
    found = np.full((2, 3, len(options.groups)), np.nan)
    single = {name: tuple(group) for name, group in options.groups.items() if len(group) == 1}
    if single and training.runs_follow_law and left.unexplained > _WORTH_A_CHECK:
        asked = replace(options, divergences=(), other_indices=("sobol_first",), groups=single)
        ends = on_fitted_runs(training, [output.own_scale(output.latent), left.values], asked).ends
        found[..., [name in single for name in options.groups]] = np.moveaxis(ends[:, 0], 2, 0)
    return found
