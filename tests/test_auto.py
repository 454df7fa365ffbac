"""method="auto": which method it takes, and that the answer is then that method's."""

import numpy as np
import pytest
from command import analyzed, delta, refusal, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fsens
from fsens._estimators.surrogate.training import Training
from fsens._inputs.fitted import empirical

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
LAWS = fsens.Inputs({name: stats.norm() for name in ("x1", "x2", "x3")})
X = LAWS.sample(60, rng=1)
Y = 2 * X[:, 0] + X[:, 1]


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("method", "y", "options"),
    [
        ("surrogate", Y, {}),
        ("surrogate", Y, {"inputs": LAWS, "groups": {"both": ["x1", "x2"]}}),
        ("surrogate", Y, {"index": ["delta", "sobol_total"]}),
        ("surrogate", Y, {"index": "sobol_first", "groups": {"both": ["x1", "x2"]}}),
        ("surrogate", Y, {"given": ["x1"]}),
        ("copula", Y > 0, {"index": "target"}),
        ("copula", np.array(list("abc"))[Y.argsort().argsort() // 20], {}),
        ("copula", Y, {"clusters": np.arange(60) // 2}),
        ("copula", np.sin(np.outer(Y, np.arange(1, 100))), {}),
    ],
)
def test_it_gives_the_answer_of_the_method_that_it_names(method, y, options):
    found, own = (fsens.analyze(X, y, method=name, **options) for name in ("auto", method))
    (remark,) = (note for note in found.notes if note.code == "method_chosen")
    assert found.method == method
    assert method in remark
    assert not remark.is_doubt
    assert found.to_dict()["indices"] == own.to_dict()["indices"]
    assert set(found.notes) == {remark, *own.notes}


@pytest.mark.parametrize(("n", "design"), [(12, "random"), (32_768, "sobol"), (50_000, "random")])
def test_very_few_runs_and_many_get_the_default(n, design):
    result = fsens.analyze_model(lambda x: x[:, 0], LAWS, n, design=design, rng=1, method="auto")
    assert result.method == "copula"


def test_a_full_factorial_design_gets_the_default():
    x = np.indices((4, 4, 4)).reshape(3, -1).T
    assert fsens.analyze(x, x @ [1, 2, 0], method="auto").method == "copula"


def test_fewer_runs_are_fitted_to_keep_within_the_time(monkeypatch):
    fitted = []
    monkeypatch.setattr(Training, "fits", lambda self: fitted.append(len(self.rows)) or [])
    x = LAWS.sample(2000, rng=1)
    for outputs in (1, 2):
        assert fsens.analyze(x, x[:, :outputs], method="auto").method == "surrogate"
    assert 2000 > fitted[0] > fitted[1] > 384


@pytest.mark.parametrize(("n", "inputs", "outputs"), [(400, 5, 4), (600, 8, 3), (1000, 22, 2)])
def test_a_small_study_with_several_outputs_gets_the_surrogate(monkeypatch, n, inputs, outputs):
    monkeypatch.setattr(Training, "fits", lambda self: [])
    x = np.random.default_rng(0).random((n, inputs))
    assert fsens.analyze(x, x[:, :outputs], method="auto").method == "surrogate"


def test_the_search_for_kinks_ends_with_its_time(monkeypatch):
    def fit():
        result = fsens.analyze(X, X[:, :2].max(axis=1), method="auto", index="delta")
        return next(note for note in result.notes if note.code == "surrogate_fit")

    assert "kink" in fit()
    monkeypatch.setattr("fsens._estimators.auto._SEARCH", 0)
    assert "kink" not in fit()


@pytest.mark.parametrize("laws", [{"x1": stats.norm(0, 0.1)}, {"other": stats.norm()}])
def test_laws_that_are_not_those_of_the_runs_are_set_aside(laws):
    inputs = fsens.Inputs(laws | {"x2": stats.norm(), "x3": stats.norm()})
    found = fsens.analyze(X, Y, method="auto", inputs=inputs)
    assert codes(found)[:2] == ["distributions_unused", "method_chosen"]
    assert_array_equal(found["delta"].value, fsens.analyze(X, Y, method="auto")["delta"].value)


def test_a_design_that_is_no_sample_is_used_only_with_laws():
    x = np.kron(np.eye(3), np.linspace(-3, 3, 10)[:, None])
    without, found = (fsens.analyze(x, x[:, 0], method="auto", inputs=i) for i in (None, LAWS))
    assert (without.method, found.method) == ("copula", "surrogate")
    assert "unsuitable_design" in codes(without)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Makes the runs of a + b, and files that state other laws for a."""
    monkeypatch.chdir(tmp_path)
    law = '[inputs.{}]\ndistribution = "normal"\nmean = 0\nstd = {}\n'.format
    (tmp_path / "study.toml").write_text(law("a", 1) + law("b", 1))
    (tmp_path / "both.toml").write_text(law("b", 1) + law("a", 0.5))
    (tmp_path / "one.toml").write_text(law("a", 0.5))

    def make(*flags):
        assert run("sample", "study.toml", "-o", "design.csv", *flags)[0] == 0
        table = np.genfromtxt("design.csv", delimiter=",", names=True)
        results = np.column_stack([table["run"], table["a"] + table["b"]])
        np.savetxt("y.csv", results, "%d,%.17g", header="run,y", comments="")
        return "design.csv", "y.csv"

    return make


@pytest.mark.parametrize("path", ["both.toml", "one.toml"])
@pytest.mark.parametrize(
    ("design", "method"), [(("-n", 50, "--seed", 1), "surrogate"), (("--order", 2), "auto")]
)
def test_the_file_after_p_wins_over_the_record(study, path, design, method):
    found = analyzed(*study(*design), "-p", path, "--method", method, "--index", "sobol_first")
    assert_allclose(found["indices"]["sobol_first"]["value"], [0.2, 0.8], atol=0.01)


def test_it_is_the_default_of_the_command_line_and_takes_the_records_laws(study):
    found = analyzed(*study("-n", 50, "--seed", 1), method=())
    assert found["method"] == "surrogate"
    assert_allclose(list(delta(found).values()), 0.306, atol=0.01)  # a normal pair, with r^2 = 1/2


def test_laws_that_cannot_be_read_stop_only_a_method_that_was_asked_for(study, tmp_path):
    (tmp_path / "problem.txt").write_text("a 0 1 a unknown\nb 0 1 b unknown\n")
    flags = (*study("-n", 50, "--seed", 1), "-p", "problem.txt")
    assert "distributions_unused" in [
        note["code"] for note in analyzed(*flags, method=())["note_details"]
    ]
    assert "unknown" in refusal("analyze", *flags, "--method", "surrogate")


def test_doubts_about_the_runs_do_not_depend_on_the_method():
    x = np.column_stack([np.repeat(X, 3, axis=0), np.ones(180)])
    found, default = (fsens.analyze(x, np.repeat(Y, 3), method=m) for m in ("auto", "copula"))
    assert found.method == "surrogate"
    assert {"constant_columns", "dependent_rows"} <= set(codes(found)) & set(codes(default))


def test_near_repeats_do_not_cut_a_law_into_a_piece_for_each_clump(monkeypatch):
    """That would take far longer than the fit."""
    pieces, smoothed = [], empirical._smoothed
    monkeypatch.setattr(empirical, "_smoothed", lambda *each: pieces.append(1) or smoothed(*each))
    x = np.repeat(X, 4, axis=0) + 1e-6 * np.random.default_rng(0).normal(size=(240, 3))
    assert fsens.analyze(x, x.sum(axis=1), method="auto").method == "surrogate"
    assert len(pieces) < 20
