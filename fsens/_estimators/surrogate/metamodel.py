"""A fitted surrogate, and what it leaves unexplained."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.predictor import ALL, BEST, DRAWS, Points, Predictor
from fsens._gp.observations import PointMasses
from fsens._inputs.fitted.marginals import SCORES, interpolate, smoother
from fsens._inputs.fitted.warps import Warp, expected_scores

_NOISE_WIDTH = 0.3  # in scores: smooths the law of the errors, whose gaps would pass for structure
_NOISE_NODES = 8  # of a mean over the noise
_MEAN_NODES = 2048  # of a table of such means, which then errs by about 1e-5
_SLIGHT, _NEGLIGIBLE = 0.5, 0.1  # errors times the root of the runs, from generated models
_BEYOND = 3.0  # standard deviations past the runs, to which a warped prediction is believed


@lru_cache(maxsize=1)
def _bootstrap_shares(runs: int) -> Floats:
    weights = np.random.default_rng(0).exponential(size=(DRAWS, runs))
    weights[0] = 1
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Output:
    """One output on its latent scale: y = warp.inverse(atoms.rounded(prediction + noise))."""

    column: int
    warp: Warp
    atoms: PointMasses
    latent: Floats  # the runs' outputs, warped
    left_out: Floats  # each run's prediction by the other runs
    errors: Floats  # of those, over `scales`
    scales: Floats | float = 1.0  # the size of the noise at each run
    inflation: float = 1.0  # how many times larger the errors are likely to be on new points

    @cached_property
    def _noise_table(self) -> tuple[Floats, Floats]:
        """The quantiles of the errors at SCORES, and each draw's factor on them."""
        # On this scale one wild error does not spill over its neighbours in rank.
        unit = 3 * float(np.median(np.abs(self.errors))) or 1.0
        tamed = np.arcsinh(np.sort(self.errors) / unit)
        table = np.interp(SCORES, expected_scores(len(tamed)), tamed) @ smoother(_NOISE_WIDTH)
        spread = np.sqrt(np.average(table**2, weights=np.exp(-(SCORES**2) / 2)))
        spreads = np.sqrt(_bootstrap_shares(len(tamed)) @ tamed**2)
        return unit * np.sinh(table * spreads[0] / (spread or 1)), spreads / (spreads[0] or 1)

    def noise(self, scores: Floats, draws: slice) -> Floats:
        """(draws, points) errors, at normal scores."""
        table, factors = self._noise_table
        return np.outer(factors[draws], interpolate(table[None], SCORES, scores[None]))

    @cached_property
    def noise_nodes(self) -> Floats:
        """(draws, nodes): a few equally likely errors, with the spread of all."""
        nodes = self.noise(expected_scores(_NOISE_NODES), ALL)
        return np.asarray(nodes * np.sqrt(np.mean(self.errors**2) / (np.mean(nodes[0] ** 2) or 1)))

    def own_scale(self, latent: Floats) -> Floats:
        """Outputs up to their unit and origin, from latent values."""
        rounded = self.atoms.rounded(latent)
        if self.warp.width is None:
            return rounded
        # A wild prediction would be blown up into all of the variance.
        bounded = np.clip(rounded, self.latent.min() - _BEYOND, self.latent.max() + _BEYOND)
        size = np.abs(self.warp.inverse(self.latent[[self.latent.argmin(), self.latent.argmax()]]))
        return np.asarray(self.warp.inverse(bounded) / size.max())

    def moments(self, latent: Floats, scale: Floats, draws: slice) -> tuple[Floats, Floats]:
        """On its own scale, the mean and the variance over the noise at (draws, points) values."""
        nodes = self.noise_nodes[draws].T[:, :, None]
        if self.warp.width is None and not len(self.atoms.values):
            return latent + scale * nodes.mean(axis=0), nodes.var(axis=0) * scale**2
        y = self.own_scale(latent + scale * nodes)
        return y.mean(axis=0), y.var(axis=0)

    def mean(self, latent: Floats, scale: Floats | None, draws: slice) -> Floats:
        """That mean alone. With noise of one size, it is a smooth function of the latent value."""
        if scale is None and self.warp.width is not None and not len(self.atoms.values):
            nodes, table = self._means
            return interpolate(table[draws], nodes, latent)
        return self.moments(latent, np.ones(1) if scale is None else scale, draws)[0]

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        reach = _BEYOND + np.abs(self.noise_nodes).max()
        nodes = np.linspace(self.latent.min() - reach, self.latent.max() + reach, _MEAN_NODES)
        return nodes, self.moments(nodes[None], np.ones(1), ALL)[0]

    @cached_property
    def spread(self) -> float:
        """The size of the left-out errors, in standard deviations of the latent output."""
        return float(np.sqrt(np.mean((self.errors * self.scales) ** 2)))

    @cached_property
    def unexplained(self) -> float:
        """The share of the variance of the ranks that is left on new points, from 0 to 1."""
        ordered = np.sort(self.latent)

        def ranks(values: Floats) -> Array:
            return ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")

        truth = ranks(self.latent)
        if len(self.atoms.values):
            noisy = self.left_out + self.scales * self.noise_nodes[BEST].T
            guess = ranks(self.atoms.rounded(noisy)).mean(axis=0)
        else:
            guess = np.interp(self.left_out, ordered, np.sort(truth))
        return min(float(np.mean((truth - guess) ** 2) / truth.var()) * self.inflation**2, 1.0)

    @property
    def unexplained_variance(self) -> float:
        """The same share of the variance of the output itself."""
        y, guess = self.own_scale(self.latent), self.own_scale(self.left_out)
        return min(float(np.mean((y - guess) ** 2) / y.var()) * self.inflation**2, 1.0)

    @cached_property
    def unevenness(self) -> float:
        """0 for errors like normal noise, and 1 where a few hold most, as they do at a kink."""
        sizes = np.abs(self.errors * self.scales)
        if not sizes.any():
            return 0.0
        ratio = np.sqrt(np.mean(sizes**2) * 2 / np.pi) / sizes.mean()
        return float(np.clip(np.log2(ratio), 0, 1))

    @property
    def is_slight(self) -> bool:
        """Whether the errors move few ranks of the runs."""
        return self.spread * float(np.sqrt(len(self.errors))) < _SLIGHT

    @property
    def is_near_exact(self) -> bool:
        """Whether the runs could show no fault. Slight errors hide one only if they are uneven."""
        size = self.spread * self.unevenness * float(np.sqrt(len(self.errors)))
        return self.is_slight and size < _NEGLIGIBLE

    def simulated(self, shuffle: Array) -> Floats:
        """Latent outputs for the runs as the surrogate has them, with their errors shuffled."""
        return self.atoms.rounded(self.left_out + self.scales * self.errors[shuffle])


