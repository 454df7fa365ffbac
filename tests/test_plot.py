import io
import subprocess
import sys

import numpy as np
import pytest
from results import HOSTILE_NAMES, hostile, made, unbounded
from scipy import stats

import fsens
from fsens._data.columns import Column
from fsens._data.runs import read_runs
from fsens._drawing.runs import draw_runs
from fsens._report.directions import direction
from fsens._report.overview import draw_heatmap
from fsens._report.pictures import write_plot
from fsens._result.names import printable

matplotlib = pytest.importorskip("matplotlib")
pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning"),
    pytest.mark.filterwarnings("ignore:Glyph"),
]


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    return Figure(figsize=(7, 4), dpi=40).add_subplot()


def drawn_text(ax):
    """Every piece of text as the picture holds it, so after any typesetting of formulas."""
    from xml.etree import ElementTree

    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    nodes = ElementTree.fromstring(svg.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [(node.text or "").strip() for node in nodes]


def row_names(ax):
    return [tick.get_text() for tick in ax.get_yticklabels()]


def awkward_columns():
    rng = np.random.default_rng(2)
    normal = rng.normal(size=300)
    return {
        "constant": np.full(300, 2.5),
        "mostly zero": np.maximum(normal - 1, 0),
        "mostly at the top": np.minimum(normal, -1),
        "categories": rng.choice([*"abcdefghijklmnopqrstuvwxyz", *HOSTILE_NAMES], 300),
        "counts": rng.poisson(8, 300),
        "tiny": 1e-12 * normal,
        "far from zero": 1e12 + normal,
        "cauchy": rng.standard_cauchy(300).astype(np.float32),
        "zero or heavy": np.exp(4 * normal) * (rng.random(300) < 0.5),
    }


def test_the_ranking_has_the_greatest_on_top_and_noise_in_grey(ax):
    assert made([0.1, 0.4, 0.01]).plot(ax=ax) is ax
    assert row_names(ax) == ["x2", "x1", "x3"]
    assert ax.yaxis_inverted()
    assert [bar.get_width() for bar in ax.patches] == [0.4, 0.1, 0.01]
    first, second, noise = (bar.get_facecolor() for bar in ax.patches)
    assert first == second != noise
    whiskers = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(whiskers, [[0.39, 0.41], [0.09, 0.11], [0, 0.02]], atol=1e-12)


def test_the_ranking_follows_its_options(ax):
    made([[0.1, 0.3], [0.4, 0.2], [0.2, 0.0]]).plot(
        index="mutual_information", output="y2", top=2, ax=ax
    )
    assert [bar.get_width() for bar in ax.patches] == [0.6, 0.4]
    assert "top 2 of 3" in ax.get_title("left")


@pytest.mark.parametrize("plot", ["ranking", "heatmap", "series"])
def test_infinite_values_stay_in_the_picture(plot, ax):
    getattr(fsens.plot, plot)(unbounded(), ax=ax)
    assert {"x1", "x2", "x3"} <= set(drawn_text(ax))
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_several_outputs_give_a_heat_map_with_noise_left_blank(ax):
    made([[0.1, 0.0], [0.4, 0.2]]).plot(ax=ax)
    assert ax.images[0].get_array().tolist() == [[0.4, 0.2], [0.1, None]]


def test_a_series_runs_along_the_times(ax):
    delta = np.array([[0.1, 0.2, 0.1], [0.5, 0.4, 0.3]])
    fsens.plot.series(made(delta), times=[0, 1, 5], ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 0.5], [1, 0.4], [5, 0.3]]


def test_sobol_indices_follow_the_ranking(ax):
    fsens.plot.sobol(made([0.2, 0.4]), {"S1": [0.3, 0.5], "ST": [0.35, 0.7]}, ax=ax)
    assert [bar.get_width() for bar in ax.patches] == [0.4, 0.2, 0.5, 0.3, 0.7, 0.35]


def test_a_surrogate_is_plotted_with_its_sobol_indices_and_its_error(ax):
    inputs = fsens.Inputs({"a": stats.norm(), "b": stats.norm()})
    pdd = fsens.PDD.fit(lambda x: x[:, 0] + 2 * x[:, 1], inputs, variate=1, order=1)
    fsens.plot.sobol(made([0.2, 0.5], names=["a", "b"]), pdd.sobol(), ax=ax)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches[2:4]], [0.8, 0.2])
    ax.clear()
    x = np.array([[1.0, 0], [-1, 0]])
    fsens.plot.surrogate(pdd, x, [2, -2], ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[2, 1], [-2, -1]])
    assert "25% of variance" in ax.get_title("left")


