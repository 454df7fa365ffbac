"""What a report says in words, and which pictures of many outputs it draws."""

import numpy as np
import pytest
from results import made

import fsens
from fsens._data.columns import Column
from fsens._data.runs import read_runs
from fsens._report import findings
from fsens._report.directions import direction, in_failures
from fsens._report.fixing import fixing_advice
from fsens._report.origin import column_table
from fsens._report.overview import form_a_series, outputs_in_detail

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
X, NOISE = np.random.default_rng(0).random((2, 2000))
SHAPES = {
    "the median of y rises from": X + NOISE,
    "the median of y falls from": np.exp(-9 * X + NOISE),
    "rises to": NOISE - 9 * (X - 0.5) ** 2,
    "falls to": NOISE + 4 * np.abs(X - 0.3),
    "rises and falls in turn": NOISE + np.sin(20 * X),
    "the spread of y widens.": (NOISE - 0.5) * (0.1 + X),
    "the mean of y rises": np.maximum(X + NOISE - 1.6, 0),
    'the share of runs in which "y" is 1 falls': 1.0 * (NOISE > X),
    "no plain rise or fall": NOISE,
}


@pytest.mark.parametrize("words", SHAPES)
def test_the_direction_of_an_effect(words):
    assert words in direction(Column("x", X), Column("y", SHAPES[words]))


def test_the_figures_of_a_direction_are_the_models():
    level = np.floor(3 * X)
    y = Column("y", np.where(NOISE < 0.2, -999, 10 - 2 * level + NOISE / 1000))
    assert direction(Column("x", level), y) == (
        "As x goes from 0 to 2, the median of y falls from 10 to 6."
    )
    assert "highest for oak (10), and lowest for yew (6)" in direction(
        Column("x", level, ("oak", "pine", "yew")), y
    )


def test_a_list_of_names_never_runs_into_a_number():
    result = made([0.3, 0.29, 0.1, 0.295, 0.05, 0])
    assert findings.what_matters(result, 0) == (
        "Of the inputs, x1 moves it most, with a delta of 0.300, though x4 and x2 may matter as "
        "much. Next come x3 and x5. The effect of x6 cannot be told from noise."
    )


def test_whether_more_runs_would_help():
    # Intervals of ±0.01 must shrink to half a gap of 0.01, which takes four times the runs.
    assert "about 4,000 runs" in " ".join(findings.about_more_runs(made([0.3, 0.29]), [0]))
    settled = " ".join(findings.about_more_runs(made([0.3, 0.1, 0.01]), [0]))
    assert "settled" in settled
    assert "Noise can hide a delta of 0.02" in settled


def test_a_design_that_ranks_nothing_needs_another_design():
    x = 0.5 + np.kron(np.eye(4), np.linspace(-0.4, 0.4, 20)[:, None])
    result = fsens.analyze(x, x[:, 0])
    assert not findings.ranks_the_model(result)
    assert "Latin hypercube" in findings.about_more_runs(result, [0])[0]


def test_an_input_that_never_varied_is_not_said_to_be_negligible():
    x = {"load": X, "stuck": 0 * X}
    result, runs = fsens.analyze(x, X), read_runs(x, X)
    assert "stuck" not in " ".join(fixing_advice(result, runs, runs))
    assert "x2" not in advice([0.9, 0], runs=read_runs(np.c_[X, 0 * X], X))


def test_only_outputs_that_follow_each_other_are_joined():
    wave = 0.3 + 0.2 * np.array([[1], [-1]]) * np.sin(np.arange(30) / 3)
    assert form_a_series(made(wave))
    assert not form_a_series(made(wave, outputs=[f"{chr(945 + k)}-rate" for k in range(30)]))
    assert not form_a_series(made(np.random.default_rng(1).permutation(wave, axis=1)))


def test_each_leading_input_gets_the_output_that_it_moves_most():
    delta = np.full((3, 20), 0.1)
    delta[0, 4:7], delta[1, 15], delta[2] = [0.8, 0.9, 0.8], 0.3, 0
    assert outputs_in_detail(made(delta)) == [5, 15]


def test_the_summary_of_the_columns():
    x = {"kind": ["a", "b", "a", "a", "a"], "size": [1, 2, np.nan, 4.5, 3]}
    rows = column_table(read_runs(x, {"y": [0, 0, 0, 7, 9]})).rows
    assert rows[0] == ["y", "output", "3", "0", "0", "0", "9", "0 (60%)"]
    assert rows[1] == ["kind", "input", "2", "0", "", "", "", "a (80%), b (20%)"]
    assert [*rows[2][:5], rows[2][6]] == ["size", "input", "4", "1", "1", "4.5"]


