"""Generated models that set no constant of any method, and their deltas by brute force.

`python benchmarks/_models.py` works out the deltas afresh, which takes a few minutes.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special
from scipy.stats import qmc

COUNT = 30
DELTAS = Path(__file__).with_suffix(".json")

LAWS = (
    lambda u: 2 * u - 1,
    lambda u: special.ndtri(u) / 2,
    lambda u: np.exp(0.6 * special.ndtri(u)) - 1,
    lambda u: -np.log1p(-u) / 2,
    lambda u: np.floor(3 * u) - 1,
)
SHAPES = (
    lambda x: x,
    lambda x: x,
    lambda x: x * x,
    lambda x: np.abs(x - 0.2),
    lambda x: np.sin(5 * x),
    lambda x: np.tanh(3 * x),
)
# Each joins what has been built so far, a, to the next input's term, b.
JOINS = (
    *[lambda a, b: a + b] * 3,
    lambda a, b: a * (1 + b),
    lambda a, b: a / (0.5 + b * b),
    np.maximum,
    np.minimum,
    lambda a, b: np.where(b > 0.1, a, 0.3 * a + 0.5),
)
ENDINGS = (lambda y: y, lambda y: y, np.exp, lambda y: np.maximum(y, 0))


@dataclass(frozen=True)
class Model:
    """Two to six inputs that matter, and a last one that does not."""

    laws: list
    shapes: list
    weights: np.ndarray
    joins: list
    ending: object

    @classmethod
    def numbered(cls, number):
        rng = np.random.default_rng([2026, number])
        count = rng.integers(2, 7)

        def some(choices, size):
            return [choices[k] for k in rng.integers(len(choices), size=size)]

        weights = np.exp(rng.uniform(-1.2, 0.4, count))
        laws = [*some(LAWS[:-1], 1), *some(LAWS, count)]
        return cls(laws, some(SHAPES, count), weights, some(JOINS, count - 1), *some(ENDINGS, 1))

    def term(self, i, u):
        return self.weights[i] * self.shapes[i](self.laws[i](u))

    def output(self, terms):
        y = terms[0]
        for join, term in zip(self.joins, terms[1:], strict=True):
            y = join(y, term)
        return self.ending(y)

    def run(self, points):
        """The runs (x, y) at those points of the unit cube."""
        points = points.clip(1e-12, 1 - 1e-12)
        x = np.column_stack([law(u) for law, u in zip(self.laws, points.T, strict=True)])
        return x, self.output([self.term(i, points[:, i]) for i in range(len(self.weights))])


def brute_force(model, places=48, bins=512, rows=2**17):
    """Bounds on each delta, from histograms of the output with the input held at many places.

    Noise makes the distance between two histograms too great. Signs from one sample and
    differences from another make it too small.
    """
    count = len(model.weights)
    whole = np.sort(model.run(qmc.Sobol(count + 1, seed=0).random(2**22))[1])
    cuts = np.unique(whole[:: len(whole) // bins])
    cuts = np.sort(np.r_[cuts, np.nextafter(cuts, np.inf)])  # a point mass is a bin of its own

    def histogram(ordered):
        return np.diff(np.searchsorted(ordered, cuts), prepend=0, append=len(ordered)) / len(
            ordered
        )

    marginal, bounds = histogram(whole), np.zeros((2, count + 1))
    samples = [qmc.Sobol(count, seed=seed).random(rows).clip(1e-12) for seed in (1, 2)]
    samples = [[model.term(i, u[:, i]) for i in range(count)] for u in samples]
    for i, place in np.ndindex(count, places):
        held = np.full(rows, model.term(i, (place + 0.5) / places))
        one, other = (
            histogram(np.sort(model.output([*terms[:i], held, *terms[i + 1 :]]))) - marginal
            for terms in samples
        )
        crossed = np.sign(one) @ other + np.sign(other) @ one
        bounds[:, i] += np.array([crossed, np.abs(one + other).sum()]) / (4 * places)
    return bounds


def models():
    """Each model, with its deltas."""
    return [(Model.numbered(k), np.array(d)) for k, d in enumerate(json.loads(DELTAS.read_text()))]


if __name__ == "__main__":
    found = [brute_force(Model.numbered(number)) for number in range(COUNT)]
    gaps = np.concatenate([np.diff(bounds, axis=0)[0] for bounds in found]) / 2
    print(f"The deltas are within {gaps.mean():.4f} on average, and {gaps.max():.4f} at worst.")
    lines = (json.dumps(bounds.mean(axis=0).round(4).tolist()) for bounds in found)
    DELTAS.write_text("[\n" + ",\n".join(lines) + "\n]\n")
