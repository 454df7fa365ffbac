"""Independent runs give one answer in any order, and designs are found in any order."""

import itertools

import numpy as np
import pandas as pd
import pytest
import table_kinds
from command import analyzed, run
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")


def delta(x, y, **options):
    return fsens.analyze(x, y, index="delta", **options)


def ends(result):
    estimate = next(iter(result.indices.values()))
    return np.array([estimate.value, estimate.low, estimate.high])


def codes(result):
    return [note.code for note in result.notes]


@settings(max_examples=60)
@given(
    kind=st.sampled_from(list(table_kinds.INDEPENDENT)),
    order=st.sampled_from(list(table_kinds.ORDERS)),
    n=st.sampled_from([60, 200, 900]),
    seed=st.integers(0, 2**32 - 1),
)
def test_the_order_of_independent_rows_changes_nothing(kind, order, n, seed):
    rng = np.random.default_rng(seed)
    x, y = table_kinds.independent_runs(kind, rng, n)
    shuffled = rng.permutation(n)
    rows = shuffled[table_kinds.ORDERS[order](x[shuffled], y[shuffled])]
    assert_allclose(ends(delta(x[rows], y[rows])), ends(delta(x, y)), atol=1e-6)


@pytest.mark.parametrize("kind", table_kinds.INDEPENDENT)
def test_independent_rows_are_taken_for_such(kind):
    x, y = table_kinds.independent_runs(kind, np.random.default_rng(0), 600)
    for order in table_kinds.ORDERS.values():
        rows = order(x, y)
        result = delta(x[rows], y[rows])
        assert (result.design, result.effective_n) == ("random", 600)


