"""Each kind of sentence in the reports of generated models, against the models themselves.

`python tests/test_report_truth.py FIRST_SEED COUNT` scores more of them.
"""

import html
import io
import re
import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from fsens._cli import main

pytest.importorskip("matplotlib")
LARGE, INPUTS = 200_000, 6
SHAPES = (lambda u: u, lambda u: u**3, lambda u: np.tanh(3 * u), np.abs, lambda u: np.sin(4 * u))
# The flags, and the fewest and the most runs.
STUDIES = {
    "copula": ("--method copula --index delta", 200, 4000),
    "first": ("--method copula --index sobol_first", 4000, 16000),
    "surrogate": ("--method surrogate --index delta", 40, 150),
    "totals": ("--method surrogate --index sobol_first --index sobol_total", 40, 150),
    "kde-mc": ("--method kde-mc --index delta", 200, 800),
    "auto": ("--index delta", 40, 150),
    "counted": ("--method copula --above", 500, 4000),
    "fitted": ("--method surrogate --above", 60, 120),
}


class Model:
    """Effects of any size and shape. Some hide in a product, and some inputs are dependent."""

    def __init__(self, rng):
        self.sizes = rng.choice([-1, 1], INPUTS) * rng.permutation(
            [1, *rng.uniform(0.15, 1, 2), *rng.choice([0, 0, 0.05, 0.2], INPUTS - 3)]
        )
        self.shapes = rng.choice(len(SHAPES), INPUTS, p=[0.4, 0.15, 0.15, 0.15, 0.15])
        self.product, self.noise = rng.choice([0, 0, 1.5]), rng.choice([0, 0, 0, 0.2])
        self.link = rng.choice([np.positive, np.positive, np.exp])
        self.dependence = rng.choice(["none", "none", "none", "correlated", "shares"])

    def inputs(self, n, rng):
        z = rng.normal(size=(n, INPUTS))
        if self.dependence == "correlated":
            z[:, 1] = 0.7 * z[:, 0] + np.sqrt(1 - 0.7**2) * z[:, 1]
        x = 2 * ndtr(z) - 1
        if self.dependence == "shares":
            x[:, :3] = 3 * rng.dirichlet([4, 3, 2], n) - 1
        return x

    def given(self, x, i, place):
        """The same cases with input i at that place, and those that depend on it moved along."""
        moved = x.copy()
        if self.dependence == "correlated" and i < 2:
            shift = 0.7 * (ndtri((place + 1) / 2) - ndtri((x[:, i] + 1) / 2))
            moved[:, 1 - i] = 2 * ndtr(ndtri((x[:, 1 - i] + 1) / 2) + shift) - 1
        if self.dependence == "shares" and i < 3:  # the others keep their proportions
            moved[:, :3] = (x[:, :3] + 1) * (2 - place) / (2 - x[:, [i]]) - 1
        moved[:, i] = place
        return moved

    def __call__(self, x, noise):
        parts = (
            size * SHAPES[k](u) for size, k, u in zip(self.sizes, self.shapes, x.T, strict=True)
        )
        return self.link(sum(parts) + self.product * x[:, -1] * x[:, -2] + self.noise * noise)


