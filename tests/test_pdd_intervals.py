"""An analysis of a surrogate allows for the surrogate's own error."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import fsens
from fsens import PDD, Inputs

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
CUBE = Inputs(dict.fromkeys("abc", stats.uniform(-1, 2)))


def covers(estimate, exact):
    return ((estimate.low <= exact) & (exact <= estimate.high)).all()


def fitted(model, how):
    if how == "fit":
        return PDD.fit(model, CUBE, order=6)
    x = CUBE.sample(200, rng=1)
    return PDD.from_data(x, model(x), CUBE, variate=2)


@pytest.mark.parametrize("how", ["fit", "from_data"])
def test_a_sharp_peak(how):
    """The output falls as the square of the radius grows, so it has the indices of that."""

    def radius(x):
        return x[:, 0] ** 2 + x[:, 1] ** 2

    exact = fsens.analyze_model(radius, CUBE, 10**5, rng=1)
    pdd = fitted(lambda x: np.exp(-25 * radius(x)), how)
    result = fsens.analyze_model(pdd, CUBE, 10**5, rng=1)
    assert np.abs(result["delta"].value - exact["delta"].value).max() > 0.02
    assert covers(result["delta"], exact["delta"].value)
    assert not result.significant[2]


def test_a_good_surrogate_keeps_narrow_intervals():
    inputs = Inputs(dict.fromkeys("ab", stats.norm()))
    pdd = PDD.fit(lambda x: np.sinh(x.sum(axis=1) / 3), inputs, order=4)
    result = fsens.analyze_model(pdd, inputs, 10**5, rng=1, index="mutual_information")
    information = result["mutual_information"]
    assert covers(information, np.log(2) / 2)
    assert (information.high - information.low < 0.03).all()
    assert result.significant.all()


def test_a_constant_surrogate_rules_nothing_out():
    x = CUBE.sample(40, rng=1)
    pdd = PDD.from_data(x, np.sin(300 * x[:, 0]), CUBE)
    result = fsens.analyze_model(pdd, CUBE, 5000, rng=1, index=["delta", "sobol_first"])
    assert covers(result["sobol_first"], [1, 0, 0])
    assert result["delta"].high[0] > 0.5
    assert not result.significant.any()


def two_outputs(x):
    return np.column_stack([x[:, 0] + x[:, 1], np.abs(x[:, 0]) + x[:, 1] * x[:, 2]])


@pytest.mark.parametrize(
    "options",
    [{}, {"groups": {"ab": ["a", "b"], "c": ["c"]}}, {"given": "a"}, {"joint_output": True}],
    ids=str,
)
def test_only_the_intervals_change(options):
    pdd = PDD.fit(two_outputs, CUBE)
    result, plain = (
        fsens.analyze_model(model, CUBE, 2000, rng=1, index="delta", **options)["delta"]
        for model in (pdd, pdd.__call__)
    )
    assert_array_equal(result.value, plain.value)
    extra = (result.high - result.low) - (plain.high - plain.low)
    assert extra.min() >= 0
    assert extra.max() > 0.01
    if extra.ndim == 2:  # the first output is fitted exactly
        assert extra[:, 0].max() < 1e-12


def test_a_floor_that_few_runs_reach_gets_a_note():
    pdd = PDD.fit(lambda x: np.maximum(x[:, 0] + x[:, 1], 0.3 * x[:, 2] - 1.5), CUBE)
    assert pdd.error < 0.1
    notes = fsens.analyze_model(pdd, CUBE, 500, rng=1).notes
    assert any("does not resolve" in note for note in notes)
