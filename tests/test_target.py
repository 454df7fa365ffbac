"""The target index, of a yes/no output."""

import numpy as np
import pytest
from designs import DESIGNS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

SLOPES = np.array([0.8, 0.6, 0])  # the sum has variance 1
X = np.random.default_rng(0).random((8000, 3))


def exact(rate, slopes=SLOPES):
    z, limit = np.linspace(-9, 9, 4001), -special.ndtri(rate)
    given = [special.ndtr((a * z - limit) / np.sqrt(1 - a * a)) for a in slopes]
    return (
        integrate.trapezoid(stats.norm.pdf(z) * np.abs(np.array(given) / rate - 1), z).round(9) / 2
    )


def fails(x, rate):
    return x @ SLOPES > -special.ndtri(rate)


def target(x, y, **options):
    return fsens.analyze(x, y, index="target", **options)["target"]


@pytest.mark.parametrize("rate", [0.1, 1e-3])
def test_a_thousand_failures_in_blocks(rate, monkeypatch):
    monkeypatch.setattr("fsens._model.blocks.sample_size", lambda columns: 2**13)
    inputs = fsens.Inputs({name: stats.norm() for name in "abc"})
    found = fsens.analyze_model(
        lambda x: fails(x, rate), inputs, round(1000 / rate), rng=1, index="target"
    )["target"]
    assert_allclose(found.value, exact(rate), atol=3 * 0.5 / np.sqrt(1000))
    assert np.all(found.high - found.low < 0.1)


@pytest.mark.parametrize("design", ["random", "saltelli", "chain"])
def test_intervals_cover_with_few_failures(design):
    draw = DESIGNS.get(design, lambda rng, n, d: rng.random((n, d)))
    covered = []
    for seed in range(10):
        x = special.ndtri(draw(np.random.default_rng(seed), 512, 3))
        found = target(x, fails(x, 0.06))
        covered.append((found.low <= exact(0.06)) & (exact(0.06) <= found.high))
        assert found.low[0] > 0.2
    assert np.mean(covered) >= 0.85


def test_the_interval_allows_for_the_error_of_the_failure_rate():
    for x in np.split(X, 8):
        found = target(x, x[:, 0] > 0.5, confidence=0.999)
        assert found.low[0] < 0.5 < found.high[0] < 0.6


def test_a_band_and_a_category():
    x = {"place": X[:, 0], "kind": np.array(list("abcd"))[(4 * X[:, 1]).astype(int)]}
    event = (np.abs(X[:, 0] - 0.5) < 0.1) & (x["kind"] == "c")
    assert_allclose(target(x, event).value, [0.8, 0.75], atol=0.025)


def test_a_group_and_a_conditional_index():
    event = (X[:, 0] > 0.5) & (X[:, 1] > 0.6)
    groups = {"both": [0, 1], "first": [0]}
    assert_allclose(target(X, event, groups=groups).value, [0.8, 0.5], atol=0.06)
    assert_allclose(target(X, event, given=1).value, [0.5, 0], atol=0.06)


def test_the_spellings_of_yes():
    event = X[:, 0] + X[:, 1] > 1.5
    for y in (1.0 * event, np.where(event, "Yes", "No")):
        assert_array_equal(target(X, y).value, target(X, event).value)
    for y in (X[:, 0], 2 * event, np.where(event, "broke", "held")):
        with pytest.raises(ValueError, match="needs a yes/no output"):
            target(X, y)


def test_without_a_yes_the_runs_cannot_tell():
    result = fsens.analyze(X, X[:, 0] > 2, index="target")
    assert result["target"].high.tolist() == [1, 1, 1]
    assert any("Too few runs say yes" in note for note in result.notes)
    assert target(X, X[:, 0] < 2).high.tolist() == [0, 0, 0]