@pytest.mark.parametrize("name", table_kinds.DESIGNS)
def test_designs_are_named(name):
    make, kinds = table_kinds.DESIGNS[name]
    x = make(np.random.default_rng(0), 800, 7).astype(float)
    assert delta(x, (x[:, 0] - 1) ** 2 + 0.3 * np.abs(x[:, 1] + 2)).design in kinds


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "diabetes", "digits"])
def test_the_tables_of_scikit_learn(name):
    x, y = getattr(pytest.importorskip("sklearn.datasets"), f"load_{name}")(return_X_y=True)
    independent = fsens.feature_scores(x, y, design="random")
    shuffled = np.random.default_rng(0).permutation(len(y))
    for rows in (shuffled, np.argsort(y, kind="stable"), slice(None)):
        assert_allclose(fsens.feature_scores(x[rows], y[rows]), independent, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_computed_columns_change_no_other_index(seed):
    x = np.random.default_rng(seed).integers(1, 9, (500, 4))
    a, b, c, _ = x.T
    y = a**2 * np.sqrt(b) + 3 * c
    more = np.column_stack([x, a / b, a * np.log1p(b), a * c, np.hypot(a, c), np.maximum(a, b)])
    result = delta(more, y)
    assert result.design == "random"
    assert_allclose(result["delta"].value[:4], delta(x, y)["delta"].value, atol=1e-6)


@pytest.mark.parametrize("name", ["Saltelli, 30 levels", "replicates, 8 levels"])
def test_designs_on_integers_make_no_idle_input_matter_in_any_order(name):
    alarms = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = table_kinds.DESIGNS[name][0](rng, 900, 7)
        y, rows = x[:, 0] + x[:, 1] * x[:, 2] / 9, np.lexsort(x.T)
        result, again = delta(x, y), delta(x[rows], y[rows])
        assert result.effective_n == again.effective_n < len(x) / 3
        alarms += result.significant[3:].any()
    assert alarms <= 1


def test_a_chain_beside_a_running_total_is_still_one():
    x = table_kinds.DESIGNS["series, 0.95"][0](np.random.default_rng(0), 1000, 4)
    assert delta(x, np.exp(x[:, 0]).cumsum()).design == "chain"


def test_a_sort_that_looks_like_a_chain_is_named_and_can_be_overruled():
    x = np.random.default_rng(0).integers(0, 6, (500, 3))
    x = x[np.argsort(np.sin(x[:, 0]) + np.cos(1.7 * x[:, 1]), kind="stable")]
    y = x[:, 2] + np.random.default_rng(1).random(500)
    guessed, stated = (delta(x, y, design=design) for design in ("auto", "chain"))
    assert guessed.design == "random"
    (note,) = (note for note in guessed.notes if note.code == "sorted_rows")
    assert 'design="chain"' in note
    assert (stated.design, "sorted_rows" in codes(stated)) == ("chain", False)
    assert stated.effective_n < 250


def test_a_stated_design_is_believed():
    x = np.repeat(np.random.default_rng(0).random((100, 3)), 4, axis=0)
    y = x[:, 0] + np.random.default_rng(1).standard_normal(400)
    guessed, stated = delta(x, y), delta(x, y, design="random")
    assert (guessed.design, guessed.effective_n) == ("repeats", 100)
    assert any('design="random"' in note for note in guessed.notes)
    assert (stated.design, stated.effective_n, codes(stated)) == ("random", 400, [])
    assert "unsuitable_design" in codes(delta(x, y, design="morris"))
    assert delta(x, y, design="random", clusters=np.arange(400) // 4).effective_n == 100
    with pytest.raises(ValueError, match="design is 'sobel'; did you mean 'sobol'"):
        delta(x, y, design="sobel")


def test_a_stated_saltelli_design_on_a_grid_too_dense_to_show_it():
    x = table_kinds.DESIGNS["Saltelli, 10 levels"][0](np.random.default_rng(0), 1000, 3)
    result = delta(x, x[:, 0], design="saltelli")
    assert result.effective_n < len(x) / 2
    assert not any("design=" in note for note in result.notes)


@pytest.mark.parametrize("design", ["lhs", "sobol", "halton", "saltelli", "factorial", "chain"])
def test_a_wrong_statement_about_random_runs_does_little_harm(design):
    x = np.random.default_rng(2).random((1000, 3))
    result = fsens.analyze(x, x @ [1, 0.5, 0], index=["sobol_first", "delta"], design=design)
    assert result.design == design
    assert_allclose(result["sobol_first"].value, [0.8, 0.2, 0], atol=0.06)


def test_the_diagnosis_is_saved(tmp_path):
    x = np.tile(np.random.default_rng(0).random((150, 2)), (3, 1))
    delta(x, x[:, 0]).save(tmp_path / "result.json")
    result = fsens.load(tmp_path / "result.json")
    assert (result.n, result.design, result.effective_n) == (450, "repeats", 150)


def test_the_command_line_believes_a_flag_and_a_record(tmp_path):
    (tmp_path / "study.toml").write_text(
        "[inputs]\n"
        + "".join(f'{n} = {{ distribution = "uniform", low = 0, high = 1 }}\n' for n in "abc")
    )
    design, results = tmp_path / "design.csv", tmp_path / "results.csv"
    run("sample", tmp_path / "study.toml", "-n", 200, "--design", "lhs", "-o", design)
    rows = pd.read_csv(design)
    rows.assign(y=rows.a + rows.b)[["run", "y"]].to_csv(results, index=False)
    default = "--method", "copula"
    assert analyzed(design, results, *default)["design"] == "lhs"
    assert analyzed(design, results, *default, "--design", "chain")["design"] == "chain"


@pytest.mark.parametrize(
    ("name", "is_shuffled"), [("trial", True), ("eval_id", False), ("k", False)]
)
def test_a_counter_is_no_input_unless_it_is_named(name, is_shuffled, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "runs.csv"
    table = pd.DataFrame(
        {name: np.arange(1, 81), "cells": rng.permutation(80), "y": rng.random(80)}
    )
    table.sample(frac=1, random_state=0).to_csv(path) if is_shuffled else table.to_csv(
        path, index=False
    )
    result = analyzed(path, "-o", "y", "--method", "copula")
    assert result["names"] == ["cells"]
    remarks = [note for note in result["note_details"] if note["code"] == "counter_left_out"]
    assert [note["inputs"] for note in remarks] == [[name], []][: 1 + is_shuffled]
    assert analyzed(path, "-o", "y", "--inputs", f"{name},cells")["names"] == [name, "cells"]


def grid(*levels):
    return np.array(list(itertools.product(*map(range, levels))), dtype=float)


def discrete_delta(x, y):
    table = pd.crosstab(x, np.round(y, 9), normalize=True).to_numpy()
    return np.abs(table - np.outer(table.sum(axis=1), table.sum(axis=0))).sum() / 2


@pytest.mark.parametrize("levels", [(3, 3), (3, 3, 3, 3), (2, 5, 4), (4, 4, 4, 4, 4)])
def test_a_factorial_gives_the_shares_of_its_discrete_model(levels):
    x = np.random.default_rng(0).permutation(grid(*levels))
    result = fsens.analyze(x, x[:, 0] + 0.7 * x[:, 1], index="sobol_first")
    variances = np.r_[x[:, 0].var(), 0.49 * x[:, 1].var(), np.zeros(len(levels) - 2)]
    assert_allclose(ends(result), [variances / variances.sum()] * 3, atol=1e-12)
    assert_array_equal(result.significant, variances > 0)
    assert (result.design, codes(result)) == ("factorial", ["factorial_design"])


@pytest.mark.parametrize(
    "model",
    [
        lambda x: x[0] + 0.1 * x[1] + 0.2 * x[2],
        lambda x: np.maximum(x[0], x[1] * x[2] / 3),
        lambda x: x[0] * x[1] + x[2] * x[3] + 2 * x[4],
        lambda x: np.sqrt([2, 3, 5, 7, 11]) @ x,
    ],
)
def test_a_factorial_gives_the_delta_of_its_discrete_model(model):
    x = grid(4, 4, 4, 4, 4)
    y = model(x.T)
    assert_allclose(delta(x, y)["delta"].value, [discrete_delta(v, y) for v in x.T], atol=1e-9)


def test_a_factorial_with_groups_and_given_inputs():
    x = grid(2, 2, 3, 3)
    y = (x[:, 0] + x[:, 1]) % 2  # each alone tells nothing, and given the other, all
    assert_allclose(delta(x, y, groups={"one": [0], "two": [0, 1]})["delta"].value, [0, 0.5])
    assert_allclose(delta(x, y, given=[1])["delta"].value, [0.5, 0, 0])


@pytest.mark.parametrize("outcome", [lambda y: y, np.rint, lambda y: y > 3])
def test_noise_in_a_factorial_is_not_taken_for_the_model(outcome):
    x, alarms = grid(2, 2, 2, 2, 2, 2), 0
    for seed in range(30):
        result = delta(x, outcome(2 * x[:, 0] + np.random.default_rng(seed).standard_normal(64)))
        alarms += result.significant[1:].any()
        assert result["delta"].low[0] < result["delta"].high[0]
    assert alarms <= 4


def test_no_unread_input_is_found_on_sobol_points():
    alarms, lows = 0, []
    for seed in range(20):
        u = qmc.Sobol(10, seed=seed).random(1024)
        noise = 0.02 * np.random.default_rng(seed).standard_normal(1024)
        for y in (
            np.abs(u[:, :3] - 0.5).prod(axis=1),
            np.cos(12 * u[:, 0]) * u[:, 1] + u[:, 2] + noise,
        ):
            result = delta(u, y)
            assert result.significant[:3].all()
            alarms += result.significant[3:].any()
            lows.append(result["delta"].low[3:].max())
    assert alarms <= 2
    assert np.sort(lows)[-2] == 0


def test_an_unread_input_does_not_stand_in_for_the_levels_of_another():
    """Four levels in no order need three functions of their rank, as a control must have."""
    for seed in range(8):
        u = qmc.Sobol(10, seed=seed).random(1024)
        u[:, 1] = np.floor(4 * u[:, 1])
        result = delta(u, np.array([1, 0, 2, 1])[u[:, 1].astype(int)] + u[:, 0] + u[:, 2] / 2)
        assert not result["delta"].low[3:].any()


def test_a_normal_pair_of_inputs_is_no_lower_bound():
    z = np.random.default_rng(1).standard_normal((3, 1500))
    result = fsens.analyze(z[:2].T, [1, 0.5, 0.5] @ z, groups={"both": [0, 1]})
    assert result["mutual_information"].value == pytest.approx(np.log(6) / 2, abs=0.06)
    assert not result.notes
