"""Reports as a real browser shows them."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from results import HOSTILE_NAMES, hostile, made, unbounded

import fsens
from fsens._data.runs import read_runs
from fsens._report.origin import Origin
from fsens._report.page import write_report
from fsens._result.names import printable

pytest.importorskip("matplotlib")
MOST_BYTES = 1_000_000
BEAM = Path(__file__).resolve().parent.parent / "examples" / "beam.csv"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        pytest.skip("there is no Chromium here")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=found)
        yield browser
        browser.close()


@pytest.fixture
def opened(browser):
    """Open a report, and check what every report must do."""
    context = browser.new_context(offline=True)

    def open_report(path):
        assert path.stat().st_size < MOST_BYTES
        page, requests, complaints = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in "console", "pageerror", "dialog":
            page.on(event, lambda what: complaints.append(what))
        page.goto(path.as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert widths and all(widths)
        for width in 1280, 390:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("script").count() == 0
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert complaints == []
        return page

    yield open_report
    context.close()


@pytest.fixture
def report(opened, tmp_path):
    """The report that the command line writes for a file."""

    def make(runs, *outputs):
        path = tmp_path / "report.html"
        command = [sys.executable, "-P", "-m", "fsens", "analyze", runs, "--report", path]
        subprocess.run(command + [f"--output={name}" for name in outputs], check=True)
        return opened(path)

    return make


def ranked_names(page):
    return page.locator("table").first.locator("tbody td:first-child").all_inner_texts()


def write_runs(path, names, table):
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header=",".join(names), comments="")
    return path


def test_the_example_study(report):
    page = report(BEAM, "deflection")
    assert ranked_names(page)[:3] == ["load", "height", "support"]
    assert "may be noise" in page.locator("tr", has_text="paint").first.inner_text()
    assert page.get_by_alt_text("Where load moves deflection").is_visible()
    text = page.inner_text("body")
    assert "load moves it most" in text
    assert "the median of deflection rises" in page.inner_text("#findings")
    assert page.get_by_alt_text("The runs of deflection along load").is_visible()
    assert page.inner_text("pre").startswith(f"fsens analyze {BEAM} --report")
    assert f"{BEAM.stat().st_size:,} bytes" in text
    assert "Method: surrogate" in text
    assert f"fsens {fsens.__version__}" in text


def test_steel_fatigue(report, real_study):
    names = ranked_names(report(real_study("steel_fatigue.csv"), "delta_sig"))
    assert (names[0], names[-1]) == ("sigma_res", "Kf")


def test_renewables_policy(report, real_study):
    outputs = ["Expen change", "Incremental cost", "Less than 10%", "Greater than 90%"]
    page = report(real_study("renewables_policy.csv"), *outputs)
    headings = page.locator("h2").all_inner_texts()
    assert all(f"Output {output}" in headings for output in outputs)
    assert "Pricing" in page.inner_text(".notes")  # it is constant


def test_340_inputs(report, tmp_path):
    x = np.random.default_rng(1).normal(size=(1000, 340))
    names = [*(f"parameter_{i}" for i in range(340)), "y"]
    y = 3 * x[:, 200] + 2 * x[:, 7] + x[:, 339]
    page = report(write_runs(tmp_path / "wide.csv", names, np.c_[x, y]), "y")
    shown = ranked_names(page)
    assert shown[:3] == ["parameter_200", "parameter_7", "parameter_339"]
    assert len(shown) < 20
    page.get_by_text("All 340 inputs").click()
    assert page.locator("details tbody tr:visible").count() == 340


def test_the_most_pictures_still_fit(report, tmp_path):
    rng = np.random.default_rng(1)
    table = np.exp(rng.normal(size=(500, 1)) + rng.normal(size=(500, 68)))  # all are significant
    names = [f"column_{i}" for i in range(68)]
    runs = write_runs(tmp_path / "runs.csv", names, table)
    assert report(runs, *names[60:]).locator(".pair").count() == 8


@pytest.mark.parametrize(
    "result",
    [made(np.random.default_rng(1).random((340, 500)) ** 9), unbounded(), made([0.0], error=0)],
    ids=["500 outputs", "unbounded", "no effect"],
)
def test_results_without_their_runs(result, opened, tmp_path):
    write_report(result, None, tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    assert set(page.locator("td:first-child").all_text_contents()) >= set(result.names)


def test_first_order_indices_stand_beside_total_ones(opened, tmp_path):
    first, total = (made(shares)["delta"] for shares in ([0.3, 0.0], [0.6, 0.3]))
    result = made([0.3, 0.1], indices={"sobol_first": first, "sobol_total": total})
    write_report(result, None, tmp_path / "report.html")
    page = opened(tmp_path / "report.html")
    assert page.get_by_alt_text("First-order and total indices").is_visible()
    assert "effect of x1 and x2 shows only together" in page.inner_text("#findings")


def test_names_of_runs_files_and_commands_stay_text(opened, tmp_path):
    x = np.random.default_rng(1).random((200, 2))
    kinds = np.where(x[:, 1] < 0.5, "<i>", "<b>")
    runs = read_runs({"<i>a": x[:, 0], "<b>": kinds}, {"<i>y": x.sum(axis=1)})
    result = made([0.3, 0.2], names=runs.names, outputs=["<i>y"])
    write_report(result, runs, tmp_path / "report.html", origin=Origin(["<b>"], ["<i>.csv"]))
    page = opened(tmp_path / "report.html")
    assert "As <i>a goes from" in page.inner_text("#findings")
    assert page.locator("i, b").count() == 0


def test_names_stay_text(opened, tmp_path):
    write_report(hostile(), None, tmp_path / "report.html", title="</title><i>")
    page = opened(tmp_path / "report.html")
    assert ranked_names(page) == [printable(name) for name in HOSTILE_NAMES]
    assert page.title() == "Sensitivity of </title><i>"
    assert page.locator("img").count() == 1
    assert page.locator("i, b").count() == 0
