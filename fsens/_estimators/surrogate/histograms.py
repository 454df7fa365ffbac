"""The indices of a surrogate by nested quadrature.

An input is held at each of a few nodes, while the others run over the same Sobol' points. As the
points are shared, a small effect has a small error, and an input that is not used has none.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.predictor import Points
from fsens._base.runtime import isa, steps
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._gp.observations import PointMasses
from fsens._inputs.fitted.input_scales import InputScales
from fsens._inputs.fitted.joint_law import JointLaw, even_scores
from fsens._inputs.fitted.marginals import Discrete
from fsens._inputs.laws import normal_cdf, normal_quantile, score_within
from fsens._kernels import surrogate as kernels

_OUTPUTS_AT_ONCE = 16  # their tables of edges stay in cache
_GROUP_NODES, _MOST_NODES = 4, 128  # times as many as for one input, and at most
_NARROWING = 0.7  # of the strata toward the ends, where an input moves the output most


@dataclass(frozen=True, eq=False)
class Resolution:
    nodes: int
    points: int  # in each half
    halves: int
    cells: int
    draws: slice


@dataclass(frozen=True)
class Histograms:
    outputs: Array
    counts: Array  # (outputs, draws, nodes + 1, halves, cells)
    without_noise: Array  # the same, for those of the outputs that are noisy
    weights: Floats  # (1 or draws, nodes)
    is_exact: bool  # the nodes are all the values that there are


class NestedSampler:
    """Histograms of the outputs of one fit, with some inputs held at each of their nodes."""

    def __init__(
        self, fit: Metamodel, features: InputScales, law: JointLaw, rule: Resolution
    ) -> None:
        self._fit, self._features, self._rule, self._whole_law = fit, features, rule, law
        self._used = sorted(fit.inputs)
        # After the inputs come the noise, and the places of discrete inputs within their ranges.
        self._even = np.hstack(
            [even_scores(len(self._used) + 3, rule.points, half) for half in range(rule.halves)]
        )
        own = law.of_inputs(self._used)
        scores = own.scores(self._even[:-3], rule.draws)
        self._points = features.of(self._used, own.values(scores, rule.draws))
        self._noise = np.array([o.noise(self._even[-3], rule.draws) for o in fit.outputs])
        shape = self._noise.shape[1:]
        self._free = [_filled(p.at(self._points, rule.draws), shape) for p in self._fit.predictors]
        self._edges = self._find_edges()

    def _find_edges(self) -> Floats:
        """(outputs, cells - 1), about equally likely. None cuts an atom."""
        fit, best = self._fit, np.array([free[0] for free in self._free])
        noise = self._noise[:, 0] * (best[-1] if fit.scale else 1)
        free = np.sort(fit.loadings @ best[: len(fit.components)] + noise)
        step = free.shape[1] // self._rule.cells
        edges = free[:, step::step] / 2 + free[:, step - 1 : -1 : step] / 2
        return np.array([_around(o.atoms, own) for o, own in zip(fit.outputs, edges, strict=True)])

    def matters(self, group: Sequence[int]) -> bool:
        return bool(self._fit.inputs & set(group)) or self._whole_law.are_linked(group, self._used)

    def histograms(self, group: Sequence[int], is_noisy: Array) -> Iterator[Histograms]:
        """For some outputs at a time. Those that are noisy are counted without noise too."""
        fit, law = self._fit, self._whole_law
        telling = [i for i in group if self.matters([i])]
        group = [i for i in group if i in telling or law.are_linked([i], telling)]
        nodes, weights, is_exact = place_nodes(
            law.of_inputs(group), self._rule.nodes, self._rule.draws
        )
        # Each predictor's rows: one for each node, and the free one.
        shape = len(self._free[0]), nodes.shape[2], self._even.shape[1]
        rows = [
            [_filled(held, shape), free[:, None]]
            for held, free in zip(self._held(group, nodes), self._free, strict=True)
        ]
        for part in steps(len(fit.outputs), _OUTPUTS_AT_ONCE):
            outputs, noise = np.arange(len(fit.outputs))[part], self._noise[part]
            if fit.scale:  # the fit is then of one output
                own, scale = (np.concatenate(each, axis=1) for each in rows)
                tables = [own + scale * noise[0, :, None], own][: 1 + is_noisy[0]]
                once = np.zeros(noise.shape), outputs, np.zeros(1, dtype=bool)
                counts = np.concatenate([self._count([[table]], *once) for table in tables])
            else:
                counts = self._count(rows, noise, outputs, is_noisy[part])
            noisy, quiet = np.split(counts, [len(outputs)])
            yield Histograms(outputs, noisy, quiet, weights, is_exact)

    def _count(
        self, rows: list[list[Floats]], noise: Floats, outputs: Array, twice: Array
    ) -> Array:
        """A table for each output, and then one without noise for each that is counted `twice`."""
        rule, threads = self._rule, self._features.threads
        shape = noise.shape[1], sum(part.shape[1] for part in rows[0]), rule.halves, rule.cells
        counts = np.empty((len(outputs) + np.count_nonzero(twice), *shape), dtype=np.int32)
        loadings, edges = np.ascontiguousarray(self._fit.loadings[outputs]), self._edges[outputs]
        kernels.count_cells(rows, loadings, noise, edges, counts, twice, isa(), threads)
        return counts

    def _held(self, group: Sequence[int], nodes: Floats) -> Iterator[Floats]:
        """Each predictor's (draws, nodes, points) values."""
        draws, rest = self._rule.draws, [i for i in self._used if i not in group]
        held = self._features.of(group, self._whole_law.of_inputs(group).values(nodes, draws))
        if not self._whole_law.are_linked(group, rest):
            others = {i: self._points[i] for i in rest}
            return (p.on_grid(held, others, draws) for p in self._fit.predictors)
        points, count = self._conditional_points(group, nodes, rest), self._even.shape[1]
        points |= {i: np.repeat(line, count, axis=1) for i, line in held.items()}
        return (
            p.at(points, draws).reshape(-1, nodes.shape[2], count) for p in self._fit.predictors
        )

    def _conditional_points(self, group: Sequence[int], nodes: Floats, rest: list[int]) -> Points:
        """The other inputs at each node: their scores are moved by their regression on its."""
        draws, size = self._rule.draws, len(group)
        law = self._whole_law.of_inputs([*group, *rest])
        correlation = law.correlation_in(draws)
        slopes = law.regression(range(size), draws)[:, size:]
        left = correlation[:, size:, size:] - slopes @ correlation[:, :size, size:]
        scores = (np.linalg.cholesky(left) @ self._even[: len(rest)])[:, :, None]
        for k, marginal in enumerate(law.marginals[:size]):
            own = nodes[:, k, :, None]
            if isinstance(marginal, Discrete):  # its value fixes only a range of its score
                low, high = marginal.score_ranges(nodes[:, k], draws)
                within = np.roll(normal_cdf(self._even[-1 - k % 2]), k // 2)
                own = score_within(low[..., None], high[..., None], within)
            scores = scores + slopes[:, :, k, None, None] * own[:, None]
        values = law.of_inputs(range(size, size + len(rest))).values(
            scores.reshape(*scores.shape[:2], -1), draws
        )
        return self._features.of(rest, values)


def _filled(values: Floats, shape: tuple[int, ...]) -> Floats:
    return np.ascontiguousarray(np.broadcast_to(values, shape))


def place_nodes(law: JointLaw, count: int, draws: slice) -> tuple[Floats, Floats, bool]:
    """(1 or draws, inputs, nodes) scores, (1 or draws, nodes) weights, and `is_exact`."""
    most, (marginal, *others) = min(count * _GROUP_NODES, _MOST_NODES), law.marginals
    if others:
        count = 1 << (most - 1).bit_length()
        scores = law.scores(even_scores(len(law.marginals), count, seed=2), draws)
        return scores, np.full((1, count), 1 / count), False
    if isinstance(marginal, Discrete) and len(marginal.support) <= most:
        weights = marginal.probabilities(draws)
        middles = np.cumsum(weights, axis=1) - weights / 2
        return normal_quantile(middles.clip(1e-12, 1 - 1e-12))[:, None], weights, True
    marks = np.linspace(0, 1, 2 * count + 1)
    marks -= _NARROWING * np.sin(2 * np.pi * marks) / (2 * np.pi)
    middles = (marks[:-1:2] + marks[2::2]) / 2
    return normal_quantile(middles)[None, None], np.diff(marks[::2])[None], False


def _around(atoms: PointMasses, edges: Floats) -> Floats:
    """The edges that lie inside an atom's range are moved to its nearer end."""
    if not len(atoms.values):
        return edges
    low, high = atoms.ranges(edges)
    is_early = (
        2 * np.arange(len(edges)) < low.searchsorted(low) + low.searchsorted(low, "right") - 1
    )
    return np.where(np.isfinite(low) & (is_early | np.isinf(high)), low, high)
