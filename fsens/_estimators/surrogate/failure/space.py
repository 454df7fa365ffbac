"""The inputs as functions of independent normal scores, far into the tails of their laws."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.predictor import BEST
from fsens._data.columns import Column
from fsens._inputs.blocks import blocks_of, joined, members_of, share_block
from fsens._inputs.fitted.joint_law import Sampling
from fsens._inputs.fitted.marginals import SCORES, Discrete, interpolate, stated_marginal
from fsens._inputs.fitted.warps import Warp, candidate_warps, expected_scores, unskewing_warp
from fsens._inputs.joint import Inputs, copula_correlation, law_positions, marginal_laws
from fsens._inputs.laws import TABLE_SCORES, Atoms, Law, Lognormal, Tabulated

_FURTHEST = 8.0  # score; beyond it lies a probability of 6e-16
_NODES = np.linspace(-_FURTHEST, _FURTHEST, 1601)
_SHOWN = 256  # values of a law, from which its scale is chosen


class Space:
    """Points are (inputs, points) arrays, of independent scores `u` or of values `x`."""

    def __init__(self, laws: Sequence[Law], correlation: Floats | None) -> None:
        self.laws, self.d, self._joint = laws, len(laws), members_of(laws)
        self._linked = np.eye(self.d) if correlation is None else correlation
        self._root = None if correlation is None else np.linalg.cholesky(correlation)
        self.tables = list(map(_table, laws))
        # For each discrete input, the scores between its values.
        self.edges = {
            i: own.score(self.tables[i][:-1]) for i, own in enumerate(laws) if own.discrete
        }
        self.is_category = np.array(list(map(_has_words, laws)))
        # A model is often simple in its inputs, or else in their logarithms.
        both = zip(*map(_warps, laws, self.tables), strict=True)
        self.scales = [Scale(self, warps) for warps in dict.fromkeys(both)]

    @classmethod
    def of(cls, inputs: Inputs) -> "Space":
        return cls(marginal_laws(inputs), copula_correlation(inputs))

    def are_linked(self, some: Sequence[int], others: Sequence[int]) -> bool:
        """Whether any of them are the same, or dependent."""
        is_correlated = bool(self._linked[list(some)][:, list(others)].any())
        return is_correlated or share_block(self._joint, some, others)

    def scores(self, u: Floats) -> Floats:
        """The inputs' own normal scores, which are correlated. Further rows of u are ignored."""
        z = u[: self.d] if self._root is None else self._root @ u[: self.d]
        return joined(self._joint, z).clip(-_FURTHEST, _FURTHEST)

    def values(self, u: Floats) -> Floats:
        z = self.scores(u)
        x = np.array([law.from_score(line) for law, line in zip(self.laws, z, strict=True)])
        for block, own in blocks_of(self._joint):
            x[own] = block.values(u[own].clip(-_FURTHEST, _FURTHEST))
        return np.where(np.isfinite(x), x, self.looked_up(self.tables, u))

    def continuous_scores(self, x: Floats) -> Floats:
        """The independent scores of the continuous inputs alone."""
        own = [i for i in range(self.d) if i not in self.edges]
        z = np.reshape([np.interp(x[i], self.tables[i], _NODES) for i in own], (-1, x.shape[1]))
        return np.asarray(np.linalg.solve(np.linalg.cholesky(self._linked[own][:, own]), z))

    def labelled(self, u: Floats) -> list[tuple[float | str, ...]]:
        """The values of each point, with a category's word in place of its number."""
        lines = [
            [law.labels[int(k)] for k in x]
            if isinstance(law, Atoms) and law.labels and is_word
            else x.tolist()
            for law, x, is_word in zip(self.laws, self.values(u), self.is_category, strict=True)
        ]
        return list(zip(*lines, strict=True))

    def looked_up(self, tables: Sequence[Floats], u: Floats) -> Floats:
        z, found = self.scores(u), np.zeros((self.d, u.shape[1]))
        for i, table in enumerate(tables):
            if i in self.edges:
                found[i] = table[self.edges[i].searchsorted(z[i], "right")]
            else:
                interpolate(table[None], _NODES, z[i : i + 1], found[i : i + 1])
        return found


class Scale:
    """The features that a process sees."""

    def __init__(self, space: Space, warps: Sequence[Warp]) -> None:
        self._space, self._warps = space, warps
        self._tables = [warp(table) for warp, table in zip(warps, space.tables, strict=True)]

    def at(self, u: Floats) -> Floats:
        return self._space.looked_up(self._tables, u)

    def of(self, x: Floats) -> Floats:
        return np.array([warp(line) for warp, line in zip(self._warps, x, strict=True)])


def space_of_runs(
    sampling: Sampling, columns: Sequence[Column], stated: Inputs | None
) -> tuple[Space, Floats]:
    """With the values of the runs. The sampling's own tables end too near the middle."""
    x, linked, laws = sampling.x.copy(), sampling.law.correlation, []
    places = stated and law_positions(stated, [column.name for column in columns])
    for i, (own, column) in enumerate(zip(sampling.law.marginals, columns, strict=True)):
        if stated and places:
            laws.append(marginal_laws(stated)[places[i]])
            if sampling.is_category[i]:
                x[i] = stated_marginal(laws[i]).support[x[i].astype(np.intp)]
        elif not isinstance(own, Discrete):
            laws.append(Tabulated(np.interp(TABLE_SCORES, SCORES, own.quantiles[0])))
        elif column.levels is None:
            laws.append(Atoms(own.support, own.probabilities(BEST)[0], {}))
        else:
            codes = np.unique(column.values)[own.support.astype(np.intp)]
            words = tuple(str(column.levels[int(code)]) for code in codes)
            laws.append(Atoms(np.arange(float(len(words))), own.probabilities(BEST)[0], {}, words))
            x[i] = own.support.argsort()[x[i].astype(np.intp)]
    return Space(laws, None if linked is None else linked[0]), x


def _table(law: Law) -> Floats:
    """Its values at the nodes, or all of them if it is discrete."""
    if isinstance(law, Atoms):
        return law.values
    table = law.from_score(_NODES)
    known = np.isfinite(table)
    return (
        np.unique(table[known]) if law.discrete else np.interp(_NODES, _NODES[known], table[known])
    )


def _has_words(law: Law) -> bool:
    return isinstance(law, Atoms) and any(isinstance(label, str) for label in law.labels or ())


def _warps(law: Law, table: Floats) -> tuple[Warp, Warp]:
    """A straight line, and a warp that takes out the law's skew."""
    if _has_words(law):
        return Warp(), Warp()
    shown = law.from_score(expected_scores(_SHOWN))
    line = Warp().standardised(shown if np.ptp(shown) else table)
    if isinstance(law, Lognormal) and law.shift == 0:
        return line, candidate_warps(shown, bends=False)[-1]
    warp = line if law.discrete else unskewing_warp(shown)
    return line, line if warp.is_logarithm and table[0] * table[-1] < 0 else warp
