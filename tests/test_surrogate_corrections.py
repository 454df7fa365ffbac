"""Each correction of the surrogate method keeps a figure under a limit, which fails without it."""

from dataclasses import dataclass, replace
from functools import cache
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np
import pytest
from designs import latin_hypercube
from models import MODELS, normal_index
from scipy import stats
from switches import SURROGATE, switched_off

import fsens
from fsens._divergence import divergences
from fsens._estimators.surrogate.comparison import Baseline, Gap
from fsens._estimators.surrogate.correction import Quality, corrected
from fsens._estimators.surrogate.nested import Measured
from fsens._gp.covariance import Sites
from fsens._gp.observations import Target
from fsens._gp.process import Process
from fsens._gp.term_search import best_process

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fsens.SensitivityWarning")
UNIFORM, NORMAL = stats.uniform(), stats.norm()


@dataclass(frozen=True)
class Problem:
    law: object  # of each input
    count: int
    function: object  # of the (inputs, runs) values, and a standard normal number for each run
    known: object = None  # the deltas, where mathematics gives them
    correlation: float = 0.0

    @property
    def inputs(self):
        matrix = self.correlation + (1 - self.correlation) * np.eye(self.count)
        return fsens.Inputs({f"x{i + 1}": self.law for i in range(self.count)}, correlation=matrix)

    def runs(self, n, seed, design):
        rng = np.random.default_rng(seed)
        x = self.law.ppf(design(rng, n, self.count)) if design else self.inputs.sample(n, rng=rng)
        return x, self.function(x.T, rng.standard_normal(n))


@cache
def exact(problem):
    """Where no formula is known, by the default method from 100,000 runs."""
    if problem.known is not None:
        return np.array(problem.known)
    return fsens.analyze(*problem.runs(100_000, 0, None), index="delta")["delta"].value


def of_normal(*correlations):
    return tuple(normal_index(lambda t: abs(t - 1) / 2, rho) for rho in correlations)


def middle(rng, n, d):
    return rng.uniform(0.2, 0.8, (n, d))


def ishigami(x, _):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


TWO_TO_ONE = of_normal(2 / np.sqrt(5), 1 / np.sqrt(5), 0)
LINE = Problem(NORMAL, 3, lambda x, _: 2 * x[0] + x[1], TWO_TO_ONE)
LONG_LINE = Problem(NORMAL, 6, lambda x, _: 2 * x[0] + x[1], TWO_TO_ONE + (0,) * 3)
# A rising map of an input or of the output leaves delta as it is.
RATIO = Problem(stats.lognorm(1.5), 3, lambda x, _: x[0] ** 2 / x[1], TWO_TO_ONE)
# With a correlation of 0.15, the line has the variance 5.6 and these covariances with the inputs.
LINKED = replace(LINE, known=of_normal(*np.divide([2.15, 1.3, 0.45], 5.6**0.5)), correlation=0.15)
# test_surrogate.py derives the deltas of the maximum and of the step.
MAXIMUM = Problem(UNIFORM, 2, lambda x, _: x.max(axis=0), (13 / 24,) * 2)
LARGEST_OF_FOUR = replace(MAXIMUM, count=4, known=None)
STEP = Problem(UNIFORM, 3, lambda x, _: x[1] + (x[0] > 0.3), (0.42, 1, 0))
FLOOR = Problem(
    NORMAL,
    4,
    lambda x, _: np.maximum([3, 2, 1, 0] @ x / 14**0.5, 0.5),
    tuple(MODELS["zero_inflated"].delta),
)
ISHIGAMI = Problem(stats.uniform(-np.pi, 2 * np.pi), 4, ishigami, tuple(MODELS["ishigami"].delta))
WAVE = Problem(UNIFORM, 3, lambda x, _: np.sin(40 * x[0]) + 3 * x[1] * (1 + x[2]))
SCATTER = Problem(UNIFORM, 2, lambda x, e: np.sign(e) * x[1] ** 2)
TWO_MODES = Problem(stats.dweibull(8), 2, lambda x, _: x[0] + x[1] / 2)
HUMPS = Problem(stats.beta(2, 2), 2, lambda x, _: x[0] + x[1] / 2)
BENT_TAIL = Problem(NORMAL, 2, lambda x, _: x[0] + x[1] / 2 + 4 * np.maximum(x[1] - 0.9, 0))
SLANT = Problem(
    UNIFORM, 3, lambda x, _: x[2] + np.abs(x[0] - x[1]) * (np.sin(40 * (x[0] + x[1])) > 0.3)
)
SPIKES = Problem(UNIFORM, 2, lambda x, _: np.cos(6 * np.pi * x).sum(axis=0))


def error(delta, truth):
    return (delta.value - truth) ** 2


def miss(delta, truth):
    """How far the truth lies outside the interval."""
    return np.maximum(np.maximum(delta.low - truth, truth - delta.high), 0) ** 2


