"""Models of the kinds that the constants were set on, by family, and their deltas by quadrature.

Those of _models.py set no constant, and judge the result. The last input of a model is ignored.
`python benchmarks/_tuning.py` works out the deltas afresh, in ten minutes; or name some families.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy import special, stats

import fsens

DELTAS = Path(__file__).with_suffix(".json")


@dataclass(frozen=True)
class Case:
    laws: list
    function: Callable  # of (inputs, runs) values, and a standard normal number for each run
    correlation: float = 0.0  # of the normal scores of any two inputs but the last

    @property
    def matrix(self):
        matrix = np.eye(len(self.laws))
        matrix[:-1, :-1] += self.correlation * (1 - matrix[:-1, :-1])
        return matrix

    @property
    def inputs(self):
        laws = {f"x{i + 1}": law for i, law in enumerate(self.laws)}
        return fsens.Inputs(laws, correlation=self.matrix)

    def scores(self, points):
        return np.linalg.cholesky(self.matrix) @ special.ndtri(points.T.clip(1e-12, 1 - 1e-12))

    def values(self, scores):
        ranks = special.ndtr(scores).clip(1e-12, 1 - 1e-12)
        return np.array([law.ppf(u) for law, u in zip(self.laws, ranks, strict=True)])

    def run(self, points, rng):
        """The runs (x, y) at those points of the unit cube."""
        x = self.values(self.scores(points))
        return x.T, self.function(x, rng.standard_normal(len(points)))


PLAIN = (stats.uniform(-1.5, 3), stats.norm(), stats.triang(0.3, -2, 4))
SKEWED = (stats.lognorm(0.7), stats.lognorm(1.1), stats.expon())
TWO_MODES = (stats.dweibull(5), stats.dweibull(8), stats.norm())

# Each joins two branches of a tree. `level` is a value that the first passes now and then.
OPERATIONS = {
    "sum": lambda a, b, level: a + b,
    "product": lambda a, b, level: a * (b + 1),
    "ratio": lambda a, b, level: a / np.hypot(b, 0.7),
    "maximum": lambda a, b, level: np.maximum(a, b),
    "switch": lambda a, b, level: np.where(a > level, b + 2, b / 2),
    "cap": lambda a, b, level: np.minimum(a, level) + b,
}
SMOOTH = ("sum", "sum", "product", "ratio")


def tree(rng, operations=SMOOTH, laws=PLAIN, root=None, noise=0.0, floor=0.0, correlation=0.0):
    """Three to six inputs, each used once. `floor` is the share of the runs at the least output."""
    laws = [laws[k] for k in rng.integers(len(laws), size=rng.integers(4, 8))]
    probe = np.array([law.rvs(1000, random_state=rng) for law in laws])

    def branch(inputs, operation=None):
        if len(inputs) == 1:
            weight = rng.uniform(0.3, 1.3)
            return lambda x: weight * x[inputs[0]]
        cut = 1 if operation == "switch" else rng.integers(1, len(inputs))
        join = OPERATIONS[operation or rng.choice(operations)]
        left, right = branch(inputs[:cut]), branch(inputs[cut:])
        level = np.quantile(left(probe), rng.uniform(0.35, 0.75))
        return lambda x: join(left(x), right(x), level)

    whole = branch(range(len(laws) - 1), root)
    size = noise * stats.iqr(whole(probe))
    least = np.quantile(whole(probe), floor) if floor else -np.inf
    return Case(laws, lambda x, e: np.maximum(whole(x) + size * e, least), correlation)


def scattering(rng, noise):
    """An input that the mean knows nothing of sets the size of the noise."""
    plain = tree(rng)
    size = noise * stats.iqr(plain.run(rng.random((1000, len(plain.laws))), rng)[1])
    laws = [stats.uniform(), *plain.laws]
    return Case(laws, lambda x, e: plain.function(x[1:], e) + size * e * x[0] ** 2)


def striped(pitch, weight):
    """One term comes and goes across a slant, faster than a surrogate can follow."""

    def function(x, _):
        return weight * x[0] + x[1] * x[2] * (np.sin(pitch * (x[1] - x[2])) > 0)

    return Case(uniform(*[(0, 1)] * 3), function)


def saturating(rng):
    """Most outputs crowd near one of two limits, with no ties."""
    plain = tree(rng)
    y = plain.run(rng.random((1000, len(plain.laws))), rng)[1]
    centre, width = np.median(y), stats.iqr(y) / 12
    return Case(plain.laws, lambda x, e: np.arctan((plain.function(x, e) - centre) / width))


def uniform(*ranges):
    return [stats.uniform(low, high - low) for low, high in (*ranges, (0, 1))]


def lognormal(*sigmas):
    return [stats.lognorm(sigma) for sigma in (*sigmas, 0.3)]


def pipe(x, _):
    """The loss of head, with Haaland's friction factor."""
    flow, bore, roughness, viscosity, length, _ = x
    speed = 4 * flow / (np.pi * bore**2)
    friction = (
        1.8 * np.log10((roughness / bore / 3.7) ** 1.11 + 6.9 * viscosity / speed / bore)
    ) ** -2
    return friction * length / bore * speed**2 / 19.62


