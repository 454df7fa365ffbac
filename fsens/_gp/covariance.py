"""The covariance of the Gaussian process: a sum of terms, each a product over some inputs."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.runtime import isa
from fsens._inputs.fitted.input_scales import InputScales
from fsens._kernels import surrogate as kernels


@dataclass(frozen=True)
class Term:
    variance: float
    inverse_lengths: dict[int, float]  # for each of its inputs, one over the length scale
    is_matern: bool = False  # Matérn's 5/2, which is no product; only rare failures use it

    @property
    def inputs(self) -> list[int]:
        return list(self.inverse_lengths)

    def factor(self, inputs: Container[int], variance: float) -> "Term":
        """Its product over those inputs alone."""
        own = {i: value for i, value in self.inverse_lengths.items() if i in inputs}
        return Term(variance, own, self.is_matern)


@dataclass
class Budget:
    """The seconds left to a fit. They are counted from sizes, so alike on any machine."""

    seconds: float = np.inf

    def charge(self, runs: int, parameters: int, times: int = 1) -> None:
        """For one matrix, with its inverse and its derivatives, as measured on one core."""
        self.seconds -= times * (8e-4 + 2e-9 * runs**2 * parameters + 5e-11 * runs**3)


class Sites:
    """The features of the runs, (inputs, runs), in the form that the kernels take.

    Runs with the same label in `clusters` are left out together.
    """

    def __init__(
        self, features: Floats, is_category: Array, threads: int, clusters: Array | None = None
    ) -> None:
        self.features, self.is_category, self.threads = features, is_category, threads
        self.clusters = np.arange(len(self))
        if clusters is not None:
            self.clusters = np.unique(clusters, return_inverse=True)[1]
        self.padded = np.zeros((len(features), len(self) + -len(self) % kernels.RUN_PADDING))
        self.padded[:, : len(self)] = features
        self.caps = np.where(is_category, 1, np.inf)
        self.isa, self.budget = isa(), Budget()

    @classmethod
    def of(cls, features: InputScales) -> "Sites":
        return cls(features.of_runs, features.is_category, features.threads, features.clusters)

    def __len__(self) -> int:
        return int(self.features.shape[1])

    @cached_property
    def varied(self) -> list[int]:
        """The inputs that can be learnt from. A label for nearly each run would learn the noise."""
        counts = [len(np.unique(line)) for line in self.features]
        return [
            i
            for i, count in enumerate(counts)
            if count > 1 and not (self.is_category[i] and count > max(len(self) / 3, 2))
        ]

    def take(self, rows: Array | slice) -> "Sites":
        part = Sites(self.features[:, rows], self.is_category, self.threads, self.clusters[rows])
        part.budget = self.budget
        return part

    @cached_property
    def blocks(self) -> list[Array]:
        """For each size above 1, the (clusters, size) runs of the clusters that have it."""
        sizes, order = np.bincount(self.clusters), np.argsort(self.clusters, kind="stable")
        own = sizes[self.clusters[order]]
        return [order[own == size].reshape(-1, size) for size in np.unique(sizes[sizes > 1])]


class Covariance:
    """Its parameters are the variances of the terms, and then all their inverse length scales."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.terms = tuple(terms)

    @cached_property
    def parameters(self) -> Floats:
        rest = (value for term in self.terms for value in term.inverse_lengths.values())
        return np.array([*(term.variance for term in self.terms), *rest], dtype=np.float64)

    def with_parameters(self, parameters: Floats) -> "Covariance":
        values = parameters.tolist()
        inverse_lengths = iter(values[len(self.terms) :])
        return Covariance(
            Term(variance, {i: next(inverse_lengths) for i in term.inputs}, term.is_matern)
            for variance, term in zip(values, self.terms, strict=False)
        )

    @property
    def inputs(self) -> set[int]:
        return {i for term in self.terms for i in term.inputs}

    @cached_property
    def _arrays(self) -> tuple[Array, ...]:
        terms, count = self.terms, len(self.terms)
        return (
            np.array([*accumulate(len(term.inverse_lengths) for term in terms)], dtype=np.int32),
            self.parameters[:count],
            np.array([i for term in terms for i in term.inputs], dtype=np.int32),
            self.parameters[count:],
            np.array([term.is_matern for term in terms], dtype=np.uint8),
        )

    def between(self, points: Floats, runs: Sites) -> Floats:
        """(points, runs), from the (inputs, points) features of the points."""
        matrix = np.empty((points.shape[1], len(runs)))
        return self._fill(np.ascontiguousarray(points), runs, False, matrix)

    def weighted(self, points: Floats, runs: Sites, weights: Floats) -> Floats:
        """(lines, rows, runs) weights times the covariances of (inputs, 1 or lines, points)."""
        own = np.ascontiguousarray(weights).reshape(points.shape[1], -1, len(runs))
        sums, arrays = np.zeros((*own.shape[:2], points.shape[2])), (*self._arrays, runs.caps)
        kernels.add_predictions(arrays, points, runs.padded, own, sums, runs.isa, runs.threads)
        return sums.reshape(*weights.shape[:2], -1)

    def at_mixtures(self, points: Floats, is_second: Array, runs: Sites, weights: Floats) -> Floats:
        """(lines, mixtures, points), from the (inputs, lines) features of two joined samples."""
        sums = np.zeros((len(weights), len(is_second), points.shape[2] // 2))
        arrays, sides = (*self._arrays, runs.caps), is_second.view(np.uint8)
        own = np.ascontiguousarray(weights)
        kernels.add_mixtures(arrays, points, sides, runs.padded, own, sums, runs.isa, runs.threads)
        return sums

    def among(self, runs: Sites) -> Floats:
        """(runs, runs), of which only the lower triangle counts."""
        runs.budget.charge(len(runs), len(self.parameters))
        return self._fill(runs.padded, runs, True, np.zeros((len(runs), len(runs))))

    def symmetric(self, runs: Sites) -> Floats:
        """(runs, runs), with both triangles."""
        lower = np.tril(self.among(runs))
        return lower + np.tril(lower, -1).T

    def _fill(self, points: Floats, runs: Sites, is_lower: bool, matrix: Floats) -> Floats:
        arrays = (*self._arrays, runs.caps)
        kernels.fill_matrix(arrays, points, runs.padded, is_lower, matrix, runs.isa, runs.threads)
        return matrix

    def derivatives(self, runs: Sites, weights: Floats, inverse: Floats) -> tuple[Floats, Floats]:
        """D weights, (runs, parameters), and the trace of D inverse, for D = dK / dlog(each)."""
        sums = np.zeros((2, len(runs), len(self.parameters)))
        arrays = (*self._arrays, runs.caps)
        kernels.differentiate(arrays, runs.padded, weights, inverse, sums, runs.isa, runs.threads)
        return sums[0], sums[1].sum(axis=0)
