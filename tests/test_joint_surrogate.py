"""The surrogate method under a Dirichlet distribution and under rows, beside closed forms."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import fsens
from fsens._inputs.notes import with_stated_notes

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")

ALPHA, SLOPES = np.array([8.0, 6, 4, 0.7]), np.array([10.0, 4, 0, -8])
MIX = fsens.Inputs({tuple("abcd"): stats.dirichlet(ALPHA), "p": stats.norm(0, 0.5), "g": 9.81})
SHARES = ["sobol_first", "sobol_total", "shapley"]


def cost(x):
    return x[:, :4] @ SLOPES + x[:, 4] + x[:, 5]


def surrogate(model, inputs, n=60, **options):
    return fsens.analyze_model(model, inputs, n, rng=1, method="surrogate", **options)


def explained(known):
    """The variance of the mean cost given those inputs; the other shares split the rest evenly."""
    slopes, free = SLOPES.copy(), [i for i in range(4) if i not in known]
    if free:
        slopes[free] = np.average(SLOPES[free], weights=ALPHA[free])
    return np.cov(slopes, aweights=ALPHA, ddof=0) / (ALPHA.sum() + 1) + 0.25 * (4 in known)


def test_shares_of_the_variance_under_a_dirichlet_distribution():
    whole, shapley = explained(range(5)), np.zeros(6)
    for order in permutations(range(5)):
        shapley[list(order)] += np.diff([explained(order[:k]) for k in range(6)]) / 120
    first = [explained([i]) for i in range(6)]
    result = surrogate(cost, MIX, index=SHARES)
    for name, expected in zip(SHARES, [first, [0, 0, 0, 0, 0.25, 0], shapley], strict=True):
        np.testing.assert_allclose(result[name].value, np.divide(expected, whole), atol=0.006)
    pair = surrogate(cost, MIX, index="sobol_total", groups={"ad": ["a", "d"]})["sobol_total"]
    assert pair.value[0] == pytest.approx(1 - explained([1, 2, 4]) / whole, abs=0.006)


def test_delta_and_failure_agree_with_many_runs_of_numpy():
    rng, n = np.random.default_rng(0), 400_000
    x = np.c_[rng.dirichlet(ALPHA, n), rng.normal(0, 0.5, n), np.full(n, 9.81)]
    y, runs = cost(x), []
    expected = fsens.analyze(x, y, index="delta", design="random")["delta"].value
    np.testing.assert_allclose(surrogate(cost, MIX)["delta"].value, expected, atol=0.01)
    limit = float(np.quantile(y, 0.99))
    result = surrogate(
        lambda z: runs.append(z.copy()) or cost(z), MIX, 40, above=limit, design="adaptive"
    )
    assert result.probability.value == pytest.approx(0.01, rel=0.06)
    expected = fsens.analyze(x, y, above=limit, design="random")["target"].value
    np.testing.assert_allclose(result["target"].value, expected, atol=0.03)
    np.testing.assert_allclose(np.vstack(runs)[:, :4].sum(axis=1), 1, atol=1e-12)


def test_many_rows_keep_a_curved_dependence():
    k1, noise, k3 = np.random.default_rng(0).normal(size=(3, 4000))
    rows = np.c_[k1, k1**2 + noise / 2, k3]
    inputs = fsens.Inputs({("k1", "k2", "k3"): rows, "p": stats.norm()})
    result = surrogate(lambda x: x[:, 1] + x[:, 3], inputs, index=SHARES[:2])
    first, total = np.array([[np.var(k1**2), rows[:, 1].var(), 0, 1], [0, np.var(noise / 2), 0, 1]])
    np.testing.assert_allclose(result["sobol_first"].value, first / (first[1] + 1), atol=0.03)
    np.testing.assert_allclose(result["sobol_total"].value, total / (first[1] + 1), atol=0.03)
    assert "joint_rows" in [note.code for note in with_stated_notes((), inputs, 60, True)]


def test_a_few_cases_are_conditioned_exactly():
    rows = np.array([[0, 0], [0, 1], [1, 1], [1, 1], [2, 5], [2, 0.0]])
    inputs, y = fsens.Inputs({("k1", "k2"): rows, "p": stats.norm()}), rows @ [1, 0.5]
    first = np.array([np.var([y[line == value].mean() for value in line]) for line in rows.T])
    result = surrogate(lambda x: x @ [1, 0.5, 1], inputs, index=SHARES[:2])
    for name, parts in zip(SHARES, [first, y.var() - first[::-1]], strict=False):
        np.testing.assert_allclose(result[name].value, np.r_[parts, 1] / (y.var() + 1), atol=0.005)
    chance = surrogate(lambda x: x @ [1, 0.5, 1], inputs, above=7.5).probability
    assert chance.value == pytest.approx(stats.norm.sf(7.5 - y).mean(), rel=0.05)


def test_given_takes_all_the_shares_or_none():
    with pytest.raises(ValueError, match="only a part"):
        surrogate(cost, MIX, given="a")
    result = surrogate(cost, MIX, given=list("abcd"), index="delta")
    assert result["delta"].value[0] > 0.9  # p then fixes the cost


def test_a_saved_surrogate_keeps_its_distributions(tmp_path):
    x = MIX.sample(40, rng=1)
    fsens.Surrogate.from_data(x, cost(x), MIX).save(tmp_path / "fit.json")
    fitted = fsens.Surrogate.load(tmp_path / "fit.json")
    np.testing.assert_allclose(fitted.next_runs(4, above=19)[:, :4].sum(axis=1), 1, atol=1e-12)
    result = fsens.analyze_model(fitted, MIX, 20_000, rng=1, index="sobol_first")
    expected = [explained([i]) / explained(range(5)) for i in range(6)]
    np.testing.assert_allclose(result["sobol_first"].value, expected, atol=0.02)