class Truth:
    """By brute force, from a large sample."""

    def __init__(self, model, rng):
        self.model, self.x, self.noise = model, model.inputs(LARGE, rng), rng.normal(size=LARGE)
        self.y, self.limit = model(self.x, self.noise), None
        self.order = self.x.argsort(axis=0).T

    def medians(self, i):
        """Along input i: its places, and the output's median there."""
        places, some = np.quantile(self.x[:, i], np.linspace(0.01, 0.99, 40)), slice(5000)
        runs = (self.model.given(self.x[some], i, place) for place in places)
        return places, np.array([np.median(self.model(x, self.noise[some])) for x in runs])

    def is_monotone(self, i, sign, first=-np.inf, last=np.inf):
        """Between those places it moves that way, and never back by a third of its range."""
        places, medians = self.medians(i)
        line = sign * np.interp(np.unique(places.clip(first, last)), places, medians)
        return line[-1] > line[0] and (np.maximum.accumulate(line) - line).max() < np.ptp(line) / 3

    def shift(self, i):
        """Of input i in the failures, in its standard deviations."""
        return (self.x[self.y > self.limit, i].mean() - self.x[:, i].mean()) / self.x[:, i].std()

    def lost(self, inputs):
        """The share of the variance by which the output changes if they are fixed."""
        fixed = self.x.copy()
        fixed[:, inputs] = np.median(self.x[:, inputs], axis=0)
        return np.mean((self.model(fixed, self.noise) - self.y) ** 2) / self.y.var()

    def indices(self, flags):
        if self.limit is not None:
            shares = (self.y > self.limit)[self.order].reshape(INPUTS, 20, -1).mean(axis=2)
            return np.abs(shares / shares.mean() - 1).mean(axis=1) / 2
        if "sobol_first" in flags:
            return (
                self.y[self.order].reshape(INPUTS, 40, -1).mean(axis=2).var(axis=1) / self.y.var()
            )
        cells = (self.y.argsort().argsort() * 25 // LARGE)[self.order].reshape(INPUTS, 20, -1)
        counts = np.array([[np.bincount(row, minlength=25) for row in own] for own in cells])
        return np.abs(counts / counts.mean() - 1).mean(axis=(1, 2)) / 2


def report_of(x, y, flags, is_stated):
    """The page's text. Its pictures are left undrawn, since they take most of the time."""
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        runs, page = Path(folder, "runs.csv"), Path(folder, "page.html")
        header = ",".join(f"x{i}" for i in range(INPUTS)) + ",y"
        np.savetxt(runs, np.c_[x, y], delimiter=",", header=header, comments="")
        if is_stated:
            study = Path(folder, "study.toml")
            uniform = 'distribution = "uniform"\nlow = -1\nhigh = 1\n'
            study.write_text("".join(f"[inputs.x{i}]\n{uniform}" for i in range(INPUTS)))
            flags = [*flags, "-p", str(study)]
        with (
            mock.patch("fsens._report.page.image_html", return_value=""),
            mock.patch("fsens._report.explanation.image_html", return_value=""),
        ):
            assert not main(["analyze", str(runs), "--output", "y", "--report", str(page), *flags])
        return html.unescape(re.sub("<[^>]*>", "\n", page.read_text("utf-8")))


def numbered(text):
    return [int(i) for i in re.findall(r"x(\d)", text)]


def verdicts(seed, study):
    """Pairs of a kind of sentence and "right", "wrong" or "withheld"."""
    rng, (flags, fewest, most) = np.random.default_rng(seed), STUDIES[study]
    model, flags = Model(rng), flags.split()
    truth, n = Truth(model, rng), int(fewest * (most / fewest) ** rng.random())
    if "--above" in flags:
        truth.limit = np.quantile(truth.y, 0.9)
        flags.append(f"{flags.pop()}={truth.limit}")
    x = model.inputs(n, rng)
    is_stated = model.dependence == "none" and rng.random() < 0.7
    text = report_of(x, model(x, rng.normal(size=n)), flags, is_stated)
    indices = truth.indices(flags)

    def verdict(is_true):
        return "right" if is_true else "wrong"

    said = set()
    pattern = r"As x(\d) goes from (\S+) to (\S+), the median of y (rises|falls) from"
    for i, first, last, word in re.findall(pattern, text):
        sign = 1 if word == "rises" else -1
        said.add(int(i))
        yield word, verdict(truth.is_monotone(int(i), sign, float(first), float(last)))
    for word, i in re.findall(r"Failure comes with (high|low) values of x(\d)", text):
        said.add(int(i))
        yield "fails at", verdict(truth.shift(int(i)) * (1 if word == "high" else -1) > 0)
    for i in set(np.argsort(-indices)[:4].tolist()) - said:
        if truth.limit is not None:
            yield from [("fails at", "withheld")] * int(abs(truth.shift(i)) > 0.3)
        elif indices[i] > 0.05:
            for word, sign in ("rises", 1), ("falls", -1):
                yield from [(word, "withheld")] * int(truth.is_monotone(i, sign))

    if fixed := numbered(" ".join(re.findall(r"(.*) can be fixed at", text))):
        yield "can be fixed", verdict(truth.lost(fixed) < 0.05)
    elif min(truth.lost([i]) for i in range(INPUTS)) < 0.01:
        yield "can be fixed", "withheld"

    table = text[text.index("p-value") : text.index("How to read this", text.index("p-value"))]
    rows = re.findall(r"\nx(\d)\n((?:(?!\nx\d\n).)*)", table, re.S)[:INPUTS]
    real = [int(i) for i, cells in rows if not re.search(r"\nmay be noise\n", cells)]
    if "which is settled" in text:
        yield "settled", verdict(np.argsort(-indices)[: len(real)].tolist() == real)
    elif real and (-np.diff(np.sort(indices)[::-1])[: len(real)]).min() > 0.03:
        yield "settled", "withheld"


def test_at_most_one_sentence_in_twenty_is_wrong():
    studies = [*STUDIES, "first"] * 2 + ["first"] * 8
    counts = Counter(v for seed, study in enumerate(studies) for v in verdicts(seed, study))
    for kind in "rises", "falls", "fails at", "can be fixed", "settled":
        right, wrong, withheld = (counts[kind, v] for v in ("right", "wrong", "withheld"))
        assert wrong <= 0.05 * (right + wrong), counts
        assert right >= max(2, withheld / 3), counts  # silence is never wrong, and no use


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    for study in sys.argv[3:] or STUDIES:
        found = [(*v, seed) for seed in range(first, first + count) for v in verdicts(seed, study)]
        print(study, sorted(Counter(v[:2] for v in found).items()), flush=True)
        print("  wrong:", [v for v in found if v[1] == "wrong"])
