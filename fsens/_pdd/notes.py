"""What a user must be told of a surrogate: its accuracy, its runs and its laws."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._design.labels import point_labels
from fsens._inputs import Inputs
from fsens._inputs.ellipsoid import STRAYS, outside_ellipsoid
from fsens._inputs.joint import marginal_laws
from fsens._inputs.laws import Atoms, Law, Lognormal, normal_cdf
from fsens._pdd.document import Record

POOR_ERROR = 0.1  # a hundredth of the variance, the usual bar for a surrogate (Q2 of 0.99)
_SLIGHT_ERROR = 1e-3  # even at a kink, this hides no more than 0.01 of delta
_MOST_UNSEEN = 0.05  # of one input's law; normal runs within two sigma still pass
_FEW_LEVELS, _LIKELY_LEVEL = 16, 0.01  # of a count, each of which is then looked for in the runs
_CHANCE = 1e-3  # that runs from the right laws get the note
_PROBES, _FURTHEST = 2**11, 8.0  # points of the laws; the normal score of one outside them
# The highest terms over those before: under 0.3 on smooth models, and over 0.4 at kinks.
_SLOW_DECAY = 0.35
_VISIBLE = 3e-3  # of the standard deviation; smaller terms may be a solver's own noise
_WIDE_SIGMA = 0.4  # beyond it, a tenth of a lognormal lies below the Gauss points of order 3

_ADVICE = {
    "checks": "measured on runs that the fit did not use. Raise order or variate",
    "coefficients": "judged from its highest terms, which overstates it if the model is itself "
    "such a polynomial. Raise order or variate, or measure the error with checks=20",
    "axes": "judged from its highest terms. Raise order, or measure the error with checks=20",
    "cross-validation": "by cross-validation. Add runs, or analyse the runs themselves",
}


def poor_fit_notes(
    kind: str, outputs: Sequence[str], error: Floats, evidence: str = "cross-validation"
) -> list[Note]:
    poor = [name for name, own in zip(outputs, error, strict=True) if own > POOR_ERROR]
    text = (
        f"The {kind} of {quoted(poor)} is poor, so its indices and its tails may not be the "
        f"model's: its error is about {error.max():.0%} of the standard deviation, "
        f"{_ADVICE[evidence]}."
    )
    return [Note(text, "surrogate_poor_fit", outputs=poor)] if poor else []


def accuracy_notes(record: Record, inputs: Inputs) -> list[Note]:
    accuracy = record.accuracy
    poor = poor_fit_notes("PDD surrogate", record.outputs, accuracy.error, accuracy.evidence)
    notes = list(poor)
    if accuracy.evidence != "cross-validation":
        is_fair = (accuracy.error > _SLIGHT_ERROR) & (accuracy.error <= POOR_ERROR)
        unresolved = _unresolved_notes(record, inputs, np.flatnonzero(is_fair))
        notes += unresolved
        if poor or unresolved:
            notes += _wide_lognormal_notes(inputs)
    if accuracy.evidence == "axes":
        text = (
            "The PDD surrogate leaves out interactions, and no run has tested for them. "
            "Fit it with checks=20, or with variate=2."
        )
        notes.append(Note(text, "untested_interactions"))
    return notes


def unseen_shares(x: Floats, inputs: Inputs) -> Floats:
    """For each input, the probability beyond its runs; or 0 if that is small, or may be chance."""
    from scipy.special import betainc

    shares = np.array(list(map(_beyond, marginal_laws(inputs), x.T)))
    if shares.max() <= _MOST_UNSEEN:
        return np.zeros_like(shares)
    # Beyond the ends of n random runs lies a Beta(2, n - 1) share of their law.
    chances = betainc(max(point_labels(x).max(), 1), 2, 1 - shares)
    return np.where((shares > _MOST_UNSEEN) & (chances < _CHANCE / len(inputs)), shares, 0)


def chance_outside(x: Floats, inputs: Inputs) -> float:
    """That a case lies beyond the runs in any input, or in any direction if that is far more."""
    beyond = unseen_shares(x, inputs)
    return _askew_share(x, inputs, beyond) or in_any(beyond)


def _askew_share(x: Floats, inputs: Inputs, beyond: Floats) -> float:
    """Outside the runs' ellipsoid; or 0 if chance or the shares `beyond` them would explain it."""
    from scipy.special import betainc

    laws = {i: law for i, law in enumerate(marginal_laws(inputs)) if not law.discrete}
    points = np.unique(x, axis=0)
    if len(laws) < 2 or (n := len(points)) <= STRAYS:
        return 0.0
    runs, probes = (
        np.clip([law.score(own[:, i]) for i, law in laws.items()], -_FURTHEST, _FURTHEST)
        for own in (points, inputs.sample(_PROBES, rng=0))
    )
    varied = np.ptp(runs, axis=1) > 0
    share = outside_ellipsoid(runs[varied], probes[varied])
    is_chance = betainc(n - STRAYS, STRAYS + 1, 1 - share) >= _CHANCE
    return 0.0 if is_chance or share <= in_any(beyond) + _MOST_UNSEEN else share


def in_any(shares: Floats) -> float:
    """The chance of at least one of some independent events."""
    return float(1 - np.prod(1 - shares))


def _beyond(law: Law, values: Floats) -> float:
    low, high = values.min(), values.max()
    if isinstance(law, Atoms):
        inside = (law.values >= low) & (law.values <= high)
        seen = inside if law.labels is None else np.isin(law.values, values)
        return min(float(law.probabilities[~seen].sum()), 1)
    below, above = law.score(np.array([np.nextafter(low, -np.inf), high]))
    return min(float(normal_cdf(np.array([below, -above])).sum()), 1)


