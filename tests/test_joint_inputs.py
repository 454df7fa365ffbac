"""Joint distributions and constants: stating, drawing and storing them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fsens
from fsens._cli import main
from fsens._files.design import read_record
from fsens._inputs.joint import sample_columns, sampling_design, subset, with_laws_of
from fsens._inputs.mismatch import contradicted
from fsens._inputs.notes import with_stated_notes

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

ALPHA, COVARIANCE = [8, 6, 4], [[4, -1.2], [-1.2, 1]]
ROWS = np.random.default_rng(0).normal(size=(500, 2))
LAWS = {
    ("coal", "gas", "wind"): stats.dirichlet(ALPHA),
    ("a", "b"): stats.multivariate_normal([1, 2], COVARIANCE),
    ("k1", "k2"): ROWS,
    "g": 9.81,
}
INPUTS = fsens.Inputs(LAWS)
STUDY = """
[inputs.mix]
names = ["coal", "gas", "wind"]
distribution = "dirichlet"
alpha = [8, 6, 4]
[inputs.pair]
names = ["a", "b"]
distribution = "multivariate_normal"
mean = [1, 2]
covariance = [[4, -1.2], [-1.2, 1]]
[inputs.posterior]
names = ["k1", "k2"]
rows = "draws.csv"
[inputs.g]
value = 9.81
"""


def model(x):
    return 10 * x[:, 0] + x[:, 6] + x[:, 7]


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
def test_each_design_has_the_stated_moments(design):
    x = INPUTS.sample(2**15, design=design, rng=1)
    mean = np.divide(ALPHA, 18)
    np.testing.assert_allclose(x[:, :3].sum(axis=1), 1, atol=1e-14)
    np.testing.assert_allclose(x[:, :5].mean(axis=0), [*mean, 1, 2], rtol=0.03)
    expected = (np.diag(mean) - np.outer(mean, mean)) / 19
    np.testing.assert_allclose(np.cov(x[:, :3].T), expected, rtol=0.06)
    np.testing.assert_allclose(np.cov(x[:, 3:5].T), COVARIANCE, rtol=0.04)
    assert np.array_equal(np.unique(x[:, 5:7], axis=0), np.unique(ROWS, axis=0))
    assert (x[:, 7] == 9.81).all()
    assert np.array_equal(sampling_design(INPUTS, 2**15, design, 1).rows(4000, 4200), x[4000:4200])
    assert contradicted(INPUTS, sample_columns(INPUTS, x), len(x)) == []


def test_independent_runs_contradict_the_shares():
    x = INPUTS.sample(300, rng=1)
    x[:, 0] = np.roll(x[:, 0], 1)
    assert (
        {"coal"} < set(contradicted(INPUTS, sample_columns(INPUTS, x), 300)) <= {*INPUTS.names[:3]}
    )


def test_some_shares_in_another_order_keep_their_distribution():
    x = subset(INPUTS, [2, 0]).sample(2**14, design="sobol", rng=1)
    assert stats.kstest(x.sum(axis=1), stats.beta(12, 6).cdf).statistic < 0.005


def test_named_rows_are_matched_by_name_and_pickles_draw_alike():
    frame = pd.DataFrame({"chain": "one", "k2": ROWS[:, 1], "k1": ROWS[:, 0]})
    other = pickle.loads(pickle.dumps(fsens.Inputs(LAWS | {("k1", "k2"): frame})))
    assert np.array_equal(other.sample(50, rng=1), INPUTS.sample(50, rng=1))


def test_a_tuple_can_still_name_one_input():
    assert fsens.Inputs({("a", 1): stats.norm()}).names == ("('a', 1)",)


def test_rows_that_repeat_give_an_idle_member_no_index():
    result = fsens.analyze_model(model, INPUTS, 10_000, rng=1, index="delta")
    assert result["delta"].low[5] == 0
    assert result["delta"].value[5] < 0.04  # 500 rows leave about 0.02 by chance
    assert result["delta"].value[7] == 0
    kept = with_stated_notes(result.notes, INPUTS, result.n, False)
    assert "constant_columns" not in [note.code for note in kept]


def test_a_store_resumes_and_knows_other_rows(tmp_path):
    options = {"store": tmp_path / "store", "index": "delta"}
    first = fsens.analyze_model(model, INPUTS, 200, rng=1, **options)
    again = fsens.analyze_model(model, INPUTS, 200, **options)
    assert np.array_equal(first["delta"].value, again["delta"].value)
    other = fsens.Inputs(LAWS | {("coal", "gas", "wind"): stats.dirichlet([8, 6, 5])})
    with pytest.raises(ValueError, match="coal"):
        fsens.analyze_model(model, other, 200, **options)


def test_a_study_file_and_its_record_give_the_same_rows(tmp_path, capsys):
    pd.DataFrame({"k2": ROWS[:, 1], "k1": ROWS[:, 0]}).to_csv(tmp_path / "draws.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    design, results = str(tmp_path / "design.csv"), str(tmp_path / "y.csv")
    assert (
        main(["sample", str(tmp_path / "study.toml"), "-n", "99", "--seed", "3", "-o", design]) == 0
    )
    (tmp_path / "draws.csv").unlink()
    assert main(["sample", "--extend", "-n", "3000", "-o", design]) == 0
    x = np.loadtxt(design, delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(x, INPUTS.sample(3000, rng=3), rtol=1e-12)
    assert read_record(design).names == INPUTS.names
    pd.DataFrame({"run": np.arange(3000) + 1, "y": model(x)}).to_csv(results, index=False)
    assert main(["analyze", design, results, "--json"]) == 0
    (tmp_path / "result.json").write_text(capsys.readouterr().out)
    assert fsens.load(tmp_path / "result.json")["delta"].low[5] == 0


@pytest.mark.parametrize("method", ["surrogate", "kde-mc"])
def test_normal_pairs_and_constants_need_nothing_more(method):
    inputs = fsens.Inputs({("a", "b"): LAWS["a", "b"], "g": 9.81})
    result = fsens.analyze_model(lambda x: x.sum(axis=1), inputs, 200, rng=1, method=method)
    assert result["delta"].value[2] == 0
    pdd = fsens.PDD.fit(lambda x: x.sum(axis=1), inputs)
    assert pdd.variance == pytest.approx(2.6)
    np.testing.assert_allclose(pdd.sobol().first, [2.8**2 / 4 / 2.6, 0.2**2 / 2.6, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fsens.Inputs({("a", "b"): stats.dirichlet(ALPHA)}), "2 names for 3"),
        (lambda: fsens.Inputs({("a", "b"): ROWS.T}), "2 names for 500"),
        (lambda: fsens.Inputs({("a", "b"): [[1, 2], [3, np.nan]]}), "finite"),
        (lambda: fsens.Inputs({("a", "b"): {"a": [1, 2], "c": [1, 2]}}), "lack b"),
        (lambda: fsens.Inputs({("a", "b"): stats.multivariate_t([0, 0])}), "rows from its rvs"),
        (lambda: fsens.Inputs({"a": stats.dirichlet(ALPHA)}), "tuple of names"),
        (lambda: fsens.Inputs({"a": np.inf}), "finite"),
        (lambda: fsens.Inputs(LAWS | {"a": 1}), "more than one"),
        (lambda: fsens.Inputs(LAWS, correlation={("a", "b"): 0.1}), "has a covariance"),
        (lambda: fsens.Inputs(LAWS, correlation={("a", "gas"): 0.1}), "'gas' has a joint"),
        (lambda: with_laws_of(INPUTS, fsens.Inputs({"gas": 0.3})), "state all anew"),
        (lambda: INPUTS.logpdf(INPUTS.sample(2)), "no density"),
        (lambda: fsens.PDD.fit(model, INPUTS), "cannot take the joint"),
        (lambda: fsens.PDD.from_data(INPUTS.sample(50), np.arange(50), INPUTS), "cannot take"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
