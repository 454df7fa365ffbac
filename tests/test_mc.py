import pickle

import numpy as np
import pytest
from scipy import stats

import fsens
from fsens._analysis.options import check_options
from fsens._data.runs import read_runs
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.mc.method import Mc

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

SLOPES = np.array([1, 1.1, 1.2, 1.3, 1.4, 1.5])
DECAYING = np.exp(-np.abs(np.subtract.outer(range(6), range(6))))
NAMES = [f"x{i + 1}" for i in range(6)]
INDEPENDENT = fsens.Inputs(dict.fromkeys(NAMES, stats.norm()))
CORRELATED = fsens.Inputs(dict.fromkeys(NAMES, stats.norm()), correlation=DECAYING)
UNIFORM = fsens.Inputs({"a": stats.uniform(), "b": stats.uniform()})


def mc(model, inputs, densities, n=50_000, rng=1, **options):
    return fsens.analyze_model(
        model, inputs, n, rng=rng, method="mc", densities=densities, **options
    )


def linear(inputs=CORRELATED, slopes=SLOPES, **options):
    return mc(lambda x: x @ slopes, inputs, fsens.linear_normal(inputs, slopes), **options)


def sum_of_uniforms(known):
    return stats.uniform(*known.values(), 1) if known else stats.triang(0.5, 0, 2)


def assert_near(estimate, exact):
    """Within four standard errors."""
    assert (np.abs(estimate.value - exact) <= estimate.high - estimate.low + 1e-12).all()


def notes_on(result, words):
    return [note for note in result.notes if words in note]


def normal_information(covariance, group, outputs, given=()):
    def entropy(*parts):
        chosen = [i for part in parts for i in part]
        return np.linalg.slogdet(covariance[np.ix_(chosen, chosen)])[1] / 2

    together = entropy(given, group, outputs) + entropy(given)
    return entropy(given, group) + entropy(given, outputs) - together


def test_table_2():
    integrated = {
        "total_variation": [0.278, 0.388, 0.463, 0.512, 0.514, 0.411],
        "reverse_kl": [0.086, 0.157, 0.215, 0.256, 0.258, 0.174],
        "neyman": [0.187, 0.370, 0.536, 0.668, 0.674, 0.416],
        "hellinger": [0.045, 0.086, 0.120, 0.145, 0.146, 0.095],
    }
    result = linear(n=10**6, index=list(integrated))
    for name, values in integrated.items():
        np.testing.assert_allclose(
            result[name].value, values, atol=0.025 if name == "neyman" else 0.004
        )
    assert "'x4', 'x5'" in notes_on(result, "neyman seem to have no finite variance")[0]
    assert len(result.notes) == 1


def test_every_index_agrees_with_quadrature_on_a_normal_pair():
    rho = 0.2
    inputs = fsens.Inputs({"a": stats.norm(5, 3), "b": stats.norm(-1, 0.1)})
    slopes = np.array([rho / 3, np.sqrt(1 - rho**2) / 0.1])
    own = fsens.Divergence(lambda t: (1 - t) ** 2 / (2 * t + 2), name="le_cam")
    steep = fsens.Divergence(lambda t: t**1.5 - 1, name="steep")
    names = ["delta", "forward_kl", "reverse_kl", "hellinger", "pearson", "neyman", "jeffreys"]
    index = [*names, "triangular", "alpha(0.5)", "alpha(-2)", "vajda(1.5)", own, steep]
    densities = fsens.linear_normal(inputs, slopes, intercept=7)
    result = mc(lambda x: x @ slopes + 7, inputs, densities, index=index, groups={"a": ["a"]})
    x, y = np.meshgrid(*[np.linspace(-9, 9, 601)] * 2)
    joint = stats.norm.pdf(x) * stats.norm.pdf(y, rho * x, np.sqrt(1 - rho**2))
    t = stats.norm.pdf(x) * stats.norm.pdf(y) / joint
    for f in check_options(["a"], index=index).divergences:
        assert_near(result[f.name], np.average(f(t), weights=joint))


