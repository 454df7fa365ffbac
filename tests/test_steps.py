"""Indices from the pairs of a Saltelli or a Morris design, against closed forms and SALib."""

import numpy as np
import pytest
from SALib.analyze import morris as morris_indices
from SALib.sample import morris, sobol
from scipy import stats

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")


def problem(d, **more):
    return {"num_vars": d, "names": list("abcdef"[:d]), "bounds": [[0, 1]] * d, **more}


def product_totals(variances):
    """Of a product of independent factors with mean 1."""
    return variances / (1 + variances) * np.prod(1 + variances) / (np.prod(1 + variances) - 1)


def assert_totals(x, y, truth, error, **options):
    found = fsens.analyze(x, y, index="sobol_total", **options)["sobol_total"]
    assert found.value == pytest.approx(truth, abs=error)
    assert np.all((found.low <= truth) & (truth <= found.high))


@pytest.mark.parametrize("second", [False, True])
def test_totals_of_a_rough_model_from_rows_in_any_order(second):
    x = sobol.sample(problem(4), 1024, calc_second_order=second, seed=0)
    x = np.random.default_rng(0).permutation(x)[:-50]
    a = np.array([0, 1, 4.5])
    y = np.prod((abs(4 * x[:, :3] - 2) + a) / (1 + a), axis=1)
    assert_totals(x, y, np.append(product_totals(1 / 3 / (1 + a) ** 2), 0), 0.03)


@pytest.mark.parametrize("discrete", [1, 3, 4])
def test_totals_of_inputs_that_are_drawn_alike_by_chance(discrete):
    x = sobol.sample(problem(4), 2048, calc_second_order=False, seed=1)
    x[:, :discrete] = x[:, :discrete] < 0.3
    means, variances = np.where(np.arange(4) < discrete, [[0.3], [0.21]], [[0.5], [1 / 12]])
    y = np.prod(1 + x - means, axis=1)
    assert_totals(x, y, product_totals(variances), 0.04, design="saltelli")


def test_totals_of_the_groups_that_a_design_was_made_for():
    x = sobol.sample(problem(3, groups=["g", "g", "c"]), 1024, calc_second_order=False, seed=2)
    y = np.prod(0.5 + x, axis=1)
    truth = product_totals(np.array([(13 / 12) ** 2 - 1, 1 / 12]))
    assert_totals(x, y, truth, 0.02, groups={"g": [0, 1], "c": [2]})
    with pytest.raises(ValueError, match="no pairs that draw 'x1' anew"):
        fsens.analyze(x, y, index="sobol_total")
    x = sobol.sample(problem(3), 1024, calc_second_order=False, seed=2)
    with pytest.raises(ValueError, match="no pairs that draw 'g' anew"):
        fsens.analyze(x, x[:, 0], index="sobol_total", groups={"g": [0, 1]})


def test_other_designs_give_no_totals():
    x = np.random.default_rng(0).random((200, 3))
    small_steps = np.vstack([x, *(x + 0.01 * step for step in np.eye(3))])
    for runs in (x, small_steps, morris.sample(problem(3), 40, seed=0)):
        with pytest.raises(ValueError, match='pass method="surrogate"'):
            fsens.analyze(runs, runs.sum(axis=1), index="sobol_total")
    with pytest.raises(ValueError, match="only from a Saltelli design"):
        fsens.analyze_model(None, fsens.Inputs({"a": stats.norm()}), 64, index="sobol_total")
    with pytest.raises(ValueError, match="needs a Morris design"):
        fsens.analyze(x, x[:, 0], index="mu_star")


def bent(x):
    return 40 * x[:, 0] * x[:, 1] + np.sin(5 * x[:, 1])


@pytest.mark.parametrize(("d", "levels", "paths"), [(3, 4, 40), (6, 4, 4), (5, 8, 10), (3, 2, 9)])
@pytest.mark.parametrize("method", ["copula", "auto"])
def test_mu_star_is_salibs(d, levels, paths, method):
    stated = problem(d) | {"bounds": [[0, 1], [-3, 5], *[[0, 1]] * (d - 2)]}
    x = morris.sample(stated, paths, num_levels=levels, seed=0)
    expected = morris_indices.analyze(stated, x, bent(x), num_levels=levels)["mu_star"]
    result = fsens.analyze(x, bent(x), index="mu_star", method=method)
    assert result["mu_star"].value == pytest.approx(np.array(expected))
    assert not result.significant[2:].any()
    assert not [note for note in result.notes if note.is_doubt]


def test_mu_star_of_groups_and_of_shuffled_rows():
    stated = problem(4, groups=["g", "h", "g", "k"])
    x = morris.sample(stated, 20, seed=0)
    expected = morris_indices.analyze(stated, x, bent(x))["mu_star"]
    found = fsens.analyze(x, bent(x), index="mu_star", groups={"g": [0, 2], "h": [1], "k": [3]})
    assert found["mu_star"].value == pytest.approx(np.array(expected))
    x = np.random.default_rng(0).permutation(morris.sample(problem(4), 30, seed=0))[:-3]
    found = fsens.analyze(x, x @ [1, -2, 3, 0], index="mu_star")
    assert found["mu_star"].value == pytest.approx([1, 2, 3, 0])
