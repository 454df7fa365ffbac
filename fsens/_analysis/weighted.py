"""Weighted runs. A method gets equally weighted copies, and the copies of a run form a cluster."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fsens._analysis.losses import FEWEST_RUNS
from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._data.events import yes_or_no
from fsens._data.limit import share_interval
from fsens._data.runs import Runs
from fsens._data.weights import drawn_rows, effective_count
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.protocol import Estimates, Estimator, Options, estimated
from fsens._estimators.registry import DEFAULT_METHOD, method_named
from fsens._estimators.target import bounded_target
from fsens._inputs.joint import Inputs, law_positions

_FEW_RUNS = 30  # effective ones; with fewer, the weights that no run has shown matter too
_HEAVY_RUNS = 10  # so few should not hold half of the weight
_STATED_ROWS = 2**14
_PLAUSIBLE = 3.0  # standard errors


def weighted(
    plain: Callable[[Options, Diagnosis], Estimator], options: Options, diagnosis: Diagnosis
) -> Estimates:
    """What `plain` estimates, for weighted runs."""
    runs, weights = diagnosis.runs, diagnosis.runs.weights
    assert weights is not None
    if not weights.any():
        raise ValueError("every run that is valid has a weight of 0; mend the others' gaps")
    copies = diagnosis.resampled(drawn_rows(weights))
    found = estimated(plain(options, copies), copies.runs)
    notes = [note for note in found.notes if note.code != "too_few_events"]
    effective = effective_count(weights) * diagnosis.effective_n / len(runs)
    if effective < FEWEST_RUNS and found.p_value is not None:
        found.low[:], found.p_value[:] = 0, 1
        found.high[:] = np.reshape(options.tops, (-1, 1, 1))
        if found.evpi is not None:
            found.evpi[1:] = 0, np.inf
    for m, (output, copied) in enumerate(zip(runs.outputs, copies.runs.outputs, strict=True)):
        if not np.ptp(copied.values / 2) and np.ptp(output.values[weights > 0] / 2):
            # It varies only in runs that are too light to be copied.
            found.high[..., 0 if options.joint_output else m] = np.reshape(options.tops, (-1, 1))
            notes = [
                n for n in notes if n.code != "constant_columns" or output.name not in n.outputs
            ]
        if "target" in options.other_indices and not options.limit:
            notes += _mend_rare(found, options, diagnosis, m)
    notes = [*_about_weights(weights, effective), *notes]
    return replace(found, notes=notes, effective_n=max(round(effective), 1))


def _mend_rare(found: Estimates, options: Options, diagnosis: Diagnosis, m: int) -> list[Note]:
    """The copies may hold no rare event. The distance between the inputs' distributions given
    yes and given no does not depend on its chance, so each answer is resampled by itself."""
    weights = diagnosis.runs.weights
    output = diagnosis.runs.outputs[m]
    yes = yes_or_no(output)
    assert weights is not None
    if not (weights @ yes and weights @ (1 - yes)):
        return []
    classes = {"yes": weights * yes, "no": weights * (1 - yes)}
    alone_with = diagnosis.part(None, [output])
    mixed = _beside_stated(alone_with.resampled(drawn_rows(classes["yes"])), options.inputs)
    if is_stated := mixed is not None:
        del classes["no"]
    mixed = mixed or alone_with.resampled(np.concatenate([*map(drawn_rows, classes.values())]))
    alone = replace(options, divergences=(), other_indices=("target",))
    own = estimated(method_named(DEFAULT_METHOD).estimator(alone, mixed), mixed.runs)
    assert found.p_value is not None and own.p_value is not None
    chance, _ = _chance(yes, weights, None, options.confidence)
    noes = 1 - yes_or_no(mixed.runs.outputs[0]).mean()
    distance = np.array([own.value, own.low, own.high])[:, 0, :, 0] / noes
    ends = bounded_target(distance * (1 - chance[[0, 2, 1], None] * (not is_stated)), chance[:1])
    row = options.index_names.index("target")
    found.value[row, :, m], found.low[row, :, m], found.high[row, :, m] = ends
    found.p_value[:, m] = own.p_value[:, 0]
    few = {word: effective_count(own) for word, own in classes.items()}
    if counts := [f"{n:.0f} that say {word}" for word, n in few.items() if n < _FEW_RUNS]:
        text = (
            f"For {output.name!r} the weighted runs count as only {listing(counts)}, too few "
            "for a firm target index. Add runs that say so. In place of those that say no, "
            "the inputs' distributions will do: pass them as inputs=."
        )
        return [Note(text, "too_few_events", outputs=[output.name])]
    return []


def _beside_stated(failures: Diagnosis, inputs: Inputs | None) -> Diagnosis | None:
    """With rows from the stated distributions, which say no, if those are of numbers."""
    runs, labels = failures.runs, failures.dependence.labels
    places = law_positions(inputs, runs.names) if inputs else None
    if not inputs or places is None or labels is None or any(c.levels for c in runs.inputs):
        return None
    x = inputs.sample(_STATED_ROWS, design="lhs", rng=0).T[places]
    columns = (
        Column(c.name, np.append(c.values, own - c.origin))
        for c, own in zip(runs.inputs, x, strict=True)
    )
    yes = Column(runs.outputs[0].name, np.repeat([1.0, 0.0], [len(runs), _STATED_ROWS]))
    clusters = Column("clusters", np.append(labels, ~np.arange(_STATED_ROWS)).astype(np.float64))
    both = Runs(tuple(columns), (yes,), True, clusters)
    return Diagnosis(both, len(both), stated="random")


def _about_weights(weights: Floats, effective: float) -> Iterator[Note]:
    text = f"With their weights, the {len(weights):,} runs count as about {effective:,.0f}."
    yield Note(text, "weighted_runs", is_doubt=False)
    held = np.cumsum(np.sort(weights / weights.max())[::-1])
    heavy = int(held.searchsorted(held[-1] / 2)) + 1
    if heavy <= min(_HEAVY_RUNS, len(weights) / 10):
        yield Note(
            f"The heaviest {heavy} of the {len(weights):,} runs hold over half of the weight, so "
            "the indices may lie outside their intervals. Draw runs from nearer the distribution "
            "that the weights lead to. For a probability, pass ratios of densities unscaled.",
            "few_heavy_runs",
        )


def weighted_probability(diagnosis: Diagnosis, confidence: float) -> tuple[Floats, list[Note]]:
    """As `Estimates.probability`, of outputs that say yes or no."""
    runs, chances, notes = diagnosis.runs, [], []
    assert runs.weights is not None
    for m, output in enumerate(runs.outputs):
        clusters = diagnosis.clusters([], [len(runs.inputs) + m])
        labels = clusters.labels if clusters else None
        chance, other = _chance(yes_or_no(output), runs.weights, labels, confidence)
        chances.append(np.array([chance[0], 0, 1]) if diagnosis.unsuitable else chance)
        if other is not None:
            text = (
                "The weights were taken for ratios of densities, whose true mean is 1. If they are "
                "only in proportion to those, divide them by their mean: the probability of "
                f"{output.name!r} is then {other:.2g}."
            )
            notes.append(Note(text, "weights_as_ratios", outputs=[output.name], is_doubt=False))
    return np.transpose(chances), notes


def _chance(
    yes: Floats, weights: Floats, labels: Array | None, confidence: float
) -> tuple[Floats, float | None]:
    """The chance of a yes with its interval; and if that rests on weights whose true mean is 1,
    what it would be otherwise.

    Runs around a rare failure say little of the sum of their weights. Ratios of densities need no
    such sum, so weights that may be those are taken as they are, if that is surer.
    """

    def variance(terms: Floats) -> float:
        terms = terms - terms.mean()
        together = terms if labels is None else np.bincount(labels, terms)
        return float(max(terms @ terms, together @ together)) / len(terms) ** 2

    scaled = weights / weights.max()
    scaled /= scaled.mean()
    chance = relative = float(np.mean(scaled * yes))
    spread, other = variance(scaled * (yes - chance)), None
    if 0 < chance < 1 and _may_average_one(weights):
        rarer = weights * (yes if chance < 0.5 else 1 - yes)
        share, relative_error = rarer.mean(), spread / min(chance, 1 - chance) ** 2
        is_surer = variance(rarer) / share**2 < min(relative_error, 1 / _FEW_RUNS)
        if is_surer and share < 0.5:
            chance = float(share if chance < 0.5 else 1 - share)
            spread, other = variance(rarer), relative
    count = chance * (1 - chance) / spread if spread else effective_count(weights)
    ends = share_interval(chance, count, 1 - confidence)
    if other is None and effective_count(weights) < _FEW_RUNS:  # most weight may lie unseen
        ends[1 + (chance > 0.5)] = chance > 0.5
    return ends, other


def _may_average_one(weights: Floats) -> bool:
    """Beyond the heaviest weight, a lognormal tail may go on as steeply as the next ones allow."""
    from scipy.special import log_ndtr, ndtri

    n, falling = len(weights), np.sort(weights)[::-1]
    if falling[1] > _FEW_RUNS * n or falling[0] > n**3:
        return False
    if np.isclose([falling[0], mean := weights.mean(), n * mean], 1, rtol=1e-4).any():
        return False  # they have been scaled
    error = _PLAUSIBLE * weights.std() / math.sqrt(n)
    count = min(round(3 * math.sqrt(n)), int(np.count_nonzero(weights)) // 5)
    if mean + error >= 1 or count < 5:
        return bool(abs(mean - 1) <= error)
    scores = -ndtri((np.arange(count) + 0.5) / n)
    logs = np.log(falling[:count])
    slope = np.polyfit(scores, logs, 1)[0] * (1 + _PLAUSIBLE * math.sqrt(3 / count))
    unseen = logs.mean() + slope * (slope / 2 - scores.mean()) + log_ndtr(slope - scores[0])
    return bool(np.logaddexp(math.log(mean + error), unseen) >= 0)