@dataclass(frozen=True)
class Metamodel:
    """Some outputs, whose predictions are `loadings` times those of the `components`."""

    components: Sequence[Predictor]
    loadings: Floats  # (outputs, components)
    outputs: Sequence[Output]
    kind: str  # what was fitted, in words
    scale: Predictor | None = None  # the size of the noise, where it differs from place to place
    unseen: float = 0.0  # the share of the variance that is in doubt where there are no runs

    def predict(self, points: Points, draws: slice, count: int) -> tuple[Floats, Floats]:
        """(outputs, draws, count) latent values, and the (draws, count) size of their noise."""
        shape = len(range(DRAWS)[draws]), count
        components = [np.broadcast_to(c.at(points, draws), shape) for c in self.components]
        scale = self.scale.at(points, draws) if self.scale else np.ones(shape)
        return np.tensordot(self.loadings, components, 1), scale

    def predict_mixtures(
        self, both: Points, seconds: Sequence[Set[int]], draws: slice
    ) -> tuple[Floats, Floats | None]:
        """The same at `Predictor.at_mixtures`, one mixture after the other."""
        lines = [p.at_mixtures(both, seconds, draws) for p in self.predictors]
        lines = [line.reshape(len(line), -1) for line in lines]
        scale = lines.pop() if self.scale else None
        return lines[0][None] if self.is_plain else np.tensordot(self.loadings, lines, 1), scale

    @property
    def predictors(self) -> list[Predictor]:
        """The components, and then any scale."""
        return [*self.components, *([self.scale] if self.scale else [])]

    @property
    def is_plain(self) -> bool:
        """Whether its one component is its one output."""
        return self.loadings.size == 1 and self.loadings.item() == 1

    @property
    def inputs(self) -> set[int]:
        return set().union(*(component.inputs for component in self.components))