def advice(totals, *, error=0.01, runs=None, **others):
    indices = {"sobol_total": totals, **others}
    indices = {name: made(own, error=error)["delta"] for name, own in indices.items()}
    return " ".join(fixing_advice(made(totals, indices=indices), runs, runs))


def test_total_indices_must_be_small_together():
    assert "x2 can be fixed at its median: the squared error stays under 4.4% of" in advice(
        [0.9, 0.001, 0.045]
    )
    some = advice([0.9, 0.02, 0.002, 0.03, 0.001], error=0.001)  # each alone is small
    assert some.startswith(
        "x3 and x5 can be fixed at their medians: the squared error stays under 2%"
    )
    assert "The effect of x2 and x4 looks small, but" in some
    assert advice([[0.5, 0.5], [0.0, 0.2]]).startswith("No input")
    assert advice([0.5, 0], error=0.1).startswith("No input")
    assert advice([[0.5, 0], [0.01, 0]], error=0).startswith("x2 can")  # one output is constant


def test_no_index_in_the_table_may_speak_against_fixing():
    assert advice([0.5, 0.4], delta=[0.5, 0]).startswith("No input")
    assert advice([0.5, 0], sobol_first=[0.5, 0.4]).startswith("No input")
    assert next(fixing_advice(made([0.5, 0]))).startswith("No input")  # delta alone cannot show it


@pytest.mark.parametrize("count", [3, 25])
def test_shares_that_add_up_are_kept_though_their_total_indices_are_0(count):
    shares = np.random.default_rng(1).dirichlet(np.full(count, 4), 500)
    runs = read_runs(np.c_[X[:500], shares], X[:500] + count * shares[:, 0])
    text = advice([0.3] + [0] * count, error=1e-4, runs=runs)
    assert text.startswith("No input")
    assert "Keep x2, x3" in text


def test_inputs_that_act_only_together_are_not_fixed():
    x = np.random.default_rng(2).uniform(-1, 1, (3000, 4))
    for y, opening in [
        (x[:, 0] + np.sign(x[:, 1] * x[:, 2]), "No input"),  # each alone has a delta of 0
        (x[:, 0] + x[:, 1], "x3 and x4 can be fixed"),
    ]:
        runs = read_runs(x, y)
        assert next(fixing_advice(fsens.analyze(x, y), runs, runs)).startswith(opening)


def test_a_rare_failure_allows_less_to_be_fixed():
    indices = {"sobol_total": made([0.9, 0.001])["delta"]}
    for chance, opening in (0.2, "x2 can"), (1e-6, "No input"):
        result = made(
            [0.9, 0.001], indices=indices, probability=fsens.Estimate(*[np.array(chance)] * 3)
        )
        assert next(fixing_advice(result)).startswith(opening)


def test_an_order_is_not_settled_while_noise_may_hide_a_greater_input():
    def said(delta, **fields):
        return findings.about_more_runs(made(delta, error=0.1, **fields), [0])[0]

    assert "may outrank x1" in said([0.3, 0.19])
    assert "settled" in said([0.5, 0.1])
    assert "settled" not in said([0.5, 0.1], notes=[fsens.Note("Few.", "too_few_events")])


def test_no_number_of_runs_is_promised_below_a_surrogates_floor():
    assert "about 4,000 runs would halve" in findings.about_more_runs(made([0.3]), [0])[-1]
    assert "cannot be counted on" in findings.about_more_runs(made([0.3], _floor=0.015), [0])[-1]


def test_an_inputs_own_tail_is_no_spread_of_the_output():
    x = Column("x", np.exp(np.random.default_rng(1).normal(size=2000)))
    assert "spread" not in direction(x, Column("y", x.values + NOISE / 10))
    assert "spread widens" in direction(x, Column("y", x.values * NOISE))


def test_a_trend_needs_as_many_independent_runs():
    x, y = Column("x", X), Column("y", 0.3 * X + NOISE)
    assert "rises" in direction(x, y)
    assert "no plain rise" in direction(x, y, effective_n=30)


@pytest.mark.parametrize(
    ("fails", "words"),
    [
        (X > 0.8, f"high values of x: on average {X[X > 0.8].mean():.3g}"),
        (X < 0.2, "low values of x"),
        (np.abs(X - 0.5) < 0.1, "middling values"),
        (np.abs(X - 0.5) > 0.4, "both low and high"),
        (NOISE > 0.9, "do not show"),
    ],
)
def test_where_an_input_lies_in_the_failures(fails, words):
    assert words in in_failures(Column("x", X), Column("x", X[fails]), fails.sum())


def test_the_category_that_fails():
    kind = Column("wood", np.tile([0.0, 1, 1, 1], 50), ("oak", "pine"))
    assert in_failures(kind, kind.take(kind.values == 0), 50) == (
        "Failure comes with wood = oak: 100% of the failures, against 25% of all cases."
    )
