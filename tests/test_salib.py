import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fsens

SALib = pytest.importorskip("SALib")


def spec(**more):
    return SALib.ProblemSpec({"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3, **more})


def sampled(model, **more):
    return spec(**more).sample_latin(2000, seed=1).evaluate(model)


def linear(x):
    return 3 * x[:, 0] + x[:, 1]


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


def test_problem_spec_accepts_it_and_prints_and_plots_the_result(pyplot):
    problem = sampled(linear).analyze(fsens.salib.analyze, index="delta", conf_level=0.9)
    expected = fsens.analyze(problem.samples, problem.results, index="delta", confidence=0.9)
    delta, frame = expected["delta"], problem.to_df()
    assert list(frame.index) == problem.analysis["names"] == ["a", "b", "c"]
    assert list(frame.columns) == ["delta", "delta_conf", "p_value"]
    np.testing.assert_array_equal(problem.analysis["delta"], delta.value)
    np.testing.assert_array_equal(frame["p_value"], expected.p_value)
    assert np.all(delta.value - frame["delta_conf"] <= delta.low + 1e-12)
    assert np.all(delta.value + frame["delta_conf"] >= delta.high - 1e-12)
    assert "delta_conf" in str(problem)
    assert [bar.get_height() for bar in problem.plot().patches] == delta.value.tolist()
    np.testing.assert_array_equal(problem.heatmap().images[0].get_array(), [delta.value])


def test_several_outputs(pyplot):
    problem = sampled(lambda x: x[:, 1:] + 0.2 * x[:, :1], outputs=["u", "v"])
    problem.analyze(fsens.salib.analyze)
    assert [frame["delta"].idxmax() for frame in problem.to_df()] == ["b", "c"]
    assert [axes.get_title() for axes in problem.plot()] == ["u", "v"]


@pytest.mark.filterwarnings("ignore:Some inputs depend")  # SALib gives a group one value
def test_the_groups_of_the_problem_are_the_rows():
    problem = sampled(linear, groups=["rest", "b", "rest"]).analyze(fsens.salib.analyze)
    expected = fsens.analyze(problem.samples, problem.results, groups={"rest": [0, 2], "b": [1]})
    assert problem.analysis["names"] == ["rest", "b"]
    np.testing.assert_array_equal(problem.analysis["delta"], expected["delta"].value)


def test_a_call_written_for_salib_works(capsys):
    x = np.random.default_rng(1).random((500, 3))
    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[0, 1]] * 3}
    analysis = fsens.salib.analyze(
        problem, x, linear(x)[:, None], num_resamples=10, seed=1, print_to_console=True
    )
    assert "mutual_information" in capsys.readouterr().out
    assert analysis.result.n == 500
    assert pickle.loads(pickle.dumps(analysis)).to_df().equals(analysis.to_df())
    with pytest.raises(ValueError, match="Y has 3 columns"):
        fsens.salib.analyze(problem, x, x)
    with pytest.raises(ValueError, match="3 names and 2 groups"):
        fsens.salib.analyze(problem | {"groups": ["g", "h"]}, x, linear(x))


def test_it_is_there_after_a_bare_import_which_loads_no_peer(tmp_path):
    code = "import fsens, sys; fsens.salib.analyze; print({'SALib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"set()"


PROBLEM = {"num_vars": 3, "names": ["x3", "x1", "x2"], "bounds": [[0, 1]] * 3}
X = np.random.default_rng(1).random((2000, 3))


