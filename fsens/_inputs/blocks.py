"""Inputs that are drawn together: the shares of a Dirichlet distribution, or the cells of a row.

The law of each member is its marginal one, and its `joint` says what it belongs to. So any of the
members, in any order, still make a block.
"""

from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.checks import listing
from fsens._inputs.fitted.warps import unskewing_warp
from fsens._inputs.laws import Atoms, FromScipy, Law, Uniform, normal_cdf, normal_quantile
from fsens._inputs.mixture import MixtureCopula

_NODES = np.linspace(-8, 8, 641)  # scores, at which a share's quantiles are tabulated
MOST_CASES = 16  # values in a column of rows; more are a sample, and no list of cases


class Shares:
    """Each member takes a beta-distributed part of what those before it have left."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._alpha = np.array(laws[0].joint["alpha"])
        self._shares = np.array([law.joint["share"] for law in laws])

    def _parts(self, members: list[int]) -> list[Law]:
        alpha, shares = self._alpha, self._shares[members]
        return [
            beta_law(alpha[own], np.delete(alpha, shares[: k + 1]).sum())
            for k, own in enumerate(shares)
        ]

    def sources(self) -> list[Law]:
        """Independent laws, whose draws `combined` turns into the members' values."""
        return self._parts(list(range(len(self._shares))))

    def combined(self, drawn: Floats) -> Floats:
        return np.vstack([drawn[0], drawn[1:] * np.cumprod(1 - drawn[:-1], axis=0)])

    def values(self, u: Floats) -> Floats:
        """Those of `scores` with none held, as a model may be run at them."""
        return self.combined(
            np.array([s.from_score(z) for s, z in zip(self.sources(), u, strict=True)])
        )

    def scores(self, members: list[int], z: Floats, held: int) -> None:
        """Turns independent scores into the members' own, given the first `held`, in place."""
        left = np.ones(z.shape[1])
        for k, part in enumerate(self._parts(members)):
            own = _quantiles(*self._parts([members[k]]))
            x = np.interp(z[k], _NODES, own if k < held else _quantiles(part))
            if k >= max(held, 1):
                z[k] = np.interp(x := x * left, own, _NODES)
            left = np.maximum(left - x, 0)


@lru_cache(maxsize=2**12)
def beta_law(own: float, rest: float) -> Law:
    from scipy import stats

    if not rest:
        return Atoms(np.ones(1), np.ones(1), {})
    return FromScipy(stats.beta(own, rest), False, None)


@lru_cache(maxsize=2**12)
def _quantiles(law: Law) -> Floats:
    known = np.isfinite(table := law.from_score(_NODES))
    return np.maximum.accumulate(np.interp(_NODES, _NODES[known], table[known]))


class Rows:
    """Equally likely rows, with the methods of `Shares`.

    Many rows of continuous inputs stand for a smooth distribution, under which one member does not
    give away the others. So they are conditioned by a fitted copula, and any other rows exactly.
    """

    def __init__(self, laws: Sequence[Law]) -> None:
        self.table = np.array([law.joint["rows"] for law in laws])
        self.is_smooth = not any(law.discrete for law in laws)

    def sources(self) -> list[Law]:
        return [Uniform(0, self.table.shape[1])] * len(self.table)

    def combined(self, drawn: Floats) -> Floats:
        return np.asarray(self.table.take(drawn[0].astype(np.intp), axis=1, mode="clip"))

    def values(self, u: Floats) -> Floats:
        from scipy.spatial import KDTree

        self.scores(list(range(len(u))), z := u.copy(), 0)
        return np.asarray(self.table[:, KDTree(self._scores.T).query(z.T)[1]])

    @cached_property
    def _scores(self) -> Floats:
        """Of the middle of each cell's rank."""
        ends = [
            [np.sort(x).searchsorted(x, side) for side in ("left", "right")] for x in self.table
        ]
        return normal_quantile(np.mean(ends, axis=1) / self.table.shape[1])

    @cached_property
    def _copula(self) -> MixtureCopula:
        # Not their scores, in which the gap between two modes would close.
        return MixtureCopula(np.array([unskewing_warp(x)(x) for x in self.table]))

    def scores(self, members: list[int], z: Floats, held: int) -> None:
        if self.is_smooth:
            return self._copula.scores(members, z, held)
        table, n = self._scores[members], self.table.shape[1]
        table = table[:, np.lexsort(table[::-1])]
        # In this order, the rows that agree with a point so far lie from `low` up to `high`.
        starts, low, high = np.zeros(n, int), np.zeros(z.shape[1], int), np.full(z.shape[1], n)
        for k, line in enumerate(table):
            codes: Array = np.sort(line).searchsorted(line)
            if k < held:
                own = np.sort(codes).take((n * normal_cdf(z[k])).astype(int), mode="clip")
            else:
                rows = np.minimum(low + (high - low) * normal_cdf(z[k]), high - 1).astype(int)
                own, z[k] = codes[rows], line[rows]
            keys, wanted = starts * n + codes, low * n + own
            low, high = keys.searchsorted(wanted), keys.searchsorted(wanted, "right")
            starts = keys.searchsorted(keys)


Block: TypeAlias = Shares | Rows
Members: TypeAlias = dict[int, tuple[Block, int]]  # by an input's position: its block and its place


def members_of(laws: Sequence[Law]) -> Members:
    places: dict[tuple[str, ...], list[int]] = {}
    for i, law in enumerate(laws):
        if law.joint:
            places.setdefault(tuple(law.joint["joint"]), []).append(i)
    members: Members = {}
    for own in places.values():
        block = (Rows if "rows" in laws[own[0]].joint else Shares)([laws[i] for i in own])
        members |= {i: (block, k) for k, i in enumerate(own)}
    return members


def blocks_of(members: Members) -> Iterator[tuple[Block, list[int]]]:
    """With the positions of their inputs."""
    for block in dict.fromkeys(block for block, _ in members.values()):
        yield block, [i for i in members if members[i][0] is block]


def share_block(members: Members, some: Sequence[int], others: Sequence[int]) -> bool:
    return any({*own} & {*some} and {*own} & {*others} for _, own in blocks_of(members))


def joined(members: Members, z: Floats, held: Container[int] = ()) -> Floats:
    """(..., inputs, points) scores, with those of each block made dependent given those `held`."""
    z = z.copy() if members else z
    for block, places in blocks_of(members):
        places.sort(key=lambda i: i not in held)
        for draw in z if z.ndim == 3 else [z]:
            own = draw[places]
            block.scores([members[i][1] for i in places], own, sum(i in held for i in places))
            draw[places] = own
    return z


def design_to_assume(laws: Sequence[Law], drawn: str) -> str:
    """Runs that share a row of a long table are not independent, and a diagnosis finds them."""
    repeats = any(len(set(law.joint.get("rows", ()))) > MOST_CASES for law in laws)
    return "auto" if repeats and drawn != "adaptive" else drawn


def refuse_blocks(laws: Sequence[Law]) -> None:
    for names in (law.joint["joint"] for law in laws if law.joint):
        raise ValueError(
            f"a PDD cannot take the joint distribution of {listing(names)}; use fsens.Surrogate "
            'or method="surrogate", on a random, Latin hypercube or Sobol\' design'
        )
