"""The surrogate method with a limit. Expected values come from the normal law, or from counting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import fsens
from fsens import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
NORMAL = stats.norm()
THREE = Inputs(dict.fromkeys("abc", NORMAL))


def plane(x):
    """Standard normal, and c is ignored."""
    return 0.8 * x[:, 0] + 0.6 * x[:, 1]


def studied(model, inputs=THREE, n=40, **options):
    options = {"design": "adaptive", "method": "surrogate", "rng": 1} | options
    return fsens.analyze_model(model, inputs, n, **options)


def doubts(result):
    return {note.code for note in result.notes if note.is_doubt}


def holds(estimate, truth):
    return bool(np.all((estimate.low <= truth) & (truth <= estimate.high)))


def points(result):
    (found,) = result._failure_points
    return found


def normal_target(correlation, limit):
    """Of a normal input with that correlation to a standard normal output."""

    def excess(z):
        given = NORMAL.sf((limit - correlation * z) / np.sqrt(1 - correlation**2))
        return max(given / NORMAL.sf(limit) - 1, 0) * NORMAL.pdf(z)

    return integrate.quad(excess, -9, 9, points=[0, limit * correlation], limit=200)[0]


@pytest.mark.parametrize("limit", [{"above": 5.5}, {"below": -3}])
def test_a_plane_beyond_the_tables_of_the_laws(limit):
    result, (value,) = studied(plane, **limit), limit.values()
    chance, truth = result.probability, NORMAL.sf(abs(value))
    assert holds(chance, truth) and chance.high < 1.1 * chance.low
    target = [normal_target(0.8, abs(value)), normal_target(0.6, abs(value)), 0]
    assert holds(result["target"], target)
    assert_allclose(result["target"].value, target, atol=0.01)
    assert result.significant.tolist() == [True, True, False]
    (point,) = points(result)
    assert_allclose(list(point.values.values()), value * np.array([0.8, 0.6, 0]), atol=0.03)
    assert_allclose([point.distance, point.share], [abs(value), 1], atol=0.01)
    assert (result.design, result.n, doubts(result)) == ("adaptive", 40, set())


def test_each_way_to_fail_has_its_point_and_its_share():
    result = studied(lambda x: np.maximum(x[:, 0] - 3.5, -x[:, 1] - 3.8), n=80, above=0)
    chances = NORMAL.sf([3.5, 3.8])
    assert holds(result.probability, chances.sum() - chances.prod())
    found = points(result)
    assert_allclose([p.distance for p in found], [3.5, 3.8], atol=0.1)
    assert_allclose([p.share for p in found], chances / chances.sum(), atol=0.05)


def test_parts_that_must_both_fail_meet_in_one_point():
    result = studied(lambda x: np.minimum(x[:, 0] - 2.5, 2 * (x[:, 1] - 2)), n=60, above=0)
    chance, (point,) = result.probability, points(result)
    assert holds(chance, NORMAL.sf([2.5, 2]).prod()) and chance.high < 1.15 * chance.low
    assert_allclose(list(point.values.values()), [2.5, 2, 0], atol=0.05)


def test_several_ways_to_fail_among_many_inputs_may_not_be_all():
    inputs = Inputs(dict.fromkeys("abcdefgh", NORMAL))
    result = studied(lambda x: x[:, 0] ** 2, inputs, 60, above=16)
    assert holds(result.probability, 2 * NORMAL.sf(4)) and "failure_unseen" in doubts(result)
    assert result.probability.high > 2 * result.probability.value


def test_two_limits():
    assert holds(studied(plane, n=60, above=4, below=-3.7).probability, NORMAL.sf([4, 3.7]).sum())
    band = studied(plane, above=1, below=1.01).probability
    assert holds(band, NORMAL.sf(1) - NORMAL.sf(1.01))


def test_a_region_that_surrounds_the_origin():
    result = studied(lambda x: x[:, 0] ** 2 + x[:, 1] ** 2, n=60, above=25)
    assert holds(result.probability, np.exp(-12.5))


def test_correlated_inputs_with_long_tails():
    laws = {"load": stats.lognorm(0.8), "strength": stats.lognorm(0.6), "echo": stats.gumbel_r()}
    inputs = Inputs(laws, correlation={("load", "strength"): 0.5, ("load", "echo"): 0.6})
    result, spread = studied(lambda x: x[:, 0] / x[:, 1], inputs, above=20), np.sqrt(0.52)
    limit = np.log(20) / spread
    assert holds(result.probability, NORMAL.sf(limit))
    correlations = np.array([0.8 - 0.3, 0.4 - 0.6, 0.48]) / spread
    assert holds(result["target"], [normal_target(r, limit) for r in correlations])


def test_categories_and_counts():
    grades, shifts = {"soft": 0.1, "hard": 0.6, "mixed": 0.3}, np.array([1.0, -1.0, 0.0])
    inputs = Inputs({"load": NORMAL, "grade": grades, "flaws": stats.poisson(1)})

    def model(x):
        return x[:, 0] + shifts[x[:, 1].astype(int)] + 0.3 * x[:, 2]

    result, flaws = studied(model, inputs, 60, above=5), np.arange(30)
    prior = np.array(list(grades.values()))
    joint = prior * (stats.poisson(1).pmf(flaws) @ NORMAL.sf(5 - shifts - 0.3 * flaws[:, None]))
    assert holds(result.probability, joint.sum())
    assert_allclose(result["target"].value[1], joint[0] / joint.sum() - 0.1, atol=0.02)
    assert points(result)[0].values["grade"] == "soft"


def test_groups():
    inputs, groups = Inputs(dict.fromkeys("abcd", NORMAL)), {"two": ["a", "b"], "rest": ["c", "d"]}
    result = studied(lambda x: x @ [0.3, 0.4, 0.75**0.5, 0], inputs, above=3, groups=groups)
    truth = [normal_target(0.5, 3), normal_target(0.75**0.5, 3)]
    assert holds(result["target"], truth)
    assert_allclose(result["target"].value, truth, atol=0.02)


def test_each_output_has_its_own_probability():
    result = studied(lambda x: {"near": plane(x) + 1, "far": x[:, 2]}, above=4)
    assert holds(result.probability, NORMAL.sf([3, 4]))


def test_noise_counts_and_is_named():
    rng = np.random.default_rng(0)
    result = studied(lambda x: 0.8 * x[:, 0] + rng.normal(0, 0.6, len(x)), n=100, above=3)
    assert holds(result.probability, NORMAL.sf(3))
    assert "failure_by_noise" in doubts(result)


def test_an_output_with_a_floor():
    result = studied(lambda x: np.maximum(plane(x) - 1, 0), n=60, above=2)
    assert holds(result.probability, NORMAL.sf(3))


def test_no_run_need_fail():
    result = studied(plane, n=60, above=4, design="lhs")
    assert holds(result.probability, NORMAL.sf(4)) and result.probability.high < 0.01
    assert "limit_not_crossed" in doubts(result)


@pytest.mark.parametrize("design", ["adaptive", "random"])
@pytest.mark.parametrize("model", [lambda x: np.tanh(x[:, 0]), lambda x: 0 * x[:, 0]])
def test_a_limit_out_of_reach_is_never_certain(model, design):
    result = studied(model, n=24, above=50, design=design)
    assert result.probability.low == 0 and result.probability.high > 1e-3
    assert "limit_not_crossed" in doubts(result)
    assert holds(result["target"], 0) and holds(result["target"], 1)


def test_failure_that_is_nearly_certain():
    result = studied(plane, above=-3)
    assert holds(result.probability, NORMAL.cdf(3)) and result.probability.high < 1
    assert points(result)[0].distance < 0.1


def test_without_the_laws_the_interval_is_no_narrower_than_a_count():
    x = THREE.sample(200, rng=2)
    result = fsens.analyze(x, plane(x), above=3.5, method="surrogate")
    assert result.probability.low == 0 and result.probability.high >= 1 - 0.025 ** (1 / 200) - 1e-9
    assert "distributions_needed" in doubts(result)
    with pytest.raises(ValueError, match="pass the distributions as inputs="):
        fsens.analyze(x, plane(x), above=3.5, method="surrogate", design="adaptive")


def test_of_many_runs_those_near_the_limit_are_fitted():
    x = THREE.sample(4000, rng=2)
    result = fsens.analyze(x, plane(x), above=3, method="surrogate", inputs=THREE)
    assert holds(result.probability, NORMAL.sf(3))
    assert result.probability.high < 1.1 * result.probability.low


def test_the_count_of_failures_overrules_a_surrogate():
    x, rng = THREE.sample(700, rng=2), np.random.default_rng(0)
    y = rng.uniform(size=700) + 0.01 * x[:, 0]  # nothing like normal noise
    result = fsens.analyze(x, y, above=0.65, method="surrogate", inputs=THREE)
    assert holds(result.probability, 0.35)


@pytest.mark.parametrize(("limit", "method"), [(4, "surrogate"), (0, "copula")])
def test_auto_fits_where_few_runs_fail(limit, method):
    assert studied(plane, n=256, above=limit, design="lhs", method="auto").method == method


def test_no_method_takes_chosen_runs_for_a_sample():
    x = 2 * THREE.sample(300, rng=1)
    counted = fsens.analyze(x, plane(x), above=1, design="adaptive")
    assert (counted.probability.low, counted.probability.high) == (0, 1)
    assert "unsuitable_design" in doubts(counted)
    fitted = fsens.analyze(x, plane(x), above=0.5, design="adaptive", inputs=THREE, method="auto")
    assert holds(fitted.probability, NORMAL.sf(0.5))


def test_the_same_bits_on_any_number_of_threads():
    one, two = (studied(plane, n=24, above=4, threads=threads) for threads in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert_array_equal(one.probability.high, two.probability.high)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"given": ["a"]}, "takes no given="), ({"method": "copula"}, 'pass method="surrogate"')],
)
def test_mistakes_are_found_before_any_run(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        studied(lambda x: 1 / 0, above=1, **options)


def test_a_category_that_no_run_holds_may_always_fail():
    inputs = Inputs(dict.fromkeys("ab", NORMAL) | {"valve": {"open": 0.999, "stuck": 0.001}})
    x = inputs.sample(60, rng=1) * [2, 2, 0]
    options = {"method": "surrogate", "design": "adaptive", "inputs": inputs}
    result = fsens.analyze(x, plane(x), above=3.5, **options)
    assert holds(result.probability, 0.999 * NORMAL.sf(3.5) + np.array([0, 0.001]))
    assert "extrapolation" in doubts(result) and result["target"].high[2] > 0.8


@pytest.mark.parametrize("spread", [0, 0.1, 0.25])
def test_a_range_that_no_run_reaches_may_always_fail(spread):
    x = THREE.sample(200, rng=1) * [1.5, spread, 1]
    y = np.maximum(x[:, 0], 3 * x[:, 1] - 4)  # b never leads in these runs
    result = fsens.analyze(x, y, above=2, inputs=THREE, method="surrogate")
    assert holds(result.probability, 1 - NORMAL.cdf(2) ** 2)
    assert [note.inputs for note in result.notes if note.code == "extrapolation"] == [("x2",)]
    assert result["target"].high[1] > 0.5 > result["target"].low[0]


@pytest.mark.parametrize("correlation", [0.9, 0.99, 1])
def test_runs_whose_inputs_move_together_leave_the_rest_in_doubt(correlation):
    x = 1.3 * THREE.sample(200, rng=1)
    x[:, 1] = correlation * x[:, 0] + np.sqrt(1 - correlation**2) * x[:, 1]
    y = np.maximum(x[:, 2], 2 * np.abs(x[:, 0] - x[:, 1]) - 3)
    truth = 1 - NORMAL.cdf(2) * (1 - 2 * NORMAL.sf(2.5 / np.sqrt(2)))
    options = {"inputs": THREE, "method": "surrogate"}
    failure, whole = fsens.analyze(x, y, above=2, **options), fsens.analyze(x, y, **options)
    assert holds(failure.probability, truth)
    for result in failure, whole:
        assert any("mixes of values" in n and n.code == "extrapolation" for n in result.notes)


def test_inputs_that_move_together_by_their_law_leave_no_doubt():
    line = np.linspace(0, 1, 400)
    inputs = Inputs({("a", "b"): np.c_[line, 2 * line + 1], "c": NORMAL})
    x = inputs.sample(200, rng=1) * [1, 1, 1.6]
    result = fsens.analyze(x, x[:, 2], above=2, inputs=inputs, method="surrogate")
    assert holds(result.probability, NORMAL.sf(2)) and "extrapolation" not in doubts(result)


@pytest.mark.parametrize("steps", [15, 41])
def test_sweeps_of_one_input_at_a_time_cannot_tell_a_probability(steps):
    x = np.kron(np.eye(3), np.linspace(-4, 4, steps)[:, None])
    y = x[:, 0] + 3 * x[:, 1] * x[:, 2]
    result = fsens.analyze(x, y, above=2, inputs=THREE, method="surrogate")
    assert result.design == "one_at_a_time" and "extrapolation" in doubts(result)
    assert (result.probability.low, result.probability.high) == (0, 1)


def test_chosen_runs_are_doubted_only_under_far_wider_laws():
    x = THREE.sample(20, rng=1)
    x = np.vstack([x, [2.4, 1.8, 0] + 0.3 * THREE.sample(300, rng=2)])
    options = {"above": 3, "method": "surrogate", "design": "adaptive"}
    own = fsens.analyze(x, plane(x), inputs=THREE, **options)
    assert holds(own.probability, NORMAL.sf(3)) and own.probability.high < 2 * NORMAL.sf(3)
    wider = Inputs({"a": NORMAL, "b": NORMAL, "c": stats.norm(0, 10)})
    assert "extrapolation" in doubts(fsens.analyze(x, plane(x), inputs=wider, **options))


def test_runs_that_reach_further_than_the_laws_leave_no_doubt():
    x = 2 * THREE.sample(100, rng=1)
    result = fsens.analyze(x, plane(x), above=2, inputs=THREE, method="surrogate")
    assert holds(result.probability, NORMAL.sf(2)) and not doubts(result)
    assert result.probability.high < 1.1 * NORMAL.sf(2)


def test_a_count_with_no_failure_forecasts_no_runs():
    result = fsens.analyze_model(plane, THREE, 200, above=9, tol=0.1, rng=1)
    assert "no output has varied yet" in result.notes[-1]