def test_counts_the_mass_where_no_run_can_fall():
    """For a sum of two uniform inputs t is the triangular density of y, whose mean is 2/3."""
    own = fsens.Divergence(lambda t: np.abs(t - 1) / 2, name="own")
    index = ["delta", own, "hellinger", "mutual_information", "forward_kl"]
    result = mc(lambda x: x.sum(axis=1), UNIFORM, sum_of_uniforms, index=index)
    exact = {"delta": 1 / 3, "own": 1 / 3, "hellinger": 0.4, "mutual_information": 0.5}
    for name, value in exact.items():
        assert_near(result[name], value)
    assert result.notes == tuple(notes_on(result, "forward_kl is likely infinite for 'a', 'b'"))
    assert result.notes


def test_pearson_of_a_dominant_input_is_noted_and_forward_kl_of_mild_ones_is_not():
    dominant = linear(INDEPENDENT, np.array([10, 1.2, 0.6, 0, 0, 0]), index="pearson")
    assert notes_on(dominant, "pearson is likely infinite for 'x1', or")
    assert not notes_on(linear(INDEPENDENT, index="forward_kl"), "infinite")


def test_inputs_that_fix_the_output_reach_the_top_of_the_range():
    result = linear(groups={"all": NAMES}, n=1000)
    assert result["delta"].value[0] == result["delta"].low[0] == 1
    assert result["mutual_information"].value[0] == np.inf
    assert notes_on(result, "mutual_information is infinite for 'all'")
    assert "all" in str(result)


def test_an_ignored_input_and_a_constant_output_get_0():
    inputs = fsens.Inputs(dict.fromkeys("abc", stats.norm()))
    densities = fsens.linear_normal(inputs, {"a": [1, 0], "b": [1, 0]})
    result = mc(lambda x: x @ [[1, 0], [1, 0], [0, 0]], inputs, densities)
    assert_near(result["mutual_information"], np.log(2) / 2 * np.array([[1, 0], [1, 0], [0, 0]]))


@pytest.mark.parametrize("given", [[], [5]])
@pytest.mark.parametrize("joint", [False, True])
def test_groups_given_inputs_and_vector_outputs(given, joint):
    slopes = np.column_stack([SLOPES, [1, 1, -1, 0, 0.5, 0]])
    both = np.hstack([np.eye(6), slopes])
    groups = {"one": [3], "two": [0, 1]}
    result = linear(slopes=slopes, groups=groups, given=given or None, joint_output=joint, n=3000)
    outputs = [[6, 7]] if joint else [[6], [7]]
    exact = [
        [normal_information(both.T @ DECAYING @ both, group, y, given) for y in outputs]
        for group in groups.values()
    ]
    assert_near(result["mutual_information"], np.squeeze(exact))


def test_a_repeated_output_adds_nothing_to_a_vector():
    twice = linear(slopes=np.column_stack([SLOPES, 2 * SLOPES]), joint_output=True, n=1000)
    np.testing.assert_allclose(twice["delta"].value, linear(n=1000)["delta"].value)


def test_scipy_distributions_give_the_same_as_the_ready_made_densities():
    def densities(known):
        slope = dict(zip(NAMES, SLOPES, strict=True))
        mean = sum(slope.pop(name) * values for name, values in known.items())
        return stats.norm(mean, np.linalg.norm(list(slope.values())))

    own = mc(lambda x: x @ SLOPES, INDEPENDENT, densities, n=1000)
    np.testing.assert_allclose(own["delta"].value, linear(INDEPENDENT, n=1000)["delta"].value)


@pytest.mark.parametrize("options", [{}, {"given": "x2", "groups": {"ends": ["x1", "x6"]}}])
def test_the_kernel_for_normal_densities_agrees_with_their_logpdf(isa, options):
    inputs = fsens.Inputs(dict.fromkeys(NAMES, stats.norm(1e3, 0.1)), correlation=DECAYING)
    slopes = np.column_stack([SLOPES, np.cos(SLOPES * 3)])
    densities = fsens.linear_normal(inputs, slopes)
    quick, plain = (
        mc(lambda x: x @ slopes, inputs, each, n=9001, **options)
        for each in (densities, densities.__call__)
    )
    for index in quick:
        np.testing.assert_allclose(quick[index].high, plain[index].high, rtol=1e-9)