def half_width(delta, truth):
    return (delta.high - delta.low) ** 2 / 4


@dataclass(frozen=True)
class Guard:
    problem: Problem
    squares: object
    limit: float  # on their root mean
    runs: int = 128
    seeds: tuple = (0, 1)
    design: object = None

    def figure(self, has_laws):
        laws, squares = self.problem.inputs if has_laws else None, []
        for seed in self.seeds:
            x, y = self.problem.runs(self.runs, seed, self.design)
            delta = fsens.analyze(x, y, method="surrogate", index="delta", inputs=laws)["delta"]
            squares.append(self.squares(delta, exact(self.problem)))
        return np.sqrt(np.mean(squares))


GUARDS = {
    "whole_correction": Guard(LARGEST_OF_FOUR, error, 0.09, runs=48),
    "gap_of_kinks": Guard(LARGEST_OF_FOUR, error, 0.036, seeds=(0, 1, 2)),
    "kinks": Guard(MAXIMUM, error, 0.006, runs=64),
    "measured_gap": Guard(SLANT, error, 0.05, runs=400, seeds=(1,)),
    "missed_feature": Guard(SLANT, error, 0.04, runs=400, seeds=(3,)),
    "takeover": Guard(SCATTER, error, 0.013, runs=200, seeds=(1, 2)),
    "extrapolation": Guard(BENT_TAIL, miss, 0.035, design=middle),
    "jumps": Guard(STEP, half_width, 0.017),
    "finer_quadrature": Guard(SPIKES, half_width, 0.016),
    "further_terms": Guard(WAVE, error, 0.015),
    "pdd_rival": Guard(ISHIGAMI, error, 0.015, runs=60),
    "point_masses": Guard(FLOOR, error, 0.0105, runs=64),
    "output_warp": Guard(RATIO, error, 0.01, runs=40),
    "input_warps": Guard(RATIO, error, 0.01, runs=40),
    "simple_laws": Guard(replace(HUMPS, law=UNIFORM), error, 0.01, runs=64),
    "cut_laws": Guard(HUMPS, error, 0.025, seeds=(0, 1, 2, 3)),
    "strata": Guard(LINE, half_width, 0.035, runs=64, design=latin_hypercube),
    "gaps_in_laws": Guard(TWO_MODES, error, 0.035),
    "weak_links": Guard(LINKED, miss, 0.022, seeds=(0, 1, 2, 3)),
    "sparse_correlation": Guard(LONG_LINE, error, 0.032, runs=64),
}


def assert_needed(name, figure, limit):
    assert figure() < limit
    with switched_off(SURROGATE[name]):
        assert figure() > limit


@pytest.mark.parametrize("name", GUARDS)
def test_a_correction_of_delta(name):
    guard = GUARDS[name]
    assert_needed(name, lambda: guard.figure(SURROGATE[name].has_laws), guard.limit)


def test_inflated_errors_are_those_on_new_points():
    def log_ratio(seed, n=40):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((6, n + 500))
        y = np.sin(x[0]) + x[1] * x[2] / 2 + np.abs(x[3]) + rng.normal(0, 0.2, n + 500)
        y = (y - y[:n].mean()) / y[:n].std()
        posterior = best_process(Sites(x[:, :n], np.zeros(6, bool), 1), Target.plain(y[:n]))
        fit = Process(posterior, SimpleNamespace(nodes=lambda i: np.linspace(-5, 5, 513)))
        new = fit.at(dict(enumerate(x[:, None, n:])), slice(1))[0] - y[n:]
        return np.log(np.mean(new**2) / np.mean((fit.inflation * fit.errors) ** 2)) / 2

    assert_needed(
        "error_inflation", lambda: abs(np.mean([*map(log_ratio, range(16))])), np.log(1.3)
    )


def test_runs_that_are_far_surer_than_the_surrogate_decide():
    """Weighted by their precisions, 0.2 +- 0.1 and 0.4 +- 0.005 give 0.4 to within 0.002."""
    one, none = np.ones((1, 1, 1)), np.zeros(1)
    measured = Measured(0.2 * one, 0.1 * one, 0 * one, one < 0)
    quality, gap = Quality(none, none, none, 100), Gap(*[np.nan * one] * 3, spares_runs=False)
    runs = Baseline(np.multiply.outer([0.4, 0.39, 0.41], one), one[0], 0.005 * one, [])

    def distance():
        return abs(corrected(divergences(["delta"]), measured, quality, gap, runs).value - 0.4)

    assert_needed("share_of_runs", distance, 0.002)


@pytest.mark.parametrize("name", SURROGATE)
def test_a_switch_names_what_exists(name):
    with switched_off(SURROGATE[name]):
        for path, value in SURROGATE[name].patches.items():
            assert resolve_name(path) is value
