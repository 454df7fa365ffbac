import pickle

import numpy as np
import pytest
from scipy import stats

import fsens
from fsens._analysis.options import check_options
from fsens._data.runs import read_runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import INDEX_NAMES, divergences
from fsens._estimators.kde_mc import KdeMc

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

SLOPES = np.array([1, 1.1, 1.2, 1.3, 1.4, 1.5])
ISHIGAMI = fsens.Inputs({f"x{i}": stats.uniform(-np.pi, 2 * np.pi) for i in (1, 2, 3)})


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def kde_mc(x, y, **options):
    return fsens.analyze(x, y, method="kde-mc", **options)


def runs(n=400):
    x = np.random.default_rng(1).normal(size=(n, 4))
    return x, np.column_stack([x @ [2, 1, 0.5, 0], x[:, 0] * x[:, 1]])


def ratios(table, widths, group, outputs, given=(), input_density=None):
    """Equation 11's t at each run, by direct sums. Variables are columns of `table`."""

    def density(variables):
        u = (table[:, None, variables] - table[None, :, variables]) / widths[variables]
        kernel = np.exp(-u * u / 2) / np.sqrt(2 * np.pi) / widths[variables]
        return kernel.prod(axis=2).mean(axis=1)

    inputs = (
        density([*given, *group]) / density([*given]) if input_density is None else input_density
    )
    return density([*given, *outputs]) * inputs / density([*given, *group, *outputs])


def scott(table, dims):
    return table.std(axis=0, ddof=1) * len(table) ** (-1 / (dims + 4))


def test_is_equation_11_for_every_index_and_output():
    x, y = runs()
    own = fsens.Divergence(lambda t: (1 - t) ** 2 / (2 * t + 2))
    indices = divergences([*INDEX_NAMES, "alpha(0.5)", "vajda(3)", own])
    result = kde_mc(x, y, index=indices, confidence=0.9)
    table = np.hstack([x, y])
    for i, j in np.ndindex(4, 2):
        t = ratios(table, scott(table, 2), [i], [4 + j])
        for f in indices:
            estimate = result[f.name]
            assert estimate.value[i, j] == pytest.approx(f(t).mean(), abs=2e-4)
            margin = stats.norm.ppf(0.95) * stats.sem(f(t))
            assert estimate.high[i, j] - estimate.low[i, j] == pytest.approx(2 * margin, rel=1e-2)


@pytest.mark.parametrize(
    ("group", "given", "joint"),
    [([0, 1], [], False), ([0, 1, 2], [], False), ([1], [0], False), ([0, 3], [2], True)],
)
def test_groups_given_inputs_and_vector_outputs(group, given, joint):
    x, y = runs()
    y = y if joint else y[:, :1]
    table, outputs = np.hstack([x, y]), [4, 5] if joint else [4]
    t = ratios(table, scott(table, len(group + given + outputs)), group, outputs, given)
    result = kde_mc(x, y, groups={"g": group}, given=given or None, joint_output=joint)
    assert result["mutual_information"].value.item() == pytest.approx(-np.log(t).mean(), abs=2e-4)


@pytest.mark.parametrize("given", [[], [2]])
def test_uses_the_exact_density_of_dependent_inputs(given):
    correlation = np.array([[1, 0.6, 0.3], [0.6, 1, 0], [0.3, 0, 1]])
    inputs = fsens.Inputs({name: stats.norm() for name in "abc"}, correlation=correlation)
    x = inputs.sample(400, rng=1)
    table = np.column_stack([x, x.sum(axis=1)])
    known = [0, 1, *given]
    exact = stats.multivariate_normal(cov=correlation[np.ix_(known, known)]).pdf(x[:, known])
    exact /= stats.norm.pdf(x[:, 2]) if given else 1
    t = ratios(table, scott(table, len(known) + 1), [0, 1], [3], given, exact)
    columns = {name: x[:, "abc".index(name)] for name in "cab"}
    options = {"groups": {"g": ["a", "b"]}, "given": ["c"] if given else None}
    result = kde_mc(columns, table[:, 3], inputs=inputs, **options)
    assert result["delta"].value[0] == pytest.approx(np.abs(t - 1).mean() / 2, abs=2e-4)


