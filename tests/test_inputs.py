import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.stats import qmc

import fsens
from fsens import Inputs
from fsens._inputs.description import describe, fingerprint, from_description
from fsens._inputs.joint import sample_columns, sampling_design

DESIGNS = ["random", "lhs", "sobol"]
FROZEN = {
    "normal": stats.norm(3, 2),
    "uniform": stats.uniform(loc=-1, scale=4),
    "lognormal": stats.lognorm(0.4, 1, 3),
    "gamma": stats.gamma(2, scale=3),
    "histogram": stats.rv_histogram(([1, 3, 2], [0.0, 1, 2, 3]))(),
    "poisson": stats.poisson(3, loc=1),
    "table": stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.3, 0.5]))(loc=1),
    "wide": stats.randint(0, 10**9),
}
newer_kind = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


def mixed():
    laws = FROZEN | {"solver": {"lu": 0.7, "cg": 0.3}}
    return Inputs(laws, correlation={("normal", "gamma"): 0.6, ("normal", "poisson"): -0.3})


@pytest.mark.parametrize("design", DESIGNS)
def test_each_column_follows_its_law(design):
    x = mixed().sample(20_000, design=design, rng=1)
    for column, law in zip(x.T, FROZEN.values(), strict=False):
        points = law.ppf([0.01, 0.1, 0.3, 0.6, 0.9, 0.99])
        assert_allclose((column[:, None] <= points).mean(axis=0), law.cdf(points), atol=0.012)


@given(st.integers(1, 70_000), st.integers(0, 99))
def test_a_latin_hypercube_has_one_row_in_each_stratum(n, seed):
    x = Inputs({name: stats.uniform() for name in "abc"}).sample(n, design="lhs", rng=seed)
    assert (np.sort((x * n).astype(int), axis=0) == np.arange(n)[:, None]).all()