def test_a_category_and_a_yes_no_output():
    inputs = fsens.Inputs({"coin": ["loaded", "fair"], "u": stats.uniform()})

    def densities(known):
        return stats.bernoulli(np.where(known["coin"] == "fair", 0.5, 0.9) if known else 0.7)

    def model(x):
        return x[:, 1] < np.where(x[:, 0] == 1, 0.5, 0.9)

    assert_near(mc(model, inputs, densities, groups={"coin": "coin"})["delta"], 0.2)


def test_the_interval_covers_as_often_as_it_says():
    exact = -np.log(1 - SLOPES**2 / (SLOPES @ SLOPES)) / 2
    options = check_options(
        NAMES,
        index="mutual_information",
        method="mc",
        confidence=0.8,
        densities=fsens.linear_normal(INDEPENDENT, SLOPES),
    )
    x = INDEPENDENT.sample(200_000, rng=1)
    runs = read_runs(x, x @ SLOPES)
    method = Mc(options, Diagnosis(runs, len(runs)))
    found = [method.estimate(method.accumulate(runs.take(slice(i, None, 200)))) for i in range(200)]
    covered = [(e.low.ravel() < exact) & (exact < e.high.ravel()) for e in found]
    assert np.mean(covered) == pytest.approx(0.8, abs=0.04)


def test_pickled_statistics_of_blocks_add_up():
    x = UNIFORM.sample(1000, rng=1)
    runs = read_runs(x, x.sum(axis=1))
    method = Mc(
        check_options(runs.names, method="mc", densities=sum_of_uniforms),
        Diagnosis(runs, len(runs)),
    )
    worker = pickle.loads(pickle.dumps(method))
    first, *rest = (worker.accumulate(runs.take(b)) for b in (slice(0), slice(1), slice(1, None)))
    added = pickle.loads(pickle.dumps(sum(rest, first)))
    np.testing.assert_allclose(
        method.estimate(added).high, method.estimate(method.accumulate(runs)).high
    )


def test_same_bits_on_any_number_of_threads():
    first, *others = (linear(threads=threads)["delta"].high for threads in (1, 2, 3, 8))
    assert all(np.array_equal(first, other) for other in others)


def test_densities_of_another_model_are_noted():
    result = mc(lambda x: x @ SLOPES, INDEPENDENT, fsens.linear_normal(INDEPENDENT, SLOPES[::-1]))
    assert notes_on(result, "do not fit the runs: the output given 'x1' does not follow")


@pytest.mark.parametrize(
    ("densities", "error", "message"),
    [
        (None, ValueError, "needs exact densities.*analyze_model"),
        ({"y": stats.norm()}, TypeError, "densities is a dict"),
        (lambda known: np.ones(3), TypeError, "returned a ndarray; return a distribution"),
        (lambda known: stats.uniform(), ValueError, r"-inf at a run that happened \(y = 1\."),
        (lambda known: stats.norm(0, -1), ValueError, "nan at a run"),
        (lambda known: stats.norm(np.zeros((2, 1))), ValueError, r"has shape \(2, 100\)"),
    ],
)
def test_bad_densities_are_refused(densities, error, message):
    with pytest.raises(error, match=message):
        mc(lambda x: x.sum(axis=1), UNIFORM, densities, n=100)


def test_analyze_points_to_analyze_model():
    with pytest.raises(ValueError, match="analyze_model"):
        fsens.analyze(np.arange(9), np.arange(9), method="mc")


@pytest.mark.parametrize(
    ("inputs", "slopes", "error", "message"),
    [
        (UNIFORM, [1, 1], ValueError, "'a' is not normal"),
        (SLOPES, INDEPENDENT, TypeError, "pass an fsens.Inputs"),
        (INDEPENDENT, [1, 1], ValueError, "each of the 6 inputs"),
        (INDEPENDENT, {"x7": 1}, ValueError, "unknown column 'x7'"),
        (INDEPENDENT, SLOPES * np.inf, ValueError, "not finite"),
    ],
)
def test_bad_linear_models_are_refused(inputs, slopes, error, message):
    with pytest.raises(error, match=message):
        fsens.linear_normal(inputs, slopes)
