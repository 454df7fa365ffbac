"""Finds where a cheap function of normal scores is positive, and weighs that region."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fsens._base.arrays import Floats
from fsens._inputs.design import sobol_engine
from fsens._inputs.laws import normal_quantile

Function: TypeAlias = Callable[[Floats], Floats]  # from (dimensions, points) to (points,)

_LEAST_CHANCE = 1e-15  # the search ends here, as the tables of the laws do
BLOCKS = 16  # of an importance sample. Each stands for the whole, so their spread is its error.
_KEPT, _MOVES, _ACCEPTED = 0.2, 3, 0.4  # of each level, as in Papaioannou and others (2015)
_CENTRES, _ROUNDS = 16, 8
_MERGED = 16  # centres are one within unit distance, and within the noise of so many points
_WIDENED = 2.0  # times the variance of a component's points, along an axis where they are narrow
_EVEN_SHARE = 0.1  # of the points go to all components alike, lest a rare one be underrated


class Component(NamedTuple):
    share: float
    centre: Floats
    root: Floats  # of its covariance


def sobol_scores(dimensions: int, count: int, seed: int, blocks: int = 1) -> Floats:
    """(dimensions, blocks * count). Digital shifts make the blocks independent."""
    points = sobol_engine(dimensions, [seed, 2], bits=30).random(1 << (count - 1).bit_length())
    digits = (np.ascontiguousarray(points[:count].T) * 2**30).astype(np.int64)
    shifts = np.random.default_rng(seed).integers(2**30, size=(dimensions, blocks, 1))
    return normal_quantile(((digits[:, None] ^ shifts).reshape(dimensions, -1) + 0.5) / 2**30)


def subset_simulation(
    f: Function, dimensions: int, count: int, rng: np.random.Generator
) -> tuple[float, Floats]:
    """A rough chance that f is positive, and points where it is (Au and Beck, 2001).

    If it is nowhere positive, they are those where it is greatest.
    """
    u, chance, step = rng.standard_normal((dimensions, count)), 1.0, 0.7
    values, level = f(u), -np.inf
    while level < 0 and chance > _LEAST_CHANCE:
        level = min(np.sort(values)[-int(_KEPT * count)], 0)
        kept = np.flatnonzero(values >= level)
        if level < 0 and len(kept) > count / 2 and values.max() > level:
            kept = np.flatnonzero(values >= (level := min(values[values > level].min(), 0)))
        chance *= min(len(kept) / count, 0.5 if level < 0 else 1)  # so that a plateau ends
        chosen = np.resize(rng.permutation(kept), count)
        u, values = u[:, chosen], values[chosen]
        for _ in range(_MOVES):
            moved = np.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            stays = (new := f(moved)) >= level
            u, values = np.where(stays, moved, u), np.where(stays, new, values)
            step = min(step * np.exp(stays.mean() - _ACCEPTED), 1)
    return chance, u


def far_apart(u: Floats, rng: np.random.Generator) -> Floats:
    """A few of the points, which miss no clump of them."""
    chosen, gaps = [], np.full(u.shape[1], 1e100)
    for _ in range(_CENTRES):
        odds = gaps**2 + 1e-300
        chosen.append(rng.choice(len(odds), p=odds / odds.sum()))
        gaps = np.minimum(gaps, ((u.T - u[:, chosen[-1]]) ** 2).sum(axis=1))
    return u[:, chosen]


def mixture(u: Floats, rng: np.random.Generator) -> list[Component]:
    """Normal laws that cover the points."""
    centres, (d, count) = far_apart(u, rng).T, u.shape
    for _ in range(_ROUNDS):
        # Few components get large parts of the Sobol' points, which keep their evenness.
        gaps = np.linalg.norm(centres - centres[:, None], axis=2)
        centres = centres[~np.tril(gaps**2 < 1 + d / _MERGED, -1).any(axis=1)]
        logs = centres @ u - (centres**2).sum(axis=1, keepdims=True) / 2
        members = np.exp(np.maximum(logs - logs.max(axis=0), -60))
        members /= members.sum(axis=0)
        sizes = members.sum(axis=1)
        centres = members @ u.T / sizes[:, None]
    found = []
    for size, centre, own in zip(sizes, centres, members, strict=True):
        variances, axes = np.linalg.eigh((u.T - centre).T * (own / size) @ (u.T - centre))
        variances = np.minimum(_WIDENED * variances + d / (size + 1) / 4, 1)
        # Unit variance bounds the weights. A narrow twin serves where the region is thin.
        found += [Component(size / count, centre, r) for r in (np.eye(d), axes * variances**0.5)]
    return found


def importance_sample(parts: Sequence[Component], count: int) -> tuple[Floats, Floats]:
    """Points of the mixture, and weights whose sum over a region is its probability."""
    shares = np.array([part.share for part in parts])
    sums = np.cumsum(shares / shares.sum() + _EVEN_SHARE / len(parts))
    ends = np.rint(sums / sums[-1] * (count // BLOCKS)).astype(int)
    sizes, d = np.diff(ends, prepend=0), len(parts[0].centre)
    u, density = sobol_scores(d, count // BLOCKS, 0, BLOCKS), np.zeros(count)
    for (_, centre, root), end, size in zip(parts, ends, sizes, strict=True):
        own = u.reshape(d, BLOCKS, -1)[..., end - size : end]
        own[:] = np.tensordot(root, own, 1) + centre[:, None, None]
    inverses = [np.linalg.inv(part.root) for part in parts]
    for (_, centre, _), inverse, size in zip(parts, inverses, sizes, strict=True):
        scaled = inverse @ u - (inverse @ centre)[:, None]
        exponent = (np.einsum("dn,dn->n", u, u) - np.einsum("dn,dn->n", scaled, scaled)) / 2
        density += size * BLOCKS * abs(np.linalg.det(inverse)) * np.exp(exponent.clip(-600, 600))
    return u, 1 / density
