"""`PDD.from_data` on skewed laws, with few runs, and with laws that the runs do not fit."""

import pickle
from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fsens
from fsens import PDD, Inputs
from fsens._pdd.regression import cross_validated_fit
from fsens._pdd.surrogate import surrogate_notes


def relative_error(predicted, true):
    return np.sqrt(np.mean((predicted - true) ** 2)) / true.std()


@pytest.mark.parametrize("offset", [0, 1], ids=["positive", "of both signs"])
def test_few_runs_of_a_gentle_model_do_as_well_as_a_full_quadratic(offset):
    spreads = (0.03, 0.06, 0.06, 0.1, 0.15)
    inputs = Inputs(dict(zip("abcde", map(stats.lognorm, spreads), strict=True)))

    def model(x):
        return np.prod(x ** [3, -1, -3, -1, 1], axis=1) - offset

    def quadratic(x):
        columns = [np.ones(len(x)), *x.T]
        return np.array([a * b for a, b in combinations_with_replacement(columns, 2)]).T

    new, ratios = inputs.sample(5000, rng=99), []
    for seed in range(5):
        x = inputs.sample(60, design="lhs", rng=seed)
        plain = quadratic(new) @ np.linalg.lstsq(quadratic(x), model(x), rcond=None)[0]
        sparse = PDD.from_data(x, model(x), inputs)(new)
        ratios.append(relative_error(sparse, model(new)) / relative_error(plain, model(new)))
    assert np.median(ratios) < 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratio_of_wide_lognormals(sign, tmp_path):
    inputs = Inputs({"a": stats.lognorm(0.9), "b": stats.lognorm(0.6), "idle": stats.norm()})
    x, new = inputs.sample(40, rng=1), inputs.sample(1000, rng=2)
    pdd = PDD.from_data(x, sign * x[:, 0] / x[:, 1], inputs)
    assert_allclose(pdd(new), sign * new[:, 0] / new[:, 1], rtol=1e-10)
    a, b = np.expm1([0.81, 0.36])
    whole = a + b + a * b
    assert (pdd.mean, pdd.variance) == pytest.approx(
        (sign * np.sqrt(1 + whole), whole * (1 + whole)), rel=0.05
    )
    sobol = pdd.sobol()
    assert_allclose(sobol.first, [a / whole, b / whole, 0], atol=0.03)
    assert_allclose(sobol.second[0], [0, a * b / whole, 0], atol=0.03)
    pdd.save(tmp_path / "pdd.json")
    for copy in (PDD.load(tmp_path / "pdd.json"), pickle.loads(pickle.dumps(pdd))):
        assert_array_equal(copy(new), pdd(new))


def test_a_stated_truncation_is_one_of_the_output_itself():
    inputs = Inputs(dict.fromkeys("ab", stats.uniform(1, 2)))
    x = inputs.sample(100, rng=1)
    assert not PDD.from_data(x, x.prod(axis=1), inputs, variate=1).sobol().second.any()


def test_a_quadrature_on_wide_lognormals_names_the_remedy():
    inputs = Inputs(dict.fromkeys("ab", stats.lognorm(1)))
    notes = surrogate_notes(PDD.fit(lambda x: x[:, 0] / x[:, 1], inputs, order=8))
    assert "PDD.from_data" in notes[-1]


@pytest.mark.parametrize("law", [stats.lognorm(0.45, scale=4), stats.gamma(3), stats.t(2, 5)])
def test_a_bounded_function_of_a_skewed_input_keeps_its_variance(law):
    def model(a):
        return (2 - a + a * a) / (1 + a * a) - 0.9

    mean = law.expect(model)
    variance = law.expect(lambda a: (model(a) - mean) ** 2)
    inputs = Inputs({"a": law})
    for seed in range(6):
        x = inputs.sample(500, rng=seed)
        pdd = PDD.from_data(x, model(x[:, 0]), inputs)
        assert pdd.variance == pytest.approx(variance, rel=0.2) or surrogate_notes(pdd)


@pytest.mark.parametrize(
    ("law", "values", "told"),
    [
        (stats.uniform(-4, 8), np.linspace(-2, 2, 90), "only 50% of the distribution of 'a', so"),
        (stats.norm(), np.linspace(-1, 1, 90), "only 68% of the distribution of 'a', so"),
        (
            stats.randint(0, 10),
            np.arange(90) % 6,
            "'a' at 6, 7, 8, 9, which has a probability of 0.4,",
        ),
        ([0, 1, 2], np.arange(90) % 2 * 2, "'a' at 1, which has a probability of 0.33,"),
    ],
)
def test_laws_far_wider_than_the_runs(law, values, told, tmp_path):
    inputs = Inputs({"a": law, "b": stats.uniform()})
    x = np.column_stack([values, np.random.default_rng(1).random(90)])
    with pytest.warns(fsens.SensitivityWarning, match=told):
        pdd = PDD.from_data(x, np.sin(2 * x[:, 0] + x[:, 1] ** 0.5), inputs)
    assert pdd.error > 0.5
    pdd.save(tmp_path / "pdd.json")
    assert told in surrogate_notes(PDD.load(tmp_path / "pdd.json"))[0]


