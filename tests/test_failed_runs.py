"""Columns that mark failed runs, and labels that were typed in two ways."""

import shlex

import numpy as np
import pytest
from command import analyzed, refusal

import fsens

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

X = np.random.default_rng(5).random((200, 2))
OK = X[:, 1] < 0.75
RUNS = pd.DataFrame({"k": X[:, 0], "step": X[:, 1], "T": np.where(OK, 300 + X[:, 0], 0)})
FLAGS = ("-o", "T", "--index", "delta")


def notes(result, code):
    pairs = zip(result["notes"], result["note_details"], strict=True)
    return [text for text, details in pairs if details["code"] == code]


def saved(frame, path):
    if path.suffix == ".parquet":
        pytest.importorskip("pyarrow")
    (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path, index=False)
    return path


@pytest.mark.parametrize(
    ("name", "well", "badly", "suffix"),
    [
        ("results:converged", True, False, "csv"),
        ("Success", True, False, "parquet"),
        ("isValid", 1.0, 0.0, "parquet"),
        ("solver failed", "no", "yes", "csv"),
        ("exit_code", 0, -11, "csv"),
        ("status", "OK", "failed", "csv"),
        ("state", "COMPLETE", "Not converged", "parquet"),
    ],
)
def test_the_flag_that_the_note_gives_leaves_the_runs_out(name, well, badly, suffix, tmp_path):
    path = saved(RUNS.assign(**{name: np.where(OK, well, badly)}), tmp_path / f"runs.{suffix}")
    (note,) = notes(analyzed(path, *FLAGS, "--ignore", name), "failed_runs_used")
    assert f"mark {(~OK).sum()} runs" in note
    found = analyzed(path, *FLAGS, *shlex.split(note.rpartition("pass ")[2][:-1]))
    expected = analyzed(saved(RUNS[OK], tmp_path / f"sound.{suffix}"), *FLAGS)
    assert (found["names"], found["indices"]) == (["k", "step"], expected["indices"])
    assert f"Left out {(~OK).sum()} of 200" in notes(found, "runs_left_out")[0]
    assert not notes(found, "failed_runs_used")


def test_columns_that_mark_no_failed_runs_get_no_note(tmp_path):
    others = {
        "converged": True,
        "error": X[:, 0],
        "status": OK.astype(int),
        "state": np.where(OK, "OK", "TX"),
        "valve_failed": OK,
        "success": OK.astype(int) + (X[:, 0] > 0.5),
    }
    path = saved(RUNS.assign(**others), tmp_path / "runs.csv")
    assert not notes(analyzed(path, *FLAGS), "failed_runs_used")
    saved(RUNS.assign(converged=OK), path)
    for flags in (["-o", "converged"], [*FLAGS, "--inputs", "k,converged"]):
        assert not notes(analyzed(path, *flags), "failed_runs_used")
    saved(RUNS.assign(converged=OK, T=RUNS["T"].where(OK)), path)
    assert not notes(analyzed(path, *FLAGS, "--on-invalid", "drop"), "failed_runs_used")


def test_only_excuses_the_gaps_of_the_other_runs_alone(tmp_path):
    gaps = RUNS.assign(ok=OK, k=RUNS["k"].where(OK), T=RUNS["T"].where(OK))
    path = saved(gaps, tmp_path / "runs.csv")
    assert analyzed(path, *FLAGS, "--only", "ok=true")["n"] == OK.sum()
    assert "holds 'False', 'True'" in refusal("analyze", path, *FLAGS, "--only", "ok")
    assert "no such column" in refusal("analyze", path, *FLAGS, "--only", "fine=1")
    gaps.loc[OK.argmax(), "T"] = np.nan
    assert "1 missing" in refusal("analyze", saved(gaps, path), *FLAGS, "--only", "ok=true")


def test_only_with_results_that_are_joined_and_with_failed(tmp_path):
    runs = RUNS.assign(run=np.arange(200), converged=OK)
    design = saved(runs[["run", "k", "step"]], tmp_path / "design.csv")
    retry = runs[~OK][:1].assign(T=300.5, converged=True)
    listed = pd.concat([runs, retry])[["run", "T", "converged"]][::-1]
    results, only = saved(listed, tmp_path / "results.csv"), ("--only", "converged=True")
    found = analyzed(design, results, *only)
    assert (found["n"], found["outputs"]) == (OK.sum() + 1, ["T"])
    assert "beside it" in refusal("analyze", design, results, "--only", "k=1")
    for files, retried in (([design, results], 1), ([saved(runs, tmp_path / "runs.csv")], 0)):
        chance = analyzed(*files, "-o", "T", *only, "--failed")["probability"]["value"]
        assert chance == pytest.approx(((~OK).sum() - retried) / 200)


@pytest.mark.parametrize(
    ("other", "count"),
    [("s355", 1), ("S 355 ", 1), ("\uff33355", 1), ("S355.", 1), ("S35.5", 0), ("S-355", 0)],
)
def test_labels_typed_in_two_ways_get_one_note_from_any_source(other, count, tmp_path):
    runs = RUNS.assign(steel=np.where(OK, "S355", other))
    for path in (tmp_path / "runs.csv", tmp_path / "runs.parquet"):
        assert len(notes(analyzed(saved(runs, path), *FLAGS), "similar_labels")) == count
    found = fsens.analyze(runs[["k", "steel"]], runs["T"]).notes
    assert [n.inputs for n in found if n.code == "similar_labels"] == [("steel",)] * count
