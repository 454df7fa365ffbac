"""Weighted runs, against closed forms for normal inputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command import analyzed, refusal
from scipy import special, stats

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
NORMALS = fsens.Inputs(dict.fromkeys("abc", stats.norm()))


def codes(result):
    return {note.code for note in result.notes}


def covers(estimate, truth):
    return np.all((estimate.low <= truth) & (truth <= estimate.high))


def posterior(n=3000, seed=0):
    """Standard normal runs, and a likelihood that leaves `a` a variance of 1/4."""
    x = np.random.default_rng(seed).normal(size=(n, 3))
    return x, x[:, 0] + x[:, 1], np.exp(-1.5 * x[:, 0] ** 2)


SHARES = np.array([0.2, 0.8, 0])


def test_every_index_is_that_under_the_weights():
    x, y, weights = posterior()
    result = fsens.analyze(x, y, weights=weights, index=["mutual_information", "sobol_first"])
    assert covers(result["sobol_first"], SHARES)
    assert covers(result["mutual_information"], -np.log(1 - SHARES) / 2)
    assert result["sobol_first"].value == pytest.approx(SHARES, abs=0.04)
    assert result.significant.tolist() == [True, True, False]
    assert result.n == 3000
    assert result.effective_n == round(weights.sum() ** 2 / (weights @ weights))
    assert codes(result) == {"weighted_runs"}


def test_groups_decisions_and_totals_take_weights():
    x, y, weights = posterior()
    pair = fsens.analyze(x, y, weights=weights, index="sobol_first", groups={"g": [0, 2]})
    assert covers(pair["sobol_first"], 0.2)
    worth = fsens.analyze(x, np.c_[0 * y, y], weights=weights, index="evppi")["evppi"]
    assert covers(worth, np.sqrt(1.25 * SHARES / 2 / np.pi))
    few = slice(200)
    totals = fsens.analyze(
        x[few], y[few], weights=weights[few], index="sobol_total", method="auto", inputs=NORMALS
    )
    assert covers(totals["sobol_total"], SHARES)
    assert "distributions_before_weights" in codes(totals)


def test_the_scale_of_the_weights_and_the_order_of_the_runs_play_no_part():
    x, y, weights = posterior(500)
    one = fsens.analyze(x, y, weights=weights)["delta"].value
    for factor in (2.0**-900, 2.0**900):
        other = fsens.analyze(x[::-1], y[::-1], weights=factor * weights[::-1])["delta"].value
        assert other == pytest.approx(one, abs=1e-6)


@pytest.mark.parametrize("digits", [2, 15])
def test_heavy_runs_do_not_pass_for_an_effect(digits):
    rng, p_values = np.random.default_rng(1), []
    for _ in range(12):
        x = rng.normal(size=(1000, 9)).round(digits)
        p_values += list(fsens.analyze(x[:, 1:], x[:, 0], weights=rng.lognormal(size=1000)).p_value)
    assert np.mean(np.array(p_values) < 0.05) < 0.1


def around_failure(seed):
    x = np.random.default_rng(seed).normal(size=(3000, 2)) + 8**0.5
    y = x.sum(axis=1) / 2**0.5
    return x, y, np.exp(8 - 4 * y)


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_failure_from_runs_around_its_likeliest_point(seed):
    x, y, weights = around_failure(seed)
    result = fsens.analyze(x, y, weights=weights, above=4)
    chance, t = special.ndtr(-4), np.linspace(-8, 8, 1601)
    assert result.probability.value == pytest.approx(chance, rel=0.1)
    assert covers(result.probability, chance)
    target = abs(special.ndtr(t - 32**0.5) / chance - 1) @ stats.norm.pdf(t) / 200
    assert covers(result["target"], target)
    assert {"weights_as_ratios", "few_heavy_runs"} <= codes(result)
    delta = fsens.analyze(x, y, weights=weights, above=4, index="delta")["delta"]
    assert covers(delta, 2 * chance * target)
    stated = fsens.Inputs(dict.fromkeys("ab", stats.norm()))
    result = fsens.analyze(x, y > 4, weights=weights, index="target", inputs=stated)
    assert result["target"].value == pytest.approx(target, abs=0.03)
    assert covers(result["target"], target)


@pytest.mark.parametrize("factor", [1e-30, 0.5, 1, 1e30])
def test_a_likelihood_gives_a_probability_on_any_scale(factor):
    x, y, weights = posterior()
    result = fsens.analyze(x, y, weights=factor * weights, above=2)
    assert covers(result.probability, special.ndtr(-2 / 1.25**0.5))
    assert "weights_as_ratios" not in codes(result)


def test_failures_that_have_no_weight_are_none():
    x, y, weights = posterior(500)
    result = fsens.analyze(x, y, weights=weights * (y < 2), above=2)
    assert result.probability.value == 0 < result.probability.high
    assert "limit_not_crossed" in codes(result)


def test_stated_distributions_are_checked_against_the_weighted_runs():
    x, y, weights = posterior()
    narrow = fsens.Inputs({"a": stats.norm(0, 0.5), "b": stats.norm(), "c": stats.norm()})
    plain = fsens.analyze(x, y, names=narrow.names, inputs=narrow)
    assert [(n.code, n.inputs) for n in plain.notes] == [("distributions_unused", ("a",))]
    weighted = fsens.analyze(x, y, inputs=narrow, weights=weights)
    assert codes(weighted) == {"weighted_runs"}


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1] * 19 + [-1], r"1 negative value \(rows 19\); if these are logarithms"),
        ([1] * 19 + [np.nan], "1 missing or non-finite value"),
        ([0] * 20, "all 0"),
        ([1] * 19, "19 rows of 1 column"),
        (list("ab" * 10), "labels"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    x, y, _ = posterior(20)
    with pytest.raises((ValueError, TypeError), match=message):
        fsens.analyze(x, y, weights=weights, on_invalid="drop")


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_runs_with_all_the_weight_are_doubted(count):
    x, y, _ = posterior(200)
    result = fsens.analyze(x, y, weights=np.arange(200) < count, index=["delta", "sobol_first"])
    assert "few_heavy_runs" in codes(result)
    assert covers(result["sobol_first"], np.array([0.5, 0.5, 0]))
    assert not result.significant.any()


def test_the_command_line_reads_weights_beside_the_inputs_or_the_results(tmp_path):
    x, y, weights = posterior(400)
    table = pd.DataFrame(x, columns=list("abc")).assign(run=range(400), y=y, w=weights)
    table.to_csv(tmp_path / "all.csv", index=False)
    table[["run", *"abc"]].to_csv(tmp_path / "design.csv", index=False)
    table[["run", "y", "w"]][::-1].to_csv(tmp_path / "results.csv", index=False)
    expected = fsens.analyze(x, y, weights=weights)["delta"].value
    for files in (["all.csv"], ["design.csv", "results.csv"]):
        found = analyzed(*(tmp_path / name for name in files), "--weights", "w", "--output", "y")
        assert (found["names"], found["outputs"]) == (list("abc"), ["y"])
        assert found["indices"]["delta"]["value"] == pytest.approx(expected)
    assert "negative" in refusal("analyze", tmp_path / "all.csv", "--weights", "a", "--output", "y")


def test_weights_by_chain_and_draw_go_with_their_runs():
    x, y, weights = posterior(400)
    dims = "chain", "draw"
    draws = xr.Dataset(
        {name: (dims, line.reshape(4, -1)) for name, line in zip("abc", x.T, strict=True)}
    )
    y_of, weights_of = (xr.DataArray(line.reshape(4, -1), dims=dims) for line in (y, weights))
    found = fsens.analyze(draws, y_of, weights=weights_of.T, design="random")["delta"]
    assert found.value == pytest.approx(fsens.analyze(x, y, weights=weights)["delta"].value)


def test_inputs_that_cannot_be_read_are_set_aside_by_a_method_that_needs_none():
    x, y, _ = posterior(200)
    assert codes(fsens.analyze(x, y, inputs={"num_vars": 3})) == {"distributions_unused"}
