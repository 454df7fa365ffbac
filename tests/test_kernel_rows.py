"""The default method's kernels that work on rows, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.polynomial import legendre
from scipy import sparse, special, stats

from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import Ranked, rank_columns
from fsens._data.runs import InvalidRuns
from fsens._design import labels
from fsens._estimators.copula.features import Features
from fsens._kernels import copula as kernels

pytestmark = pytest.mark.usefixtures("isa")


def alike(values):
    return np.equal.outer(values, values)


def ranked(values, levels=None):
    return Ranked.of(Column("v", values, levels))


@given(arrays("f8", st.integers(1, 60), elements=st.floats(allow_nan=False)))
def test_equal_values_get_equal_labels_in_the_order_of_their_rows(values):
    found = labels.labels_of(values)
    np.testing.assert_array_equal(alike(found), alike(values))
    assert list(dict.fromkeys(found.tolist())) == list(range(found.max() + 1))


@given(arrays("i8", st.tuples(st.just(3), st.integers(1, 80)), elements=st.integers(-30, 30)))
def test_joint_and_linked_labels(columns):
    same = np.array([alike(column) for column in columns])
    np.testing.assert_array_equal(alike(labels.joint_labels(columns)), same.all(axis=0))
    components = sparse.csgraph.connected_components(same.any(axis=0))[1]
    linked = labels.linked_labels(map(labels.labels_of, columns))
    np.testing.assert_array_equal(alike(linked), alike(components))
    np.testing.assert_array_equal(labels.first_rows(linked), np.unique(linked, True)[1])
    np.testing.assert_array_equal(labels.grouped_rows(linked), np.argsort(linked, kind="stable"))


def assert_ranked_as_by_numpy(variable, values):
    distinct, counts = np.unique(values, return_counts=True)
    np.testing.assert_array_equal(variable.order, np.argsort(values, kind="stable"))
    np.testing.assert_array_equal(variable.values.distinct, distinct)
    np.testing.assert_array_equal(distinct[variable.places], values)
    np.testing.assert_array_equal(variable.values.counts, counts)


@given(data=st.data(), width=st.sampled_from([32, 64]))
def test_ranks_of_any_finite_values(data, width):
    elements = st.floats(allow_nan=False, allow_infinity=False, width=width)
    values = data.draw(arrays(f"float{width}", st.integers(1, 300), elements=elements))
    assert_ranked_as_by_numpy(ranked(values), values)


def test_ranks_of_values_that_differ_only_in_their_last_bits():
    z = np.random.default_rng(6).standard_normal((5000, 3))
    table = np.column_stack([z[:, 0], z[:, 1].round() + 1e-14 * z[:, 2], z[:, 2].round(1)])
    columns = [Column("v", values) for values in table.T]
    for variable, values in zip(rank_columns(columns, 2), table.T, strict=True):
        assert_ranked_as_by_numpy(variable, values)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("n", [1, 9, 900])
def test_a_non_finite_value_has_no_rank(bad, n):
    with pytest.raises(InvalidRuns):
        ranked(np.insert(np.arange(n - 1.0), n // 2, [bad, bad]))


def test_correlations_and_variograms():
    lines = np.random.default_rng(7).standard_normal((4, 5003)).cumsum(axis=1).astype("f4")
    expected = np.triu(np.corrcoef(lines), 1)
    np.testing.assert_allclose(kernels.correlate(lines, isa()), expected, atol=1e-5)
    expected = ((lines[:, 3:] - lines[:, :-3]) ** 2).mean(axis=1) / (2 * lines.var(axis=1))
    np.testing.assert_allclose(kernels.variogram(lines, 3, isa()), expected, rtol=1e-4)
    lines[1] = 0.1
    assert not kernels.correlate(lines, isa())[1].any()


def test_copies_raise_the_variance_of_a_mean_by_their_number():
    values = np.tile(np.random.default_rng(0).random(500, "f4"), 7)
    assert labels.design_effect(values, np.arange(3500, dtype="i4") % 500) == pytest.approx(7)


@pytest.mark.parametrize("precision", ["f8", "f4"])
def test_positions_are_ranks_interpolated_between_quantiles(precision):
    values = np.random.default_rng(1).lognormal(0, 3, (20_001, 2)).astype(precision)[:, 0]
    variable, ranks = ranked(values), (stats.rankdata(values) - 0.5) / 20_001
    knots = np.argsort(values)[[np.abs(np.sort(ranks) - k / 64 - 1e-9).argmin() for k in range(65)]]
    expected = np.interp(values, values[knots], ranks[knots])
    assert variable.positions(values) == pytest.approx(expected, abs=1e-6)
    assert variable.positions(np.array([-1e308, 1e308])) == pytest.approx([0, 1], abs=1e-4)
    with pytest.raises(InvalidRuns):
        variable.positions(np.append(values, np.nan))


def test_points_share_a_key_if_they_share_a_cell():
    points = np.random.default_rng(2).integers(0, 64, (3, 400)).astype("f4") / 64
    cells = np.floor(points * 4 + 0.25)
    expected = np.all([alike(line) for line in cells], axis=0)
    np.testing.assert_array_equal(alike(kernels.hash_cells(points, 4, 0.25, isa())), expected)
    sizes = np.unique(np.floor(points * 4), axis=1, return_counts=True)[1]
    assert kernels.count_collisions(points, 4, isa()) == (400 - len(sizes), sizes @ (sizes - 1) / 2)


def test_features_are_products_of_polynomials_and_indicators():
    rng = np.random.default_rng(3)
    a, b, kind = *rng.random((2, 1000)), rng.choice(3, 1000, p=[0.5, 0.3, 0.2])
    variables = [ranked(a), ranked(b.round(2)), ranked(1.0 * kind, (0, 1, 2))]
    functions = []
    for values in (a, b.round(2)):
        u = (stats.rankdata(values) - 0.5) / 1000
        own = legendre.legvander(2 * u - 1, 40).T * np.sqrt(2 * np.arange(41) + 1)[:, None]
        functions.append([own[0], special.ndtri(u), own[2], own[1], *own[3:]])
    functions.append([np.ones(1000), 2 * (kind == 0), 2 * (kind == 1)])
    features, rows = Features.simplest(variables, 150), rng.integers(1000, size=(3, 300))
    assert features.terms.shape == (150, 3, 2)
    expected = [np.prod([functions[v][f][rows[v]] for v, f in t], axis=0) for t in features.terms]
    np.testing.assert_allclose(features.at(rows), expected, atol=1e-3)
    weights = rng.standard_normal((2, 150))
    np.testing.assert_allclose(features.weighted(weights, rows), weights @ expected, atol=1e-2)

    parts, targets = np.split(rng.permutation(1000), [0, 3, 950]), rng.random((2, 1000), "f4")
    sums = features.sums(parts, threads=2), features.sums(parts, targets)
    for part, gram, moments in zip(parts, *sums, strict=True):
        lines = features.at(part).astype("f8")
        np.testing.assert_allclose(gram, lines @ lines.T, atol=1e-2)
        np.testing.assert_allclose(moments, targets[:, part] @ lines.T, atol=1e-3)

    weights, expected = rng.standard_normal((3, 2, 150)), np.zeros((2, 1000))
    for part, own in zip(parts[:3], weights, strict=True):  # the last part's rows stay 0
        expected[:, part] = own @ features.at(part)
    found = features.weighted_by_part(weights, parts[:3], threads=2)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_array_equal(found, features.weighted_by_part(weights, parts[:3]))


def test_wrong_shapes_never_reach_the_kernels():
    some, ones = np.arange(10, dtype="i4"), np.ones(10, "f4")
    variable, terms = (2, ones, ones, None), np.array([[1, 2]], "i4")
    finder = kernels.FeatureFinder([variable], terms, some[None], isa())
    for call in (
        lambda: kernels.label_keys(np.zeros(0, "u8"), isa()),
        lambda: kernels.join_labels(some, some[1:] - 1, isa()),
        lambda: kernels.join_labels(some, some + 1, isa()),
        lambda: kernels.group_rows(some - 1, isa()),
        lambda: kernels.design_effect(ones[1:], some, isa()),
        lambda: kernels.first_rows(some + 1, isa()),
        lambda: kernels.rank_columns([ones, ones[1:]], isa(), 1),
        lambda: kernels.find_positions([ones], [np.ones((2, 3))], isa(), 1),
        lambda: kernels.find_positions([ones, ones[1:]], np.ones((2, 2, 65)), isa(), 1),
        lambda: kernels.variogram(ones[None], -1, isa()),
        lambda: kernels.FeatureFinder([variable], terms + 1, some[None], isa()),
        lambda: kernels.FeatureFinder([variable], terms, some[None] + 1, isa()),
        lambda: kernels.FeatureFinder([(2, ones, ones, ones[:1])], terms, some[None], isa()),
        lambda: finder.sum(np.array([0, 11]), None, 1),
        lambda: finder.sum(np.array([0, 10]), ones[None, 1:], 1),
        lambda: finder.evaluate(ones[None], 1),
        lambda: finder.predict(np.array([0, 10]), ones[None, None], np.zeros((1, 10)), 1),
        lambda: finder.predict(np.array([0, 10]), ones[None, None, :1], np.zeros((1, 9)), 1),
        lambda: finder.predict(np.array([0, 10]), ones[None, None, :1], np.zeros((2, 10)), 1),
        lambda: kernels.flip_signs(np.ones((65, 2), "f4"), 0, isa()),
    ):
        with pytest.raises(ValueError, match="the copula kernel was given"):
            call()


def test_agreements_are_counted_between_each_row_and_the_last_with_its_label():
    lines = np.random.default_rng(8).integers([[40], [3], [500]], size=(3, 500)).astype(np.int32)
    order = np.argsort(lines[0], kind="stable")
    pairs = np.array([order[:-1], order[1:]])[:, np.diff(lines[0, order]) == 0]
    expected = (lines[:, pairs[0]] == lines[:, pairs[1]]).mean(axis=1)
    np.testing.assert_allclose(kernels.agreements(lines[0], lines, isa()), expected)
    assert not kernels.agreements(np.arange(500, dtype=np.int32), lines, isa()).any()


@pytest.mark.parametrize("rows", [37, 3000])
def test_uncorrelated_polynomials_are_counted(rows):
    points = np.random.default_rng(rows).random((5, rows), dtype=np.float32)
    points[1], points[2] = np.floor(3 * points[1]) / 3, 0.5  # two polynomials, and none
    bases = [
        np.linalg.qr(np.vander(line.astype(float), degree + 1, increasing=True))[0][:, 1:]
        for line, degree in zip(points, (4, 2, 0, 4, 4), strict=True)
    ]
    sizes = np.abs([c for k, a in enumerate(bases) for b in bases[:k] for c in (a.T @ b).flat])
    bound = 0.4 / np.sqrt(rows)
    assert kernels.count_uncorrelated(points, bound, isa()) == ((sizes < bound).sum(), 72)


def test_rows_are_taken_from_columns_of_any_stride_and_precision():
    table, rows = np.random.default_rng(2).normal(size=(900, 3)), np.arange(899, 0, -1)
    columns = [table[:, 0], table[::-1, 1], table.astype(np.float32)[:, 2]]
    for taken, column in zip(kernels.take_values(columns, rows, isa(), 2), columns, strict=True):
        np.testing.assert_array_equal(taken, column[rows], strict=True)
    for beyond in (-1, 900):
        with pytest.raises(ValueError, match="beyond"):
            kernels.take_values(columns, np.array([beyond]), isa(), 1)
