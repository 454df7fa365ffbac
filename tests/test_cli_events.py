"""--above, --below and --failed."""

import numpy as np
import pytest
from command import analyzed, refusal, run
from numpy.testing import assert_allclose

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

X = np.random.default_rng(0).random((1500, 3))
Y = X[:, 0] - 0.5 * X[:, 1]
FAILED = X[:, 2] > 0.9


def write(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def assert_is_target_of(found, event, rows=slice(None), atol=1e-12):
    expected = fsens.analyze(X[rows], event[rows], index="target")
    assert (found["n"], list(found["indices"])) == (expected.n, ["target"])
    assert_allclose(found["indices"]["target"]["value"], expected["target"].value, atol=atol)


@pytest.mark.parametrize(
    ("flags", "name", "event"),
    [
        (["--above", 0.7], "y > 0.7", Y > 0.7),
        (["--below", "-2e-1"], "y < -0.2", Y < -0.2),
        (["--above", 0.1, "--below", 0.2], "y > 0.1 and < 0.2", (Y > 0.1) & (Y < 0.2)),
        (["--above", 0.7, "--below", 0], "y > 0.7 or < 0", (Y > 0.7) | (Y < 0)),
    ],
)
def test_limits(flags, name, event, tmp_path):
    found = analyzed(write(tmp_path / "runs.csv", "a,b,c,y", *X.T, Y), "-o", "y", *flags)
    assert found["outputs"] == [name]
    assert_is_target_of(found, event)


@pytest.mark.parametrize("word", ["", "nan", "failed"])
def test_a_missing_output_is_an_error_or_is_dropped_or_is_the_event(word, tmp_path):
    runs = write(tmp_path / "runs.csv", "a,b,c,y", *X.T, np.where(FAILED, word, Y))
    assert_is_target_of(analyzed(runs, "-o", "y", "--failed"), FAILED)
    assert_is_target_of(analyzed(runs, "-o", "y", "--failed", "--above", 0.7), FAILED | (Y > 0.7))
    assert "'y'" in refusal("analyze", runs, "-o", "y", "--above", 0.7)
    dropped = analyzed(
        runs, "-o", "y", "--above", 0.7, "--on-invalid", "drop", "--missing", "failed"
    )
    assert_is_target_of(dropped, Y > 0.7, ~FAILED)


def test_runs_that_never_came_back_have_failed_and_reruns_have_not(tmp_path):
    design = write(tmp_path / "design.csv", "run,a,b,c", range(1500), *X.T)
    back = np.flatnonzero(X[:, 2] < 0.95)[::-1]
    rerun = np.flatnonzero(~FAILED)[0]
    cells = np.where(FAILED, "timeout", Y)[back]
    results = write(tmp_path / "results.csv", "run,y", [rerun, *back], ["failed", *cells])
    found = analyzed(design, results, "--failed", "--on-invalid", "raise")
    assert_is_target_of(found, FAILED)
    assert any(f"Counted as failed {1500 - len(back)} runs" in note for note in found["notes"])
    assert_is_target_of(analyzed(design, results, "--above", 0.7), Y > 0.7, ~FAILED)


def test_a_file_that_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("fsens._cli.runs.MOST_VALUES_AT_ONCE", 100)
    monkeypatch.setattr("fsens._files.blocks.sample_size", lambda columns: 700)
    monkeypatch.setattr("fsens._files.npy.BLOCK_BYTES", 8000)
    np.save(tmp_path / "runs.npy", np.c_[X, np.where(FAILED, np.nan, Y)])
    found = analyzed(tmp_path / "runs.npy", "-o", "x4", "--failed", "--above", 0.7)
    assert_is_target_of(found, FAILED | (Y > 0.7), atol=0.02)


def test_an_event_of_a_quadratures_surrogate(tmp_path):
    problem, design = tmp_path / "problem.txt", tmp_path / "design.csv"
    problem.write_text("a 0 1\nb 0 1\n")
    assert run("sample", "-p", problem, "--order", 1, "-o", design)[0] == 0
    number, a = np.loadtxt(design, delimiter=",", skiprows=1, usecols=(0, 1)).T
    results = write(tmp_path / "results.csv", "run,y", number, 2 * a)
    found = analyzed(design, results, "--above", 1.6)
    assert_allclose(found["indices"]["target"]["value"], [0.8, 0], atol=0.015)
    chance = analyzed(design, results, "--above", 1.9995, method=())["probability"]
    assert chance["low"] < 0.00025 < chance["high"] > 1.5 * chance["low"]  # counted, not fitted
    assert "random design" in refusal("analyze", design, results, "--failed")


def test_refusals(tmp_path):
    runs = write(tmp_path / "runs.csv", "a,y,kind", X[:, 0], Y, np.where(FAILED, "p", "q"))
    assert "neither above nor below" in refusal("analyze", runs, "-o", "kind", "--above", 0)
    assert "is no limit" in refusal("analyze", runs, "-o", "y", "--above", "nan")
    assert "--above" in refusal("analyze", runs, "-o", "y", "--index", "target")