def test_runs_that_move_one_input_at_a_time():
    x = np.kron(np.eye(3), np.linspace(-1, 1, 10)[:, None])
    with pytest.warns(fsens.SensitivityWarning, match="one input at a time"):
        PDD.from_data(x, x.sum(axis=1), Inputs(dict.fromkeys("abc", stats.uniform(-1, 2))))


def test_three_levels_give_no_degree_above_two():
    inputs = Inputs(dict.fromkeys("abcd", stats.uniform(-1, 2)))
    x, new = np.indices([3] * 4).reshape(4, -1).T - 1.0, inputs.sample(50, rng=1)

    def model(x):
        return x[:, 0] ** 2 + x[:, 1] * x[:, 2] + x[:, 3]

    assert_allclose(PDD.from_data(x, model(x), inputs)(new), model(new), atol=1e-12)


@pytest.mark.parametrize("rho", [0.5, 0.99])
def test_correlation_does_not_favour_the_products_that_it_makes_large(rho):
    inputs = Inputs(dict.fromkeys("abcd", stats.norm()), correlation=rho + (1 - rho) * np.eye(4))

    def model(x):
        return x[:, 0] * x[:, 1] + np.cos(x[:, 2]) + x[:, 3]

    x, new = inputs.sample(200, rng=1), inputs.sample(5000, rng=2)
    assert relative_error(PDD.from_data(x, model(x), inputs)(new), model(new)) < 0.002


@pytest.mark.parametrize("scale", [1e-200, 1e140])
def test_a_logarithm_at_any_scale(scale):
    inputs = Inputs(dict.fromkeys("ab", stats.uniform(-1, 2)))
    x = inputs.sample(30, rng=1)
    pdd = PDD.from_data(x, scale * np.exp(3 * x.prod(axis=1)), inputs)
    assert_allclose(pdd([0.5, 0.5]), scale * np.exp(0.75), rtol=1e-10)
    assert pdd.error < 1e-10


def test_scales_are_chosen_by_what_they_do_beyond_the_runs():
    inputs = Inputs(dict.fromkeys("ab", stats.lognorm(0.8)))
    exact = np.hypot(*inputs.sample(2**18, design="sobol", rng=1).T).var()
    for seed in range(4):
        x = inputs.sample(400, rng=seed)
        assert PDD.from_data(x, np.hypot(*x.T), inputs).variance == pytest.approx(exact, rel=0.2)


def test_held_out_predictions_know_nothing_of_their_runs():
    inputs = Inputs(dict.fromkeys("abc", stats.norm()))
    x = inputs.sample(200, rng=1)
    noise = np.random.default_rng(2).normal(0, 0.5, 200)
    (fit, *folds), held_out = cross_validated_fit(x, x[:, 0] * x[:, 1] + noise, inputs)
    assert np.std(held_out - x[:, 0] * x[:, 1] - noise) == pytest.approx(noise.std(), rel=0.1)
    assert_allclose(fit(x)[:, 0], x[:, 0] * x[:, 1], atol=0.5)
    assert np.any([fold(x)[:, 0] == held_out for fold in folds], axis=0).all()


@pytest.mark.parametrize("seed", range(4))
def test_many_modest_effects_are_fitted_no_worse_than_by_a_plane(seed):
    """Each of twenty equal slopes holds 3% of the variance, and the noise holds 40%."""
    inputs, rng = Inputs({f"x{i}": stats.norm() for i in range(20)}), np.random.default_rng(seed)
    x, fresh = inputs.sample(110, rng=rng), inputs.sample(2000, rng=rng)
    y = x.sum(axis=1) + np.sqrt(40 / 3) * rng.normal(size=110)
    with pytest.warns(fsens.SensitivityWarning, match="is poor") as heard:
        pdd = PDD.from_data(x, y, inputs)
    assert [each.message.note.code for each in heard] == ["surrogate_poor_fit"]
    level, *slopes = np.linalg.lstsq(np.column_stack([np.ones(110), x]), y)[0]
    misses = np.array([pdd(fresh), level + fresh @ slopes]) - fresh.sum(axis=1)
    ours, planes = np.sqrt(np.mean(misses**2, axis=1) + 40 / 3)
    assert ours < 1.05 * planes
    assert pdd.sobol().total.min() > 0