def resonance(x, _):
    """The amplitude of a driven, damped spring."""
    mass, spring, damping, pitch, force, _ = x
    return force / np.hypot(spring - mass * pitch**2, damping * pitch)


def wall(x, _):
    """The heat that passes two layers and a film of air."""
    brick, foam, conductivity, film, cold, _ = x
    return (20 - cold) / (brick / 0.8 + foam / conductivity + 1 / film)


def throw(x, _):
    """How far a stone flies."""
    speed, angle, height, _ = x
    rise = speed * np.sin(angle)
    return speed * np.cos(angle) * (rise + np.sqrt(rise**2 + 19.62 * height)) / 9.81


def reactor(x, _):
    """The share that is converted at Arrhenius's rate."""
    factor, energy, temperature, time, _ = x
    return -np.expm1(-factor * time * np.exp(-energy / temperature))


def tube(x, _):
    """Von Mises's stress under bending and torsion."""
    moment, torque, radius, thickness, _ = x
    return np.hypot(moment, 0.87 * torque) / (np.pi * radius**2 * thickness)


def ishigami(a, b):
    laws = uniform(*[(-np.pi, np.pi)] * 3)
    return Case(laws, lambda x, _: np.sin(x[0]) * (1 + b * x[2] ** 4) + a * np.sin(x[1]) ** 2)


def wave(pitch):
    return Case(uniform(*[(0, 1)] * 3), lambda x, _: np.sin(pitch * x[0]) + 3 * x[1] * (1 + x[2]))


def _grown(seed, count, make):
    return [make(np.random.default_rng([seed, k]), k) for k in range(count)]


