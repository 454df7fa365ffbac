"""What the pictures of a report show, read from their axes."""

import html
import re

import numpy as np
import pytest
from results import made
from scipy import stats

import fsens
from fsens._cli import main
from fsens._report import explanation, page, pictures

pytest.importorskip("matplotlib")
NORMAL = 'distribution = "normal"\nmean = 0\nstd = 1\n'


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each picture by its description. No legend or title may leave its figure."""
    found = {}

    def image_html(draw, size, description):
        figure = pictures._figure(draw, size)
        figure.draw_without_rendering()
        ax = found[description] = figure.axes[0]
        for part in filter(None, [ax.get_legend(), ax._left_title]):
            box = part.get_window_extent()
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), description
        return ""

    for module in page, explanation:
        monkeypatch.setattr(module, "image_html", image_html)
    return found


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def text(columns, *flags):
        rows = [columns, *zip(*columns.values(), strict=True)]
        (tmp_path / "runs.csv").write_text(
            "".join(",".join(map(str, r)) + "\n" for r in rows), "utf-8"
        )
        (tmp_path / "normal.toml").write_text(
            "".join(f"[inputs.{name}]\n{NORMAL}" for name in "abc")
        )
        output = list(columns)[-1]
        assert not main(["analyze", "runs.csv", "--output", output, "--report", "r.html", *flags])
        return html.unescape(re.sub("<[^>]*>", " ", (tmp_path / "r.html").read_text("utf-8")))

    return text


def plane(n, spread=1.0):
    a, b, c = spread * np.random.default_rng(3).normal(size=(3, n))
    return {"a": a, "b": b, "c": c, "y": a + 0.25 * b}


def test_under_a_surrogate_the_curves_and_sentences_are_its_own(report, drawn):
    runs = plane(40, spread=2)  # too few to show the effect of b, and wider than the stated ones
    text = report(runs, "--method", "surrogate", "-p", "normal.toml", "--index", "delta")
    assert re.search(r"As b goes from -2\S* to [12]\S*, the median of y rises", text)
    median, dots = drawn["The runs of y along b"].lines[:2]
    assert median.get_ydata() == pytest.approx(0.25 * median.get_xdata(), abs=0.15)
    assert np.sort(dots.get_ydata()) == pytest.approx(np.sort(runs["y"]))
    profile = drawn["Where b moves y"]
    mean = sum(bar.get_width() * bar.get_height() for bar in profile.patches)
    (in_table,) = re.findall(r"  b  (0\.\d+)", text)[:1]
    assert profile.lines[0].get_ydata()[0] == pytest.approx(float(in_table), abs=0.005)
    assert mean == pytest.approx(float(in_table), abs=0.015)
    model, left_out = drawn["The left-out predictions of y"].collections[0].get_offsets().data.T
    assert np.sort(model) == pytest.approx(np.sort(runs["y"]))
    assert left_out == pytest.approx(model, abs=0.01)


def test_a_surrogates_categories_keep_their_names(report):
    rng = np.random.default_rng(1)
    wood, load = rng.integers(3, size=60), rng.normal(size=60)
    y = np.array([5, 9, 1])[wood] + load
    runs = {"wood": np.array(["oak", "pine", "ash"])[wood], "load": load, "y": y}
    assert re.search(r"highest for pine .*lowest for ash", report(runs, "--method", "surrogate"))


@pytest.mark.parametrize(("method", "n", "limit"), [("copula", 4000, 2), ("surrogate", 60, 3)])
def test_the_pictures_of_a_failure(method, n, limit, report, drawn):
    runs = plane(n, spread=2 if method == "surrogate" else 1)  # so that some runs fail
    text = report(runs, "--method", method, "-p", "normal.toml", "--above", str(limit))
    score = limit / np.hypot(1, 0.25)
    chance = stats.norm.sf(score)
    (mean,) = re.findall(r"high values of a: on average ([\d.]+)", text)
    assert float(mean) == pytest.approx(stats.norm.pdf(score) / chance * score / limit, abs=0.1)
    counts, estimates = drawn["How the estimate settled"].lines[0].get_data()
    assert (counts[-2], counts[-1]) == (n // 2, n)
    assert estimates[-1] == pytest.approx(chance, rel=0.25)
    _, failed, line = drawn["The runs and the limit"].lines
    assert failed.get_ydata() == pytest.approx(runs["y"][runs["y"] > limit])
    assert line.get_ydata()[0] == limit


def test_no_axis_of_shares_passes_1(report, drawn):
    runs = plane(600)
    report(
        runs | {"y": runs["a"] > 0},
        "--method",
        "copula",
        "--index",
        "sobol_first",
        "--index",
        "delta",
    )
    assert drawn["The ranking for y"].get_xlim()[1] <= 1
    assert drawn["The runs of y along a"].get_ylim() == (0, 1)
    assert drawn["The distribution of y, given a"].get_ylim() == (0, 1)
    whole = made([0.99, 0.1])["delta"]
    page.write_report(
        made([0.99, 0.1], indices={"sobol_first": whole, "sobol_total": whole}), None, "r.html"
    )
    assert drawn["First-order and total indices for y1"].get_xlim() == (0, 1)
    ax = pictures._figure(lambda ax: fsens.plot.series(made([[0.99, 0.5]]), ax=ax), (7, 4)).axes[0]
    assert ax.get_ylim() == (0, 1)


def test_long_names_leave_legends_and_titles_whole(report, drawn):
    rng = np.random.default_rng(1)
    kind, x = rng.integers(3, size=600), 1e6 + rng.normal(size=600)
    y = np.clip(kind + x - 1e6, 0.123456, 1.654321)  # the legend gives the shares of both ends
    labels = np.array(
        [f"{word} WOOD FROM THE NORTHERN MOUNTAINS" for word in ("OAK", "ASH", "YEW")]
    )
    report(
        {
            "WOOD_OF_THE_MAIN_BEAM_IN_THE_UPPER_FLOOR": labels[kind],
            "MEAN_MOISTURE_OF_THE_MAIN_BEAM_IN_WINTER": x,
            "MAXIMUM_DOWNWARD_MOVEMENT": y,
        },
        "--method",
        "copula",
    )
    assert len(drawn) >= 5


@pytest.mark.parametrize("flags", [(), ("--above", "0")])
def test_sentences_describe_the_weighted_runs(flags, report):
    a, b = np.random.default_rng(4).uniform(-1, 1, (2, 3000))
    runs = {"a": a, "b": b, "w": np.where(b > 0, 1, 0.01), "y": a * np.sign(b)}
    text = report(runs, "--weights", "w", "--method", "copula", *flags)
    assert (
        "high values of a: on average 0.4" in text
        if flags
        else re.search("As a [^,]*, the median of y rises from -0.[89]", text)
    )


def test_the_worth_of_information(report, drawn):
    runs = plane(4000)
    text = report(
        {"keep": 0 * runs["a"]} | runs | {"y": 10 * runs["a"]},
        "--output",
        "keep",
        "--index",
        "evppi",
    )
    worth = 10 * stats.norm.pdf(0)  # of choosing the greater of 0 and 10 a
    whole, own = re.search(
        r"is worth ([\d.]+),.*Worth learning alone: a \(([\d.]+)\)\.", text, re.S
    ).groups()
    assert [float(whole), float(own)] == pytest.approx([worth, worth], rel=0.06)
    assert drawn["The ranking for (y, keep)"].lines[-1].get_xdata()[0] == pytest.approx(
        worth, rel=0.06
    )
    assert "can be fixed" not in text


def test_pairs(report):
    runs = plane(80)
    text = report(
        runs | {"y": runs["a"] * runs["b"] + runs["c"]},
        "--index",
        "sobol_second",
        "-p",
        "normal.toml",
    )
    assert float(re.search(r"make alone: a:b \(([\d.]+)\)\.", text)[1]) == pytest.approx(
        0.5, abs=0.03
    )
