"""Runs that fsens chooses: by `design="adaptive"`, and by `Surrogate.next_runs`."""

import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import fsens
from fsens import Inputs, Surrogate

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
FIXTURES = Path(__file__).parent / "fixtures"
INPUTS = Inputs({"a": stats.norm(), "b": stats.norm()})
TRUTH = stats.norm.sf(4)


class Plane:
    """Keeps the rows that it has run, and fails once it has run `most`."""

    def __init__(self, most=None):
        self.rows, self.most = [], most

    def __call__(self, row):
        if len(self.rows) == self.most:
            raise OSError("the licence server is down")
        self.rows.append(tuple(map(str, row)))
        return 0.8 * row[0] + 0.6 * row[1]


def studied(model, n=32, **options):
    options = {"rng": 1, "above": 4, "vectorized": False} | options
    return fsens.analyze_model(model, INPUTS, n, design="adaptive", method="surrogate", **options)


def covers(result, truth=TRUTH):
    return result.probability.low <= truth <= result.probability.high


@pytest.fixture(scope="module")
def whole():
    model = Plane()
    return studied(model), model.rows


@pytest.mark.parametrize("most", [5, 22])
def test_a_study_resumes_with_the_same_rows_and_result(most, whole, tmp_path):
    first, second, third = Plane(most), Plane(), Plane()
    with pytest.raises(RuntimeError, match="licence server"):
        studied(first, store=tmp_path)
    assert studied(second, store=tmp_path, rng=None).to_dict() == whole[0].to_dict()
    assert first.rows + second.rows[len(second.rows) - 32 + most :] == whole[1]
    assert len(second.rows) <= 32 - most + 1  # one shows that the model is the same
    assert studied(third, store=tmp_path).to_dict() == whole[0].to_dict()
    assert not third.rows


def test_a_killed_study_repeats_one_run(whole, tmp_path):
    script = (
        "import os, sys; sys.path.insert(0, sys.argv[1]); from test_adaptive_runs import *\n"
        "model = Plane()\n"
        "studied(lambda row: os._exit(9) if len(model.rows) == 21 else model(row), "
        "store=sys.argv[2])"
    )
    command = [sys.executable, "-P", "-c", script, Path(__file__).parent, tmp_path]
    assert subprocess.run(command, check=False).returncode == 9
    assert studied(model := Plane(), store=tmp_path).to_dict() == whole[0].to_dict()
    assert len(model.rows) <= 32 - 20 + 1


def test_the_rows_that_a_store_holds_are_kept_and_added_to(tmp_path):
    """They were chosen for another limit, so no seed would give them."""
    shutil.copytree(FIXTURES / "store_adaptive_v1", tmp_path / "runs")
    result = studied(model := Plane(), 28, store=tmp_path / "runs")
    assert covers(result) and result.n == 28 and len(model.rows) <= 8 + 1


def test_a_store_of_another_study_is_refused_and_left_alone(tmp_path):
    studied(Plane(), 20, store=tmp_path)
    before = (path := tmp_path / "chosen.json").read_text()
    with pytest.raises(ValueError, match="differs in rng"):
        studied(Plane(), store=tmp_path, rng=2)
    assert path.read_text() == before
    path.write_text(before[:-20])
    assert studied(model := Plane(), 20, store=tmp_path).n == 20 and not model.rows
    path.write_text(json.dumps(json.loads(before) | {"version": 2}))
    with pytest.raises(ValueError, match="needs a newer fsens"):
        studied(Plane(), store=tmp_path)


def test_every_batch_fills_the_workers(capsys):
    together, model = threading.Barrier(7, timeout=30), Plane()

    def waiting(row):
        together.wait()
        threading.Event().wait(0.26)  # a quicker model gets several rows in one call
        return model(row)

    with ThreadPoolExecutor(7) as pool:
        assert covers(studied(waiting, 28, executor=pool, progress=True))
    assert "28/28" in capsys.readouterr().err


def test_runs_that_crash_are_left_out_and_avoided():
    crashed = []

    def model(row):
        crashed.append(row[1] > 3.2)
        return np.nan if crashed[-1] else 0.8 * row[0] + 0.6 * row[1]

    result = studied(model, 48, on_invalid="drop")
    assert covers(result) and result.n == 48 - sum(crashed) and 0 < sum(crashed) < 8
    with pytest.raises(ValueError, match='on_invalid="drop"'):
        studied(model, 48)


def test_tol_is_relative_to_the_probability():
    result = studied(Plane(), 200, tol=0.01)
    chance = result.probability
    assert result.n < 60 and covers(result) and chance.high - chance.low <= 0.02 * chance.value
    with pytest.warns(fsens.SensitivityWarning, match="the probability's half-width is"):
        studied(lambda row: np.abs(row).max(), 16, tol=0.1)


def test_with_no_limit_the_runs_serve_the_indices():
    result = studied(Plane(), 24, above=None, index="sobol_first")
    assert result.probability is None
    assert np.allclose(result["sobol_first"].value, [0.64, 0.36], atol=0.01)


def test_a_surrogate_chooses_runs_for_an_outside_solver(tmp_path):
    x = INPUTS.sample(12, design="lhs", rng=1)
    for _ in range(3):
        fitted = Surrogate.from_data(x, x @ [0.8, 0.6], INPUTS)
        x = np.vstack([x, rows := fitted.next_runs(6, above=4)])
    fitted.save(tmp_path / "fit.json")
    assert_array_equal(Surrogate.load(tmp_path / "fit.json").next_runs(6, above=4), rows)
    options = {"method": "surrogate", "design": "adaptive", "inputs": INPUTS}
    result = fsens.analyze(x, x @ [0.8, 0.6], above=4, **options)
    assert covers(result) and result.probability.high < 1.1 * result.probability.low
    assert len(np.unique(fitted.next_runs(500), axis=0)) == 500
    assert len(np.unique(fitted.next_runs(500, below=-3), axis=0)) == 500


def test_a_surrogate_remembers_the_runs_that_crashed():
    fitted = Surrogate.load(FIXTURES / "surrogate_v2.json")  # of a + b, which crashed for a > 2
    assert np.mean(fitted.next_runs(8, above=4)[:, 0] > 2.5) <= 0.25


def test_what_next_runs_refuses():
    x = INPUTS.sample(12, rng=1)
    with pytest.raises(ValueError, match=r"pass inputs to Surrogate\.from_data"):
        Surrogate.from_data(x, x[:, 0]).next_runs(4)
    with pytest.raises(ValueError, match="count is 0"):
        Surrogate.from_data(x, x[:, 0], INPUTS).next_runs(0)
