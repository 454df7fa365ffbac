"""Sets up the surrogate method, and assembles its answer."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from fsens._base.blas import one_blas_thread
from fsens._base.holm import holm_adjusted
from fsens._base.thread_limit import limited_threads
from fsens._data.events import yes_or_no
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import VARIANCE_INDICES, divergences
from fsens._estimators.protocol import Estimates, Method, Options, check_single_outputs
from fsens._estimators.surrogate.answers import divergence_answers
from fsens._estimators.surrogate.correction import index_shift
from fsens._estimators.surrogate.failure.answer import failure_estimates
from fsens._estimators.surrogate.notes import about_answers, about_fits, about_noise
from fsens._estimators.surrogate.shares import output_variances, share_indices
from fsens._estimators.surrogate.target import target_index
from fsens._estimators.surrogate.training import Training
from fsens._estimators.surrogate.unseen_levels import UnseenLevels
from fsens._estimators.surrogate.views import views_of
from fsens._estimators.variance import check_numeric, p_value_of
from fsens._inputs.joint import check_inputs


class SurrogateEstimator:
    """The `Estimator`. It needs the runs themselves, so they are its statistics."""

    needs_rows = True

    def __init__(self, options: Options, diagnosis: Diagnosis) -> None:
        sample = diagnosis.runs
        _precheck(options)
        self._options, self._diagnosis = options, diagnosis
        self._shares = [name for name in options.other_indices if name in VARIANCE_INDICES]
        for name in self._shares:
            check_numeric(sample.outputs, name)
        for output in (
            sample.outputs if "target" in options.other_indices and not options.limit else ()
        ):
            yes_or_no(output)

    def accumulate(self, runs: Runs) -> Runs:
        return runs

    def estimate(self, runs: Runs) -> Estimates:
        with one_blas_thread(), limited_threads(self._options.threads):
            if self._options.limit:
                return failure_estimates(self._diagnosis, self._options, self._options.limit)
            return self._estimate(Training(self._diagnosis, self._options))

    def _estimate(self, training: Training) -> Estimates:
        options = self._options
        fits = training.fits() if training.has_law or self._shares else []
        if options.views is not None:
            options.views.update(views_of(training, fits))
        # Delta decides how far a surrogate is believed, so it is always worked out.
        wanted = divergences([*options.divergences, "delta"])
        tested = options
        if options.index_names == ("sobol_second",):  # its members are checked, and not each pair
            members = sorted(set().union(*options.groups.values()))
            tested = replace(options, groups={training.runs.names[i]: (i,) for i in members})
        inner = replace(tested, divergences=wanted, other_indices=())
        answers = divergence_answers(training, fits if training.has_law else [], inner)
        # A row agrees with its own verdict: its interval leaves 0 only if the input is significant.
        answers.ends[1] *= holm_adjusted(answers.p_value) <= 1 - options.confidence
        unseen = UnseenLevels.of(training, tested)
        if unseen.chance:  # whatever the output is there, delta moves by at most twice their chance
            shift = index_shift(wanted, answers.ends[0], np.array(2 * np.pi * unseen.chance))
            tops = np.array([f.range[1] for f in wanted])[:, None, None]
            answers.ends[1:] = np.clip(answers.ends[1:] + np.array([-shift, shift]), 0, tops)
        indices = dict(zip(inner.index_names, np.moveaxis(answers.ends, 1, 0), strict=True))
        if "target" in options.other_indices:
            indices["target"] = target_index(training, answers.used, indices["delta"])
        for name, ends in share_indices(training, fits, options).items():
            indices[name] = UnseenLevels.of(training, options).of_shares(ends)
        value, low, high = np.stack([indices[name] for name in options.index_names], axis=1)
        blind = {name for note in unseen.notes for name in note.inputs}
        notes = [*dict.fromkeys(about_answers(training, fits, answers, tested)), *unseen.notes]
        notes = [n for n in notes if n.code != "constant_columns" or not blind.issuperset(n.inputs)]
        remarks = [*about_fits(training, fits), *about_noise(training, fits)]
        p_value = answers.p_value
        if tested is not options:
            p_value = np.vectorize(p_value_of)(value[0], value[0] - low[0], options.confidence)
            low *= holm_adjusted(p_value) <= 1 - options.confidence
        variance = output_variances(training, fits) if self._shares else None
        return Estimates(value, low, high, p_value, [*remarks, *notes], variance=variance)


def _precheck(options: Options) -> None:
    if options.inputs is not None:
        check_inputs(options.inputs)
    check_single_outputs(options)
    if options.given and options.limit and options.limit.values:
        raise ValueError(
            "with a limit, a surrogate takes no given=; leave it out, or use the default method"
        )
    for index in options.other_indices:
        if options.given and index in VARIANCE_INDICES:
            raise ValueError(
                f'index {index!r} takes no given=; pass index="delta", or leave out given'
            )
    if "shapley" in options.other_indices:
        for one, other in combinations(options.groups, 2):
            if set(options.groups[one]) & set(options.groups[other]):
                raise ValueError(
                    f"the groups {one!r} and {other!r} share an input, so Shapley effects cannot "
                    "divide the variance among them; put each input in one group"
                )


def _least_half_width(index: str) -> float:
    """The quadrature's half-width where a density has spikes. That of a share is all the fit's."""
    return 1.0 if index in VARIANCE_INDICES else 0.015


METHOD = Method(
    estimator=SurrogateEstimator,
    description="Estimated from a surrogate that was fitted to the runs and checked against them.",
    options=("clusters", "weights"),
    other_indices=(*VARIANCE_INDICES, "target"),
    precheck=_precheck,
    uses_laws=True,
    takes_limit=True,
    floor=_least_half_width,
    why_rows="A surrogate is fitted to runs in memory",
)
