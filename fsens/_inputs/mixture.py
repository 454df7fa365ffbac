"""The copula of a mixture of normal distributions, which can follow curves and several modes."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._data.runs import random_rows
from fsens._inputs.laws import normal_cdf, normal_quantile

_SIZES, _EM_STEPS, _MOST_ROWS = (1, 2, 4, 8, 16), 60, 2**12
_LEAST_VARIANCE = 1e-4  # of a component, in any direction
_HALVINGS = 7  # of a quantile's bracket, before it is interpolated
_PENALTY = 2  # twice Akaike's, for each parameter; Schwarz's rounds off curves
_NODES = np.linspace(-8, 8, 641)


class MixtureCopula:
    """Fitted to standardised (inputs, rows). A penalised likelihood sets its size."""

    def __init__(self, z: Floats) -> None:
        z = z[:, random_rows(z.shape[1], _MOST_ROWS)]
        fits = [_fit(z, size) for size in _SIZES if size == 1 or size * len(z) ** 2 < z.shape[1]]
        _, self._weights, self._means, self._covariances = min(fits, key=lambda fit: fit[0])
        variances = self._covariances.diagonal(axis1=1, axis2=2)
        self._tables = [
            _quantile(self._weights[:, None], means[:, None], np.sqrt(own)[:, None], _NODES)
            for means, own in zip(self._means.T, variances.T, strict=True)
        ]

    def scores(self, members: list[int], z: Floats, held: int) -> None:
        """As `Shares.scores`, by Rosenblatt's transform."""
        roots = np.linalg.cholesky(self._covariances[:, members][:, :, members])
        logs, steps = np.log(self._weights)[:, None], np.zeros((len(roots), *z.shape))
        for k, i in enumerate(members):
            means = self._means[:, [i]] + (roots[:, [k], :k] @ steps[:, :k])[:, 0]
            spreads = roots[:, [k], k].astype(np.float64)
            if k < max(held, 1):
                x = np.interp(z[k], _NODES, self._tables[i])
            else:
                x = _quantile(np.exp(logs - logs.max(axis=0)), means, spreads, z[k])
                z[k] = np.interp(x, self._tables[i], _NODES)
            steps[:, k] = (x - means) / spreads
            logs = logs - steps[:, k] ** 2 / 2 - np.log(spreads)


def _quantile(weights: Floats, means: Floats, spreads: Floats, z: Floats) -> Floats:
    """Of mixtures with those (components, 1 or points) parameters, at the scores z."""
    each, side = means + spreads * z, np.where(z > 0, -1, 1)  # each tail keeps its digits
    if len(each) == 1:
        return np.asarray(each[0])

    def excess(x: Floats) -> Floats:
        tail = (weights * normal_cdf(side * (x - means) / spreads)).sum(axis=0) / weights.sum(
            axis=0
        )
        return np.asarray(side * normal_quantile(tail.clip(1e-300, 1 - 1e-16)) - z)

    low, step = each.min(axis=0), np.ptp(each, axis=0)
    for _ in range(_HALVINGS):
        step = step / 2
        low = low + step * (excess(low + step) < 0)
    below, above = excess(low), excess(low + step)
    return np.asarray(low + step * np.clip(-below / (above - below + 1e-300), 0, 1))


def _fit(z: Floats, size: int) -> tuple[float, Floats, Floats, Floats]:
    """The criterion, and the weights, means and covariances, by expectation and maximisation."""
    (d, n), distinct = z.shape, np.unique(z, axis=1).shape[1]  # a chain repeats its rows
    centres = z.T[np.random.default_rng(0).integers(n, size=size), :, None]
    logs = -np.sum((z - centres) ** 2, axis=1)
    for _ in range(_EM_STEPS if size > 1 else 1):
        shares = np.exp(logs - logs.max(axis=0)) + 1e-12
        shares /= shares.sum(axis=0)
        counts = shares.sum(axis=1)
        centred = z - (means := shares @ z.T / counts[:, None])[:, :, None]
        covariances = centred * shares[:, None] @ centred.transpose(0, 2, 1) / counts[:, None, None]
        roots = np.linalg.cholesky(covariances := covariances + _LEAST_VARIANCE * np.eye(d))
        heights = np.log(counts / n) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        logs = heights[:, None] - np.sum((np.linalg.inv(roots) @ centred) ** 2, axis=1) / 2
    penalty = size * (d + 1) * (d + 2) / 2 * _PENALTY / distinct
    return penalty - np.logaddexp.reduce(logs).mean(), counts / n, means, covariances
