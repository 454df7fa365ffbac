"""A design goes out to a solver, and its results come back in any state."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import analyzed, delta, refusal, run
from hypothesis import given, settings
from hypothesis import strategies as st

import fsens
from fsens._cli import sample

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
TESTS = Path(__file__).parent
FIXTURES = TESTS / "fixtures" / "design_v1"
NORMAL = 'distribution = "normal"\nmean = 0\nstd = 1\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIXTURES / "study.toml", "study.toml")


def design(*flags):
    status, out, _ = run("sample", "study.toml", "-o", "design.csv", "--force", *flags)
    assert (status, out) == (0, "")
    return pd.read_csv("design.csv")


def solved(*flags):
    runs = design(*flags)
    return runs.assign(y=2 * runs.a + runs.b)


def write_results(runs, name="results.csv", **options):
    runs[["run", "y"]].to_csv(name, index=False, **options)


def mutual_information(result):
    return result["indices"]["mutual_information"]["value"]


@pytest.mark.parametrize("kind", ["random", "lhs", "sobol"])
def test_a_design_follows_its_laws(kind, monkeypatch):
    monkeypatch.setattr(sample, "BLOCK_VALUES", 999)
    with open("study.toml", "a") as file:
        file.write('[inputs."mesh, kind"]\ncategories = ["fine", "very coarse"]\n')
        file.write('[[correlation]]\nbetween = ["a", "b"]\nvalue = 0.6\n')
    runs = design("-n", "2e3", "--design", kind, "--seed", 1)
    assert list(runs) == ["run", "a", "b", "c", "mesh, kind"]
    assert runs.run.tolist() == list(range(1, 2001))
    assert [runs.a.mean(), runs.a.std(), runs.a.corr(runs.b)] == pytest.approx(
        [0, 1, 0.6], abs=0.07
    )
    assert runs.c.between(2, 5).all()
    assert set(runs["mesh, kind"]) == {"fine", "very coarse"}
    if kind == "lhs":
        assert sorted(((runs.c - 2) / 3 * 2000).astype(int)) == list(range(2000))


def test_the_printed_seed_gives_the_design_again():
    _, first, summary = run("sample", "study.toml", "-n", 5)
    seed = re.search(r"seed (\d+)", summary)[1]
    assert run("sample", "study.toml", "-n", 5, "--seed", seed)[1] == first
    assert run("sample", "study.toml", "-n", 5)[1] != first


def test_a_design_is_replaced_only_on_request_and_whole(monkeypatch):
    design("-n", 10)
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert "--force" in refusal("sample", "study.toml", "-n", 20, "-o", "design.csv")
    assert "is an input" in refusal("sample", "study.toml", "-n", 5, "-o", "study.toml", "--force")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space" in refusal("sample", "study.toml", "-n", 20, "-o", "design.csv", "--force")
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.parametrize(
    ("study", "flags", "message"),
    [
        (f"[inputs.a]\n{NORMAL}", "", "-n 1000"),
        (f"[inputs.a]\n{NORMAL}", "-n 1e12", "at most"),
        (f"[inputs.a]\n{NORMAL}", "-n 9 --order 3", "drop -n"),
        (f"[inputs.a]\n{NORMAL}", "--design lhs --order 3", "are for --design quadrature"),
        (f"[inputs.a]\n{NORMAL}", "--order 0", "--order is 0"),
        (f"[inputs.run]\n{NORMAL}", "-n 9", "rename"),
        (f"version = 2\n[inputs.a]\n{NORMAL}", "-n 9", "newer fsens"),
        (f"[input.a]\n{NORMAL}", "-n 9", "did you mean 'inputs'"),
        (f"[inputs.a]\n{NORMAL}sd = 1", "-n 9", "input 'a'.*'sd'"),
        (f"[inputs.a]\n{NORMAL}[correlation]\na = 1", "-n 9", "between = "),
        ("[inputs.a]\nmean = 1,5", "-n 9", "not valid TOML.*line 2"),
        ('[inputs.region]\ncategories = ["EU", "NA"]', "-n 9", "'NA' of 'region' reads as missing"),
        ("", "-n 9", "no inputs"),
    ],
)
def test_bad_studies(study, flags, message):
    Path("study.toml").write_text(study)
    assert re.search(message, refusal("sample", "study.toml", "-o", "d.csv", *flags.split()))
    assert os.listdir() == ["study.toml"]


@settings(max_examples=10)
@given(st.permutations(range(40)), st.integers(0, 9), st.booleans())
def test_results_join_in_any_order(order, lost, header):
    runs = solved("-n", 40, "--seed", 1)
    write_results(runs.iloc[order[lost:]], header=header)
    kept = runs.iloc[sorted(order[lost:])]
    expected = fsens.analyze(kept[["a", "b", "c"]], kept.y).to_dict()
    found = analyzed("design.csv", "results.csv")
    assert (found["n"], found["outputs"]) == (40 - lost, ["y"])
    assert delta(found) == pytest.approx(delta(expected))


def test_missing_failed_and_duplicated_runs_are_reported():
    runs = solved("-n", 100, "--seed", 1)
    write_results(runs[~runs.run.isin([2, 3, 4, 5, 6, 7])])
    again = f"7,FAILED\n7,{runs.y[6]}\n" + Path("results.csv").read_text().splitlines()[-1]
    Path("more.csv").write_text(f"run,y\n4,nan\n5,timeout\n{again}\n6")
    Path("empty.csv").touch()
    files = ["design.csv", "results.csv", "empty.csv", "more.csv"]
    result = analyzed(*files)
    notes = " ".join(result["notes"])
    assert result["n"] == 95
    assert "2 missing from the results (runs 2, 3)" in notes
    assert "3 failed, with no valid output (runs 4, 5, 6)" in notes
    assert re.search(r"duplicated .*\(runs 7, 100\)", notes)

    Path("more.csv").write_text("run,y\n9,0.125\n")
    assert "different results (run 9)" in refusal("analyze", *files)
    assert analyzed(*files, "--on-invalid", "drop")["n"] == 93
    assert "6 missing" in refusal("analyze", *files[:2], "--on-invalid", "raise")


def test_results_of_another_design_are_refused():
    runs = solved("-n", 50, "--seed", 1)
    write_results(runs.assign(run=runs.run - 1))
    assert "line 2: the run numbers 0 are not in" in refusal("analyze", "design.csv", "results.csv")
    runs.round(3)[::-1].to_csv("results.csv", index=False)
    assert analyzed("design.csv", "results.csv")["outputs"] == ["y"]
    design("-n", 50, "--seed", 2)
    assert "'a' is not what" in refusal("analyze", "design.csv", "results.csv")


def test_other_names_for_the_runs():
    runs = solved("-n", 50, "--seed", 1)
    write_results(runs)
    expected = analyzed("design.csv", "results.csv")
    for name, flags in [("Case ID", []), ("folder", ["--run", "folder"])]:
        named = runs.assign(run=[f"r{i}" for i in runs.run]).rename(columns={"run": name})
        named.drop(columns="y").to_csv("x.csv", index=False)
        named[["y", name]][::-1].to_csv("y.csv", index=False)
        assert analyzed("x.csv", "y.csv", *flags) == expected
    runs.drop(columns="y").replace({"run": {2: 1}}).to_csv("x.csv", index=False)
    assert "x.csv, lines 2, 3" in refusal("analyze", "x.csv", "results.csv")


def test_results_typed_into_the_design_or_listed_in_its_order():
    runs = solved("-n", 50, "--seed", 1)
    write_results(runs)
    expected = delta(analyzed("design.csv", "results.csv"))
    np.savetxt("y.txt", runs.y)
    in_order = analyzed("design.csv", "y.txt")
    assert delta(in_order) == expected
    assert "in order" in in_order["notes"][0]
    runs.to_csv("design.csv", index=False)
    assert delta(analyzed("design.csv")) == pytest.approx(expected)


# For y = 2 a + b with standard normal inputs, the mutual information is -log(1 - rho^2) / 2.
EXACT = pytest.approx([np.log(5) / 2, np.log(5 / 4) / 2, 0], abs=0.015)


def test_a_quadrature_design_fits_a_surrogate():
    runs = solved("--design", "quadrature", "--order", 2)
    write_results(runs[::-1])
    result = analyzed("design.csv", "results.csv")
    assert mutual_information(result) == EXACT
    assert f"The {len(runs)} runs fitted a PDD" in result["notes"][0]
    runs.round(6)[::-1].to_csv("design.csv", index=False)
    assert mutual_information(analyzed("design.csv", "--output", "y")) == EXACT


def test_quadrature_points_are_never_taken_for_a_sample():
    runs = solved("--variate", 2, "--order", 4)
    write_results(runs.drop(index=4))
    message = refusal("analyze", "design.csv", "results.csv", "--on-invalid", "drop")
    assert re.search(r"needs every one .*\(run 5\)", message)
    write_results(runs)
    runs.assign(a=runs.a * 1.1).drop(columns="y").to_csv("design.csv", index=False)
    assert "not at the quadrature's point" in refusal("analyze", "design.csv", "results.csv")
    runs.to_csv("copy.csv", index=False)
    assert "quadrature points" in refusal("analyze", "copy.csv", "--output", "y")
    runs.drop(columns="fsens_design").to_csv("copy.csv", index=False)
    counter, quadrature, *_ = analyzed("copy.csv", "--output", "y")["notes"]
    assert "Left out 'run'" in counter
    assert "as a quadrature" in quadrature


def test_version_1_of_the_formats():
    result = analyzed(FIXTURES / "design.csv", FIXTURES / "results.csv")
    assert mutual_information(result) == EXACT
    shutil.copy(FIXTURES / "design.csv", "design.csv")
    record = json.loads((FIXTURES / "design.csv.json").read_text())
    for text, message in [
        (json.dumps(record | {"version": 3}), "newer fsens"),
        (json.dumps(record | {"study": 3}), "damaged"),
        (json.dumps(record)[:-20], "damaged"),
    ]:
        Path("design.csv.json").write_text(text)
        assert message in refusal("analyze", "design.csv", FIXTURES / "results.csv")


def test_the_job_array_example():
    shutil.copytree(TESTS.parent / "examples" / "job_array", ".", dirs_exist_ok=True)
    design("-n", 1000, "--seed", 1)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    for task in range(9):  # the tenth never starts
        environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(task), "PATH": path}
        subprocess.run(["sh", "job.sh"], env=environment, check=True)
    result = analyzed("design.csv", *Path("results").glob("*.csv"))
    values = delta(result)
    assert sorted(values, key=values.get) == ["paint", "length", "height", "load"]
    assert "100 missing from the results (runs 10, 20," in result["notes"][0]


def test_a_study_as_an_editor_may_leave_it():
    expected = design("-n", 5, "--seed", 1)
    text = Path("study.toml").read_text().replace('"normal"', '"Normal"').replace(" =", "\u00a0=")
    Path("study.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert design("-n", 5, "--seed", 1).equals(expected)


def test_a_column_called_case_or_index_need_not_number_the_runs():
    runs = solved("-n", 50, "--seed", 1)
    runs.assign(case=runs.run % 3)[["case", "a"]].to_csv("x.csv", index=False)
    runs.rename(columns={"y": "index"})[["index"]].to_csv("y.csv", index=False)
    result = analyzed("x.csv", "y.csv")
    assert (result["names"], result["outputs"]) == (["case", "a"], ["index"])