def test_densities_are_those_of_the_model(ax):
    rng = np.random.default_rng(1)
    side = rng.choice(["left", "right"], 40_000)
    fsens.plot.densities(side, rng.normal(np.where(side == "left", -1, 2)), ax=ax)
    for line, mean in zip(ax.lines, (-1, 2), strict=True):
        places, density = line.get_data()
        np.testing.assert_allclose(density, stats.norm.pdf(places, mean), atol=0.025)


def test_a_point_mass_is_stated_and_not_smoothed(ax):
    x = np.linspace(0, 1, 2000)
    fsens.plot.densities(x, np.maximum(x - 0.9, 0), ax=ax)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [text[text.index("(") :] for text in labels] == [
        f"({share}% at 0)" for share in (90, 100, 100, 50)
    ]
    places, density = max((line.get_data() for line in ax.lines), key=lambda data: len(data[0]))
    assert np.sum(np.diff(places) * density[1:]) == pytest.approx(0.5, abs=0.01)


def test_a_yes_or_no_output_gets_shares(ax):
    x = np.linspace(0, 1, 1000)
    fsens.plot.densities(x, x > 0.7, ax=ax)
    heights = np.reshape([bar.get_height() for bar in ax.patches], (4, 2))
    np.testing.assert_allclose(heights, [[0.7, 0.3], [1, 0], [1, 0], [0, 1]])


def test_heavy_tails_and_outliers_do_not_squeeze_the_picture(ax):
    x = np.random.default_rng(1).normal(size=2000)
    assert fsens.plot.densities(x, np.exp(3 * x), ax=ax).get_xscale() == "log"
    ax.clear()
    assert fsens.plot.densities(x, np.r_[1e10, x[1:]], ax=ax).get_xlim()[1] < 5
    assert "far values not shown: 1" in drawn_text(ax)


@pytest.mark.parametrize("share", [0.02, 0.3])
@pytest.mark.parametrize("mark", [-999, -1, 1e30])
def test_a_placeholder_does_not_squeeze_the_density(mark, share, ax):
    x, y, luck = np.random.default_rng(1).random((3, 2000))
    fsens.plot.densities(x, np.where(luck < share, mark, 50 + y), ax=ax)
    assert ax.get_xlim() == pytest.approx((50, 51), abs=0.1)
    assert f"far values not shown: {np.sum(luck < share)}" in drawn_text(ax)


@pytest.mark.parametrize("shape", [np.exp, np.sinh])
@pytest.mark.parametrize("spread", [1.5, 3, 8])
def test_a_nonlinear_axis_says_so_and_can_be_read(shape, spread, ax):
    x = np.random.default_rng(1).normal(size=2000)
    fsens.plot.densities(x, shape(spread * x), ax=ax)
    assert ("log scale" in ax.get_xlabel()) == (ax.get_xscale() != "linear")
    assert 5 <= len(ax.get_xticks()) <= 11


def test_outputs_with_no_order_are_not_joined(ax):
    fsens.plot.series(made([[0.1, 0.5, 0.2]], outputs=["cost", "mass", "life"]), ax=ax)
    assert [line.get_linestyle() for line in ax.lines] == ["None"]


def test_the_heat_map_of_a_report_names_the_outputs_that_follow(ax):
    draw_heatmap(ax, made(np.full((2, 200), 0.3)), [41, 42, 150])
    assert {"y42", "y43", "y151"} <= set(drawn_text(ax))


def test_the_runs_come_with_their_median_and_spread(ax):
    x, noise = np.random.default_rng(1).random((2, 50_000))
    draw_runs(ax, Column("x", x), Column("y", 2 * x + noise))
    places, medians = ax.lines[0].get_data()
    assert medians == pytest.approx(2 * places + 0.5, abs=0.04)
    across, up = ax.collections[0].get_paths()[0].vertices.T
    assert np.abs(up - 2 * across - 0.5) == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("name", [*awkward_columns(), "yes or no"])
def test_awkward_runs_can_be_drawn_and_described(name, ax):
    plain = np.random.default_rng(3).normal(size=300)
    column = awkward_columns().get(name, plain > 1)
    for x, y in (column, plain), (plain, column), (column[:8], column[:8]):
        ax.clear()
        pair = read_runs({"cause": x}, {"effect": y}).columns
        draw_runs(ax, *pair)
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
        assert "cause" in direction(*pair)


