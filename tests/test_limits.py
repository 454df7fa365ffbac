"""above= and below=, for methods that count the failures."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import fsens
from fsens._data.limit import FailurePoint
from fsens._estimators import surrogate
from fsens._estimators.protocol import Estimates

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

NORMALS = fsens.Inputs({"a": stats.norm(), "b": stats.norm()})
X = NORMALS.sample(1000, rng=0)
Y = X @ [0.8, 0.6]


def ends(estimate):
    return np.array([estimate.value, estimate.low, estimate.high])


def exact(fails, confidence=0.95):
    test = stats.binomtest(int(fails.sum()), len(fails))
    return [test.statistic, *test.proportion_ci(confidence)]


@pytest.mark.parametrize(
    ("limit", "name", "fails"),
    [
        ({"above": 1}, "y > 1", Y > 1),
        ({"below": -1.5}, "y < -1.5", Y < -1.5),
        ({"above": 0, "below": 1}, "y > 0 and < 1", (Y > 0) & (Y < 1)),
        ({"above": 1, "below": -1}, "y > 1 or < -1", np.abs(Y) > 1),
    ],
)
def test_the_share_of_failures_has_clopper_and_pearsons_interval(limit, name, fails):
    result = fsens.analyze(X, Y, confidence=0.9, **limit)
    assert (result.outputs, list(result)) == ((name,), ["target"])
    assert isinstance(result.probability.value, float)
    assert_allclose(ends(result.probability), exact(fails, 0.9))
    plain = fsens.analyze(X, fails, index="target", confidence=0.9)
    assert_array_equal(ends(result["target"]), ends(plain["target"]))
    assert plain.probability is None


@pytest.mark.parametrize("method", ["copula", "kde-mc"])
def test_other_indices_are_those_of_the_failure(method):
    result = fsens.analyze(X, Y, above=1, index="delta", method=method)
    plain = fsens.analyze(X, Y > 1, index="delta", method=method)
    assert_array_equal(ends(result["delta"]), ends(plain["delta"]))
    assert fsens.analyze(X, Y, above=1, method=method).method == "copula"


def test_with_no_failure_there_is_only_a_bound():
    result = fsens.analyze(X, Y, above=9, index=["target", "delta"])
    assert_allclose(ends(result.probability), [0, 0, 1 - 0.025 ** (1 / 1000)])
    for index in result:
        assert ends(result[index]).tolist() == [[0, 0], [0, 0], [1, 1]]
    (note,) = result.notes
    assert (note.code, note.outputs) == ("limit_not_crossed", ("y > 9",))
    assert 'design="adaptive"' in note
    assert_allclose(ends(fsens.analyze(X, Y, below=9).probability), [1, 0.025 ** (1 / 1000), 1])


@pytest.mark.parametrize("limit", [1, 9])
def test_copies_of_runs_do_not_narrow_the_interval(limit):
    copied = np.repeat(np.arange(1000), 5)
    for clusters in (None, copied):
        result = fsens.analyze(X[copied], Y[copied], above=limit, clusters=clusters)
        assert_allclose(ends(result.probability), exact(limit < Y), rtol=0.01)


def test_the_share_of_a_chain_is_covered_and_not_by_any_width():
    ratios = []
    for seed in range(20):
        steps = np.random.default_rng(seed).normal(size=(3100, 2))
        x = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], steps, axis=0)[100:]
        found = fsens.analyze(x, x @ [0.8, 0.6], above=1.5, design="chain").probability
        ratios.append(ends(found) / stats.norm.sf(1.5))
    _, low, high = np.transpose(ratios)
    assert np.sum((low < 1) & (high > 1)) >= 18
    assert np.median(high / low) < 6


def test_a_vector_has_no_target_index():
    with pytest.raises(ValueError, match="one output at a time"):
        fsens.analyze(X, np.c_[Y, -Y], above=1, joint_output=True, method="surrogate")


def test_a_field_keeps_its_grid():
    xr = pytest.importorskip("xarray")
    y = xr.DataArray(np.c_[Y, 2 * Y], {"time": [0.5, 2]}, ["run", "time"], name="sag")
    found = fsens.analyze(X, y, above=1).to_xarray()["probability"].isel(input=0)
    assert found.sel(time=2) == np.mean(Y > 0.5)


def test_outputs_with_their_own_gaps():
    y = np.c_[Y, np.where(X[:, 0] > 1, np.nan, -Y), Y - 9]
    result = fsens.analyze(X, y, above=1, on_invalid="drop")
    expected = [exact(column[np.isfinite(column)] > 1) for column in y.T]
    assert_allclose(ends(result.probability).T, expected)
    assert {name for note in result.notes for name in note.outputs} == {"y2 > 1", "y3 > 1"}
    assert any("not taken for failures" in note for note in result.notes)
    with pytest.raises(ValueError, match="'y2' has"):
        fsens.analyze(X, y, above=1)


def test_blocks_are_counted_and_a_store_serves_any_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("fsens._model.blocks.sample_size", lambda columns: 300)
    calls = []

    def model(x):
        calls.append(len(x))
        return x @ [0.8, 0.6]

    for limit in (1, 2):
        result = fsens.analyze_model(model, NORMALS, 1000, above=limit, rng=0, store=tmp_path / "s")
        assert_allclose(ends(result.probability), exact(limit < Y))
    assert sum(calls) < 1100


def test_dask(monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr("fsens._data.dask.sample_size", lambda columns: 300)
    result = fsens.analyze(da.from_array(X, (250, 2)), da.from_array(Y, 250), above=1)
    assert_allclose(ends(result.probability), exact(Y > 1))


def test_whole_numbers_that_floats_would_merge():
    steps = np.round(3 * Y).astype(np.int64)
    result = fsens.analyze(X, 2**60 + steps, above=2**60)
    assert result.probability.value == np.mean(steps > 0)


def test_a_method_that_takes_the_limit_gets_the_outputs_themselves(monkeypatch, tmp_path):
    seen = []
    point = FailurePoint({"x1": 4.0, "x2": "wet"}, 5.0, 1.0)

    class Taker:
        def __init__(self, options, diagnosis):
            self.limit = options.limit

        def accumulate(self, runs):
            return runs

        def estimate(self, runs):
            seen.append((self.limit.above, self.limit.below, runs.outputs[0].values))
            found = Estimates(*np.full((3, 1, 2, 1), 0.5), probability=np.full((3, 1), 1e-7))
            return replace(found, failure_points=((point,),))

    monkeypatch.setattr(
        surrogate, "METHOD", replace(surrogate.METHOD, estimator=Taker, takes_limit=True)
    )
    fsens.analyze(X, Y, above=7, below=-5, method="surrogate")
    result = fsens.analyze(X, Y, below=-5, method="surrogate")
    assert [each[:2] for each in seen] == [(7, -5), (None, -5)]
    assert_array_equal([each[2] for each in seen], [Y, Y])
    result.save(tmp_path / "r.json")
    for again in (fsens.load(tmp_path / "r.json"), pickle.loads(pickle.dumps(result))):
        assert ends(again.probability).tolist() == [1e-7] * 3
        assert again.to_dict()["failure_points"] == [[vars(point)]]


@pytest.mark.parametrize(
    "change",
    [
        {"probability": {"value": 2, "low": 0, "high": 1}},
        {"probability": {"value": [0, 0], "low": 0, "high": 1}},
        {"failure_points": [[], []]},
        {"failure_points": [[{"values": {"a": []}, "distance": 1, "share": 1}]]},
    ],
)
def test_a_damaged_file_is_refused(change, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(fsens.analyze(X, Y, above=1).to_dict() | change))
    with pytest.raises(ValueError, match="damaged"):
        fsens.load(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("y", "above", "message"),
    [
        (Y, "3", "pass one number"),
        (Y, [1, 2], "pass one number"),
        (Y, np.nan, "no limit"),
        (Y > 0, 0.5, "neither above nor below"),
    ],
)
def test_refusals(y, above, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fsens.analyze(X, y, above=above)


def with_probability(value, low, high, points=()):
    result = fsens.analyze(X, Y, above=1)
    chance = fsens.Estimate(*np.array([value, low, high], dtype=float))
    return replace(result, probability=chance, _failure_points=points)


@pytest.mark.parametrize(
    ("chance", "cells"),
    [
        (stats.norm.sf([4, 4.011, 3.991]), "3.17e-5 [3.02e-5, 3.29e-5] 4.000 [3.991, 4.011]"),
        ((2e-7, 1.19e-11, 3.01e-4), "2.0e-7 [1.1e-11, 3.1e-4] 5.1 [3.4, 6.7]"),
        ((0, 0, 0.02275), "none seen [0, 0.023] [2.00, inf]"),
        ((0.3, 0, 1), "unknown [0, 1]"),
    ],
)
def test_the_table_gives_the_probability_and_the_reliability_index(chance, cells):
    lines = [" ".join(line.split()) for line in repr(with_probability(*chance)).splitlines()]
    assert lines[4] == f"y > 1 {cells}"


def test_the_tables_give_each_way_to_fail_and_frames_the_probability():
    ways = [({"x2": "<wet>", "x1": -4.25}, 4.5, 0.25), ({"x2": "dry", "x1": 4.0}, 4.0, 0.75)]
    result = with_probability(2e-5, 1e-5, 3e-5, (tuple(FailurePoint(*way) for way in ways),))
    text = " ".join(repr(result).split())
    assert "75% 25% distance in normal scores 4.00 4.50 x1 4 -4.25 x2 dry <wet>" in text
    assert "&lt;wet&gt;" in result._repr_html_()
    pytest.importorskip("pandas")
    assert result.to_frame()["probability_high"].tolist() == [3e-5, 3e-5]
