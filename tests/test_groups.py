"""Groups, conditional indices and vector outputs."""

import numpy as np
import pytest
from models import DECAYING, MODELS, SLOPES
from scipy import special, stats
from tolerances import (
    assert_near,
    worst_delta_error,
)

import fsens
from fsens._data.columns import Column
from fsens._data.ranks import rank_columns
from fsens._estimators.copula.groups.parts import Parts
from fsens._estimators.copula.groups.summaries import Regression

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")


def draw(name, n):
    return MODELS[name].draw(np.random.default_rng(0), n)


def information(inputs):
    """The mutual information between the output of `correlated` and some of its inputs."""
    covariance = (DECAYING @ SLOPES)[inputs]
    explained = covariance @ np.linalg.solve(DECAYING[np.ix_(inputs, inputs)], covariance)
    return -np.log(1 - explained / (SLOPES @ DECAYING @ SLOPES)) / 2


def test_normal_groups():
    groups = {"two": ["x4", "x5"], "three": [0, 1, 2], "five": range(5)}
    result = fsens.analyze(*draw("correlated", 10**5), groups=groups)
    assert result.names == ("two", "three", "five")
    assert result["delta"].value == pytest.approx([0.3536, 0.3079, 0.6054], abs=0.01)
    exact = [information([3, 4]), information([0, 1, 2]), information([0, 1, 2, 3, 4])]
    assert result["mutual_information"].value == pytest.approx(exact, abs=0.015)
    assert any(note.startswith("The index of 'five' is a lower bound") for note in result.notes)


def test_groups_that_interact():
    result = fsens.analyze(*draw("ishigami", 10**5), groups={"a": [0, 2], "b": [1, 3]})
    assert result["delta"].value == pytest.approx([0.432, 0.425], abs=0.035)


def test_a_summary_finds_what_only_the_last_features_hold():
    # Only the largest regression has the product of these two polynomials of degree 7.
    u = np.random.default_rng(0).random((3, 20_000))
    signal = 15 * special.eval_legendre(7, 2 * u[0] - 1) * special.eval_legendre(7, 2 * u[1] - 1)
    parts = Parts(np.arange(20_000, dtype="i4"), None)
    regression = Regression(rank_columns([Column("x", v) for v in u[:2]]), parts, 1, 1)
    (predicted,) = regression.predict((signal + u[2:]).astype("f4"))
    assert np.corrcoef(predicted, signal)[0, 1] > 0.95


@pytest.mark.xfail(reason="the group's delta lies 0.02 low, outside its interval", strict=True)
def test_a_group_that_interacts_is_as_accurate_as_single_inputs():
    result = fsens.analyze(*draw("ishigami", 10**5), groups={"a": [0, 2]})
    assert_near(result["delta"].value, [0.432], 3 * worst_delta_error(10**5))


@pytest.mark.parametrize("n", [10**4, 10**5])
def test_a_group_whose_surface_is_finer_than_its_table_is_called_a_lower_bound(n):
    result = fsens.analyze(*draw("ishigami", n), groups={"a": [0, 2]})
    assert result["delta"].low[0] < 0.432
    assert any(note.startswith("The index of 'a' is a lower bound") for note in result.notes)
    smooth = fsens.analyze(*draw("linear", n), groups={"a": [0, 1], "b": [4, 5]})
    assert not smooth.notes


def test_a_pair_that_matters_though_neither_input_does():
    x = np.random.default_rng(0).random((2000, 2))
    groups = {"x1": [0], "x2": [1], "pair": [0, 1]}
    result = fsens.analyze(x, np.cos(2 * np.pi * x.sum(axis=1)), groups=groups)
    assert result.significant.tolist() == [False, False, True]


def test_a_group_of_categories():
    on = np.random.default_rng(0).random((2000, 5)) < 0.5
    result = fsens.analyze(on, on.sum(axis=1) % 2, groups={"all": range(5), "four": range(4)})
    assert result["delta"].value == pytest.approx([0.5, 0], abs=0.02)


def test_a_vector_output():
    x, y = draw("linear", 10**5)
    outputs = np.column_stack([y, x[:, 0] + x[:, 1] - x[:, 2]])
    result = fsens.analyze(x[:, [0, 2, 5]], outputs, joint_output=True)
    assert result["delta"].value == pytest.approx([0.2492, 0.3472, 0.1810], abs=0.01)


@pytest.mark.parametrize("columns", [2, 5, 25])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_group_against_a_vector_output_in_two_directions(columns, is_mixed):
    rng = np.random.default_rng(columns)
    x, y = rng.standard_normal((2, 10**4, columns))
    y[:, :2] = 0.8 * x[:, :2] + 0.6 * y[:, :2]
    if is_mixed:
        x, y = (side @ stats.ortho_group.rvs(columns, random_state=rng) for side in (x, y))
    result = fsens.analyze(x, y, groups={"all": range(columns)}, joint_output=True)
    assert_near(result["mutual_information"].value, [-2 * np.log(0.6)], 0.05)


def test_many_unrelated_columns_on_each_side_share_nothing():
    x, y = np.random.default_rng(1).standard_normal((2, 2000, 25))
    result = fsens.analyze(x, y, groups={"all": range(25)}, joint_output=True)
    assert not result.significant[0]
    assert result["mutual_information"].value[0] < 0.02


@pytest.mark.parametrize("given", [[0], [0, 3], [0, 2, 4]])
def test_conditional_information(given):
    result = fsens.analyze(*draw("correlated", 30_000), given=given, groups={"b": [1], "f": [5]})
    exact = [information([*given, i]) - information(given) for i in (1, 5)]
    assert result["mutual_information"].value == pytest.approx(exact, abs=0.02)


def test_an_input_that_acts_only_through_another():
    rng = np.random.default_rng(0)
    cause, noise, own = rng.standard_normal((3, 10**4))
    x, y = {"cause": cause, "echo": np.exp(0.9 * cause + 0.4 * own)}, cause**3 + noise
    assert fsens.analyze(x, y).significant.all()
    result = fsens.analyze(x, y, given="cause")
    assert result.names == ("echo",)
    assert result.p_value[0] > 0.05
    assert result["delta"].value[0] < 0.02


def test_given_a_category():
    # Each scenario's output is normal, and has correlations 0.8 and 0.6 with the two inputs.
    result = fsens.analyze(*draw("switch", 30_000), given=[0], categorical=[0, 3])
    exact = [-np.log(0.6), -np.log(0.8), 0]
    assert result["mutual_information"].value == pytest.approx(exact, abs=0.03)
