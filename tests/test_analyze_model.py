import tracemalloc

import numpy as np
import pytest
from scipy import stats
from studies import UNIFORM, Logged, weighted

import fsens
from fsens._model.pace import Pace

NORMAL = fsens.Inputs({name: stats.norm() for name in "abc"})


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("fsens._model.blocks.sample_size", lambda columns: 10_000)


def two_outputs(x):
    return np.column_stack([x[:, 0] + 2 * x[:, 1], x[:, 1] * x[:, 2]])


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
@pytest.mark.parametrize(
    "options", [{}, {"groups": {"ab": ["a", "b"]}, "index": "hellinger", "confidence": 0.8}]
)
def test_it_is_analyze_on_the_sample_of_the_inputs(design, options):
    x = UNIFORM.sample(1024, design=design, rng=3)
    expected = fsens.analyze(x, two_outputs(x), names=UNIFORM.names, **options)
    result = fsens.analyze_model(two_outputs, UNIFORM, 1024, design=design, rng=3, **options)
    assert result.to_dict() == expected.to_dict() | {"design": design}  # which it need not guess


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
def test_many_blocks_give_the_exact_mutual_information(design, small_blocks):
    result = fsens.analyze_model(two_outputs, NORMAL, 95_000, design=design, rng=1)
    assert result.n == 95_000
    exact = -0.5 * np.log(1 - np.array([1, 4, 0]) / 5)
    np.testing.assert_allclose(result["mutual_information"].value[:, 0], exact, atol=0.015)


def test_the_result_does_not_depend_on_how_timing_cuts_the_batches(
    small_blocks, monkeypatch, tmp_path
):
    model = Logged(tmp_path / "log")
    expected = fsens.analyze_model(model, NORMAL, 25_000, rng=1)
    np.testing.assert_array_equal(model.begun(), NORMAL.sample(25_000, rng=1)[:, 0])
    cuts = np.random.default_rng(1)
    monkeypatch.setattr(Pace, "size", lambda _, start, most: int(cuts.integers(most)) + 1)
    assert fsens.analyze_model(model, NORMAL, 25_000, rng=1).to_dict() == expected.to_dict()


def test_memory_does_not_grow_with_n(small_blocks, monkeypatch):
    monkeypatch.setattr("fsens._analysis.analyze_model._DRAWN_VALUES", 2**15)
    peaks = []
    for n in (100_000, 1_000_000):
        tracemalloc.start()
        fsens.analyze_model(weighted, UNIFORM, n, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 900_000 * 8 / 2  # half of what the outputs alone would add


def test_non_finite_outputs_follow_on_invalid(small_blocks):
    x = UNIFORM.sample(30_000, rng=1)

    def model(rows):
        return np.where(np.isin(rows[:, 0], x[[23_456, 29_000], 0]), np.nan, weighted(rows))

    with pytest.raises(ValueError, match=r'row 23456 \(a=.*on_invalid="drop"'):
        fsens.analyze_model(model, UNIFORM, len(x), rng=1)
    with pytest.warns(fsens.SensitivityWarning, match="Left out 2 of 30000"):
        assert fsens.analyze_model(model, UNIFORM, len(x), rng=1, on_invalid="drop").n == 29_998


def test_categories_reach_the_analysis_as_categories(small_blocks):
    inputs = fsens.Inputs({"solver": ["qr", "lu", "cg", "gs"], "u": stats.uniform()})
    result = fsens.analyze_model(lambda x: x[:, 0] + x[:, 1], inputs, 25_000, rng=1, index="delta")
    assert result["delta"].value[0] == pytest.approx(3 / 4, abs=0.02)  # four disjoint outputs


def test_an_output_can_be_a_label_that_the_sample_has_not_seen(small_blocks):
    late = UNIFORM.sample(25_000, rng=1)[-1, 0]

    def model(x):
        return np.where(x[:, 0] == late, -5, np.floor(3 * x[:, 0]))

    result = fsens.analyze_model(model, UNIFORM, 25_000, rng=1, categorical=["y"])
    assert result.n == 25_000
    np.testing.assert_allclose(result["delta"].value, [2 / 3, 0, 0], atol=0.02)


def test_a_surrogate_passes_on_its_notes_and_the_names_of_its_outputs():
    def model(x):
        return {"wave": np.sin(20 * x[:, 0]) + x[:, 1], "sum": weighted(x)}

    surrogate = fsens.PDD.fit(model, UNIFORM, variate=2, order=2)
    with pytest.warns(fsens.SensitivityWarning, match="surrogate of 'wave' is poor"):
        result = fsens.analyze_model(surrogate, UNIFORM, 500, rng=1, index="delta")
    assert "is poor" in result.notes[0]
    assert result.outputs == ("wave", "sum")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 2}, "n is 2"),
        ({"n": 100.5}, "n is 100.5"),
        ({"inputs": {"a": stats.norm()}}, "pass fsens.Inputs"),
        ({"model": 3}, "pass a function"),
        ({"design": "sobel"}, "did you mean 'sobol'"),
        ({"rng": "seed"}, "rng is"),
        ({"index": "detla"}, "delta"),
        ({"groups": {"g": ["z"]}}, "unknown column 'z'"),
        ({"names": ["u", "v", "w"]}, "names differs"),
        ({"executor": 4}, "concurrent.futures executor"),
        ({"store": True}, "path of a folder"),
        ({"method": "mc"}, "densities"),
        ({"method": "kde-mc", "bandwidth": "scot"}, "scott"),
    ],
)
def test_a_bad_option_is_refused_before_any_run(options, message, tmp_path):
    model = Logged(tmp_path / "log")
    with pytest.raises((TypeError, ValueError), match=message):
        fsens.analyze_model(**{"model": model, "inputs": UNIFORM, "n": 100} | options)
    assert len(model.begun()) == 0
