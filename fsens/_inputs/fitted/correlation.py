"""The dependence of the inputs, as a Gaussian copula that is fitted to the runs.

A chance correlation moves an index as much as a real one, so only those that stand out are kept.
"""

import numpy as np
from scipy.special import chdtri, ndtri

from fsens._base.arrays import Array, Floats
from fsens._inputs.laws import normal_logpdf, normal_quantile

_FIRST_LEVEL = 5e-4  # how often independent inputs are taken for dependent, by each of two tests
# These did best over chains, pairs, blocks, factors and equal correlations of six inputs.
_FORM_LEVEL = 0.05  # of the test that gives up a simpler form
_PULL = 2.0  # times James and Stein's shrinkage: the most that never loses on average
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
    freedom = max(runs - 3, 0)
    gaps = np.abs(_z_values(one[pairs], freedom) - _z_values(other[pairs], freedom))
    return bool(len(gaps) and gaps.max() > -ndtri(level / 2 / len(gaps)))


def sparse_correlation(observed: Floats, runs: int) -> Floats | None:
    """What the runs show of the correlations, or None if the inputs look independent.

    The simplest form that fits is taken: a forest of links, blocks, or the whole matrix.
    """
    none, pairs = np.eye(len(observed)), np.triu_indices(len(observed), 1)
    if len(observed) < 2 or runs < 8:
        return None
    if not differ(observed, none, runs, _FIRST_LEVEL) and _fits(none, observed, runs, _FIRST_LEVEL):
        return None
    # The step-up rule of Benjamini and Hochberg sets the bar for each link.
    z = np.sort(np.abs(_z_values(observed[pairs], runs - 3)))[::-1]
    bars = -ndtri(_FALSE_LINKS / 2 * np.arange(1, len(z) + 1) / len(z))
    fitted = _forest(observed, runs, float(bars[z > bars].min(initial=np.inf)))
    for is_inside in np.unique(fitted != 0, axis=0):
        block, links = np.ix_(is_inside, is_inside), int(is_inside.sum()) - 1
        if links > 1 and not _fits(fitted[block], observed[block], runs, _FORM_LEVEL, links):
            fitted[block] = _dense(observed[block], runs)
    is_across = fitted == 0
    if is_across.any() and not _fits(
        np.where(is_across, 0, observed), observed, runs, _FORM_LEVEL, len(z) - is_across.sum() // 2
    ):
        return _dense(observed, runs)
    return fitted


def _fits(form: Floats, observed: Floats, runs: int, level: float, parameters: int = 0) -> bool:
    """Whether what the form leaves of the correlations could be chance, by a score test."""
    left = np.linalg.solve(form + 1e-9 * np.eye(len(form)), observed) - np.eye(len(form))
    freedom = len(form) * (len(form) - 1) // 2 - parameters
    return bool((left * left.T).sum() * (runs - 1) / 2 <= chdtri(freedom, level))


def _toward_mean(z: Floats) -> Floats:
    """Values that differ by little more than chance are drawn together (James and Stein)."""
    if len(z) <= 3:
        return z
    pull = _PULL * (len(z) - 3) / max(len(z) * float(z.var()), 1e-9)
    return np.asarray(z + min(pull, 1) * (z.mean() - z))


def _dense(observed: Floats, runs: int) -> Floats:
    pairs, fitted = np.triu_indices(len(observed), 1), np.eye(len(observed))
    z = _toward_mean(_z_values(observed[pairs], runs - 3))
    fitted[pairs] = fitted[pairs[::-1]] = np.tanh(z / np.sqrt(runs - 3))
    return fitted


def _forest(observed: Floats, runs: int, bar: float) -> Floats:
    """Chow and Liu's tree, less the links whose z value is under the bar."""
    placed, parents = [0], []
    while len(placed) < len(observed):
        nearness = np.abs(observed[placed])
        nearness[:, placed] = -1
        parent, new = divmod(int(nearness.argmax()), len(observed))
        parents.append(placed[parent])
        placed.append(new)
    z = _z_values(observed[parents, placed[1:]], runs - 3)
    is_kept, links = np.abs(z) > bar, np.zeros(len(z))
    sizes = _toward_mean(np.abs(z[is_kept]))
    links[is_kept] = np.sign(z[is_kept]) * np.tanh(sizes / np.sqrt(runs - 3))
    fitted = np.eye(len(observed))
    for parent, new, link in zip(parents, placed[1:], links.tolist(), strict=True):
        fitted[new] = fitted[:, new] = link * fitted[parent]
        fitted[new, new] = 1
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
