"""Inputs that are drawn together: the shares of a Dirichlet distribution, or the cells of a row.

The law of each member is its marginal one, and its `joint` says what it belongs to. So any of the
members, in any order, still make a block.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import listing
from fsens._inputs.laws import Atoms, FromScipy, Law, Uniform

MOST_CASES = 16  # values in a column of rows; more are a sample, and no list of cases


class Shares:
    """Each member takes a beta-distributed part of what those before it have left."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self._alpha = np.array(laws[0].joint["alpha"])
        self._shares = np.array([law.joint["share"] for law in laws])

    def sources(self) -> list[Law]:
        """Independent laws, whose draws `combined` turns into the members' values."""
        alpha, own = self._alpha, self._shares
        return [beta_law(alpha[i], np.delete(alpha, own[: k + 1]).sum()) for k, i in enumerate(own)]

    def combined(self, drawn: Floats) -> Floats:
        return np.vstack([drawn[0], drawn[1:] * np.cumprod(1 - drawn[:-1], axis=0)])


@lru_cache(maxsize=2**12)
def beta_law(own: float, rest: float) -> Law:
    from scipy import stats

    if not rest:
        return Atoms(np.ones(1), np.ones(1), {})
    return FromScipy(stats.beta(own, rest), False, None)


class Rows:
    """Equally likely rows, with the methods of `Shares`."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.table = np.array([law.joint["rows"] for law in laws])

    def sources(self) -> list[Law]:
        return [Uniform(0, self.table.shape[1])] * len(self.table)

    def combined(self, drawn: Floats) -> Floats:
        return np.asarray(self.table.take(drawn[0].astype(np.intp), axis=1, mode="clip"))


def blocks_of(laws: Sequence[Law]) -> Iterator[tuple[Shares | Rows, list[int]]]:
    """With the positions of their inputs."""
    for names in dict.fromkeys(tuple(law.joint["joint"]) for law in laws if law.joint):
        own = [i for i, law in enumerate(laws) if law.joint.get("joint") == list(names)]
        yield (Rows if "rows" in laws[own[0]].joint else Shares)([laws[i] for i in own]), own


def design_to_assume(laws: Sequence[Law], drawn: str) -> str:
    """Runs that share a row of a long table are not independent, and a diagnosis finds them."""
    repeats = any(len(set(law.joint.get("rows", ()))) > MOST_CASES for law in laws)
    return "auto" if repeats and drawn != "adaptive" else drawn


def refuse_blocks(laws: Sequence[Law]) -> None:
    for names in (law.joint["joint"] for law in laws if law.joint):
        raise ValueError(
            f"a surrogate cannot take the joint distribution of {listing(names)}; use the default "
            "method, on a random, Latin hypercube or Sobol' design"
        )
