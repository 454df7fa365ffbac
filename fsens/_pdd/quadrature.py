"""Dimension-reduction integration: where to run the model, and the coefficients that follow.

The model is replaced by a signed sum of its cuts through an anchor, along at most `variate` inputs
each (Xu and Rahman, 2004). Each cut is integrated on a grid of Gauss nodes.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import TypeAlias

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.checks import whole_number
from fsens._inputs import Inputs
from fsens._inputs.blocks import refuse_blocks
from fsens._inputs.design import DEFAULT_ORDER, DEFAULT_VARIATE
from fsens._inputs.joint import about_input, check_inputs, marginal_laws
from fsens._pdd.expansion import Expansion
from fsens._pdd.polynomials import degree_of, rule_of
from fsens._pdd.truncation import (
    MOST_TERMS,
    count_products,
    count_text,
    read_order,
    subsets,
    terms_of,
)

Subset: TypeAlias = tuple[int, ...]

MOST_RUNS = 1_000_000
MOST_VALUES = 2**27  # runs times inputs: 1 GiB of points
_DEFAULT_CHECKS = 16  # measures an error to about a quarter
_CHECK_SEED = 1


class Quadrature:
    """The `points` at which to run a model: first the grids, then runs that check the fit."""

    @one_blas_thread()
    def __init__(
        self,
        inputs: Inputs,
        *,
        variate: int = DEFAULT_VARIATE,
        order: int = DEFAULT_ORDER,
        checks: int | None = None,
    ) -> None:
        self.inputs = check_inputs(inputs)
        refuse_blocks(marginal_laws(inputs))
        variate, self.order = whole_number("variate", variate, least=1), read_order(order)
        if checks is not None:
            checks = whole_number("checks", checks, least=0)
        self._degrees = [degree_of(law, self.order) for law in marginal_laws(inputs)]
        self.varying = [i for i, degree in enumerate(self._degrees) if degree]
        self.variate = min(variate, len(self.varying))
        terms = count_products(self._degrees, self.variate)
        self._refuse_beyond_limits(terms, terms, "at least ")
        self.rules = []
        for name, law in zip(inputs.names, marginal_laws(inputs), strict=True):
            with about_input(name):
                self.rules.append(rule_of(law, self.order))
        # A run is known by the inputs that are away from their anchors, so none is repeated.
        self._away = [np.flatnonzero(rule.nodes != rule.anchor) for rule in self.rules]
        self.on_grid = [bool((rule.nodes == rule.anchor).any()) for rule in self.rules]
        away = [len(nodes) for nodes in self._away]
        self._whole = self.variate == len(self.varying)  # one grid holds everything
        self.grid_runs = int(terms if self._whole else count_products(away, self.variate))
        if checks is None:
            checks = min(_DEFAULT_CHECKS, self._runs_of_the_paper() - self.grid_runs)
        self._refuse_beyond_limits(terms, self.grid_runs + checks, "")
        self._rows: dict[Subset, Array] = {}
        self.points = np.vstack([self._grid_points(), self._check_points(checks)])

    def _refuse_beyond_limits(self, terms: float, runs: float, qualifier: str) -> None:
        most_runs = min(MOST_RUNS, MOST_VALUES // len(self.inputs))
        if terms > MOST_TERMS or runs > most_runs:
            raise ValueError(
                f"variate={self.variate} and order={self.order} on {len(self.inputs)} inputs need "
                f"{count_text(terms)} terms and {qualifier}{count_text(runs)} runs, and the "
                f"limits are {MOST_TERMS} terms and {most_runs} runs; lower variate or order, or "
                "run a sample and pass it to PDD.from_data"
            )

    def _runs_of_the_paper(self) -> int:
        """The count under its Table 6 if all anchors are nodes, and otherwise under Table 8."""
        if self.variate > 1 and all(self.on_grid):
            return self.grid_runs
        nodes = [self._degrees[i] + 1 for i in self.varying]
        return int(min(count_products(nodes, self.variate), 2 * MOST_RUNS))

    def _grid_points(self) -> Floats:
        points = np.tile([rule.anchor for rule in self.rules], (self.grid_runs, 1))
        off_grid = {i for i in self.varying if not self.on_grid[i]}
        start = 0
        for moved in subsets(self.varying, self.variate):
            if self._whole and not off_grid.issubset(moved):
                continue
            axes = [self.rules[i].nodes[self._away[i]] for i in moved]
            shape = tuple(map(len, axes))
            rows = self._rows[moved] = start + np.arange(math.prod(shape)).reshape(shape)
            for i, axis in zip(moved, np.ix_(*axes), strict=True):
                points[rows, i] = axis
            start += rows.size
        return points

    def _check_points(self, count: int) -> Floats:
        """A Latin hypercube, less any rows that discrete inputs make repeats."""
        if count == 0:
            return np.empty((0, len(self.rules)))
        x = self.inputs.sample(count, design="lhs", rng=_CHECK_SEED)
        x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
        away = x != [rule.anchor for rule in self.rules]
        at_node = np.array([np.isin(x[:, i], rule.nodes) for i, rule in enumerate(self.rules)]).T
        allowed = at_node if self._whole else at_node | ~away
        return np.asarray(x[~allowed.all(axis=1) | (away.sum(axis=1) > self.variate)])

    def _grid_rows(self, cut: Subset) -> Array:
        """The row of `points` for each node of the grid along `cut`."""
        rows = np.empty([self._degrees[i] + 1 for i in cut], dtype=np.intp)
        for moved in subsets(cut, len(cut)):
            if all(self.on_grid[i] for i in cut if i not in moved):
                where = [
                    self._away[i]
                    if i in moved
                    else np.flatnonzero(self.rules[i].nodes == self.rules[i].anchor)
                    for i in cut
                ]
                rows[np.ix_(*where)] = self._rows[moved].reshape([len(axis) for axis in where])
        return rows

    def _weighted_cuts(self) -> Iterator[tuple[Subset, int]]:
        n, s = len(self.varying), self.variate
        for size in range(s if self._whole else 0, s + 1):
            weight = 1 if size == s else (-1) ** (s - size) * math.comb(n - size - 1, s - size)
            for cut in combinations(self.varying, size):
                yield cut, weight

    def project(self, y: Floats) -> tuple[Expansion, dict[Subset, Floats]]:
        """The expansion from (runs, outputs) values, and the coefficients of each cut alone."""
        projections = [rule.projection() for rule in self.rules]
        level = y[0]  # taken out, since the large weights of the cuts would magnify its rounding
        changes = y - level
        cuts: dict[Subset, Floats] = {}
        blocks: dict[Subset, Floats] = {}
        for cut, weight in self._weighted_cuts():
            values = changes[self._grid_rows(cut)]
            for axis, i in enumerate(cut):
                values = (projections[i] @ values.swapaxes(axis, -2)).swapaxes(axis, -2)
            cuts[cut] = values
            for part in subsets(cut, len(cut)):
                block = values[tuple(slice(1, None) if i in part else 0 for i in cut)]
                blocks[part] = blocks.get(part, 0) + weight * block
        blocks[()] = blocks[()] + level
        terms = [term for part in blocks for term in terms_of(part, self._degrees)]
        coefficients = np.vstack([block.reshape(-1, y.shape[1]) for block in blocks.values()])
        return Expansion([rule.family for rule in self.rules], terms, coefficients), cuts