ANY = ("sum", *OPERATIONS)
FAMILIES = {
    "trees": _grown(
        0, 24, lambda rng, k: tree(rng, ANY, PLAIN + SKEWED[:1], noise=0.3 * (k % 4 == 0))
    ),
    "smooth": [
        Case(uniform((0.02, 0.05), (0.1, 0.14), (2e-5, 1e-3), (6e-7, 1.5e-6), (80, 130)), pipe),
        Case(uniform((0.8, 1.2), (0.9, 1.5), (0.3, 0.6), (0.5, 1), (0.8, 1.2)), resonance),
        Case(uniform((0.1, 0.4), (0.04, 0.1), (0.03, 0.045), (5, 25), (-10, 5)), wall),
        Case(uniform((10, 14), (0.2, 1.2), (0, 5)), throw),
        Case(uniform((5e5, 2e6), (4900, 5200), (330, 370), (0.5, 1.5)), reactor),
        Case(lognormal(0.3, 0.4, 0.08, 0.1), tube),
    ],
    "waves": [ishigami(7, 0.1), ishigami(5, 0.1), ishigami(7, 0.05), *map(wave, (12, 25, 40))],
    "kinks": _grown(1, 8, lambda rng, k: tree(rng, ("sum", "maximum", "cap"), root="maximum")),
    "jumps": _grown(2, 8, lambda rng, k: tree(rng, root="switch")),
    "floors": _grown(3, 8, lambda rng, k: tree(rng, floor=0.3 + 0.05 * k)),
    "skewed": _grown(4, 8, lambda rng, k: tree(rng, ("product", "ratio"), SKEWED)),
    "noisy": _grown(5, 8, lambda rng, k: tree(rng, noise=0.2 + 0.15 * k)),
    "scatter": _grown(9, 8, lambda rng, k: scattering(rng, 1 + k)),
    "stripes": [striped(*each) for each in product((20, 35, 50), (0.2, 0.6))],
    "saturating": _grown(10, 8, lambda rng, k: saturating(rng)),
    "two_modes": _grown(6, 8, lambda rng, k: tree(rng, laws=TWO_MODES)),
    "weak_links": _grown(7, 8, lambda rng, k: tree(rng, correlation=0.12)),
    "strong_links": _grown(8, 8, lambda rng, k: tree(rng, correlation=0.5)),
}


def deltas_of(case, nodes=48, cells=512, rows=2**16):
    """Half the distance between the output's histogram and those with an input held at each node.

    The signs come from one sample and the differences from another, so noise and coarse cells both
    make it too small. The best of several merges of the cells errs by about 0.001.
    """
    d = len(case.laws)

    def sample(seed, count):
        points = stats.qmc.Sobol(d + 1, seed=seed).random(count)
        scores = case.scores(points[:, :d])
        return scores, case.values(scores), special.ndtri(points[:, d].clip(1e-12))

    whole = np.sort(case.function(*sample(0, 2**19)[1:]))
    cuts = np.unique(whole[:: len(whole) // cells])
    cuts = np.sort(np.r_[cuts, np.nextafter(cuts, np.inf)])  # a point mass has a cell of its own

    def histogram(y):
        return np.diff(np.sort(y).searchsorted(cuts), prepend=0, append=len(y)) / len(y)

    def held(i, score, scores, x, noise):
        if case.correlation:
            x = case.values(scores + np.outer(case.matrix[i], score - scores[i]))
        else:
            x = [*x[:i], np.full(rows, case.laws[i].ppf(special.ndtr(score))), *x[i + 1 :]]
        return histogram(case.function(x, noise)) - marginal

    marginal, merges = histogram(whole), 2 ** np.arange(8)
    samples, found = (sample(1, rows), sample(2, rows)), np.zeros((d, len(merges)))
    for i, score in product(range(d - 1), special.ndtri((np.arange(nodes) + 0.5) / nodes)):
        differences = [held(i, score, *own) for own in samples]
        for k, merge in enumerate(merges):
            a, b = np.add.reduceat(differences, np.arange(0, len(marginal), merge), axis=1)
            found[i, k] += np.sign(a) @ b + np.sign(b) @ a
    return found.max(axis=1).clip(0) / (4 * nodes)


def family(name):
    """Each of its models, with its deltas."""
    deltas = json.loads(DELTAS.read_text())[name]
    return list(zip(FAMILIES[name], map(np.array, deltas), strict=True))


if __name__ == "__main__":
    found = json.loads(DELTAS.read_text())
    for name in sys.argv[1:] or FAMILIES:
        finer = {"cells": 1024, "rows": 2**19} if name == "waves" else {}  # they have spikes
        found[name] = [deltas_of(case, **finer).round(4).tolist() for case in FAMILIES[name]]
    lines = (f'"{name}": {json.dumps(found[name])}' for name in FAMILIES)
    DELTAS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
