"""Where a surrogate is wrong or the model is noisy, the runs keep its intervals honest."""

import re

import numpy as np
import pytest
from models import normal_index
from numpy.testing import assert_allclose
from scipy import stats
from switches import SURROGATE, switched_off
from test_surrogate import NORMAL, UNIFORM, assert_covers, assert_finds, laws
from test_surrogate_shares import SHARES

import fsens
from fsens._estimators.surrogate.shares import _with_runs
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fsens.SensitivityWarning")


def assert_needs(name, check):
    check()
    with switched_off(SURROGATE[name]), pytest.raises(AssertionError):
        check()


def test_an_effect_that_no_surrogate_follows_is_found_in_the_runs():
    """Each of 24 levels has its own effect, in no order, and the rest has the variance 1/12."""
    effects = np.arange(24) % 2 * 1.2
    inputs = fsens.Inputs({"level": stats.randint(0, 24), "size": UNIFORM})
    x = inputs.sample(192, design="lhs", rng=0)
    y, exact = effects[x[:, 0].astype(int)] + x[:, 1], np.array([0.36, 1 / 12]) / (0.36 + 1 / 12)

    def check():
        result = fsens.analyze(x, y, inputs=inputs, **SHARES)
        for name in SHARES["index"]:
            assert_covers(result[name], exact)
            assert abs(result[name].value[0] - exact[0]) < 0.08

    assert_needs("first_order_of_runs", check)
    grouped = fsens.analyze(x, y, inputs=inputs, groups={"both": [0, 1]}, **SHARES)
    assert_covers(grouped["sobol_first"], 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_jump_across_two_inputs(seed):
    """y is x3 plus 5 where x1 + x2 > 1.5, whose chance given x1 is max(x1 - 1/2, 0)."""
    alone = 25 * (1 / 24 - 1 / 64)
    exact = np.array([alone, alone, 1 / 12]) / (25 * 7 / 64 + 1 / 12)
    x = laws(UNIFORM, 3).sample(100, design="lhs", rng=seed)
    y = x[:, 2] + 5 * (x[:, 0] + x[:, 1] > 1.5)
    result = fsens.analyze(x, y, inputs=laws(UNIFORM, 3), method="surrogate", index="sobol_first")
    assert_covers(result["sobol_first"], exact)


def test_runs_that_contradict_a_poor_fit_decide_a_share():
    own, of_runs = np.array([[0.1], [0.0], [0.4]]), np.array([[0.6], [0.4], [0.8]])
    assert_allclose(_with_runs(own, of_runs, misfit=0.5), of_runs)
    assert_allclose(_with_runs(own, of_runs, misfit=0.01), own)


@pytest.mark.parametrize("grades", [{"a": 0.9, "b": 0.1}, {"a": 0.5, "c": 0.47, "b": 0.03}])
def test_a_category_that_no_run_holds_leaves_its_indices_open(grades):
    """Grade b adds 4, which takes it clear of all other outputs."""
    inputs, p = fsens.Inputs({"grade": grades, "size": UNIFORM}), grades["b"]
    x = inputs.sample(80, rng=1)
    x = x[x[:, 0] < len(grades) - 1]
    index = ["delta", *SHARES["index"]]
    result = fsens.analyze(x, x[:, 1], inputs=inputs, method="surrogate", index=index)
    share = 16 * p * (1 - p) / (16 * p * (1 - p) + 1 / 12)
    for name in SHARES["index"]:
        assert_covers(result[name], [share, 1 - share])
    assert result["delta"].high[0] >= 2 * p * (1 - p)
    (note,) = (note for note in result.notes if "No run has" in note)
    assert (note.code, note.inputs) == ("extrapolation", ("x1",)) and "'b'" in note
    assert "constant_columns" not in [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("law", "levels", "named"),
    [(UNIFORM, 5, [("x1",)]), (UNIFORM, 40, []), (stats.randint(0, 2), 2, [])],
)
def test_a_note_says_that_a_grid_hides_what_lies_between_its_levels(law, levels, named):
    x = np.random.default_rng(1).random((120, 2))
    x[:, 0] = np.arange(120) % levels / (levels - 1)
    y = np.sin(4 * np.pi * x[:, 0]) + x[:, 1]  # the wave is 0 at five levels
    result = fsens.analyze(x, y, inputs=fsens.Inputs({"a": law, "b": UNIFORM}), method="surrogate")
    assert [note.inputs for note in result.notes if "between them" in note] == named


def test_a_study_goes_on_until_it_has_run_a_rare_category():
    inputs = fsens.Inputs({"seal": {"tight": 0.995, "burst": 0.005}, "size": UNIFORM})
    seed = next(k for k in range(99) if inputs.sample(500, rng=k)[:, 0].argmax() > 250)
    keywords = {"method": "surrogate", "index": "sobol_total", "tol": 0.1, "design": "random"}
    result = fsens.analyze_model(lambda x: x @ [5, 1], inputs, 2000, rng=seed, **keywords)
    burst = 25 * 0.005 * 0.995
    assert_finds(result["sobol_total"], np.array([burst, 1 / 12]) / (burst + 1 / 12), 0.02)


def test_a_weak_correlation_lengthens_an_interval_on_its_own_side():
    """x2 is idle, and its correlation with x1 raises its delta above 0 and lowers no other."""
    x = np.random.default_rng(2).standard_normal((128, 2))
    x[:, 1] -= np.polyfit(x[:, 0], x[:, 1], 1)[0] * x[:, 0]
    highs = []
    for correlation in (0, 0.2):
        tilted = np.column_stack([x[:, 0], x[:, 1] + correlation * x[:, 0]])
        highs.append(fsens.analyze(tilted, x[:, 0], method="surrogate")["delta"].high[1])
    assert highs[0] < 0.01 and highs[1] > normal_index(lambda t: abs(t - 1) / 2, 0.2)


def test_the_totals_of_a_skewed_output():
    """Without one factor of a product, its mean square falls by exp(-sigma^2)."""
    sigmas = np.array([0.4, 0.4, 0.4, 0.3, 0.3, 0.3, 0.2, 0.2])
    exact = np.expm1(-(sigmas**2)) / np.expm1(-sigmas @ sigmas)
    inputs = fsens.Inputs({f"x{i + 1}": stats.lognorm(s) for i, s in enumerate(sigmas)})
    x = inputs.sample(100, rng=2)

    def check():
        result = fsens.analyze(x, x.prod(1), inputs=inputs, method="surrogate", index="sobol_total")
        assert_finds(result["sobol_total"], exact, 0.004)

    assert_needs("tilted_points", check)


def test_clusters_are_left_out_as_by_a_fit_without_them():
    rng = np.random.default_rng(3)
    x, y, labels = rng.normal(size=(2, 30)), rng.normal(size=30), rng.integers(12, size=30)
    runs, target = Sites(x, np.zeros(2, bool), 1, labels), Target.plain(y)
    covariance = Covariance([Term(1.0, {0: 0.8, 1: 0.5})])
    left_out = np.array(Posterior(runs, target, covariance, 0.1).left_out)
    for own in labels == np.unique(labels)[:, None]:
        others = Posterior(runs.take(~own), target.take(~own), covariance, 0.1)
        assert_allclose(left_out[:, own], others.predict(x[:, own]), atol=1e-9)


@pytest.mark.parametrize("is_declared", [False, True])
def test_what_replicates_share_does_not_pass_for_a_good_fit(is_declared):
    """Each point has an offset of its own, which no other point can predict."""
    rng, points = np.random.default_rng(4), np.repeat(np.arange(40), 4)
    x = rng.normal(size=(40, 3))[points] + is_declared * rng.normal(0, 0.05, (160, 3))
    y = x[:, 0] + rng.normal(size=40)[points] + rng.normal(0, 0.05, 160)
    keywords = {"clusters": points if is_declared else None, "inputs": laws(NORMAL, 3)}

    def check():
        result = fsens.analyze(x, y, method="surrogate", index="sobol_total", **keywords)
        assert_covers(result["sobol_total"], [0.5, 0, 0])
        assert float(re.search(r"predicts (?:over )?([\d.]+)%", result.notes[0])[1]) < 70

    assert_needs("clusters", check)


def test_noise_that_replicates_measure_is_stated_and_widens_no_total():
    rng = np.random.default_rng(5)
    x = np.repeat(rng.normal(size=(40, 3)), 8, axis=0)
    y = 2 * x[:, 0] + x[:, 1] + rng.normal(0, 5**0.5, len(x))
    result = fsens.analyze(x, y, inputs=laws(NORMAL, 3), **SHARES)
    for name in SHARES["index"]:
        assert_covers(result[name], [0.4, 0.1, 0])
        assert result[name].high[2] < 0.15
    (note,) = (note for note in result.notes if note.code == "noise_share")
    share = y.reshape(40, 8).var(axis=1, ddof=1).mean() / y.var(ddof=1)
    assert f"{share:.0%} of the variance of 'y'" in note and not note.is_doubt


def test_replicates_that_agree_by_chance_are_no_copies():
    """A coin with the chance x1 has the variance 1/4, of which its chance holds 1/12."""
    rng = np.random.default_rng(6)
    x = np.repeat(laws(UNIFORM, 2).sample(40, design="lhs", rng=6), 10, axis=0)
    result = fsens.analyze(x, rng.random(400) < x[:, 0], inputs=laws(UNIFORM, 2), **SHARES)
    assert_finds(result["sobol_total"], [1 / 3, 0], 0.07)
    assert "The fit used" not in result.notes[0]


def test_a_window_has_one_process_on_both_its_sides(tmp_path):
    """The window holds 0.3 of x1 and lifts y clear, so x1 has the delta 2 * 0.3 * 0.7."""

    def model(x):
        return x[:, 1] + 2 * (np.abs(x[:, 0] - 0.25) < 0.15)

    x = laws(UNIFORM, 3).sample(70, design="lhs", rng=8)  # 7 runs lie below the window
    result = fsens.analyze(x, model(x), inputs=laws(UNIFORM, 3), method="surrogate", index="delta")
    assert_finds(result["delta"], [0.42, 1, 0], 0.02)
    fsens.Surrogate.from_data(x, model(x)).save(tmp_path / "fit.json")
    new = np.array([[0.05, 0.5, 0.5], [0.25, 0.5, 0.5], [0.7, 0.5, 0.5]])
    assert_allclose(fsens.Surrogate.load(tmp_path / "fit.json")(new), model(new), atol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_kink_gets_a_process_for_each_side(sign):
    """test_surrogate.py derives the maximum's delta, which a rising map leaves as it is."""
    x = np.random.default_rng(7).random((300 if sign > 0 else 60, 3))
    y = sign * np.exp(x[:, :2].max(axis=1))
    result = fsens.analyze(x, y, inputs=laws(UNIFORM, 3), method="surrogate", index="delta")
    assert_finds(result["delta"], [13 / 24, 13 / 24, 0], 0.01)
    assert "kink" in result.notes[0]
