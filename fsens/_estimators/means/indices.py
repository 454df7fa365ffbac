"""A group's share of the variance, a pair's share beyond its members', and the worth of learning.

Each is worked out with the control and without. The first gives the value. The interval holds
both, since a weak dependence between inputs can escape its test.
"""

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.blas import one_blas_thread
from fsens._base.holm import holm_adjusted
from fsens._base.runtime import thread_count
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.copula.notes import about_few_runs
from fsens._estimators.means.conditional import ConditionalMeans
from fsens._estimators.protocol import Estimates, Options
from fsens._estimators.variance import (
    check_numeric,
    heavy_tail_notes,
    location_and_scale,
    mean_and_margin,
    p_value_of,
    scaled_deviations,
)

_FEWEST_RUNS = 32  # with fewer, a fit cannot show what it lacks


@one_blas_thread()
def share_estimates(options: Options, diagnosis: Diagnosis) -> Estimates:
    """For the one index of `options`, which is sobol_first or sobol_second."""
    (index,), outputs = options.other_indices, diagnosis.runs.outputs
    check_numeric(outputs, index)
    y = np.vstack([scaled_deviations([output]) for output in outputs])
    means, m = ConditionalMeans(diagnosis, y, thread_count(options.threads)), len(y)
    ends = np.zeros((3, 1, len(options.groups), m))
    p_value = np.ones(ends.shape[2:])
    for k, group in enumerate(options.groups.values()):
        lines = means.lines(group)
        alone = means.given(group, lines, is_sum=True) if index == "sobol_second" else 0 * lines
        fit = means.fit(group, lines - alone)
        for t in np.flatnonzero(y.any(axis=1)).tolist():
            both = []
            for line in (t, m + t):
                left, mean, whole = lines[line], fit.means[line], y[t] ** 2
                # The control is independent of the group, so their covariance is only noise.
                whole = whole - 2 * (y[t] - left) * (mean + alone[line])
                share = np.mean(fit.left[line] * mean) / whole.mean()
                terms = (mean * (2 * fit.left[line] - mean) - share * whole) / whole.mean()
                gap, margin = mean_and_margin(terms, means.clusters, options.confidence)
                both.append(
                    [share, share + min(gap, 0) - margin, share + margin + fit.missed[line]]
                )
            ends[:, 0, k, t] = _widest(np.clip(both, 0, 1))
            p_value[k, t] = p_value_of(both[1][0], both[1][0] - both[1][1], options.confidence)
    ends[1] *= holm_adjusted(p_value) <= 1 - options.confidence
    notes = [*diagnosis.notes, *heavy_tail_notes(outputs)]
    return Estimates(ends[0], ends[1], ends[2], p_value, notes)


@one_blas_thread()
def information_estimates(options: Options, diagnosis: Diagnosis) -> Estimates:
    """EVPPI, by regression of the options' gains (Strong, Oakley and Brennan, 2014)."""
    outputs, confidence = diagnosis.runs.outputs, options.confidence
    check_numeric(outputs, "evppi")
    if len(outputs) < 2:
        raise ValueError(
            "index 'evppi' needs an output for each option, with its benefit; beside a gain over "
            "doing nothing, add a column of zeros, and pass costs as negative benefits"
        )
    benefits = np.array([output.values + np.float64(output.origin) for output in outputs])
    gains = benefits - benefits[best := benefits.mean(axis=1).argmax()]
    unit = max(location_and_scale(line)[1] * (np.ptp(line) > 0) for line in gains) or 1.0
    gains = np.delete(gains, best, axis=0) / unit
    levels, m = gains.mean(axis=1, keepdims=True), len(gains)
    means = ConditionalMeans(diagnosis, gains - levels, thread_count(options.threads))

    def worth(seen: Floats, expected: Floats, missed: float) -> Floats:
        """The fit's own gain errs upward, and what its choices really gain as much downward."""
        seen, expected = (np.vstack([0 * own[0], own + levels]) for own in (seen, expected))
        chosen = np.take_along_axis(seen, expected.argmax(axis=0)[None], axis=0)[0]
        value = (chosen.mean() + expected.max(axis=0).mean()) / 2
        # Each option may be the best one today, as far as the runs can tell.
        found = np.array(
            [mean_and_margin(chosen - own, means.clusters, confidence) for own in seen]
        )
        offsets, margins = found[:, 0] - chosen.mean(), found[:, 1]
        low = min(value, chosen.mean()) + np.min(offsets - margins)
        # Any part of the means that the fit lacks would add as a normal one of that variance does.
        blur = np.sqrt(missed) * np.random.default_rng(0).standard_normal(expected[1:].shape)
        blurred = (np.maximum((expected[1:] + sign * blur).max(axis=0), 0) for sign in (1, -1))
        hidden = np.mean(list(blurred)) - expected.max(axis=0).mean()
        return np.array([value, low, value + margins[0] + hidden]).clip(0)

    whole = worth(gains - levels, gains - levels, 0)
    ends, p_value = np.zeros((3, 1, len(options.groups), 1)), np.ones((len(options.groups), 1))
    for k, group in enumerate(options.groups.values()):
        fit = means.fit(group, means.lines(group))
        halves = slice(m), slice(m, None)
        both = [worth(fit.left[h], fit.means[h], fit.missed[h].max()) for h in halves]
        ends[:, 0, k, 0] = np.minimum(_widest(np.array(both)), whole)
        p_value[k] = means.p_value(group, gains) if whole[2] else 1
    ends[1] *= holm_adjusted(p_value) <= 1 - confidence
    value, low, high = unit * ends
    if diagnosis.effective_n < _FEWEST_RUNS:
        high[:] = unit * whole[2]
    notes = [*diagnosis.notes, *about_few_runs(diagnosis.effective_n, may_fit=False)]
    return Estimates(value, low, high, p_value, notes, evpi=unit * whole)


def _widest(both: Floats) -> Floats:
    return np.array([both[0, 0], both[:, 1].min(), both[:, 2].max()])
