"""What README.md and docs/designs.md claim, where no other test or benchmark shows it."""

import designs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
INPUTS = fsens.Inputs({name: stats.uniform() for name in "abc"})


def fast(rng):
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    return pytest.importorskip("SALib.sample.fast_sampler").sample(problem, 70, seed=1)


def time_steps(rng):
    settings, times = rng.random((30, 2)), np.linspace(0, 1, 8)
    return np.column_stack([settings.repeat(8, axis=0), np.tile(times, 30)])


def search(rng):
    return 0.5 + rng.uniform(-0.5, 0.5, (200, 3)) * np.geomspace(1, 0.02, 200)[:, None]


def crossed(rng):
    scenario, policy = np.divmod(np.arange(240), 8)
    return np.hstack([rng.random((30, 1))[scenario], rng.random((8, 2))[policy]])


RUNS = {
    "saltelli": lambda rng: designs.saltelli(rng, 64, 3),
    "near_repeats": lambda rng: designs.near_repeats(rng, 48, 3),
    "antithetic": lambda rng: np.vstack([u := rng.random((100, 3)), 1 - u]),
    "chain": lambda rng: designs.chain(rng, 32, 3),
    "time_steps": time_steps,
    "factorial": lambda rng: np.indices((5, 5, 5)).reshape(3, -1).T / 4,
    "fast": fast,
    "search": search,
    "crossed": crossed,
}


@pytest.mark.parametrize("design", RUNS)
def test_given_the_distributions_a_surrogate_can_use_any_design(design):
    x = RUNS[design](np.random.default_rng(1))
    y = (x - 0.5) ** 2 @ [3, 2, 1]  # the search closes in on its minimum
    result = fsens.analyze(x, y, method="surrogate", inputs=INPUTS, index="sobol_first")
    assert result.design == design
    shares, exact = result["sobol_first"], np.array([9, 4, 1]) / 14
    assert np.all((shares.low <= exact) & (exact <= shares.high))
    if design == "search":  # its few early trials leave most of the space unseen
        assert "extrapolation" in [note.code for note in result.notes]
    else:
        assert_allclose(shares.value, exact, atol=0.02)


def test_a_note_says_what_one_input_at_a_time_leaves_unseen():
    x = 0.5 + np.kron(np.eye(3), np.linspace(-0.5, 0.5, 20)[:, None])
    result = fsens.analyze(x, x.sum(axis=1), method="surrogate", inputs=INPUTS)
    assert "extrapolation" in [note.code for note in result.notes]


def test_kde_mc_takes_copies_of_a_run_for_new_runs():
    x = np.random.default_rng(2).normal(size=(300, 2))
    options = {"method": "kde-mc", "index": "delta", "bandwidth": [0.5] * 3}
    once, copied = (fsens.analyze(u, u.sum(axis=1), **options) for u in (x, x.repeat(9, axis=0)))
    widths = [each["delta"].high - each["delta"].low for each in (once, copied)]
    assert_allclose(widths[0] / widths[1], 3, rtol=0.1)


def test_four_levels_with_an_output_for_each_combination_give_three_quarters():
    x = np.indices((4, 4, 4)).reshape(3, -1).T
    assert_allclose(fsens.analyze(x, x @ [1, 4, 16])["delta"].value, 0.75)


def test_five_clusters_cannot_show_an_effect():
    run = np.repeat(np.arange(5), 40)
    x = run[:, None] + np.random.default_rng(3).normal(0, 0.01, (200, 1))
    assert fsens.analyze(x, x[:, 0], clusters=run).p_value[0] > 0.05


def test_only_the_order_shows_a_chain():
    rng = np.random.default_rng(4)
    x = designs.chain(rng, 128, 3)
    found = [fsens.analyze(u, u.sum(axis=1)).design for u in (x, rng.permutation(x))]
    assert found == ["chain", "repeats"]  # the rejected steps still show


def test_weighted_runs_must_be_in_memory():
    x = pytest.importorskip("dask.array").ones((100, 2))
    with pytest.raises(TypeError, match="in memory"):
        fsens.analyze(x, x[:, 0], weights=np.ones(100))


@pytest.mark.parametrize("n", [200, 60_000])
def test_a_group_of_four_gets_a_lower_bound(n):
    x = np.random.default_rng(5).normal(size=(n, 5))
    result = fsens.analyze(x, x.sum(axis=1), groups={"four": [0, 1, 2, 3]}, index="delta")
    assert "lower_bound" in [note.code for note in result.notes]
