"""Finds the Gaussian process for one output: which terms it has, and their parameters."""

from dataclasses import replace

import numpy as np

from fsens._base.arrays import Floats
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import Posterior, climb
from fsens._gp.observations import Target

# A step costs the cube of the runs, so the parameters are found on few and refined on more.
_SEARCH_RUNS, _REFINING_RUNS, MOST_RUNS = 256, 1024, 2048
_REFINING_STEPS = 8
_MOST_INPUTS = 24  # of the first guess; the others must earn their term

# The first guess: half of the variance in single inputs, and half in their interaction.
_FIRST_NOISE = 0.01
# Inverse length scales: those of that guess, and those that are tried for a further term. The last
# sees eight periods in an input's range.
_FIRST_SINGLE, _FIRST_JOINT, _TRIED = 1.0, 0.4, (0.5, 2.0, 5.0)
_PROMISING = 2.0  # nats that a further term must promise, and then gain
_MOST_ADDITIONS = 3
_GOOD_ENOUGH = 1e-3  # an unexplained share of the variance that is not worth a longer search


def best_process(runs: Sites, target: Target) -> Posterior:
    """The runs must be in random order, and at most MOST_RUNS."""
    first = slice(_SEARCH_RUNS if len(runs) > 1.5 * _SEARCH_RUNS else None)
    few, own = runs.take(first), target.take(first)
    best = _extended(climb(Posterior(few, own, first_guess(few, own.values), _FIRST_NOISE)))
    if len(best.runs) < len(runs):
        best = _with_runs(best, runs, target, _REFINING_RUNS)
        best = _extended(climb(best, _REFINING_STEPS), _REFINING_STEPS)
    return _with_runs(best, runs, target, MOST_RUNS) if len(best.runs) < len(runs) else best


def unexplained(posterior: Posterior) -> float:
    """The mean square of the left-out errors, as a share of the output's variance."""
    means = posterior.left_out[0]
    low, high = posterior.target.ranges
    return float(np.mean((np.clip(means, low, high) - means) ** 2))


def _with_runs(posterior: Posterior, runs: Sites, target: Target, most: int) -> Posterior:
    grown = target.take(slice(most)).with_warp(posterior.target.warp)
    return replace(posterior, runs=runs.take(slice(most)), target=grown).settled()


def first_guess(runs: Sites, y: Floats) -> Covariance:
    inputs = runs.varied
    most = min(_MOST_INPUTS, max(len(runs) // 4, 2))
    if len(inputs) > most:
        inputs = _screened(runs, y, inputs, most)
    terms = [Term(0.5 / len(inputs), {i: _FIRST_SINGLE}) for i in inputs]
    if len(inputs) > 1:
        inverse_length = _FIRST_JOINT * min(1, (8 / len(inputs)) ** 0.5)
        terms.append(Term(0.5, dict.fromkeys(inputs, inverse_length)))
    return Covariance(terms)


def _screened(runs: Sites, y: Floats, inputs: list[int], most: int) -> list[int]:
    """Forward selection among the inputs and their squares, until chance would do as well."""
    lines = np.vstack([runs.features[inputs], runs.features[inputs] ** 2, y])
    lines -= lines.mean(axis=1, keepdims=True)
    chosen: dict[int, None] = {}
    for _ in range(min(2 * most, len(runs) // 2)):
        sizes = np.einsum("kn,kn->k", lines, lines) + 1e-9
        shares = (lines[:-1] @ lines[-1]) ** 2 / (sizes[:-1] * sizes[-1])
        k = int(shares.argmax())
        is_chance = shares[k] * len(runs) < np.log(len(lines))
        if len(chosen) == most or (is_chance and len(chosen) >= 2):
            break
        chosen[inputs[k % len(inputs)]] = None
        lines -= np.outer(lines @ lines[k] / sizes[k], lines[k])
    return sorted(chosen)


def _extended(best: Posterior, steps: int = 20) -> Posterior:
    """With the terms that the climb lost or could not reach, such as a fast wave."""
    for _ in range(_MOST_ADDITIONS):
        is_done = unexplained(best) <= _GOOD_ENOUGH or best.runs.budget.seconds < 0
        if is_done or not (terms := _promising_terms(best)):
            break
        trial = replace(best, covariance=Covariance([*best.covariance.terms, *terms]))
        trial = climb(trial, steps) if np.isfinite(trial.cost) else best
        if trial.evidence < best.evidence + _PROMISING:
            break
        best = trial
    return best


def _promising_terms(best: Posterior) -> list[Term]:
    """Those that the score test favours: for one input, or for the interaction of those in use."""
    runs, used = best.runs, sorted(best.covariance.inputs)
    varied = runs.varied
    if len(varied) > _MOST_INPUTS:
        varied = sorted({*used, *_screened(runs, best.weights, varied, _MOST_INPUTS // 4)})
    terms = [Term(1.0, {i: value}) for i in varied for value in _TRIED]
    is_additive = all(len(term.inputs) == 1 for term in best.covariance.terms)
    if is_additive and 1 < len(used) <= _MOST_INPUTS:
        terms.append(Term(1.0, dict.fromkeys(used, _FIRST_JOINT)))
    if not terms:
        return []
    products, traces = Covariance(terms).derivatives(runs, best.weights, best.inverse)
    products, traces = products[:, : len(terms)], traces[: len(terms)]
    scores = np.maximum(best.weights @ products - traces, 0) / 2
    information = np.einsum("nk,nk->k", products, best.inverse @ products) / 2 + 1e-300
    # For one degree of freedom these are about the gain of the best variance, and that variance.
    gains = scores**2 / information
    variances = np.minimum(2 * scores / np.maximum(traces, 1e-300) ** 2, 1)
    chosen: dict[tuple[int, ...], Term] = {}
    for k in np.argsort(-gains)[: np.sum(gains > max(_PROMISING, gains.max() / 4))].tolist():
        chosen.setdefault(tuple(terms[k].inputs), replace(terms[k], variance=float(variances[k])))
    return list(chosen.values())
