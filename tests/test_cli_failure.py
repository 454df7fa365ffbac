"""A study of a rare failure through the command line, with a solver that is only a formula."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from command import analyzed, refusal, run
from numpy.testing import assert_array_equal
from scipy import stats

import fsens

TESTS = Path(__file__).parent
STUDY = re.search(r"```toml\n(.*?)```", (TESTS.parent / "docs/failure.md").read_text(), re.S)[1]
EXTEND = ("sample", "--extend", "-o", "design.csv", "--results", "results.csv")


def exact_probability():
    """The load's tail at the resistance, by quadrature over the strength and the diameter."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    sigma, scale = np.sqrt(np.log1p(0.07**2)), 7500 * np.sqrt(6) / np.pi
    strength, diameter = 400 * np.exp(sigma * z - sigma**2 / 2), np.linspace(19.005, 20.995, 200)
    resistance = np.outer(strength, np.pi / 4 * diameter**2)
    tail = stats.gumbel_r(50_000 - np.euler_gamma * scale, scale).sf(resistance)
    density = stats.norm(20, 0.3).pdf(diameter)
    return weights @ tail @ density / weights.sum() / density.sum()


def rows():
    return np.loadtxt("design.csv", delimiter=",", skiprows=1)


def solve(crashed=(), lost=()):
    lines = [
        f"{n:.0f},{'failed' if n in crashed else load / (np.pi / 4 * d**2) / strength}"
        for n, load, strength, d in rows()[::-1]
        if n not in lost
    ]
    Path("results.csv").write_text("\n".join(["run,use", *lines]))


def record():
    return json.loads(Path("design.csv.json").read_text())


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)

    def started(*flags):
        assert (
            run("sample", "study.toml", "-n", 12, "--seed", 1, "-o", "design.csv", *flags)[0] == 0
        )
        solve()

    return started


def test_the_manuals_study_with_crashes(start):
    start("--above", 1)
    for total in (20, 28, 36, 44):
        before = rows()
        status, _, said = run(*EXTEND, "-n", total, "--above", 1)
        assert (status, "the probability of use > 1" in said) == (0, True)
        assert_array_equal(rows()[: len(before)], before)
        solve(crashed=(3, 14), lost=(22,))
    assert "runs 3, 14" in said
    assert len(np.unique(rows()[:, 1:], axis=0)) == 44
    found = analyzed("design.csv", "results.csv", "--above", 1, method=())
    assert (found["method"], found["design"], found["n"]) == ("surrogate", "adaptive", 41)
    chance = found["probability"]
    assert chance["low"] < exact_probability() < chance["high"] < 1.3 * chance["low"]
    ((point,),) = found["failure_points"]
    load, strength, diameter = point["values"].values()
    assert load / (np.pi / 4 * diameter**2) / strength == pytest.approx(1, abs=0.02)

    counted = analyzed("design.csv", "results.csv", "--above", 1)
    assert (counted["probability"]["low"], counted["probability"]["high"]) == (0, 1)
    assert "were chosen" in refusal("analyze", "design.csv", "results.csv", "--design", "random")


def test_a_drawn_design_is_continued_and_its_record_says_from_where(start):
    start("--design", "lhs")
    assert (record()["version"], "chosen_from" in record()) == (1, False)
    for total in (16, 20):
        assert "the indices of use" in run(*EXTEND, "-n", total)[2]
        solve()
    assert [record()[key] for key in ("version", "design", "chosen_from")] == [2, "lhs", 13]
    found = analyzed("design.csv", "results.csv", "--index", "delta", method=())
    assert (found["method"], found["design"]) == ("surrogate", "adaptive")
    assert "--results" in refusal("sample", "--extend", "-n", 30, "-o", "design.csv")


def test_a_limit_beyond_all_runs_of_a_latin_hypercube(start):
    start("--design", "lhs", "-n", 60)
    chance = analyzed("design.csv", "results.csv", "--above", 1, method=())["probability"]
    assert 0 < chance["low"] < exact_probability() < chance["high"] < 1e-2


def test_version_two_is_read_and_continued(tmp_path, monkeypatch):
    shutil.copytree(TESTS / "fixtures" / "design_v2", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert analyzed("design.csv", "results.csv", "--below", 0)["design"] == "adaptive"
    Path("results.csv").write_text(Path("results.csv").read_text().replace(",", ";"))
    assert run(*EXTEND, "-n", 24, "--below", 0, "--column", "margin", "--delimiter", ";")[0] == 0
    assert (record()["chosen_from"], record()["runs"]) == (13, 24)
    joints = {line.split(",")[3] for line in Path("design.csv").read_text().splitlines()[21:]}
    assert joints <= {"welded", "bolted"}
    for change in ({"chosen_from": None}, {"chosen_from": "13"}, {"chosen_from": 0}):
        Path("design.csv.json").write_text(json.dumps(record() | change))
        assert "damaged" in refusal("analyze", "design.csv", "results.csv")


def test_refusals_leave_the_design_alone(start):
    start("--above", 1)
    before = Path("design.csv").read_bytes(), record()
    Path("words.csv").write_text(
        "run,use\n" + "".join(f"{n},{'ab'[n % 2]}\n" for n in range(1, 13))
    )
    Path("other.csv").write_text("run,use\n1,0.5\n99,0.7\n")
    new = ("sample", "study.toml", "-n", 12)
    for flags, message in [
        ((*EXTEND[:4], "-n", 20, "--above", 1), "after --results"),
        ((*EXTEND, "-n", 12), "larger total"),
        ((*EXTEND, "-n", 5000), "smaller total"),
        ((*EXTEND, "-n", 20, "--column", "stress"), "--column"),
        ((*EXTEND[:5], "words.csv", "-n", 20), "holds labels"),
        ((*EXTEND[:5], "other.csv", "-n", 20), "are not in design.csv"),
        ((*new, "--results", "results.csv"), "pass --extend"),
        ((*new, "--above", 1), "need a record"),
        ((*new, "--above", 1, "--design", "lhs", "-o", "new.csv"), "for --design adaptive"),
    ]:
        assert message in refusal(*flags)
    assert (Path("design.csv").read_bytes(), record()) == before


def test_the_report_gives_the_probability_and_the_likeliest_point(tmp_path):
    pytest.importorskip("matplotlib")
    from fsens._report.page import write_report

    write_report(fsens.load(TESTS / "fixtures" / "result_v3.json"), None, tmp_path / "page.html")
    text = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "page.html").read_text()).split())
    assert "is 2.0e-5, or about 1 in 50,000. It may lie from 1.0e-5 to 3.0e-5." in text
    assert "4.11 [4.01, 4.27]" in text
    assert "width narrow wind 41.5" in text
