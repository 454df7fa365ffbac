"""What a report says in words, and which pictures of many outputs it draws."""

import numpy as np
import pytest
from results import made

import fsens
from fsens._data.columns import Column
from fsens._data.runs import read_runs
from fsens._report import findings
from fsens._report.directions import direction
from fsens._report.findings import fixing_advice
from fsens._report.origin import column_table
from fsens._report.overview import form_a_series, outputs_in_detail
from fsens._result.ranking import rank

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
X, NOISE = np.random.default_rng(0).random((2, 2000))
SHAPES = {
    "the median of y rises from": X + NOISE,
    "the median of y falls from": np.exp(-9 * X + NOISE),
    "rises to": NOISE - 9 * (X - 0.5) ** 2,
    "falls to": NOISE + 4 * np.abs(X - 0.3),
    "rises and falls in turn": NOISE + np.sin(20 * X),
    "the spread of y widens. Its median hardly moves": (NOISE - 0.5) * (0.1 + X),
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
    assert findings.what_matters(result, rank(result, 0)) == (
        "Of the inputs, x1 moves it most, with a delta of 0.300, though x4 and x2 may matter as "
        "much. Next come x3 and x5. The effect of x6 cannot be told from noise."
    )


def test_whether_more_runs_would_help():
    # Intervals of ±0.01 must shrink to half a gap of 0.01, which takes four times the runs.
    assert "about 4,000 runs" in " ".join(findings.about_more_runs(made([0.3, 0.29]), [0]))
    settled = " ".join(findings.about_more_runs(made([0.3, 0.1, 0.01]), [0]))
    assert "settled" in settled
    assert "noise can hide a delta of 0.02" in settled


def test_a_design_that_ranks_nothing_needs_another_design():
    x = 0.5 + np.kron(np.eye(4), np.linspace(-0.4, 0.4, 20)[:, None])
    result = fsens.analyze(x, x[:, 0])
    assert not findings.ranks_the_model(result)
    assert "Latin hypercube" in findings.about_more_runs(result, [0])[0]


def test_an_input_that_never_varied_is_not_said_to_be_negligible():
    result = fsens.analyze({"load": X, "stuck": 0 * X}, X + NOISE)
    assert "stuck" not in " ".join(fixing_advice(result))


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