def unseen_levels(law: Law, values: Floats) -> dict[Any, float]:
    """The probability of each category, or each likely one of a few levels, that no run holds."""
    if not isinstance(law, Atoms) or (law.labels is None and len(law.values) > _FEW_LEVELS):
        return {}
    # A count has rare levels at its ends, to which the others point the way, unless there is one.
    least = _LIKELY_LEVEL if law.labels is None and np.ptp(values) else 0
    labels = law.labels or [int(v) if v.is_integer() else v for v in law.values.tolist()]
    unseen = np.flatnonzero(~np.isin(law.values, values) & (law.probabilities > least))
    return {labels[k]: float(law.probabilities[k]) for k in unseen}


def unseen_level_note(name: str, levels: dict[Any, float], kind: str) -> Note:
    text = (
        f"No run has {name!r} at {quoted(levels)}, which has a probability of "
        f"{sum(levels.values()):.2g}, so the {kind} only guesses there. Add runs that do."
    )
    return Note(text, "extrapolation", inputs=[name])


def blind_notes(x: Floats, inputs: Inputs, kind: str) -> list[Note]:
    """On the categories, tails, mixes and interactions that the runs do not show."""
    return [*_unseen_notes(x, inputs, kind), *_one_at_a_time_notes(x, inputs, kind)]


def _unseen_notes(x: Floats, inputs: Inputs, kind: str) -> Iterator[Note]:
    seen, shares = {}, unseen_shares(x, inputs)
    for name, law, values, share in zip(
        inputs.names, marginal_laws(inputs), x.T, shares, strict=True
    ):
        if levels := unseen_levels(law, values):
            yield unseen_level_note(name, levels, kind)
        elif share:
            seen[name] = 1 - share
    if seen:
        covered = listing(f"{p:.0%} of the distribution of {name!r}" for name, p in seen.items())
        yield Note(
            f"The runs cover only {covered}, so the {kind} is extrapolated over the rest. "
            "Check the distributions, or add runs that reach their ends.",
            "extrapolation",
            inputs=seen,
        )
    if share := _askew_share(x, inputs, shares):
        yield Note(
            f"Some {share:.0%} of the cases are mixes of values that no run is near, so the {kind} "
            "is extrapolated there. Check the distributions, or add runs drawn from them.",
            "extrapolation",
        )


def _one_at_a_time_notes(x: Floats, inputs: Inputs, kind: str) -> list[Note]:
    """Such runs can be fitted exactly, and cross-validation then finds no fault."""
    varying = [i for i, law in enumerate(marginal_laws(inputs)) if not law.discrete]
    moved = x[:, varying] != np.median(x[:, varying], axis=0)
    if moved.any(axis=0).sum() < 2 or moved.sum(axis=1).max() > 1:
        return []
    text = (
        f"The runs move one input at a time, so the {kind} and its error know nothing of "
        "interactions. Add runs that move several, such as a Latin hypercube."
    )
    return [Note(text, "untested_interactions")]


def _unresolved_notes(record: Record, inputs: Inputs, outputs: Array) -> list[Note]:
    """For a fit by quadrature whose terms stop shrinking, as they do at a kink.

    Its error may be small, and yet all that an input does may lie in the part that is rounded off.
    """
    expansion = record.expansion
    squares = expansion.coefficients[:, outputs] ** 2
    spectra = [np.zeros((1 + family.degree, len(outputs))) for family in expansion.families]
    for term, square in zip(expansion.terms, squares, strict=True):
        for i, degree in term:
            spectra[i][degree] += square
    least = _VISIBLE**2 * squares[1:].sum(axis=0)
    names = [
        name
        for name, law, spectrum in zip(inputs.names, marginal_laws(inputs), spectra, strict=True)
        if not law.discrete and _decays_slowly(spectrum[1:], least)
    ]
    if not names:
        return []
    text = (
        f"The PDD surrogate does not resolve the effect of {quoted(names)}: the terms of highest "
        "degree are nearly as large as those before, as at a kink where a maximum changes place. "
        "Its indices may lie outside their intervals; compare them with those of direct runs."
    )
    return [
        Note(text, "unresolved_effect", inputs=names, outputs=[record.outputs[j] for j in outputs])
    ]


def _decays_slowly(variances: Floats, least: Floats) -> bool:
    """Of (degrees, outputs) variances. From order 4, odd and even degrees count together."""
    if len(variances) < 2:
        return False
    if len(variances) < 4:
        highest, before = variances[-1], variances[-2]
        before = np.where(before > _SLOW_DECAY**2 * highest, before, variances[0])  # it may be odd
    else:
        highest, before = variances[-2:].sum(axis=0), variances[-4:-2].sum(axis=0)
    return bool((highest > np.maximum(_SLOW_DECAY**2 * before, least)).any())


def _wide_lognormal_notes(inputs: Inputs) -> list[Note]:
    """For a poor fit by quadrature, which a higher order would not mend."""
    wide = [
        name
        for name, law in zip(inputs.names, marginal_laws(inputs), strict=True)
        if isinstance(law, Lognormal) and law.sigma > _WIDE_SIGMA
    ]
    if not wide:
        return []
    text = (
        f"Polynomials in a wide lognormal input ({quoted(wide)}) need not converge at any order. "
        'Fit the surrogate to a sample with PDD.from_data, or use method="surrogate": both take '
        "logarithms where that helps."
    )
    return [Note(text, "wide_lognormal", inputs=wide)]
