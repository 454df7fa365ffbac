"""Rare failures whose probability is known.

"three modes", "kink" and "20 inputs, two modes" helped to set the constants of the pieces. The
others set none.

Each model takes rows of independent standard normal numbers, and fails above 0. The peers import
this file, so the models need NumPy alone.
"""

import numpy as np


def _along(u, start, stop):
    """Standard normal, and on no axis."""
    weights = 0.85 ** np.arange(stop - start)
    return u[:, start:stop] @ weights / np.linalg.norm(weights)


def _noise(u):
    """Repeatable, and unrelated to the inputs."""
    return np.random.default_rng(u.view(np.uint64).ravel())


# For each name, the number of inputs and the model.
PROBLEMS = {
    "lognormal load": (5, lambda u: np.exp(0.3 * _along(u, 0, 4)) - np.exp(0.3 * 4.5)),
    "curved": (6, lambda u: u[:, 0] + 0.1 * (u[:, 1:5] ** 2).sum(axis=1) - 4.2),
    "two modes": (4, lambda u: _along(u, 0, 3) ** 2 - 0.3 * _along(u, 0, 3) - 15),
    "three modes": (
        6,
        lambda u: np.max(
            [_along(u, 0, 2) - 3.7, 2 * (_along(u, 2, 4) - 3.6), 0.5 * (-u[:, 4] - 3.9)], axis=0
        ),
    ),
    "kink": (5, lambda u: np.minimum(_along(u, 0, 2) - 2.5, 2 * (_along(u, 2, 4) - 2))),
    "jump": (4, lambda u: _along(u, 0, 2) + 1.2 * (u[:, 2] > 1) - 4.6),
    "noise": (4, lambda u: _along(u, 0, 3) + 0.25 * _noise(u).normal(size=len(u)) - 3.6),
    "heavy-tailed noise": (
        4,
        lambda u: _along(u, 0, 3) + 0.25 * _noise(u).standard_t(3, len(u)) - 4,
    ),
    "20 inputs": (20, lambda u: np.exp(0.2 * _along(u, 0, 19)) + 0.1 * u[:, 19] ** 2 - 2.6),
    "20 inputs, two modes": (20, lambda u: np.maximum(_along(u, 0, 10), _along(u, 10, 20)) - 3.7),
    "weakest of three": (
        5,
        lambda u: (
            np.exp(0.25 * u[:, 0] - np.min(u[:, 1:4] * [0.1, 0.2, 0.3] + [1.1, 1.25, 1.5], axis=1))
            - 1
        ),
    ),
    "slanted jump": (5, lambda u: _along(u, 0, 2) + 0.8 * (_along(u, 2, 4) > 1.5) - 4),
    "kinked sum": (4, lambda u: _along(u, 0, 2) + 0.7 * np.abs(u[:, 2]) - 5),
    # Nothing hints at the pocket until a run lands in it.
    "hidden pocket": (3, lambda u: u[:, 0] - 3.7 + 9 * (np.abs(u[:, 1:] - 1.5).max(axis=1) < 0.08)),
}


def probabilities():
    from scipy import stats

    normal, sf = stats.norm(), stats.norm.sf
    high, low = np.sort(np.roots([1, -0.3, -15]))[::-1]
    pocket = (sf(1.42) - sf(1.58)) ** 2
    return {
        "lognormal load": sf(4.5),
        "curved": stats.chi2(4).expect(lambda s: sf(4.2 - 0.1 * s)),
        "two modes": sf(high) + sf(-low),
        "three modes": 1 - normal.cdf([3.7, 3.6, 3.9]).prod(),
        "kink": sf(2.5) * sf(2),
        "jump": sf(1) * sf(3.4) + sf(-1) * sf(4.6),
        "noise": sf(3.6 / np.hypot(1, 0.25)),
        "heavy-tailed noise": normal.expect(lambda z: stats.t(3).sf((4 - z) / 0.25)),
        "20 inputs": normal.expect(lambda z: sf(np.log(max(2.6 - 0.1 * z * z, 1e-9)) / 0.2)),
        "20 inputs, two modes": 1 - normal.cdf(3.7) ** 2,
        "weakest of three": normal.expect(
            lambda z: (
                -np.expm1(
                    normal.logsf((0.25 * z - np.array([1.1, 1.25, 1.5])) / [0.1, 0.2, 0.3]).sum()
                )
            ),
            lb=-2,
            ub=9,
        ),
        "slanted jump": sf(1.5) * sf(3.2) + sf(-1.5) * sf(4),
        "kinked sum": 2 * normal.expect(lambda z: sf(5 - 0.7 * z), lb=0, ub=9),
        "hidden pocket": pocket + (1 - pocket) * sf(3.7),
    }
