"""Whether runs could be a sample of the stated distributions."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._data.runs import random_rows
from fsens._inputs.joint import Inputs, category_labels, law_positions, marginal_laws, subset
from fsens._inputs.laws import Law, normal_cdf, normal_quantile

_LEVEL = 1e-3  # how often each of the two tests takes runs of the distributions for others
_MOST_RUNS, _MOST_PAIRED_RUNS, _MOST_PAIRED = 2**14, 2**12, 200  # bound the cost
# An input's distribution is compared at these shares.
_SHARES = np.array([NormalDist().cdf(z) for z in np.linspace(-2.4, 2.4, 25)])
# Smaller differences in a probability and in a rank correlation move delta by about 0.03 at most.
_SLIGHT_SHARE, _SLIGHT_CORRELATION = 0.02, 0.05
_FEWEST_ROUNDED = 8  # values; fewer are the levels of a design
_DIGITS_LOST = 1e-4  # of a discrete value, as in a spreadsheet
_HEAVY_RUNS = 2  # so many more runs with the largest weight may be missing by chance
_UNKNOWN_LABEL = 1e300


def mismatch_note(
    inputs: Inputs, columns: Sequence[Column], effective_n: float, weights: Array | None = None
) -> Note | None:
    """For a method whose indices are those of the runs. Arguments are as in `contradicted`."""
    if not (names := contradicted(inputs, columns, effective_n, weights)):
        return None
    runs, weigh = ("runs", "pass") if weights is None else ("weighted runs", "correct")
    text = (
        f"The {runs} do not follow the stated distributions of {quoted(names)}, and the indices "
        f"are those of the {runs}. For those under the stated distributions, {weigh} weights= (the "
        'stated density over the one that the runs were drawn from), or pass method="surrogate".'
    )
    return Note(text, "distributions_unused", inputs=names)


def contradicted(
    inputs: Inputs, columns: Sequence[Column], effective_n: float, weights: Array | None = None
) -> list[str]:
    """The columns whose distribution or dependence differs, both clearly and notably.

    Without their `weights`, the runs count as `effective_n` independent ones.
    """
    if (places := law_positions(inputs, [column.name for column in columns])) is None:
        columns = [column for column in columns if column.name in inputs.names]
        places = [inputs.names.index(column.name) for column in columns]
    if not columns:
        return list(inputs.names)
    inputs, n = subset(inputs, places), len(columns[0].values)
    weights = np.ones(n) if weights is None else weights

    def sample(most: int) -> tuple[Floats, Floats, Floats]:
        """With weights that add up to 1, and what dependent runs do to each mean's variance."""
        rows = random_rows(n, most)
        x = np.array(list(map(_numbers, (c.take(rows) for c in columns), category_labels(inputs))))
        kept = np.isfinite(x).all(axis=0) & (weights[rows] > 0)
        x, own = x[:, kept], weights[rows][kept] / weights[rows].max()
        inflation = np.full(len(x), 1 + max(1 / effective_n - 1 / n, 0) * len(rows))
        if effective_n < n and len(own) > 1:  # some inputs of a chain move more slowly than most
            ranks = _ranks(x, np.full(len(own), 1 / len(own)))
            steps = np.mean(np.diff(ranks) ** 2, axis=1)
            inflation = np.maximum(inflation, 4 * ranks.var(axis=1) / (steps + 1e-12) - 1)
        return x, own / own.sum(), inflation

    x, shares, inflation = sample(_MOST_RUNS)
    if not len(shares):  # the few runs that have weight show nothing
        return []
    bar = inflation * normal_quantile(np.array(_LEVEL / len(_SHARES) / len(x))) ** 2
    differs = [_misfit(*pair, shares) for pair in zip(marginal_laws(inputs), x, strict=True)] > bar
    if 1 < len(x) <= _MOST_PAIRED:
        with one_blas_thread():
            differs |= _other_dependence(inputs, *sample(_MOST_PAIRED_RUNS))
    return [column.name for column, own in zip(columns, differs, strict=True) if own]


def _numbers(column: Column, labels: dict[float, object] | None) -> Floats:
    if column.levels is None:
        return np.asarray(column.values, dtype=np.float64) + column.origin
    known = {str(label): number for number, label in (labels or {}).items()}
    others = (_UNKNOWN_LABEL if isinstance(own, str | bytes) else own for own in column.levels)
    return column.by_level(list(map(known.get, map(str, column.levels), others)))