def test_sobol_points_are_a_net_across_tiles():
    n = 2**18
    x = Inputs({"a": stats.uniform(), "b": stats.uniform()}).sample(n, design="sobol", rng=1)
    for across in (1, 2**5, 2**9, n):
        cells = (x[:, 0] * across).astype(int) * (n // across) + (x[:, 1] * (n // across)).astype(
            int
        )
        assert (np.bincount(cells) == 1).all()
    assert qmc.discrepancy(x[:256]) < 0.1 * qmc.discrepancy(
        np.random.default_rng(1).random((256, 2))
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_rows_do_not_depend_on_how_the_design_is_cut(design):
    inputs = mixed()
    rows = pickle.loads(pickle.dumps(sampling_design(inputs, 20_000, design, 7)))
    cuts = [0, 1, 1, 8191, 8193, 19_999, 30_000]
    blocks = np.vstack(list(map(rows.rows, cuts, cuts[1:])))
    assert_array_equal(blocks, inputs.sample(20_000, design=design, rng=7))


@pytest.mark.parametrize("design", DESIGNS)
def test_the_first_rows_stand_for_a_large_design(design):
    u = sampling_design(Inputs({name: stats.uniform() for name in "abc"}), 10**7, design, 1).rows(
        0, 20_000
    )
    counts = np.histogramdd(u, bins=6, range=[(0, 1)] * 3)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.001


def test_seeds():
    inputs, generator = mixed(), np.random.default_rng(3)
    first = inputs.sample(5, rng=generator)
    assert_array_equal(first, inputs.sample(5, rng=3))
    assert first.flags.c_contiguous
    for other in (generator, 4, None):
        assert (inputs.sample(5, rng=other)[:, 0] != first[:, 0]).all()


@pytest.mark.parametrize("design", DESIGNS)
def test_the_copula_gives_its_rank_correlation(design):
    laws = {"a": stats.expon(), "free": stats.norm(), "b": stats.uniform(), "c": stats.lognorm(1)}
    rho = np.array([[1, 0, 0.7, -0.4], [0, 1, 0, 0], [0.7, 0, 1, 0], [-0.4, 0, 0, 1]])
    x = Inputs(laws, correlation=rho).sample(50_000, design=design, rng=1)
    assert_allclose(stats.spearmanr(x).statistic, 6 / np.pi * np.arcsin(rho / 2), atol=0.015)


def test_a_labelled_correlation_is_matched_by_name():
    frame = pd.DataFrame(
        [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], columns=list("cab"), index=list("cab")
    )
    laws = dict.fromkeys("abc", stats.norm())
    pairs = Inputs(laws, correlation={("a", "c"): 0.5})
    assert_array_equal(Inputs(laws, correlation=frame).sample(9, rng=1), pairs.sample(9, rng=1))


def test_numbers_appear_as_themselves_and_text_as_positions():
    inputs = Inputs({"t": {"z": 0.75, "a": 0.25}, "n": [8, 2.5], "b": [True, False]})
    x = inputs.sample(400, design="lhs", rng=1)
    assert [set(column) for column in x.T] == [{0, 1}, {2.5, 8}, {0, 1}]
    assert (x[:, 0] == 0).sum() == 300
    text = sample_columns(inputs, x)[0]
    assert [text.levels[int(code)] for code in text.values] == [["z", "a"][int(v)] for v in x[:, 0]]
    assert_allclose(inputs.logpdf({"n": [8], "t": ["a"], "b": [True]}), np.log(0.25 / 4))


@newer_kind
@pytest.mark.parametrize(
    ("make", "frozen"),
    [
        (lambda: stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (lambda: stats.Uniform(a=1, b=4), stats.uniform(1, 3)),
        (lambda: stats.exp(0.5 * stats.Normal()), stats.lognorm(0.5)),
        (lambda: stats.truncate(stats.Normal(), 0, 2), stats.truncnorm(0, 2)),
        (lambda: stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3)),
    ],
)
def test_the_newer_kind_agrees_with_the_frozen(make, frozen):
    newer, older = (
        Inputs({"a": law, "b": stats.norm()}, correlation={("a", "b"): 0.5})
        for law in (make(), frozen)
    )
    x = older.sample(100, rng=1)
    assert_allclose(newer.sample(100, rng=1), x, rtol=1e-8)
    assert_allclose(newer.logpdf(x), older.logpdf(x), rtol=1e-7)


@pytest.mark.parametrize("name", FROZEN)
def test_marginal_densities_are_scipys(name):
    law = FROZEN[name]
    x = np.append(law.ppf([0.01, 0.4, 0.95]), [-50, np.nan])
    expected = law.logpmf(x) if hasattr(law.dist, "pmf") else law.logpdf(x)
    assert_allclose(mixed().logpdf(x, columns=name), expected, rtol=1e-12)


def test_the_density_of_correlated_normals():
    rho = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
    mean, std = np.array([1, 2, 3]), np.array([0.5, 1, 4])
    inputs = Inputs(dict(zip("abc", map(stats.norm, mean, std), strict=True)), correlation=rho)
    x = 4 * inputs.sample(20, rng=1)
    for columns in ([0, 1, 2], [2, 0]):
        covariance = (rho * np.outer(std, std))[np.ix_(columns, columns)]
        expected = stats.multivariate_normal(mean[columns], covariance).logpdf(x[:, columns])
        assert_allclose(inputs.logpdf(x[:, columns], columns), expected)


def test_a_joint_density_integrates_to_its_marginals():
    inputs = mixed()

    def density(x, columns):
        return np.exp(inputs.logpdf(x, columns))

    counts = np.column_stack([np.full(40, 4.0), np.arange(40)])
    assert density(counts, ["normal", "poisson"]).sum() == pytest.approx(FROZEN["normal"].pdf(4))
    for other, expected in (
        ("poisson", stats.poisson(3).pmf(4)),
        ("gamma", FROZEN["gamma"].pdf(5)),
    ):
        z = np.linspace(-15, 21, 2001)
        values = density(np.column_stack([z, np.full_like(z, 5)]), ["normal", other])
        assert integrate.trapezoid(values, z) == pytest.approx(expected)
    assert density([0, -1], ["normal", "gamma"]) == 0


def test_lognormals_as_engineers_state_them():
    law = fsens.lognormal(mean=203, std=10.15)
    assert (law.mean(), law.std()) == pytest.approx((203, 10.15))
    law = fsens.lognormal(median=5, std=7)
    assert (law.median(), law.std()) == pytest.approx((5, 7))
    law = fsens.lognormal(mean=0.004, error_factor=2)
    assert (law.mean(), law.ppf(0.95) / law.median()) == pytest.approx((0.004, 2))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"mean": -1, "std": 1}, "mean is -1"),
        ({"mean": 1, "std": 0}, "std is 0"),
        ({"median": 1, "error_factor": 1}, "error_factor is 1"),
        ({"mean": 1}, "one of std, cov and error_factor"),
    ],
)
def test_bad_lognormals(stated, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fsens.lognormal(**stated)


def test_salib_problems_mean_what_they_do_in_salib():
    util = pytest.importorskip("SALib.util")
    rows = [
        ("unif", [-1, 3]),
        ("logunif", [0.1, 30]),
        ("triang", [1, 3, 0.25]),
        ("norm", [5, 2]),
        ("truncnorm", [0, 4, 1, 2]),
        ("lognorm", [1, 0.5]),
        ("weibull", [2, 3]),
        ("weibull", [2, 3, 7]),
    ]
    dists, bounds = map(list, zip(*rows, strict=True))
    problem = {"num_vars": 8, "names": list("abcdefgh"), "bounds": bounds, "dists": dists}
    u = Inputs(dict.fromkeys("abcdefgh", stats.uniform())).sample(64, design="sobol", rng=1)
    x = Inputs.from_salib(problem).sample(64, design="sobol", rng=1)
    assert_allclose(x, util.scale_samples(u, problem))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [[1, 0]]}, "input 'a'.*low below high"),
        ({"dists": ["normal"]}, "input 'a'.*did you mean 'norm'"),
        ({"dists": ["truncnorm"]}, "low, high, mean, std"),
        ({"num_vars": 2}, "num_vars"),
    ],
)
def test_bad_salib_problems(change, message):
    with pytest.raises(ValueError, match=message):
        Inputs.from_salib({"names": ["a"], "bounds": [[0, 1]]} | change)


