"""The kernels of the default method against NumPy."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from models import ishigami, normal_pair
from scipy import special, stats

import fsens
from fsens._base.runtime import isa
from fsens._data.columns import Column
from fsens._data.ranks import Ranked
from fsens._data.runs import InvalidRuns
from fsens._design.clusters import Clusters
from fsens._divergence import divergences
from fsens._estimators.copula.cells import place_cells
from fsens._estimators.copula.counts import Layout, count, find_cells
from fsens._estimators.copula.fits import NORMAL, Counts, Curves, Fitting, fit_tables
from fsens._estimators.copula.intervals import simes
from fsens._estimators.copula.variational import variational_form
from fsens._kernels import copula as kernels

pytestmark = [
    pytest.mark.usefixtures("isa"),
    pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning"),
]
FITTING = Fitting([variational_form(f) for f in divergences(oracle.TERMS)], threads=2)


def cells_of(values, ordered):
    return place_cells(Ranked.of(Column("v", values)).values, ordered)


def one_table(axes):
    return Layout(axes, np.arange(len(axes), dtype=np.int32)[None])


def numpy_cells(values, axis):
    return axis.cell[np.searchsorted(axis.edges, values, side="right")]


@given(data=st.data(), width=st.sampled_from([32, 64]))
def test_cells_of_any_finite_values(data, width):
    elements = st.floats(allow_nan=False, allow_infinity=False, width=width)
    column = arrays(f"float{width}", st.integers(1, 300), elements=elements)
    sample, others = data.draw(column), data.draw(column)
    axis, values = cells_of(sample, 64), np.concatenate([sample, others])
    found = find_cells([Column("v", values)], [axis], 1)[0]
    np.testing.assert_array_equal(found, numpy_cells(values, axis))


@pytest.mark.parametrize("order", "CF")
def test_cells_and_counts_of_a_long_table(order):
    z = np.random.default_rng(0).standard_normal((300_001, 5))
    table = [z[:, 0], np.exp(9 * z[:, 1]), z[:, 2].round(1), np.maximum(z[:, 3], 0), 1e-9 / z[:, 4]]
    table = np.array(np.column_stack(table), order=order)
    columns = [Column("v", values) for values in table.T]
    axes = [cells_of(values[:9000], 256) for values in table.T]
    cells = np.array([numpy_cells(*pair) for pair in zip(table.T, axes, strict=True)], dtype=int)
    np.testing.assert_array_equal(find_cells(columns, axes, 2), cells)

    layout = Layout(axes, np.array([[0, 1], [2, 3], [3, 3], [4, 0], [1, 3]], dtype=np.int32))
    expected = [
        np.bincount(cells[a] * axes[b].size + cells[b], minlength=axes[a].size * axes[b].size)
        for a, b in layout.tables
    ]
    for threads in (1, 2, 3):
        np.testing.assert_array_equal(count(columns, layout, threads), np.concatenate(expected))


def test_cells_are_even_in_the_arcsine_of_the_rank():
    values = np.random.default_rng(1).lognormal(size=1000)
    ranks = (stats.rankdata(values) - 0.5) / 1000
    expected = np.floor(128 * (np.arcsin(2 * ranks - 1) / np.pi + 0.5))
    np.testing.assert_array_equal(numpy_cells(values, cells_of(values, 128)), expected)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf])
def test_a_non_finite_value_is_noticed(bad):
    values = np.linspace(0, 1, 5000)
    axis = cells_of(values, 64)
    values[4321] = bad
    with pytest.raises(InvalidRuns):
        find_cells([Column("v", values)], [axis], 1)


def table_of(columns, ordered):
    layout = one_table([cells_of(values, ordered) for values in columns])
    columns = [Column("v", values) for values in columns]
    return columns, layout, count(columns, layout, 1)


def fit(columns, ordered, given=0):
    columns, layout, counts = table_of(columns, ordered)
    record = fit_tables(Counts(layout, counts, given=given), FITTING)[0]
    for same in (counts.astype(np.uint64), find_cells(columns, layout.axes, 1)):
        assert (
            fit_tables(Counts(layout, same, given=given), FITTING).array.tobytes()
            == record.array.tobytes()
        )
    return record


PAIRS = {
    "independent": lambda u: u[:, 1],
    "normal": lambda u: special.ndtri(u) @ [1, 1, 0],
    "skewed": lambda u: special.ndtri(u[:, 0]) - np.log(u[:, 1]),
    "waves": lambda u: ishigami(u[:, [1, 0, 2]]),
    "flat": lambda u: 0.2 * u[:, 0] + u[:, 1],
    "switch": lambda u: np.where(u[:, 2] < 0.3, u[:, 0], u[:, 1]),
    "ridge": lambda u: np.tanh(6 * u[:, 0] - 3) + np.sin(10 * u[:, 1]),
}


@pytest.mark.parametrize("n", [100, 1000])
@pytest.mark.parametrize("pair", PAIRS)
def test_the_whole_estimator_against_numpy(pair, n):
    u = np.random.default_rng(n).random((n, 3))
    p_value, indices = oracle.analyze(u[:, 0], PAIRS[pair](u))
    result = fsens.analyze(u[:, 0], PAIRS[pair](u), index=list(indices))
    assert result.p_value[0] == pytest.approx(p_value, rel=0.02, abs=1e-30)
    # Whole ranks tie in distance, and the two break such ties differently. One run may then fall
    # on a curve or off it, which moves an index by at most that run's gain, 17 nats.
    one_run = 1 / n if oracle.find_curves(u[:, 0], PAIRS[pair](u)) else 0
    for name, expected in indices.items():
        found = [getattr(result[name], part)[0] for part in ("value", "low", "high")]
        assert found == pytest.approx(
            expected, abs=3e-4 + one_run * (2 if name != "mutual_information" else 17)
        )


@pytest.mark.parametrize("has_curves", [False, True])
@pytest.mark.parametrize("design", ["random", "clusters", "even", "even clusters"])
def test_the_sums_of_each_design_against_numpy(design, has_curves):
    rng = np.random.default_rng(2)
    u = stats.qmc.Sobol(3, seed=2).random(1024) if "even" in design else rng.random((1024, 3))
    labels = None
    if "clusters" in design:
        labels = np.repeat(np.arange(512, dtype=np.int32), 2)
        u = u[labels] + 0.01 * rng.random(u.shape)
    x, y = u[:, 0], PAIRS["switch" if has_curves else "waves"](u)
    columns, layout, counts = table_of([x, y], 128)
    cells = find_cells(columns, layout.axes, 1)
    counted, patches, curves = Counts(layout, counts), None, None
    if labels is not None:
        clusters = Clusters.of(labels)
        rows = kernels.take_cells(cells, clusters.order, isa(), 2)
        counted, labels = Counts(layout, rows, clusters=clusters), clusters.labels
    if "even" in design:
        counted = replace(counted, first_half=cells[:, :512])
    if has_curves:
        rows = np.flatnonzero(x == y)
        area = rng.random(len(rows)).astype("f4") / 50
        curves = oracle.Curves(rows, 2 * area, area)
        own = np.zeros(len(rows), np.int32) if labels is None else labels[rows]
        places = np.ascontiguousarray(cells[:, rows])
        patches = Curves(own, places, np.ones_like(area), area, 2 * area)

    record = fit_tables(counted, FITTING, curves=patches)[0]
    half = np.arange(1024) < 512 if "even" in design else None
    expected = oracle.fit(tuple(cells.astype(int)), 128, labels, curves, half)
    assert tuple(record.width[:2]) == expected.width
    assert (expected.dispersion < 1, expected.clustering > 1) == (
        "even" in design,
        "clus" in design,
    )
    for name in ("score", "dispersion", "clustering", "dead_zone_noise"):
        assert getattr(record, name) == pytest.approx(getattr(expected, name), rel=2e-3)
    for found, parts in zip(record.index.array, expected.indices.values(), strict=True):
        assert found.tolist()[: len(parts)] == pytest.approx(parts, abs=3e-4, rel=1e-3)


def test_boxes_against_numpy():
    u = np.random.default_rng(6).random((3000, 3))
    u = u[np.argsort(u[:, 0])]
    x, y = (stats.rankdata(v).astype("f4") for v in (u[:, 0], PAIRS["switch"](u)))
    ones = np.ones_like(x)
    found = kernels.measure_boxes(x, y, ones, ones, None, 1, isa(), 2)
    agree = np.isclose(found.T, oracle.box_areas(x, y), rtol=1e-3, atol=0.1).all(axis=0)
    assert agree.mean() > 0.99  # the rest have two neighbours at the sixth distance
    np.testing.assert_array_equal(
        kernels.measure_boxes(x, y, ones, ones, None, 7, isa(), 1), found[::7]
    )


def test_copies_of_a_few_runs_make_no_curve():
    # Six neighbours must come from six other clusters, and there are only five.
    x, ones = np.arange(60, dtype="f4"), np.ones(60, "f4")
    labels = (np.arange(60) % 6).astype(np.int32)
    assert np.isinf(kernels.measure_boxes(x, x, ones, ones, labels, 1, isa(), 1)).all()
    assert np.isfinite(kernels.measure_boxes(x, x, ones, ones, None, 1, isa(), 1)).all()


def test_wrong_shapes_never_reach_the_kernels():
    columns, layout, counts = table_of(np.random.default_rng(7).random((2, 100)), 64)
    cells, (axis, _) = find_cells(columns, layout.axes, 1), layout.axes
    labels, ones = np.arange(100, dtype=np.int32), np.ones(100, "f4")
    clusters = Clusters.of(labels)

    def counting(cells=cells, rows=100, tables=layout.tables, counts=counts):
        kernels.count(cells, rows, tables, layout.sizes, layout.offsets, counts.copy(), isa(), 1)

    def fitting(counts=counts, axis=axis, first_half=None, clusters=None, given=0, **options):
        counted = Counts(one_table([axis, axis]), counts, first_half, clusters, given)
        fit_tables(counted, FITTING, **options)

    finder = kernels.CellFinder([columns[0].values], [axis.edges], [axis.cell], isa(), 1)
    for call in (
        lambda: kernels.CellFinder([ones, ones[1:]], [axis.edges] * 2, [axis.cell] * 2, isa(), 1),
        lambda: kernels.CellFinder([ones], [axis.edges[1:]], [axis.cell], isa(), 1),
        lambda: finder.find(1, 100, cells[:1].copy(), 1),
        lambda: finder.find(0, 100, cells[:1, :50].copy(), 1),
        lambda: counting(cells=cells + 64),
        lambda: counting(rows=101),
        lambda: counting(tables=layout.tables + 1),
        lambda: counting(counts=counts[1:]),
        lambda: fitting(counts=counts[1:]),
        lambda: fitting(axis=replace(axis, ordered=48)),
        lambda: fitting(axis=replace(axis, scores=axis.scores[1:])),
        lambda: fitting(given=1),
        lambda: fitting(first_half=counts[1:]),
        lambda: fitting(profile=np.zeros(63)),
        lambda: fitting(ratios=np.zeros((2, 64, 63), "f4")),
        lambda: fitting(cells + 64),
        lambda: fitting(cells[:1]),
        lambda: fitting(cells[:, ::2]),
        lambda: fitting(clusters=clusters),
        lambda: fitting(cells, clusters=replace(clusters, rising=labels - 1)),
        lambda: fitting(cells, clusters=replace(clusters, rising=2 * labels)),
        lambda: fitting(cells, clusters=replace(clusters, rising=labels % 50)),
        lambda: kernels.take_cells(cells, labels + 1, isa(), 1),
        lambda: fitting(narrowest=np.zeros((1, 3))),
        lambda: fitting(curves=Curves(labels, cells, ones, ones, ones)),
        lambda: fitting(curves=Curves(0 * labels, cells, ones, ones[1:], ones)),
        lambda: kernels.measure_boxes(ones, ones[1:], ones, ones, None, 1, isa(), 1),
    ):
        with pytest.raises(ValueError, match="the copula kernel was given"):
            call()


def test_the_normal_pilot_finds_the_correlation_of_the_scores():
    x, y = normal_pair(np.random.default_rng(5), 2000, -0.6)
    record = fit([x, y], 128)
    rho = np.corrcoef(special.ndtri((stats.rankdata([x, y], axis=1) - 0.5) / 2000))[0, 1]
    assert record.model == NORMAL
    assert record.correlation == pytest.approx(rho, abs=0.004)
    assert record.index.value[1] == pytest.approx(-np.log(1 - rho**2) / 2, abs=0.003)


@pytest.mark.parametrize("axes", [2, 3])
def test_counts_and_rows_give_the_same_bits_with_cells_that_stand_alone(axes):
    # `fit` compares them. So many rows also make the kernel keep a draft of a plane.
    z = np.random.default_rng(9).standard_normal((3, 40_000))
    columns = [np.maximum(z[0], -1), np.minimum(z[0] + z[1], 1), z[2].round()][:axes]
    record = fit(columns, 512 if axes == 2 else 32)
    assert record.n == 40_000
    # Censoring leaves less than the normal pair's log(2) / 2, and a third axis of noise adds none.
    assert 0.25 < record.index.value[1] < np.log(2) / 2


def test_strata_of_a_given_variable():
    # Within each stratum y repeats x, one of three equal values; overall they are unrelated.
    stratum, x = np.divmod(np.arange(9000.0) % 9, 3)
    record = fit([stratum, x, (x + stratum) % 3], 16, given=1)
    assert record.index.value[:2] == pytest.approx([2 / 3, np.log(3)], abs=2e-3)


def test_the_test_of_a_small_table_is_pearsons():
    rng = np.random.default_rng(3)
    x, y = rng.integers(0, 2, (2, 3000)).astype(float)
    record = fit([x, y], 64)
    table = stats.contingency.crosstab(x, y).count
    expected = stats.chi2_contingency(table, correction=False).pvalue
    assert simes(record.p_values) == pytest.approx(expected, abs=2e-3)


def test_the_tail_of_a_trace_matches_permutations():
    rng = np.random.default_rng(4)
    sides = [rng.exponential(size=(60, rank)) for rank in (3, 2)]
    left, right = (np.linalg.qr(side - side.mean(axis=0))[0] for side in sides)
    traces = np.array([((left.T @ rng.permutation(right)) ** 2).sum() for _ in range(4000)])
    leverage = np.array([((side**2).sum(axis=1) ** 2).sum() for side in (left, right)])
    quantiles = np.quantile(traces, [0.5, 0.95])
    tails = [kernels.tail_of_trace(trace, (3, 2), leverage, 60, isa()) for trace in quantiles]
    assert tails == pytest.approx([0.5, 0.05], rel=0.15)


@given(
    ranks=st.tuples(st.integers(1, 999), st.integers(1, 30)),
    digits=st.floats(4, 9),
    deviations=st.floats(-1, 60),
)
def test_the_tail_of_a_trace_is_a_beta_laws(ranks, digits, deviations):
    # These leverages are the mean ones of normal scores, for which Pillai's moments are known.
    n, (p, q) = round(10**digits), ranks
    leverages = [(n - 1) * rank * (rank + 2) / (n * (n + 1)) for rank in ranks]
    mean = p * q / (n - 1)
    variance = 2 * p * q * (n - 1 - p) * (n - 1 - q) / ((n - 1) ** 2 * (n + 1) * (n - 2))
    trace, share = mean + deviations * variance**0.5, mean / min(ranks)
    size = share * (1 - share) * min(ranks) ** 2 / variance - 1
    expected = stats.beta(share * size, (1 - share) * size).sf(trace / min(ranks))
    found = kernels.tail_of_trace(trace, ranks, leverages, n, isa())
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-300)


def test_a_trace_that_no_permutation_changes_is_no_test():
    # Of 16 rows, one side marks a single one, and the other has four equal parts.
    leverages = (15 * (1 / 15 - 1 / 16) ** 2 + (15 / 16) ** 2, 16 * (1 / 4 - 1 / 16) ** 2)
    assert np.isnan(kernels.tail_of_trace(0.2, (1, 3), leverages, 16, isa()))


def test_the_tail_of_sign_flips_matches_drawing_them():
    rng = np.random.default_rng(8)
    sums = rng.standard_normal((64, 5)) * rng.exponential(size=(64, 1))
    flips = rng.choice([-1, 1], (4000, 64))
    order = np.argsort(((flips @ sums) ** 2).sum(axis=1))
    flipped = ((flips[order[k], :, None] * sums).astype("f4") for k in (2000, 3800))
    tails = [kernels.flip_signs(own, 0, isa()) for own in flipped]
    assert tails == pytest.approx([0.5, 0.05], rel=0.2)


@pytest.mark.parametrize("rows", [203, 1024])
@pytest.mark.usefixtures("isa")
def test_forward_selection_finds_a_sparse_sum_and_its_least_squares_weights(rows):
    rng = np.random.default_rng(0)
    lines = rng.normal(size=(301, rows)).astype(np.float32)
    lines[0], lines[300] = 1, lines[7]  # a term that repeats another must not join it
    true = [0, *range(7, 287, 14)]
    y = rng.uniform(1, 2, len(true)) @ lines[true] / 7 + 0.01 * rng.normal(size=rows)
    targets = np.array([rng.normal(size=rows), y], dtype=np.float32)
    best, chosen, weights = kernels.select_terms(lines, targets, rows // 4, isa(), 1)
    assert best == 1
    assert set(true) <= set(chosen) - {300} == set(chosen)
    assert weights == pytest.approx(np.linalg.lstsq(lines[chosen].T, y)[0], abs=1e-4)
    assert np.array_equal(kernels.select_terms(lines, targets, rows // 4, isa(), 3)[2], weights)
    for few in (lines[:1], lines[:3]):
        assert len(kernels.select_terms(few, 0 * targets, 80, isa(), 1)[1]) == 1


@pytest.mark.parametrize("trials", [0, 1, 16, 448, 30_000])
def test_the_binomial_tail_is_scipys(trials):
    successes = np.unique(np.linspace(-1, trials + 1, 60).astype(int))
    for chance in (0.25, 0.31):
        found = [kernels.tail_of_binomial(k, trials, chance, isa()) for k in successes]
        expected = stats.binom.sf(successes - 1, trials, chance)
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-200)


def test_quantiles_are_scipys():
    chances = np.concatenate([10.0 ** -np.linspace(0.01, 300, 300), np.linspace(0, 1, 101)])
    found = kernels.normal_quantiles(chances, isa())
    np.testing.assert_allclose(found, stats.norm.ppf(chances), rtol=1e-13, atol=1e-15)
    for level in (0.999, 0.5, 0.05, 1e-3, 1e-6):
        for freedom in (1, 1.3, 2, 7.5, 30, 400, 500, 3000, 1e9):
            found = kernels.student_quantile(level, freedom, isa())
            assert found == pytest.approx(stats.t.isf(level / 2, freedom), rel=1e-5)


@pytest.mark.parametrize("width", [3, 4, 7, 8, 13])
def test_cells_of_adjacent_columns_are_those_of_each_alone(width):
    table = np.random.default_rng(width).normal(np.arange(width + 2), size=(2500, width + 2))
    columns = [Column("v", table[:, k]) for k in (*range(width), width + 1)]
    axes = [place_cells(Ranked.of(column).values, 64) for column in columns]
    cells = zip(find_cells(columns, axes, 2), columns, axes, strict=True)
    for found, column, axis in cells:
        intervals = axis.edges.searchsorted(column.values, "right")
        np.testing.assert_array_equal(found, axis.cell[intervals])
