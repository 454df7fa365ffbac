"""The surrogate method's kernels, beside a few lines of NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fsens
from fsens._divergence import divergences
from fsens._estimators.surrogate.integrator import Integrator
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._inputs.fitted.marginals import interpolate
from fsens._kernels import surrogate as kernels

IS_CATEGORY = np.array([False, True, False])
TERMS = [
    Term(0.7, {0: 1.3}),
    Term(0.2, {1: 0.8}),
    Term(1.5, {0: 0.4, 1: 1.1, 2: 0.6}),
    Term(0.3, {0: 2.0, 2: 30.0}),
    Term(0.9, {0: 0.7, 1: 0.5, 2: 2.0}, is_matern=True),
]


def features(count, seed):
    rng = np.random.default_rng(seed)
    return np.array([rng.normal(size=count), rng.integers(4, size=count), rng.random(count)])


def direct(covariance, points, runs):
    gaps = np.abs(points[:, :, None] - runs[:, None])
    gaps[IS_CATEGORY] = gaps[IS_CATEGORY] > 0
    total = 0
    for term in covariance.terms:
        r = np.array(
            [inverse_length * gaps[i] for i, inverse_length in term.inverse_lengths.items()]
        )
        s = np.sqrt(5 * (r**2).sum(axis=0))
        shape = (1 + s + s**2 / 3) * np.exp(-s) if term.is_matern else np.exp(-(s**2) / 10)
        total = total + term.variance * shape
    return total


@pytest.mark.parametrize("count", [1, 15, 16, 129, 300])
def test_covariances(isa, count):
    points, runs, covariance = features(500, 1), features(count, 2), Covariance(TERMS)
    one, two = (Sites(runs, IS_CATEGORY, threads) for threads in (1, 2))
    assert_allclose(covariance.between(points, one), direct(covariance, points, runs), atol=1e-12)
    assert_array_equal(covariance.between(points, one), covariance.between(points, two))
    lower = np.tril(direct(covariance, runs, runs))
    assert_allclose(np.tril(covariance.among(two)), lower, atol=1e-12)
    assert not Covariance([]).between(points, one).any()


def test_derivatives_are_those_of_the_covariances(isa):
    runs, covariance, rng = features(150, 3), Covariance(TERMS), np.random.default_rng(4)
    weights, inverse = rng.normal(size=150), rng.normal(size=(150, 150))
    products, traces = covariance.derivatives(Sites(runs, IS_CATEGORY, 2), weights, inverse)
    for k, step in enumerate(1e-5 * np.eye(len(covariance.parameters))):
        up, down = (
            covariance.with_parameters(covariance.parameters * np.exp(s)) for s in (step, -step)
        )
        slope = (direct(up, runs, runs) - direct(down, runs, runs)) / 2e-5
        assert_allclose(products[:, k], slope @ weights, atol=1e-7)
        assert_allclose(traces[k], (slope * inverse).sum(), atol=1e-6)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("tables", [1, 3])
def test_histograms(tables, threads):
    rng = np.random.default_rng(5)
    values, shifts = rng.standard_cauchy((tables, 41, 2000)), rng.normal(size=(tables, 2000))
    edges = np.sort(rng.standard_cauchy((tables, 63)).round(1))  # with repeats, as at an atom
    values[:, :, :63], shifts[:, :63] = edges[:, None], 0
    counts = np.zeros((tables, 41, 2, 64), dtype=np.int32)
    kernels.count_cells(values, shifts, edges, counts, threads)
    for table, row, half in np.ndindex(counts.shape[:3]):
        own = np.split(values[table, row] + shifts[table], 2)[half]
        expected = np.bincount(edges[table].searchsorted(own, "right"), minlength=64)
        assert_array_equal(counts[table, row, half], expected)


def test_interpolation():
    rng, nodes = np.random.default_rng(6), np.linspace(-1, 2, 7)
    tables, places = rng.normal(size=(3, 7)), np.append(rng.normal(size=50) * 2, nodes)[None]
    assert_allclose(
        interpolate(tables, nodes, places), [np.interp(places[0], nodes, t) for t in tables]
    )


@pytest.mark.parametrize("name", ["delta", "mutual_information", "hellinger", "vajda(3)"])
def test_the_plain_index_is_the_sum_over_cells(isa, name):
    rng, (f,) = np.random.default_rng(7), divergences(name)
    counts = rng.multinomial(10**6, rng.dirichlet(np.full(16, 9), size=(1, 6, 1))).astype(np.int32)
    weights = rng.dirichlet(np.ones(5), size=1)
    joint = counts[0, :-1, 0] / 10**6
    exact = weights[0] @ (joint * f(weights[0] @ joint / joint)).sum(axis=1)
    assert_allclose(Integrator(f, 1).plain(counts, weights, np.array([16])), exact, atol=2e-4)


@pytest.mark.parametrize("rho", [0.0, 0.3, 0.95])
def test_the_ladder_finds_a_normal_pairs_information(isa, rho):
    nodes = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    means, spreads = np.append(rho * nodes, 0), np.append(np.full(400, np.sqrt(1 - rho**2)), 1)
    cells = np.diff(
        stats.norm.cdf(stats.norm.ppf(np.linspace(0, 1, 257))[:, None], means, spreads).T
    )
    counts = np.random.default_rng(8).multinomial(20_000, cells[None, :, None], (1, 401, 2))
    integrator = Integrator(divergences("mutual_information")[0], 1)
    found = integrator.integrals(counts.astype(np.int32), np.full((1, 400), 1 / 400))
    assert_allclose(found.value, -np.log(1 - rho**2) / 2, rtol=0.01, atol=3e-4)


def test_arrays_that_do_not_fit_are_refused():
    runs, integrator = (
        Sites(features(9, 9), IS_CATEGORY, 1),
        Integrator(fsens.Divergence.vajda(2), 1),
    )
    counts, weights = np.ones((1, 3, 2, 8), dtype=np.int32), np.ones((1, 2))
    refusals = {
        "no such input": lambda: Covariance([Term(1, {3: 1})]).among(runs),
        r"\(points, runs\)": lambda: Covariance(TERMS).between(np.zeros((2, 4)), runs),
        r"\(runs, runs\)": lambda: Covariance(TERMS).derivatives(runs, np.ones(9), np.eye(8)),
        "one more row": lambda: integrator.integrals(counts, np.ones((1, 3))),
        "must divide": lambda: integrator.plain(counts, weights, np.array([16])),
        "edges": lambda: kernels.count_cells(
            np.ones((1, 3, 4)), np.ones((1, 4)), np.ones((1, 3)), counts, 1
        ),
    }
    for words, call in refusals.items():
        with pytest.raises(ValueError, match=words):
            call()
