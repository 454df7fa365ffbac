"""The dependence of the inputs, as a Gaussian copula that is fitted to the runs.

A chance correlation moves an index as much as a real one, so only those that stand out are kept.
"""

import numpy as np
from scipy.special import chdtri, ndtri

from fsens._base.arrays import Array, Floats
from fsens._inputs.laws import normal_logpdf, normal_quantile

_FIRST_LEVEL = 5e-4  # how often independent inputs are taken for dependent, by each of two tests
_FALSE_LINKS = 0.2  # once some are dependent, the share of further links that may be chance
_MISFIT_LEVEL = 1e-3  # how often a Gaussian copula is rejected by chance
_LEAST_EIGENVALUE = 0.005  # below it the inputs obey a constraint, which a copula only blurs
_MOST_LEVELS = 8  # of a category, that are checked for a dependence of their own


def normal_scores(x: Floats) -> Floats:
    """Of the ranks. Tied values share the mean score of their range, so their variance is < 1."""
    _, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    edges = normal_quantile(np.append(0, np.cumsum(counts)) / len(x))
    means = -np.diff(np.exp(normal_logpdf(edges))) * len(x) / counts
    return np.asarray(means[codes])


def sample_correlation(scores: Floats) -> Floats:
    """Of the lines of `scores`, with 0 for one that is constant."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)
    matrix: Floats = centred @ centred.T
    np.fill_diagonal(matrix, 1)
    return matrix


def latent_correlation(observed: Floats, scores: Floats) -> Floats:
    """Undoes what ties took from the correlations, and keeps the matrix positive definite."""
    spread = np.maximum(scores.std(axis=1), 0.5)
    matrix: Floats = observed / np.outer(spread, spread)
    np.fill_diagonal(matrix, 1)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= _LEAST_EIGENVALUE:
        return matrix
    matrix = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray(matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))


def _z_values(correlation: Floats, runs: int) -> Floats:
    return np.asarray(np.arctanh(np.clip(correlation, -1 + 1e-12, 1 - 1e-12)) * np.sqrt(runs))


def differ(one: Floats, other: Floats, runs: int, level: float) -> bool:
    """Whether two correlation matrices differ in some entry by more than chance allows."""
    pairs = np.triu_indices(len(one), 1)
    gaps = np.abs(_z_values(one[pairs], runs - 3) - _z_values(other[pairs], runs - 3))
    return bool(len(gaps) and gaps.max() > -ndtri(level / 2 / len(gaps)))


def sparse_correlation(observed: Floats, runs: int) -> Floats | None:
    """What the runs show of the correlations, or None if the inputs look independent."""
    d, pairs = len(observed), np.triu_indices(len(observed), 1)
    if d < 2 or runs < 8:
        return None
    fitted = np.eye(d)
    if differ(observed, fitted, runs, _FIRST_LEVEL) or _is_beyond_chance(observed - fitted, runs):
        # The step-up rule of Benjamini and Hochberg sets the bar for each link.
        z = np.sort(np.abs(_z_values(observed[pairs], runs - 3)))[::-1]
        bars = -ndtri(_FALSE_LINKS / 2 * np.arange(1, len(z) + 1) / len(z))
        fitted = _linked(observed, runs, float(bars[z > bars].min(initial=np.inf)))
    # Many weak correlations show only together. They are kept in part, by James and Stein's rule.
    if _is_beyond_chance(rest := observed - fitted, runs):
        fitted += (1 - 1 / (np.mean(rest[pairs] ** 2) * (runs - 1))) * rest
    return fitted if fitted[pairs].any() else None


def _is_beyond_chance(gaps: Floats, runs: int) -> bool:
    upper = gaps[np.triu_indices(len(gaps), 1)]
    return bool(upper @ upper * (runs - 1) > chdtri(len(upper), _FIRST_LEVEL))


def _linked(observed: Floats, runs: int, bar: float) -> Floats:
    """Each input in turn is regressed on those before it whose z value passes the bar."""
    d = len(observed)
    fitted, placed = np.eye(d), [int((observed**2).sum(axis=0).argmax())]
    while len(placed) < d:
        nearness = np.abs(observed[placed]).max(axis=0)
        nearness[placed] = -1
        new = int(nearness.argmax())
        parents: list[int] = []
        left = observed[np.ix_([*placed, new], [*placed, new])].copy()
        while len(parents) < min(len(placed), runs // 4):
            partial = left[-1, :-1] / np.sqrt(np.maximum(left[-1, -1] * left.diagonal()[:-1], 1e-9))
            k = int(np.abs(partial).argmax())
            if abs(_z_values(partial[k], runs - 3 - len(parents))) <= bar:
                break
            parents.append(placed[k])
            left -= np.outer(left[k], left[k]) / left[k, k]
        if parents:
            slopes = np.linalg.solve(observed[np.ix_(parents, parents)], observed[parents, new])
            row = slopes @ fitted[parents]
            row /= np.sqrt(row[parents] @ slopes + max(left[-1, -1], 0))
            fitted[new, placed] = fitted[placed, new] = row[placed]
        placed.append(new)
    return fitted


def is_gaussian(
    scores: Floats, correlation: Floats | None, categories: dict[int, Array], runs: int
) -> bool:
    """Whether the copula leaves no dependence that ranks, squares or single categories show."""
    if correlation is not None:
        if np.linalg.eigvalsh(sample_correlation(scores))[0] < _LEAST_EIGENVALUE:
            return False
        # Inputs with ties go first: what is left of one after a regression is far from normal.
        order = np.argsort(scores.std(axis=1), kind="stable")
        factor = np.linalg.cholesky(correlation[np.ix_(order, order)])
        scores = np.linalg.solve(factor, scores[order])[np.argsort(order)]
    lines, owners = [], []
    for i, line in enumerate(np.tanh(scores / 1.2)):  # close to ranks, so with no heavy tails
        own = [line, line**2]
        if i in categories:
            common = np.argsort(-np.bincount(categories[i]))[:_MOST_LEVELS]
            own = [categories[i] == level for level in common]
        lines += own
        owners += [i] * len(own)
    found = sample_correlation(np.array(lines, dtype=np.float64))
    found = found[np.less.outer(owners, owners)]
    return not len(found) or bool(
        np.abs(found).max() * np.sqrt(runs) < -ndtri(_MISFIT_LEVEL / 2 / len(found))
    )


def ordered_levels(codes: Array, others: Floats) -> Array:
    """The levels of a category, in the order of their means of the input that they move most."""
    counts = np.bincount(codes)
    if not len(others):
        return np.arange(len(counts))
    means = np.array([np.bincount(codes, line) for line in others]) / counts
    return np.argsort(means[(means**2 @ counts).argmax()], kind="stable")