def _misfit(law: Law, x: Floats, weights: Floats) -> float:
    """The largest binomial deviance of the share below a value (Berk and Jones, 1979)."""
    from scipy.special import rel_entr

    values, codes = np.unique(x, return_inverse=True)
    sums = np.append(0, np.bincount(codes, weights).cumsum())
    at = np.unique(sums.searchsorted(_SHARES)) - 1
    # A rounded value stands for all within half a step of it.
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    is_rounded = not law.discrete and len(values) >= _FEWEST_ROUNDED
    slack = np.minimum(gaps[at], gaps[at + 1]) / 2 if is_rounded else 0
    slack += _DIGITS_LOST * np.abs(values[at]) if law.discrete else 1e-15 * np.abs(values[at]).max()
    with np.errstate(all="ignore"):
        low = normal_cdf(law.score(np.nextafter(values[at] - slack, -np.inf)))
        high = normal_cdf(law.score(values[at] + slack))
        seen = sums[[at, at + 1]].clip(0, 1)
        stated = np.array([np.maximum(seen[0], low), np.minimum(seen[1], high)])
        stated = stated.clip(_SHARES[0], _SHARES[-1])  # one stray run proves nothing
        lacking = _HEAVY_RUNS * abs(weights.max() - weights.mean())
        seen += np.clip(stated - seen, -lacking, lacking)
        deviance = 2 * (rel_entr(seen, stated) + rel_entr(1 - seen, 1 - stated))
    most = np.max(deviance, where=np.abs(seen - stated) > _SLIGHT_SHARE, initial=0)
    return float(most / (weights @ weights))


def _ranks(x: Floats, weights: Floats) -> Floats:
    """Of each line, from -1/2 to 1/2."""
    ranks = np.empty(x.shape)
    for own, line in zip(ranks, x, strict=True):
        masses = np.bincount(codes := np.unique(line, return_inverse=True)[1], weights)
        own[:] = (masses.cumsum() - masses / 2)[codes] - 0.5
    return ranks


def _other_dependence(inputs: Inputs, x: Floats, weights: Floats, inflation: Floats) -> Array:
    """By the correlations of ranks and of their squares, beside those of a sample of `inputs`."""
    d, is_smooth = len(x), np.array([not law.discrete for law in marginal_laws(inputs)])
    is_smooth &= [len(np.unique(line)) >= _FEWEST_ROUNDED for line in x]
    owners = np.append(np.arange(d), np.flatnonzero(is_smooth))

    def lines(x: Floats, weights: Floats) -> Floats:
        both = np.vstack([ranks := _ranks(x, weights), ranks[is_smooth] ** 2])
        both -= (both @ weights)[:, None]
        return np.asarray(both / np.sqrt(both**2 @ weights + 1e-12)[:, None])

    seen, stated = lines(x, weights), np.zeros((len(owners), len(owners)))
    if inputs._correlation is not None or any(law.joint for law in inputs._laws):
        drawn = inputs.sample(count := 2 * _MOST_PAIRED_RUNS, design="sobol", rng=0).T
        drawn = lines(drawn, np.full(count, 1 / count))
        stated = drawn @ drawn.T / count
    found, squares = seen * weights @ seen.T, seen**2 * weights
    # Rare values and heavy weights make a correlation less sure than Fisher's variance says.
    least = (kish := float(weights @ weights)) / max(1 - 3 * kish, 1e-9)
    variance = np.maximum(squares @ squares.T / (1 + found**2), least)
    variance *= np.sqrt(np.outer(inflation[owners], inflation[owners]))
    gaps = np.subtract(*np.arctanh(np.clip([found, stated], -0.999, 0.999)))
    bar = normal_quantile(np.array(_LEVEL / len(owners) ** 2)) ** 2
    slight = _SLIGHT_CORRELATION + 3 * _HEAVY_RUNS * (weights.max() - weights.mean())
    differs = (gaps**2 > bar * variance) & (np.abs(found - stated) > slight)
    return np.isin(np.arange(d), owners[(differs & (owners != owners[:, None])).any(axis=1)])