@pytest.mark.parametrize("bandwidth", ["silverman", 0.4, [0.2, 0.3, 0.4, 0.5, 0.6]])
def test_forms_of_bandwidth(bandwidth):
    x, y = runs()
    table = np.column_stack([x, y[:, 0]])
    factor = (5 / 4) ** (-1 / 7) if bandwidth == "silverman" else bandwidth
    widths = np.array(bandwidth) if isinstance(bandwidth, list) else factor * scott(table, 3)
    expected = np.abs(ratios(table, widths, [0, 2], [4]) - 1).mean() / 2
    result = kde_mc(x, y[:, 0], groups={"g": [0, 2]}, bandwidth=bandwidth)
    assert result["delta"].value[0] == pytest.approx(expected, abs=2e-4)


def test_cross_validation_sees_a_fast_oscillation_that_scotts_rule_blurs():
    x = np.random.default_rng(0).random((2000, 2))
    y = np.sin(24 * np.pi * x[:, 0]) + x[:, 1]
    scotts, validated = (kde_mc(x, y, bandwidth=rule)["delta"].value[0] for rule in ("scott", "cv"))
    assert scotts < 0.1 < 0.2 < validated


def test_table_4():
    means = [2, 3, 0.001, 0.002, 0.004, 0.005, 0.003]
    inputs = fsens.Inputs(
        {f"x{i + 1}": fsens.lognormal(mean=mean, error_factor=2) for i, mean in enumerate(means)}
    )
    cuts = ["135", "136", "145", "146", "234", "235", "245", "256", "247", "267"]

    def model(x):
        return sum(x[:, [int(c) - 1 for c in cut]].prod(axis=1) for cut in cuts)

    result = fsens.analyze_model(model, inputs, 200_000, rng=1, method="kde-mc", bandwidth=0.5)
    delta = result["delta"].value
    np.testing.assert_allclose(delta, [0.07, 0.21, 0.04, 0.10, 0.14, 0.16, 0.07], atol=0.02)
    assert (np.argsort(-delta) + 1).tolist() == [2, 6, 5, 4, 7, 1, 3]


def test_table_5_with_a_note_on_the_mass_that_it_loses():
    options = {"method": "kde-mc", "bandwidth": 0.25, "index": ["total_variation", "reverse_kl"]}
    result = fsens.analyze_model(ishigami, ISHIGAMI, 10**6, rng=1, **options)
    np.testing.assert_allclose(result["total_variation"].value, [0.288, 0.828, 0.306], atol=0.035)
    np.testing.assert_allclose(result["reverse_kl"].value, [0.366, 0.483, 0.232], atol=0.035)
    assert any("far from 1: 0.77 for 'x1'" in note for note in result.notes)


def test_a_smooth_model_has_no_note():
    x = np.random.default_rng(0).normal(size=(20_000, 6))
    assert kde_mc(x, x @ SLOPES).notes == ()


def test_categories_are_not_smoothed():
    rng = np.random.default_rng(0)
    a = rng.integers(3, size=5000)
    b = np.where(rng.random(5000) < 0.5, a, rng.integers(3, size=5000))
    joint = stats.contingency.crosstab(a, b).count / 5000
    expected = (joint * np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))).sum()
    labels = np.array(["p", "q", "r"])
    for inputs in (None, fsens.Inputs({"a": list(labels)})):
        result = kde_mc({"a": labels[a]}, labels[b], inputs=inputs)
        assert result["mutual_information"].value[0] == pytest.approx(expected, abs=1e-4)


def test_a_discrete_law_is_not_taken_for_a_density():
    inputs = fsens.Inputs({"k": stats.poisson(20), "z": stats.norm()})
    x = inputs.sample(20_000, rng=0)
    y = x[:, 1] + np.random.default_rng(1).normal(size=len(x))
    information = kde_mc(x, y, inputs=inputs)["mutual_information"].value
    np.testing.assert_allclose(information, [0, np.log(2) / 2], atol=0.02)


