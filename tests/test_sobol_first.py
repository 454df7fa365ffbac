"""The first-order Sobol' index by the default method."""

import numpy as np
import pytest
from designs import DESIGNS
from models import ishigami
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tolerances import root_mean_square

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
ISHIGAMI = PARTS / (PARTS.sum() + 0.01 * np.pi**8 * (1 / 18 - 1 / 50))
X = np.random.default_rng(0).random((3000, 3))


def first(x, y, **options):
    return fsens.analyze(x, y, index="sobol_first", **options)["sobol_first"]


def ends(estimate):
    return np.array([estimate.value, estimate.low, estimate.high])


@pytest.mark.parametrize("design", ["random", *DESIGNS])
def test_intervals_cover_on_every_design(design):
    draw = DESIGNS.get(design, lambda rng, n, d: rng.random((n, d)))
    points = [draw(np.random.default_rng(seed), 512, 3) for seed in range(10)]
    value, low, high = np.stack([ends(first(u, ishigami(u))) for u in points], axis=1)
    assert np.mean((low <= ISHIGAMI) & (high >= ISHIGAMI)) >= 0.85
    assert root_mean_square(value - ISHIGAMI) < 1 / np.sqrt(512)
    assert np.mean(high - low) < 0.2


def test_a_correlated_input_has_its_squared_correlation():
    covariance, slopes = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]), np.array([2, 0, 1])
    x = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 40_000)
    assert_allclose(first(x, x @ slopes).value, [0.8, 0.288, 0.2], atol=0.012)


def test_categories_point_masses_few_values_and_a_constant():
    rng = np.random.default_rng(2)
    n = 20_000
    label, die, rain = (
        rng.integers(200, size=n),
        rng.integers(6, size=n),
        rng.normal(size=n).clip(0),
    )
    x = {"label": label, "die": die, "rain": rain, "fixed": np.ones(n)}
    parts = np.array([1 / 4, 1 / 4, 1 / 2 - 1 / (2 * np.pi), 0])
    found = first(x, label % 2 + die % 2 + rain, categorical="label")
    assert_allclose(found.value, parts / parts.sum(), atol=0.02)
    assert found.high[-1] == 0


@pytest.mark.parametrize("move", [lambda y: 1e300 * y, lambda y: 1e-300 * y, lambda y: 1e9 - y])
def test_units_play_no_part(move):
    y = ishigami(X)
    assert_allclose(ends(first(np.exp(X), move(y))), ends(first(X, y)), atol=1e-5)


def test_it_changes_no_other_index_and_keeps_its_place(tmp_path):
    y = np.c_[ishigami(X), np.ones(len(X)), X[:, 2]]
    result = fsens.analyze(X, y, index=["sobol_first", "hellinger"])
    alone = fsens.analyze(X, y, index="hellinger")
    assert list(result) == ["sobol_first", "hellinger"]
    assert_array_equal(ends(result["hellinger"]), ends(alone["hellinger"]))
    assert_allclose(result["sobol_first"].value.T[1:], [[0, 0, 0], [0, 0, 1]], atol=0.01)
    result.save(tmp_path / "result.json")
    loaded = fsens.load(tmp_path / "result.json")
    assert_array_equal(ends(loaded["sobol_first"]), ends(result["sobol_first"]))


def test_blocks_use_every_run(monkeypatch):
    monkeypatch.setattr("fsens._model.blocks.sample_size", lambda columns: 2000)
    monkeypatch.setattr("fsens._data.dask.sample_size", lambda columns: 2000)
    inputs = fsens.Inputs({name: stats.uniform() for name in "abc"})
    x = inputs.sample(30_000, rng=1)
    whole = ends(first(x, ishigami(x)))
    result = fsens.analyze_model(ishigami, inputs, len(x), rng=1, index="sobol_first")
    assert_allclose(ends(result["sobol_first"]), whole, atol=0.003)
    lazy = pytest.importorskip("dask.array").from_array(x, chunks=7000)
    assert_allclose(ends(first(lazy, ishigami(x))), whole, atol=0.003)


def test_sums_over_the_copulas_cells_and_in_batches_of_outputs_agree(monkeypatch):
    x = np.random.default_rng(4).random((60_000, 3))
    y = np.c_[ishigami(x), x[:, 2] + x[:, 0]]
    together = ends(first(x, y, threads=2))
    assert_allclose(together[0].T, [ISHIGAMI, [0.5, 0, 0.5]], atol=0.012)
    monkeypatch.setattr("fsens._estimators.binned.estimator.VALUES_AT_ONCE", 1)
    assert_array_equal(ends(first(x, y, threads=1)), together)
    monkeypatch.setattr("fsens._estimators.copula.pairs.VALUES_AT_ONCE", 2 * 512**2)
    assert_array_equal(ends(first(x, y)), together)
    twice = first(x, y, groups={"a": [0], "again": [0], "b": [1]})
    assert_array_equal(twice.value, together[0, [0, 0, 1]])
    some = first(x, y, groups={"c": [2], "a": [0]})
    assert_array_equal(some.value, together[0, [2, 0]])


def test_declared_clusters_widen_the_interval():
    rng = np.random.default_rng(3)
    run = np.repeat(np.arange(60), 50)
    x = rng.normal(size=(60, 2))[run] + 0.3 * rng.normal(size=(3000, 2))
    found = first(x, x.sum(axis=1), clusters=run)
    assert np.all((found.low < 0.5) & (found.high > 0.5))
    assert np.all(found.high - found.low > 0.2)  # 3,000 independent runs would give 0.05


def test_heavy_tails_get_a_note():
    def is_noted(y):
        return "heavy tails" in " ".join(fsens.analyze(X, y, index="sobol_first").notes)

    assert is_noted(X[:, 0] / X[:, 1])
    assert not is_noted(-np.log(X[:, 0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": 0}, "takes no given="),
        ({"method": "kde-mc"}, "does not give the index 'sobol_first'; pass method=\"copula\""),
        ({"categorical": "y"}, "holds labels"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        first(X, np.floor(3 * X[:, 0]), **options)
