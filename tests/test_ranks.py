"""How sure a ranking is."""

import numpy as np
import pytest
from results import made, unbounded
from scipy import stats

import fsens


def limits(result, **options):
    return [ends.tolist() for ends in result.ranks(**options)]


def test_inputs_are_ordered_where_their_intervals_part():
    assert limits(made([0.1, 0.4, 0.39, 0.0])) == [[3, 1, 1, 4], [3, 2, 2, 4]]
    assert limits(made([0.1, 0.4, 0.37], error=0.02), index="mutual_information")[1] == [3, 1, 2]
    assert limits(made([[0.5, 0.1], [0.2, 0.1]])) == [[[1, 1], [2, 1]], [[1, 2], [2, 2]]]
    assert limits(made([0.0, 0.0], error=0)) == [[1, 1], [2, 2]]
    assert limits(made([0.3])) == [[1], [1]]
    assert limits(unbounded()) == [[3, 1, 1], [3, 2, 2]]
    with pytest.raises(ValueError, match="no index 'hellinger'"):
        made([0.3]).ranks(index="hellinger")


def test_the_limits_hold_for_many_inputs_at_once():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):  # all but tied, so that any order may be the true one
        best, worst = made(rng.normal(0.5, 0.01, 100), error=0.0196).ranks()
        held.append((best == 1).all() and (worst == 100).all())
    assert np.mean(held) >= 0.95


def test_overlapping_intervals_say_what_would_part_them():
    text = str(made([0.30, 0.31, 0.1], error=0.0149))  # they must shrink to a third
    assert "Ranks that the runs leave open: x2 (1 to 2), x1 (1 to 2)." in text
    assert "about 8,900 runs would separate x2 and x1" in text
    assert "cannot tell how many would separate" in str(made([0.3, 0.3]))
    assert "separate" not in str(made([0.3, 0.2, 0.0, 0.0]))


def test_the_ranks_of_an_analysis():
    x = np.random.default_rng(1).normal(size=(4000, 4))
    assert limits(fsens.analyze(x, x @ [1, 3, 1, 0])) == [[2, 1, 2, 4], [3, 1, 3, 4]]


def test_a_forecast_allows_for_what_runs_cannot_narrow(tmp_path):
    # Of half-widths of 0.05, 0.03 stays. The other 0.04 must shrink to 0.016, for a sum of 0.034.
    made([0.3, 0.368001], error=0.05, _floor=0.03).save(tmp_path / "result.json")
    assert "about 6,300 runs would separate" in str(fsens.load(tmp_path / "result.json"))
    assert "More runs may not separate x2 and x1" in str(made([0.3, 0.35], error=0.05, _floor=0.03))


@pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
def test_no_number_of_runs_is_promised_for_a_surrogates_own_error():
    inputs = fsens.Inputs(dict.fromkeys("ab", stats.norm()))
    x = inputs.sample(64, rng=1)
    equal = fsens.analyze(x, x.sum(axis=1), method="surrogate", inputs=inputs)
    pdd = fsens.PDD.from_data(x, x @ [1, 1.1] + 0.15 * np.sin(99 * x[:, 0]), inputs)
    for result in (equal, fsens.analyze_model(pdd, inputs, 2000, rng=1)):
        assert "More runs may not separate" in str(result)