def test_constant_columns_get_0_and_a_note():
    x, y = runs()
    x[:, 2], y[:, 1] = 7, 0
    result = kde_mc(x, y, groups={"a": [0], "constant": [2], "both": [0, 2]})
    delta = result["delta"].value
    assert delta[0, 0] == delta[2, 0] > 0
    assert not delta[1].any()
    assert not delta[:, 1].any()
    assert any("Constant columns" in note and "'x3', 'y2'" in note for note in result.notes)


def test_an_outlier_does_not_wash_out_the_indices():
    x, y = runs(5000)
    clean = kde_mc(x, y[:, 0])["delta"].value
    y[0, 0] = x[1, 1] = 1e10
    result = kde_mc(x, y[:, 0])
    np.testing.assert_allclose(result["delta"].value, clean, atol=0.01)
    assert any("Outliers" in note and "'x2', 'y'" in note for note in result.notes)


def test_a_heavy_tail_is_noted():
    x, y = runs(5000)
    assert any("heavy tail" in note for note in kde_mc(x, np.exp(2 * y[:, 0])).notes)


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_scale_does_not_matter(scale):
    x, y = runs()
    np.testing.assert_allclose(
        kde_mc(x * scale, y / scale)["delta"].value, kde_mc(x, y)["delta"].value, atol=1e-4
    )


@pytest.mark.parametrize("groups", [None, {"two": [0, 1], "three": [0, 1, 2]}])
def test_pickled_statistics_of_blocks_give_the_densities_of_all_the_runs(groups):
    x, y = runs(3000)
    x[5, 0] = 1e9
    table, widths = np.hstack([x, y]), np.full(6, 0.4)
    all_runs = read_runs(x, y)
    options = check_options(all_runs.names, method="kde-mc", bandwidth=widths, groups=groups)
    method = KdeMc(options, Diagnosis(all_runs.take(slice(300)), len(x)))
    worker = pickle.loads(pickle.dumps(method))
    blocks = [slice(0), slice(1), slice(1, 1000), slice(0), slice(1000, None)]
    first, *rest = (pickle.loads(pickle.dumps(worker.accumulate(all_runs.take(b)))) for b in blocks)
    information = method.estimate(sum(rest, first)).value[1, :, 0]

    def density(variables):
        u = (table[:300, None, variables] - table[:, variables]) / 0.4
        return np.exp(-(u * u).sum(axis=2) / 2).mean(axis=1)

    for value, group in zip(information, options.groups.values(), strict=True):
        t = density([4]) * density([*group]) / density([*group, 4])
        assert value == pytest.approx(-np.log(t).mean(), abs=1e-4)


def test_many_sorted_runs_in_memory_are_thinned_without_bias(monkeypatch):
    x, y = runs(40_000)
    order = np.argsort(x[:, 0])
    whole = kde_mc(x, y[:, 0])["delta"]
    monkeypatch.setattr("fsens._estimators.kde_mc._MOST_POINTS", 10_000)
    monkeypatch.setattr("fsens._estimators.kde_mc._RUNS_PER_STEP", 15_000)
    thinned = kde_mc(x[order], y[order, 0])["delta"]
    assert (np.abs(thinned.value - whole.value) < thinned.high - thinned.low).all()


def test_same_bits_on_any_number_of_threads():
    x, y = runs(40_000)
    first, *others = (kde_mc(x[:, :2], y, threads=t)["delta"].high for t in (1, 2, 3, 8))
    assert all(np.array_equal(first, other) for other in others)


def test_refusals():
    x, y = runs()
    with pytest.raises(ValueError, match=r"7 variables.*default method"):
        kde_mc(np.hstack([x, x**2]), y, groups={"g": range(5)}, joint_output=True)
    with pytest.raises(ValueError, match="one width for each of the 6 variables"):
        kde_mc(x, y, bandwidth=[1, 1])
    with pytest.raises(ValueError, match=r"density of 0 to the run with x1 = -?\d"):
        kde_mc(10 * x[:, :3], y, inputs=ISHIGAMI)


def test_too_many_grids_are_refused(monkeypatch):
    all_runs = read_runs(*runs())
    monkeypatch.setattr("fsens._estimators.kde_mc._MOST_ACCUMULATED", 1000)
    with pytest.raises(ValueError, match="fewer outputs"):
        KdeMc(check_options(all_runs.names, method="kde-mc"), Diagnosis(all_runs, 10**6))