def test_the_arguments_are_those_of_salib_in_their_order():
    from SALib.analyze import delta

    theirs = list(inspect.signature(delta.analyze).parameters)
    assert list(inspect.signature(fsens.salib.analyze).parameters)[: len(theirs)] == theirs
    analysis = fsens.salib.analyze(PROBLEM, X, linear(X), 100, 0.9, False, 1, 500, "delta")
    expected = fsens.analyze(X, linear(X), confidence=0.9)
    np.testing.assert_array_equal(analysis.result["delta"].low, expected["delta"].low)
    assert analysis["delta_raw_conf"] is analysis["delta_conf"]
    assert fsens.salib.analyze(PROBLEM, X, linear(X), method="kde-mc").result.method == "kde-mc"
    with pytest.raises(ValueError, match="did you mean 'sobol'"):
        fsens.salib.analyze(PROBLEM, X, linear(X), method="sobel")
    with pytest.warns(fsens.SensitivityWarning, match="sample was not written"):
        fsens.salib.analyze(PROBLEM, X, linear(X), bootstrap_savedf="sample")


def test_s1_is_given_by_default_where_it_exists():
    found = fsens.salib.analyze(PROBLEM, X, linear(X))
    expected = fsens.analyze(X, linear(X), index="sobol_first")["sobol_first"]
    np.testing.assert_array_equal(found["S1"], expected.value)
    assert "S1" not in fsens.salib.analyze(PROBLEM, X, linear(X), method="delta")
    labels = np.array(["low", "mid", "high"])[(linear(X) // 1.4).astype(int)]
    assert "S1" not in fsens.salib.analyze(PROBLEM, X, labels)


def test_s1_is_given_on_request():
    both = fsens.salib.analyze(PROBLEM, X, linear(X), method="all", index="delta")
    assert list(both.to_df()) == ["delta", "delta_conf", "S1", "S1_conf", "p_value"]
    assert np.all(np.abs(both["S1"] - [0.9, 0.1, 0]) < 1.5 * both["S1_conf"])
    assert both["S1_conf"].max() < 0.03
    assert set(fsens.salib.analyze(PROBLEM, X, linear(X), method="sobol")) == {
        "names",
        "S1",
        "S1_conf",
    }
    grouped = PROBLEM | {"groups": ["g", "h", "h"]}
    with pytest.raises(ValueError, match="S1 is not given with groups"):
        fsens.salib.analyze(grouped, X, linear(X), method="sobol")


@pytest.mark.parametrize("library", ["dict", "pandas", "polars", "dask.dataframe"])
def test_named_columns_are_matched_to_the_problem(library):
    x = {"x1": X[:, 1], "x2": X[:, 2], "unused": X[:, 0] ** 2, "x3": X[:, 0]}
    if library != "dict":
        module = pytest.importorskip(library)
        x = module.from_dict(x, 2) if "dask" in library else module.DataFrame(x)
    expected = fsens.analyze(X, linear(X))["delta"].value
    np.testing.assert_array_equal(fsens.salib.analyze(PROBLEM, x, linear(X))["delta"], expected)


def test_other_columns_go_by_position_and_doubts_are_noted():
    def analysis(columns, y):
        return fsens.salib.analyze(PROBLEM, pd.DataFrame(X, columns=columns), y)

    for columns in (None, ["p", "q", "r"]):
        assert analysis(columns, linear(X))["delta"].argmax() == 0
    with pytest.warns(fsens.SensitivityWarning, match="taken by position"):
        analysis(["x1", "x3", "r"], linear(X))
    with pytest.warns(fsens.SensitivityWarning, match="another order"):
        analysis(None, pd.DataFrame(linear(X))[::-1])


@pytest.mark.parametrize("pad", [0, np.nan])
def test_bounds_may_be_one_padded_array(pad):
    bounds = np.array([[1, 2, pad, pad], [3, 0.5, pad, pad], [0, 3, 1, 2]])
    problem = spec(bounds=bounds, dists=["unif", "norm", "truncnorm"])
    ours = fsens.Inputs.from_salib(problem).sample(4000, rng=1)
    theirs = problem.sample_latin(4000, seed=1).samples
    quartiles = [np.quantile(x, [0.25, 0.5, 0.75], axis=0) for x in (ours, theirs)]
    np.testing.assert_allclose(*quartiles, atol=0.05)
