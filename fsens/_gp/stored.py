"""A fitted process as plain numbers, and the predictions that those numbers stand for.

Saved surrogates hold these records, so their meaning is fixed, however fits come to be made.
docs/layout.md states it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.formats import field_in, numbers_in, positions_in, records_in, require
from fsens._base.runtime import steps
from fsens._base.thread_limit import inherited_thread_count
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.creases import Crease
from fsens._gp.jumps import Jump
from fsens._gp.likelihood import LEAST_NOISE, LEVEL_VARIANCE
from fsens._gp.process import Process

Reach: TypeAlias = Callable[[Floats], float]  # from the rising sizes of some errors to one size

_SHAPE = "squared_exponential"
_MOST_FACTORS = 64  # of a term, as in the kernel
_BLOCK_VALUES = 2**18  # of covariances at a time


def model_record(model: object) -> dict[str, Any]:
    if isinstance(model, Jump):
        sides = list(map(model_record, model._sides))
        record = sides[len(model.gaps) % 2]
        for k, gap in reversed([*enumerate(model.gaps.tolist())]):
            record = {
                "kind": "jump",
                "input": model._input,
                "gap": gap,
                "sides": [sides[k % 2], record],
            }
        return record
    if isinstance(model, Crease):
        sides = list(map(model_record, model.sides))
        return {"kind": "maximum" if model.sign > 0 else "minimum", "sides": sides}
    assert isinstance(model, Process)
    posterior = model.posterior
    used, noise = sorted(model.inputs), LEAST_NOISE + posterior.noise
    ratios = model.inflation * np.abs(model.errors) / np.sqrt(posterior.left_out[1])
    terms = [
        {
            "shape": _SHAPE,
            "variance": term.variance,
            "inputs": term.inputs,
            "inverse_lengths": list(term.inverse_lengths.values()),
        }
        for term in posterior.covariance.terms
    ]
    return {
        "kind": "process",
        "inputs": used,
        "sites": posterior.runs.features[used].tolist(),
        "level": LEVEL_VARIANCE,
        "terms": terms,
        "weights": posterior.weights.tolist(),
        "noise": noise,
        "noise_at_sites": (noise + posterior.target.variances).tolist(),
        "error_ratios": np.sort(ratios).tolist(),
    }


class StoredProcess:
    """Its methods take (inputs, points) features."""

    def __init__(self, record: Mapping[str, Any], is_category: Array) -> None:
        self._weights = numbers_in(record, "weights", None)
        runs, used = len(self._weights), positions_in(record, "inputs", len(is_category))
        require(runs > 0, "weights")
        self._features, self._is_category = np.zeros((len(is_category), runs)), is_category
        self._features[used] = numbers_in(record, "sites", len(used), runs)
        self._level = float(numbers_in(record, "level", least=0))
        self._noise = float(numbers_in(record, "noise", least=0))
        self._noise_at_sites = numbers_in(record, "noise_at_sites", runs, least=0)
        self._ratios = np.sort(numbers_in(record, "error_ratios", runs, least=0))
        self._covariance = Covariance(_term(own, used) for own in records_in(record, "terms"))

    def _across(self, features: Floats) -> Floats:
        """(points, runs) covariances, less the level's."""
        if not self._covariance.terms:
            return np.zeros((features.shape[1], len(self._weights)))
        sites = Sites(self._features, self._is_category, inherited_thread_count())
        return self._covariance.between(features, sites)

    def _parts(self, features: Floats) -> list[slice]:
        return steps(features.shape[1], _BLOCK_VALUES // len(self._weights))

    def mean(self, features: Floats) -> Floats:
        mean = np.full(features.shape[1], self._level * self._weights.sum())
        for part in self._parts(features):
            # Unlike BLAS, this gives a point the same bits in whatever batch it comes.
            mean[part] += np.einsum("pn,n->p", self._across(features[:, part]), self._weights)
        return mean

    @cached_property
    def _factor(self) -> Floats:
        matrix = self._across(self._features) + self._level + np.diag(self._noise_at_sites)
        return np.asarray(cholesky(matrix, lower=True))

    def margin(self, features: Floats, reach: Reach) -> Floats:
        """Its standard deviation, times as much as the left-out runs lay beyond theirs."""
        prior = self._level + sum(term.variance for term in self._covariance.terms)
        unknown = np.full(features.shape[1], prior)
        for part in self._parts(features):
            across = self._across(features[:, part]) + self._level
            unknown[part] -= (solve_triangular(self._factor, across.T, lower=True) ** 2).sum(axis=0)
        return np.asarray(reach(self._ratios) * np.sqrt(np.maximum(unknown, 0) + self._noise))


@dataclass(frozen=True)
class StoredJump:
    input: int
    gap: Floats  # between the last run below the jump and the first above it
    sides: list["StoredModel"]

    def mean(self, features: Floats) -> Floats:
        is_above, mean = features[self.input] > self.gap.mean(), np.empty(features.shape[1])
        for side, own in zip(self.sides, (~is_above, is_above), strict=True):
            mean[own] = side.mean(features[:, own])
        return mean

    def margin(self, features: Floats, reach: Reach) -> Floats:
        """A point in the gap may belong to either side."""
        line, mean, margin = features[self.input], self.mean(features), np.zeros(features.shape[1])
        for side, own in zip(self.sides, (line < self.gap[1], line > self.gap[0]), strict=True):
            shift = np.abs(side.mean(features[:, own]) - mean[own])
            margin[own] = np.maximum(margin[own], shift + side.margin(features[:, own], reach))
        return margin


@dataclass(frozen=True)
class StoredCrease:
    sign: int  # 1 for the larger of the sides, and -1 for the smaller
    sides: list["StoredModel"]

    def mean(self, features: Floats) -> Floats:
        return self.sign * np.maximum(*(self.sign * side.mean(features) for side in self.sides))

    def margin(self, features: Floats, reach: Reach) -> Floats:
        """Either side may hold, as far as its own margin reaches past the other."""
        means = self.sign * np.array([side.mean(features) for side in self.sides])
        margins = np.array([side.margin(features, reach) for side in self.sides])
        return np.asarray((means + margins).max(axis=0) - means.max(axis=0))


StoredModel: TypeAlias = StoredProcess | StoredJump | StoredCrease


def read_model(record: Mapping[str, Any], is_category: Array) -> StoredModel:
    if record.get("kind") == "process":
        return StoredProcess(record, is_category)
    require(record.get("kind") in ("jump", "maximum", "minimum"), "kind")
    sides = [read_model(side, is_category) for side in records_in(record, "sides")]
    require(len(sides) == 2, "sides")
    if record["kind"] != "jump":
        return StoredCrease(1 if record["kind"] == "maximum" else -1, sides)
    i, gap = field_in(record, "input", int), numbers_in(record, "gap", 2)
    require(0 <= i < len(is_category), "input")
    require(gap[0] < gap[1], "gap")
    return StoredJump(i, gap, sides)


def _term(record: Mapping[str, Any], used: list[int]) -> Term:
    inputs = positions_in(record, "inputs", max(used, default=0) + 1)
    require(0 < len(inputs) <= _MOST_FACTORS and set(inputs) <= set(used), "inputs")
    require(field_in(record, "shape", str) == _SHAPE, "shape")
    inverse_lengths = numbers_in(record, "inverse_lengths", len(inputs), least=0).tolist()
    return Term(
        float(numbers_in(record, "variance", least=0)),
        dict(zip(inputs, inverse_lengths, strict=True)),
    )
