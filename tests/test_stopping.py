"""Studies that stop at a tolerance, and studies that grow."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from command import analyzed, refusal, run
from scipy import stats
from studies import UNIFORM, Logged

import fsens

pytestmark = pytest.mark.filterwarnings("ignore:mutual_information is likely")


def study(model, n=10**6, **options):
    return fsens.analyze_model(model, UNIFORM, n, **{"rng": 1, "index": "delta"} | options)


def plain(x):
    return 3.1 * x[:, 0] + 1.3 * x[:, 1]


def widest(result):
    return (result["delta"].high - result["delta"].low).max() / 2


def without_last_note(result):
    assert result.notes[-1].code == "stopped_early"
    return replace(result, notes=result.notes[:-1]).to_dict()


def test_it_stops_once_the_intervals_are_narrow_and_runs_no_more(tmp_path):
    model = Logged(tmp_path / "log")
    with ThreadPoolExecutor(3) as pool:
        result = study(model, tol=0.03, executor=pool)
    assert widest(result) <= 0.03 < widest(study(plain, result.n // 2))
    assert len(model.begun()) == len(set(model.begun())) == result.n
    assert without_last_note(result) == study(plain, result.n).to_dict()


def test_it_goes_on_beyond_the_runs_that_memory_holds(monkeypatch):
    monkeypatch.setattr("fsens._model.blocks.sample_size", lambda columns: 1000)
    monkeypatch.setattr("fsens._model.stages._HELD_BYTES", 1000)
    result = study(plain, tol=0.02)
    assert result.n > 1000
    assert without_last_note(result) == study(plain, result.n).to_dict()
    with pytest.warns(fsens.SensitivityWarning) as caught:
        assert study(plain, tol=0.005, groups={"g": ["a", "c"]}).n == 1000
    assert "did not reach" in str(caught[-1].message)


@pytest.mark.parametrize("design", ["random", "sobol"])
def test_a_stopped_study_resumes_to_the_same_result(design, tmp_path):
    model, options = Logged(tmp_path / "log"), {"tol": 0.03, "design": design}
    allowed = [300]

    def interrupted(x):
        if len(model.begun()) > allowed[0]:
            raise KeyboardInterrupt
        return model(x)

    with pytest.raises(KeyboardInterrupt):
        study(interrupted, store=tmp_path / "runs", **options)
    allowed[0] = 10**6
    resumed = study(interrupted, store=tmp_path / "runs", rng=None, **options)
    assert resumed.to_dict() == study(plain, **options).to_dict()
    assert len(model.begun()) == resumed.n


def test_a_tolerance_out_of_reach_gets_one_note_with_the_runs_it_needs():
    with pytest.warns(fsens.SensitivityWarning, match="500 runs did not reach tol=0.01") as caught:
        result = study(plain, 500, tol=0.01)
    assert len(caught) == 1
    assert "It would take about" in result.notes[-1]


@pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
def test_a_rare_event_is_waited_for():
    result = study(lambda x: x[:, 0] > 0.9995, tol=0.2, index=["sobol_first", "target"])
    assert result["target"].value[0] > 0.9
    rarely_valid = study(
        lambda x: np.where(x[:, 2] < 0.02, plain(x), np.nan), tol=0.2, on_invalid="drop"
    )
    assert widest(rarely_valid) <= 0.2


@pytest.mark.parametrize("tol", [0, -1, np.nan, np.inf, "0.1", True])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises((ValueError, TypeError), match="tol is"):
        study(plain, tol=tol)


@pytest.mark.parametrize("design", ["random", "sobol"])
def test_a_store_grows_and_repeats_nothing(design, tmp_path):
    model = Logged(tmp_path / "log")
    for n in (300, 1024, 500):
        grown = study(model, n, design=design, store=tmp_path / "runs")
        assert grown.to_dict() == study(plain, n, design=design).to_dict()
    assert len(model.begun()) == 1024


def test_a_latin_hypercube_cannot_grow(tmp_path):
    study(plain, 200, design="lhs", store=tmp_path)
    with pytest.raises(ValueError, match="differs in n"):
        study(plain, 400, design="lhs", store=tmp_path)


STUDY = """
[inputs.a]
distribution = "normal"
mean = 0
std = 1
[inputs.kind]
categories = [3, 1, 2]
"""


@pytest.fixture
def sampled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)

    def sample(name, n, design="random"):
        assert not run(
            "sample", "study.toml", "-n", n, "--seed", 4, "--design", design, "-o", name
        )[0]
        return tmp_path / name

    return sample


@pytest.mark.parametrize("design", ["random", "sobol"])
def test_an_extended_design_is_the_larger_one(sampled, design):
    grown, whole = sampled("grown.csv", 50, design), sampled("whole.csv", 300, design)
    assert "Added runs 51 to 128" in run("sample", "--extend", "-n", 128, "-o", grown)[2]
    assert run("sample", "study.toml", "--extend", "-n", 300, "-o", grown)[0] == 0
    for suffix in (".csv", ".csv.json"):
        assert grown.with_suffix(suffix).read_bytes() == whole.with_suffix(suffix).read_bytes()


def test_a_design_that_cannot_be_extended_is_left_alone(sampled, tmp_path):
    def refused(path, *more):
        before = path.read_bytes()
        message = refusal("sample", "--extend", "-o", path, "-n", 99, *more)
        assert path.read_bytes() == before
        return message

    assert "only --design random and sobol" in refused(sampled("lhs.csv", 50, "lhs"))
    design = sampled("design.csv", 50)
    assert "larger total" in refused(design, "-n", 50)
    assert "--seed differs" in refused(design, "--seed", 5)
    (tmp_path / "other.toml").write_text(STUDY.replace("std = 1", "std = 2"))
    assert "other inputs" in refused(design, "other.toml")
    lines = design.read_text().splitlines()
    for changed, message in [
        ([f"{line},y" for line in lines], "other columns"),
        (lines[:9] + lines[10:], "count from 1"),
        ([lines[0], "1,77,3", *lines[2:]], "not what its seed gives"),
    ]:
        design.write_text("\n".join(changed))
        assert message in refused(design)
    assert "--extend needs" in refusal("sample", "--extend", "-n", 9, "-o", "none.csv")


def test_a_study_file_names_the_inputs_of_other_runs(sampled, tmp_path):
    x = np.loadtxt(sampled("design.csv", 400), delimiter=",", skiprows=1)[:, 1:]
    table = np.c_[x[:, ::-1], x[:, 0] + x[:, 1]]
    np.savetxt("runs.csv", table, delimiter=",", header="kind,a,y", comments="")
    found = analyzed("runs.csv", "-p", "study.toml")
    assert found["indices"] == analyzed("runs.csv", "-o", "y", "--categorical", "kind")["indices"]


UNIFORMS = fsens.Inputs(dict.fromkeys("ab", stats.uniform()))


def of_surrogate(tol):
    """For a + b / 2 the deltas are 7/12 and 1/6, and the densities have edges."""
    options = {"tol": tol, "rng": 1, "method": "surrogate", "index": "delta"}
    return fsens.analyze_model(lambda x: x @ [1, 0.5], UNIFORMS, 10**5, **options)


def test_an_early_stop_says_how_common_an_event_it_may_have_missed():
    result = study(plain, tol=0.05)
    (note,) = result.notes
    odds = float(note.partition("1 in ")[2].partition(".")[0].replace(",", ""))
    assert (1 - 1 / odds) ** result.n == pytest.approx(0.05, abs=0.002)
    assert not note.is_doubt


def test_the_quadrature_is_refined_before_runs_are_spent():
    result = of_surrogate(0.0125)
    assert (result.n, widest(result) <= 0.0125) == (320, True)
    assert np.all(np.abs(result["delta"].value - [7 / 12, 1 / 6]) < widest(result) / 3)


def test_it_stops_once_runs_no_longer_narrow_a_surrogates_intervals(monkeypatch):
    monkeypatch.setattr("fsens._analysis.stopping._UNSEEN_RUNS", 0.1)  # a small first stage
    with pytest.warns(fsens.SensitivityWarning, match="More runs may not help"):
        result = of_surrogate(0.002)
    assert result.n < 300
    assert "would take" not in str(result)
