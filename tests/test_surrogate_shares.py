"""Sobol' indices, Shapley effects and the target index by method="surrogate"."""

from itertools import permutations

import numpy as np
import pytest
from models import DECAYING, SLOPES, ishigami
from numpy.testing import assert_allclose
from scipy import integrate, stats
from test_surrogate import NORMAL, UNIFORM, assert_covers, assert_finds, laws

import fsens

SHARES = {"method": "surrogate", "index": ["sobol_first", "sobol_total", "shapley"]}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fsens.SensitivityWarning")


def linear_shares(slopes, correlation):
    """From the variance that each set of normal inputs explains."""
    across, inputs = correlation @ slopes, range(len(slopes))

    def explained(some):
        some = list(some)
        part = across[some] @ np.linalg.solve(correlation[np.ix_(some, some)], across[some])
        return part / (slopes @ across)

    gains = [
        [
            explained(order[: order.index(i) + 1]) - explained(order[: order.index(i)])
            for i in inputs
        ]
        for order in permutations(inputs)
    ]
    total = [1 - explained(set(inputs) - {i}) for i in inputs]
    return [explained([i]) for i in inputs], total, np.mean(gains, axis=0)


def assert_shares(result, exact, tolerance):
    for name, values in zip(SHARES["index"], exact, strict=True):
        assert_finds(result[name], values, tolerance)


def test_ishigami_from_150_runs():
    first, second, both = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, np.pi**8 / 100 * (1 / 18 - 1 / 50)
    parts = [
        [first, second, 0, 0],
        [first + both, second, both, 0],
        [first + both / 2, second, both / 2, 0],
    ]
    result = fsens.analyze_model(ishigami, laws(UNIFORM, 4), 150, rng=1, **SHARES)
    assert_shares(result, np.array(parts) / (first + second + both), 0.01)


def test_correlated_inputs():
    inputs = laws(NORMAL, 6, correlation=DECAYING)
    result = fsens.analyze_model(lambda x: x @ SLOPES, inputs, 150, rng=2, **SHARES)
    assert_shares(result, linear_shares(SLOPES, DECAYING), 0.01)


def test_an_unused_input_shares_in_what_it_is_correlated_with():
    slopes, correlation = np.array([1, 1, 0.0]), np.array([[1, 0, 0.8], [0, 1, 0], [0.8, 0, 1]])
    inputs = laws(NORMAL, 3, correlation=correlation)
    result = fsens.analyze_model(lambda x: x @ slopes, inputs, 40, rng=3, **SHARES)
    assert_shares(result, linear_shares(slopes, correlation), 0.01)


def test_a_yes_no_input_that_is_correlated_with_the_others():
    """y is x1. Given x2 and the sign of x3's score, its mean follows from a truncated normal."""
    correlation = np.array([[1, 0.5, 0.7], [0.5, 1, 0.8], [0.7, 0.8, 1]])
    z = np.linalg.cholesky(correlation) @ np.random.default_rng(0).normal(size=(3, 10**6))
    slopes, sign = np.linalg.solve(correlation[1:, 1:], correlation[0, 1:]), np.sign(z[2])
    t = sign * 0.8 * z[1] / 0.6
    means = slopes @ [z[1], 0.8 * z[1] + sign * 0.6 * stats.norm.pdf(t) / stats.norm.cdf(t)]
    inputs = fsens.Inputs({"a": NORMAL, "b": NORMAL, "c": [0, 1]}, correlation=correlation)
    result = fsens.analyze_model(lambda x: x[:, 0], inputs, 60, rng=1, **SHARES)
    assert_finds(result["sobol_total"], [1 - means.var(), 0, 0], 0.005)
    assert_finds(result["sobol_first"], [1, 0.25, 0.49 * 2 / np.pi], 0.005)


def test_many_inputs_share_an_interaction_through_random_orders():
    def model(x):
        return x.sum(axis=1) + 2 * x[:, 0] * x[:, 1]

    result = fsens.analyze_model(
        model, laws(NORMAL, 8), 120, rng=4, method="surrogate", index="shapley"
    )
    assert_finds(result["shapley"], np.array([3, 3, 1, 1, 1, 1, 1, 1]) / 12, 0.01)


def test_groups_and_an_output_that_was_fitted_as_its_logarithm():
    """Each lognormal factor multiplies the mean square by exp(slope^2)."""
    slopes, groups = np.array([0.4, 0.3, 0.3]), {"one": [0], "two": [1, 2]}
    first = np.expm1([0.16, 0.18]) / np.expm1(0.34)
    result = fsens.analyze_model(
        lambda x: np.exp(x @ slopes), laws(NORMAL, 3), 60, rng=5, groups=groups, **SHARES
    )
    assert_shares(result, [first, 1 - first[::-1], first + (1 - first.sum()) / 2], 0.015)


def test_noise_belongs_to_no_input():
    rng = np.random.default_rng(6)
    x = rng.normal(size=(200, 3))
    result = fsens.analyze(x, 2 * x[:, 0] + x[:, 1] + rng.normal(size=200) / 2, **SHARES)
    for name in SHARES["index"]:
        assert_allclose(result[name].value, np.array([4, 1, 0]) / 5.25, atol=0.06)
        assert_covers(result[name], np.array([4, 1, 0]) / 5.25)


def test_the_target_index():
    def exact(rho, limit=0.8):
        def change(x):
            given = stats.norm.sf(limit, rho * x, np.sqrt(1 - rho**2))
            return abs(given / stats.norm.sf(limit) - 1) * stats.norm.pdf(x) / 2

        return integrate.quad(change, -8, 8)[0]

    slopes = np.array([0.8, 0.6, 0])
    result = fsens.analyze_model(
        lambda x: x @ slopes > 0.8, laws(NORMAL, 3), 150, rng=7, method="surrogate", index="target"
    )
    assert_finds(result["target"], list(map(exact, slopes)), 0.04)


def test_heavy_tails_get_a_note():
    with pytest.warns(fsens.SensitivityWarning, match="heavy tails"):
        fsens.analyze_model(lambda x: np.exp(x @ [3, 2]), laws(NORMAL, 2), 100, rng=8, **SHARES)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"given": [0]}, "takes no given="),
        ({"groups": {"a": [0, 1], "b": [1, 2]}}, "'a' and 'b' share an input"),
    ],
)
def test_what_has_no_share_is_refused_before_a_run(keywords, words):
    with pytest.raises(ValueError, match=words):
        fsens.analyze_model(pytest.fail, laws(NORMAL, 3), 50, **SHARES | keywords)
