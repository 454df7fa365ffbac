"""`fsens.Surrogate`: its predictions, its error under other laws, and its file."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fsens
from fsens import Inputs, Surrogate

strict = pytest.mark.filterwarnings("error::fsens.SensitivityWarning")
lenient = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
FIXTURE = Path(__file__).parent / "fixtures" / "surrogate_v1.json"
UNIT = Inputs({"a": stats.uniform(), "b": stats.uniform()})
GRADES = Inputs({"load": stats.uniform(), "grade": ["soft", "hard", "mixed"]})
MODELS = {
    "smooth": lambda a, b: np.sin(4 * a) + a * b,
    "skewed": lambda a, b: np.exp(5 * a + b),
    "floored": lambda a, b: np.maximum(a + b, 0.7),
    "jumping": lambda a, b: np.where(a > 0.4, 3 + b, -b),
    "kinked": lambda a, b: np.minimum(np.exp(a), 1 + 2 * b),
    "field": lambda a, b: np.outer(a, np.linspace(1, 2, 40)) + np.outer(b * b, np.cos(range(40))),
}


def graded(x):
    return x[:, 0] * np.array([1.0, 3.0, 2.0])[x[:, 1].astype(int)]


def doubts(heard):
    return {each.message.note.code: each.message.note for each in heard}


@pytest.fixture(scope="module")
def by_grade():
    x = GRADES.sample(60, rng=1)
    return Surrogate.from_data(x, graded(x), GRADES)


@lenient
@pytest.mark.parametrize("name", MODELS)
def test_it_predicts_and_is_the_same_once_saved_or_pickled(name, tmp_path):
    x, fresh = UNIT.sample(80, design="lhs", rng=1), UNIT.sample(500, rng=2)
    fitted, truth = Surrogate.from_data(x, MODELS[name](*x.T), UNIT), MODELS[name](*fresh.T)
    assert np.quantile(np.abs(fitted(fresh) - truth) / truth.std(axis=0), 0.95) < 0.01
    low, high = fitted.interval(fresh)
    assert np.mean((low <= truth) & (truth <= high)) > 0.88
    assert np.median((high - low) / truth.std(axis=0)) < 0.02
    fitted.save(tmp_path / "fit.json")
    for again in (Surrogate.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(again(fresh), fitted(fresh))
        assert_array_equal(again.interval(fresh), (low, high))
        assert_array_equal(again.error, fitted.error)
    assert_array_equal(fitted(fresh[7]), fitted(fresh)[7])


def test_noise_is_in_the_error_and_the_interval_and_is_warned_of():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(300, 2))
    with pytest.warns(fsens.SensitivityWarning) as heard:
        fitted = Surrogate.from_data(x, x[:, 0] + 0.5 * rng.normal(size=300))
    assert list(doubts(heard)) == ["surrogate_poor_fit"]
    assert fitted.error == pytest.approx(0.5 / np.hypot(1, 0.5), rel=0.15)
    for confidence in (0.5, 0.95, 0.9999):
        half = 0.5 * stats.norm.ppf((1 + confidence) / 2)
        assert_allclose(fitted.interval([0, 0], confidence=confidence), [-half, half], rtol=0.3)


@strict
def test_columns_and_categories_are_known_by_name_without_laws():
    x = GRADES.sample(60, rng=1)
    table = {"load": x[:, 0], "grade": np.array(["soft", "hard", "mixed"])[x[:, 1].astype(int)]}
    fitted = Surrogate.from_data(table, {"sag": graded(x), "fixed": np.full(60, 2.0)})
    found = fitted({"grade": ["hard", "soft", "soft"], "load": [0.5, 0.5, np.nan]})
    assert_allclose(found, [[1.5, 2], [0.5, 2], [np.nan, np.nan]], atol=0.01)
    with pytest.raises(ValueError, match="'grade' holds 'brittle'; its categories are hard"):
        fitted({"grade": ["brittle"], "load": [0.5]})


@strict
def test_a_gap_in_one_output_leaves_the_run_to_the_other():
    x = UNIT.sample(40, rng=1)
    y = np.column_stack([x.sum(axis=1), x[:, 0] - x[:, 1]])
    y[:5, 0] = y[3:9, 1] = x[20, 0] = np.nan
    with pytest.raises(ValueError, match='on_invalid="drop"'):
        Surrogate.from_data(x, y)
    assert_allclose(Surrogate.from_data(x, y, on_invalid="drop")([0.5, 0.25]), [0.75, 0.25], 0.01)


@strict
def test_other_laws_may_order_inputs_and_categories_otherwise(by_grade):
    other = Inputs({"grade": ["mixed", "soft"], "idle": stats.norm(), "load": stats.uniform()})
    found = fsens.analyze_model(by_grade, other, 20_000, rng=1, index="sobol_first")["sobol_first"]
    # load times 1 or 2, with the variance 2.5 / 3 - 0.75^2
    assert_allclose(found.value, np.array([1 / 16, 0, 2.25 / 12]) / (2.5 / 3 - 0.75**2), atol=0.015)
    with pytest.raises(ValueError, match="does not know these values of 'grade'"):
        fsens.analyze_model(by_grade, Inputs({"load": stats.uniform(), "grade": ["new"]}), 100)
    with pytest.raises(ValueError, match="no distribution for 'load', 'grade'"):
        fsens.analyze_model(by_grade, UNIT, 100)


@lenient
def test_its_error_counts_for_more_under_a_tighter_tolerance():
    """What the fit cannot resolve is slight beside the whole range, and all that is left of it."""
    x = UNIT.sample(60, design="lhs", rng=1)
    fitted = Surrogate.from_data(x, 20 * x[:, 0] + 0.3 * np.sin(900 * x[:, 1]), UNIT)
    tight = Inputs({"a": stats.uniform(0.5, 0.03), "b": stats.uniform()})
    wide, narrow = (
        fsens.analyze_model(fitted, laws, 5000, rng=1, index="sobol_first")
        for laws in (UNIT, tight)
    )
    assert fitted.error < 0.05
    assert not wide.notes
    assert wide["sobol_first"].high[1] < 0.02
    assert [note.code for note in narrow.notes] == ["surrogate_poor_fit"]
    assert narrow["sobol_first"].high[1] > 0.045 / (0.045 + 0.03)


@pytest.mark.parametrize("kind", [Surrogate, fsens.PDD])
def test_laws_off_the_diagonal_that_the_runs_follow_get_a_note(kind):
    x = UNIT.sample(100, rng=1)
    x[:, 1] = stats.norm.cdf(stats.norm.ppf(x) @ [0.99, np.sqrt(1 - 0.99**2)])
    with pytest.warns(fsens.SensitivityWarning) as heard:
        fsens.analyze_model(kind.from_data(x, x.sum(axis=1), UNIT), UNIT, 2000, rng=1)
    assert "mixes of values" in doubts(heard)["extrapolation"]


def test_laws_beyond_the_runs_get_a_note_and_wider_intervals(by_grade):
    wider = Inputs({"load": stats.uniform(0, 2), "grade": ["soft", "hard"]})
    with pytest.warns(fsens.SensitivityWarning) as heard:
        found = fsens.analyze_model(by_grade, wider, 5000, rng=1, index="sobol_first")
    assert doubts(heard)["extrapolation"].inputs == ("load",)
    assert np.all(found["sobol_first"].high - found["sobol_first"].low > 0.3)
    assert by_grade.interval([2.5, 0]) == (-np.inf, np.inf)


@lenient
def test_the_error_of_a_yes_or_no_is_in_the_target_index():
    x = UNIT.sample(40, rng=1)
    fitted = Surrogate.from_data(x, x[:, 0] + 0.2 * np.sin(60 * x[:, 1]) > 0.6, UNIT)
    assert set(fitted(UNIT.sample(200, rng=2))) == {0, 1}
    bare, found = (
        fsens.analyze_model(model, UNIT, 5000, rng=1, index="target")["target"]
        for model in (lambda x: fitted(x), fitted)
    )
    assert np.all(found.high > bare.high + 0.05)


@pytest.mark.parametrize("kind", [Surrogate, fsens.PDD])
@pytest.mark.parametrize(
    ("law", "named"),
    [({"old": 0.6, "new": 0.399, "odd": 0.001}, "'odd'"), (stats.binom(2, 0.12), "2")],
)
def test_a_category_or_level_that_no_run_holds_is_named(kind, law, named):
    laws = Inputs({"size": stats.uniform(), "sort": law})
    x = laws.sample(60, design="lhs", rng=2)
    x = x[x[:, 1] < 2]
    with pytest.warns(fsens.SensitivityWarning, match=f"No run has 'sort' at {named},") as heard:
        fitted = kind.from_data(x, x.sum(axis=1), laws)
    assert [each.message.note.inputs for each in heard] == [("sort",)]
    if kind is Surrogate and named == "'odd'":
        low, high = fitted.interval([0.5, 2])
        assert high - low > 3 * x.sum(axis=1).std()


@pytest.mark.parametrize(
    ("x", "y", "complaint"),
    [
        (np.eye(3), [1, 2, 3], "these 3 distinct runs; pass at least 10"),
        (np.ones((20, 2)), np.arange(20), "both it and an input vary"),
        (np.eye(12), ["up", "down"] * 6, "holds labels"),
        (np.eye(12), np.arange(11), "y has 11 rows for 12 runs"),
    ],
)
def test_runs_that_cannot_be_fitted(x, y, complaint):
    with pytest.raises(ValueError, match=complaint):
        Surrogate.from_data(x, y)


def test_the_first_version_of_the_file_predicts_what_it_did():
    expected = json.loads(FIXTURE.with_suffix(".expected.json").read_text())
    fitted = Surrogate.load(FIXTURE)
    assert_allclose(fitted(expected["x"]), expected["y"], atol=1e-6)
    assert_allclose(fitted.interval(expected["x"]), expected["interval"], atol=1e-4)
    assert fitted.error.tolist() == expected["error"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(encoding, tmp_path):
    whole = json.loads(
        FIXTURE.read_text(), parse_float=lambda t: int(f) if (f := float(t)) in (0, 1) else f
    )
    text = json.dumps(whole, sort_keys=True, indent=1).replace("\n", "\r\n")
    (tmp_path / "fit.json").write_bytes(text.encode(encoding))
    x = json.loads(FIXTURE.with_suffix(".expected.json").read_text())["x"]
    assert_array_equal(Surrogate.load(tmp_path / "fit.json")(x), Surrogate.load(FIXTURE)(x))


def damaged(node):
    """Each copy of it that lacks one key, or has something else in one place."""
    yield "text" if isinstance(node, list | dict | float | int) else 7
    if isinstance(node, dict):
        for key in node.keys() - {"written_by", "probabilities", "loc", "scale"}:
            yield {k: v for k, v in node.items() if k != key}
            yield from (node | {key: own} for own in damaged(node[key]))
    elif isinstance(node, list) and node:
        yield from ([own, *node[1:]] for own in damaged(node[0]))


def test_a_damaged_file_is_refused(tmp_path):
    text, path = FIXTURE.read_text(), tmp_path / "fit.json"
    rounded = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.4g}"))
    for content in (text[:-40], "", *map(json.dumps, (rounded, *damaged(json.loads(text))))):
        path.write_text(content)
        with pytest.raises(ValueError, match=r"fit\.json'"):
            Surrogate.load(path)
    path.write_text(json.dumps(json.loads(text) | {"version": 3}))
    with pytest.raises(ValueError, match="needs a newer fsens"):
        Surrogate.load(path)
    with pytest.raises(ValueError, match=r"open it with PDD\.load"):
        Surrogate.load(FIXTURE.with_name("pdd_v2.json"))
