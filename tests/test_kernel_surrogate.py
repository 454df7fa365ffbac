"""The surrogate method's kernels, beside a few lines of NumPy."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fsens
from fsens._base import runtime
from fsens._divergence import divergences
from fsens._estimators.surrogate.integrator import Integrator
from fsens._gp import creases
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target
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


@pytest.mark.parametrize("size", [1, 31, 32, 33, 250])
def test_the_factor_and_the_inverse_are_lapacks(isa, size):
    rng = np.random.default_rng(size)
    lines, diagonal = rng.normal(size=(size, size // 2 + 1)), rng.uniform(0.1, 1, size)
    whole, found = lines @ lines.T + 4 + np.diag(diagonal), []
    for threads in (1, 3):
        matrix = np.where(np.tri(size), lines @ lines.T, np.nan)
        assert kernels.factorise(matrix, 4, diagonal, runtime.isa(), threads)
        found.append([np.tril(matrix), kernels.invert(matrix, runtime.isa(), threads)])
    assert_array_equal(*found)
    assert_allclose(found[0], [np.linalg.cholesky(whole), np.linalg.inv(whole)], atol=1e-10)
    for last in (-1e6, np.nan):
        assert not kernels.factorise(whole.copy(), 0, np.r_[diagonal[1:], last], runtime.isa(), 2)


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


@pytest.mark.parametrize("count", [1, 17, 300])
@pytest.mark.parametrize("lines", [1, 3])
def test_weighted_sums_of_covariances(isa, count, lines):
    points, runs = features(lines * 333, 1), features(count, 2)
    points[0, :2], covariance = (1e300, -np.inf), Covariance(TERMS[:-1])
    weights = np.random.default_rng(3).normal(size=(3, 5, count))
    one, two = (Sites(runs, IS_CATEGORY, threads) for threads in (1, 2))
    with np.errstate(over="ignore"):
        matrix = direct(covariance, points, runs).reshape(lines, -1, count)
    points = points.reshape(3, lines, -1)
    found = covariance.weighted(points, one, weights)
    assert_allclose(found, weights @ matrix.swapaxes(1, 2), atol=1e-11)
    assert_array_equal(found[..., 7:], covariance.weighted(points[..., 7:].copy(), two, weights))


@pytest.mark.parametrize("inputs", [1, 4, 7, 11])
@pytest.mark.parametrize("count", [1, 18])
def test_predictions_at_mixtures_are_those_at_each_mixture(isa, inputs, count):
    rng = np.random.default_rng(inputs)
    runs, points = rng.normal(size=(inputs, count)), rng.normal(size=(inputs, 2, 2, 45))
    runs[0], points[0] = np.rint(runs[0]), np.rint(points[0])  # categories
    terms = [
        Term(0.7, dict(enumerate(rng.uniform(0.1, 0.6, inputs)))),
        Term(2.0, dict.fromkeys(range(inputs - 1, -1, -3), 0.9)),
    ]
    is_second, weights = rng.random((9, inputs)) < 0.5, rng.normal(size=(2, count))
    one, two = (
        Covariance(terms).at_mixtures(
            points.reshape(inputs, 2, -1),
            is_second,
            Sites(runs, np.arange(inputs) == 0, k),
            weights,
        )
        for k in (1, 2)
    )
    assert_array_equal(one, two)
    for line, mixture in np.ndindex(2, 9):
        gaps = points[range(inputs), line, 1 * is_second[mixture], :, None] - runs[:, None]
        gaps[0] = gaps[0] != 0
        squares = (sum((k * gaps[i]) ** 2 for i, k in t.inverse_lengths.items()) for t in terms)
        matrix = sum(t.variance * np.exp(-own / 2) for t, own in zip(terms, squares, strict=True))
        assert_allclose(one[line, mixture], matrix @ weights[line], atol=1e-11)


@pytest.mark.parametrize("floor", [-np.inf, 0.3])
@pytest.mark.parametrize("cluster", [1, 3])
def test_the_stiff_search_for_a_kink_is_the_general_one(isa, floor, cluster):
    x, found = features(91, 5), []
    y = np.exp(np.maximum(np.maximum(x[0], 3 * x[2] - 1) + x[1] / 5, floor))
    for threads in (1, 2):
        runs, target = Sites(x, IS_CATEGORY, threads, np.arange(91) // cluster), Target.of(y)
        whole = Posterior(runs, target, Covariance(TERMS[:3]), 0.01).settled()
        stiff, starts = creases._starts(whole, target)
        found.append(creases._stiff_search(stiff, starts))
    fit = partial(Posterior, covariance=stiff.covariance, noise=stiff.noise)
    rivals = [replace(start, fits=(fit, fit)) for start in starts if start.has_enough]
    for rounds, kept in creases._HEATS:
        rivals = sorted((r.improved(rounds) for r in rivals), key=creases.Sides.evidence)[-kept:]
    assert found[0][1] == found[1][1] == pytest.approx(rivals[0].evidence(), abs=1e-6)
    # Two starts may end at one split, with its sides exchanged.
    assert len(np.unique(found[0][0].is_second ^ rivals[0].is_second)) == 1


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("outputs", [1, 6])
def test_histograms(isa, outputs, threads):
    rng = np.random.default_rng(5)
    # Sums of these are exact in any order, and often meet an edge. Edges repeat, as at an atom.
    values, shifts, edges = (
        np.rint(8 * rng.standard_cauchy(shape)) / 8
        for shape in ((3, 2, 21, 5002), (outputs, 2, 5002), (outputs, 63))
    )
    loadings, twice = rng.integers(1, 4, (outputs, 3)) / 2, np.arange(outputs) % 3 == 0
    counts, edges = np.ones((outputs + twice.sum(), 2, 21, 2, 64), "i4"), np.sort(edges)
    parts = [np.split(component, [20], axis=1) for component in values]
    kernels.count_cells(parts, loadings, shifts, edges, counts, twice, runtime.isa(), threads)
    bare = np.tensordot(loadings, values, 1)
    mixed, edges = np.vstack([bare + shifts[:, :, None], bare[twice]]), [*edges, *edges[twice]]
    for m, draw, row, half in np.ndindex(counts.shape[:4]):
        cells = edges[m].searchsorted(np.split(mixed[m, draw, row], 2)[half], "right")
        assert_array_equal(counts[m, draw, row, half], np.bincount(cells, minlength=64))


def test_interpolation(isa):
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
            [], *map(np.ones, [(1, 0), (1, 1, 4), (1, 3)]), counts[None], [False], 0, 1
        ),
        "too few rows": lambda: kernels.count_cells(
            [[np.ones((1, 2, 4))]],
            *map(np.ones, [(1, 1), (1, 1, 4), (1, 7)]),
            *(counts[None], [False], 0, 1),
        ),
        "twice the points": lambda: Covariance(TERMS[:-1]).at_mixtures(
            np.ones((3, 1, 3)), np.ones((1, 3), dtype=bool), runs, np.ones((1, 9))
        ),
        "a product": lambda: Covariance(TERMS).weighted(
            np.ones((3, 1, 2)), runs, np.ones((1, 1, 9))
        ),
    }
    for words, call in refusals.items():
        with pytest.raises(ValueError, match=words):
            call()