def test_the_profile_is_high_where_the_input_acts(ax):
    x, noise = np.random.default_rng(1).random((2, 20_000))
    fsens.plot.profile(x, noise + (x > 0.8), ax=ax)
    starts, heights = np.transpose([(bar.get_x(), bar.get_height()) for bar in ax.patches])
    # The two laws of y do not overlap, so delta at x is the share of the other one.
    assert heights[starts < 0.7] == pytest.approx(0.2, abs=0.05)
    assert heights[starts > 0.85] == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("name", awkward_columns())
@pytest.mark.parametrize("plot", ["densities", "profile"])
def test_awkward_columns_can_be_drawn_as_input_and_output(plot, name, ax):
    column = awkward_columns()[name]
    plain = np.random.default_rng(3).normal(size=300)
    for x, y in (column, plain), (plain, column), (column[:8], column[:8]):
        ax.clear()
        getattr(fsens.plot, plot)({"cause": x}, {"effect": y}, ax=ax)
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
        assert ax.patches or ax.lines
    assert "cause" in " ".join(drawn_text(ax))


def test_convergence_ends_at_the_result_of_all_runs(ax):
    x = np.random.default_rng(1).normal(size=(1000, 2))
    y = x @ [1, 2]
    fsens.plot.convergence(x, y, ax=ax)
    sizes, values = ax.lines[0].get_data()
    assert sizes.tolist() == [1000, 500, 250, 125, 62, 31]
    assert values[0] == fsens.analyze(x, y, index="delta")["delta"].value[1]


@pytest.mark.parametrize("plot", ["ranking", "heatmap", "series"])
def test_names_are_drawn_as_they_are_spelled(plot, ax):
    options = {"top": len(HOSTILE_NAMES)}
    texts = drawn_text(getattr(fsens.plot, plot)(hostile(), ax=ax, **options))
    assert {printable(name) for name in HOSTILE_NAMES if len(printable(name)) <= 24} <= set(texts)


@pytest.mark.parametrize("plot", ["densities", "profile", "convergence"])
def test_dollars_in_the_names_of_runs_start_no_formula(plot, ax):
    x = np.repeat(["$a^$", "_b"], 50)
    getattr(fsens.plot, plot)({"$x_$": x}, {r"$\y$": np.arange(100.0)}, ax=ax)
    text = " ".join(drawn_text(ax))
    assert "$x_$" in text
    assert r"$\y$" in text


def test_bad_arguments_are_named(ax):
    result, x = made([[0.1, 0.2]]), np.arange(20.0).reshape(10, 2)
    for error, message, draw in [
        (ValueError, "output='y1'", lambda: fsens.plot.ranking(result, ax=ax)),
        (ValueError, "unknown column 'z'", lambda: result.plot(output="z", ax=ax)),
        (ValueError, "top is 0", lambda: result.plot(top=0, ax=ax)),
        (ValueError, "no index 'mi'", lambda: result.plot(index="mi", ax=ax)),
        (TypeError, "ax is", lambda: result.plot(ax=ax.figure)),
        (TypeError, "result is", lambda: fsens.plot.ranking({}, ax=ax)),
        (ValueError, "times", lambda: fsens.plot.series(result, times=[1], ax=ax)),
        (TypeError, "S1", lambda: fsens.plot.sobol(result, [0.1], output=0, ax=ax)),
        (ValueError, "match", lambda: fsens.plot.sobol(made([0.1]), {"S1": x, "ST": x}, ax=ax)),
        (ValueError, "input='x1'", lambda: fsens.plot.densities(x, x[:, 0], ax=ax)),
        (ValueError, "on_invalid", lambda: fsens.plot.profile(x[:, 0], np.nan * x[:, 0], ax=ax)),
        (ValueError, "shape", lambda: fsens.plot.surrogate(np.sin, x, x[:, 0], ax=ax)),
    ]:
        with pytest.raises(error, match=message):
            draw()


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_plot_is_written_in_the_format_of_its_name(suffix, start, tmp_path):
    write_plot(made([0.3, 0.1]), tmp_path / f"ranking.{suffix}")
    assert (tmp_path / f"ranking.{suffix}").read_bytes().startswith(start)


def test_an_unknown_format_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match=r"\.png"):
        write_plot(made([0.3]), tmp_path / "ranking.doc")
    assert not list(tmp_path.iterdir())


def test_without_axes_a_figure_is_made_and_no_setting_changes():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    figure = made([0.3]).plot().figure
    assert pyplot.gcf() is figure
    pyplot.close(figure)
    assert dict(matplotlib.rcParams) == before


def test_matplotlib_is_imported_only_to_draw():
    code = "import sys, fsens; fsens.plot.ranking; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code]).returncode == 0


def test_without_matplotlib_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*fsens\[plot\]"):
        made([0.3]).plot()