def test_a_description_rebuilds_the_inputs():
    inputs = mixed()
    rebuilt = from_description(json.loads(json.dumps(describe(inputs))))
    assert fingerprint(rebuilt) == fingerprint(inputs)
    x, y = (each.sample(500, design="lhs", rng=1) for each in (inputs, rebuilt))
    named = [name != "histogram" for name in inputs.names]
    assert_array_equal(x[:, named], y[:, named])
    assert_allclose(x, y, atol=0.005)


def test_fingerprints_tell_laws_apart():
    laws = [*FROZEN.values(), stats.norm(3, 2.0000001), stats.gamma(2), ["a", "b"], ["b", "a"]]
    prints = [fingerprint(Inputs({"a": law})) for law in laws]
    assert [prints.count(each) for each in prints] == [1] * len(laws)
    same = (stats.gamma(2, 0, 3), stats.gamma(scale=3.0, loc=0, a=2.0), stats.gamma(2, scale=3))
    prints = [fingerprint(Inputs({"a": law})) for law in same]
    assert prints.count(prints[0]) == len(same)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(0, -1), r"norm\(loc=0, scale=-1\)"),
        (stats.uniform(1, 0), "scale=0"),
        (stats.beta(-1, 2), "a=-1"),
        (stats.norm(np.nan), "loc=nan"),
        (stats.norm(0, np.inf), "scale=inf"),
        (stats.poisson(-2), "mu=-2"),
        (stats.norm([0, 1]), "array of distributions"),
        (stats.gamma, "no parameters"),
        (stats.multivariate_normal([0, 0]), "no distribution of one variable"),
        ("3.0", "no distribution"),
        ((0, 1), "range or two categories"),
        ([], "categories"),
        (["a", "a"], "each one once"),
        ([1, np.nan], "finite"),
        ({"a": 0.5, "b": 0.6}, "add up to 1.1"),
        ({"a": -0.5, "b": 1.5}, "from 0 to 1"),
    ],
)
def test_bad_laws_are_refused_by_name(law, message):
    with pytest.raises((TypeError, ValueError), match=f"input 'load': .*{message}"):
        Inputs({"good": stats.norm(), "load": law})


@newer_kind
def test_bad_laws_of_the_newer_kind():
    with pytest.raises(ValueError, match=r"input 'load'.*not valid"):
        Inputs({"load": stats.Normal(mu=0, sigma=-1)})


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (np.eye(2), "shape"),
        (4 * np.eye(3), "not covariances"),
        ([[1, 0.5, 0], [0.2, 1, 0], [0, 0, 1]], "symmetric"),
        ({("a", "b"): 1}, "'a' and 'b' is 1"),
        ({("a", "b"): np.nan}, "'a' and 'b' is nan"),
        ({("a", "z"): 0.1}, "unknown column 'z'"),
        ({("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}, "positive definite"),
    ],
)
def test_bad_correlations(correlation, message):
    with pytest.raises(ValueError, match=message):
        Inputs(dict.fromkeys("abc", stats.norm()), correlation=correlation)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n": 0}, "n is 0"), ({"n": 5, "design": "sobel"}, "'sobol'"), ({"n": 5, "rng": -1}, "rng")],
)
def test_bad_designs(options, message):
    with pytest.raises(ValueError, match=message):
        mixed().sample(**options)
