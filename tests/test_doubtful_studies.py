"""Studies that cannot give a model's indices, and say so: screening designs, rounding, few runs."""

import numpy as np
import pytest

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
PROBLEM = {"num_vars": 5, "names": list("abcde"), "bounds": [[0, 1]] * 5}
WEIGHTS = [2, 1, 0.5, 0, 0]


def design_note(result):
    return next((n for n in result.notes if "does not rank the model's inputs" in n), None)


@pytest.mark.parametrize(
    ("sampler", "n", "named"),
    [
        ("morris", 30, "Morris"),
        ("morris", 300, "Morris"),
        *(("fast_sampler", n, "FAST") for n in (100, 2000)),
    ],
)
def test_screening_designs_are_named(sampler, n, named):
    x = pytest.importorskip(f"SALib.sample.{sampler}").sample(PROBLEM, n, seed=3)
    assert named in design_note(fsens.analyze(x, x @ WEIGHTS))


def test_morris_trajectories_in_no_order():
    problem = {"num_vars": 10, "names": list("abcdefghij"), "bounds": [[0, 1]] * 10}
    x = pytest.importorskip("SALib.sample.morris").sample(problem, 30, seed=4)
    x = np.random.default_rng(4).permutation(x)
    assert fsens.analyze(x, x[:, 0] + x[:, 1] ** 2).significant.tolist() == [True] * 2 + [False] * 8


def test_steps_for_derivatives_give_the_models_indices():
    x = pytest.importorskip("SALib.sample.finite_diff").sample(PROBLEM, 512, seed=5)
    result = fsens.analyze(x, x @ WEIGHTS)
    assert design_note(result) is None
    assert result.significant.tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("steps", [2, 40])
@pytest.mark.parametrize("shuffled", [False, True])
def test_one_input_at_a_time(steps, shuffled):
    x = 0.4 + np.kron(np.eye(5), np.linspace(-0.3, 0.5, steps)[:, None])
    x = np.random.default_rng(6).permutation(x) if shuffled else x
    assert "one input at a time" in design_note(fsens.analyze(x, x @ WEIGHTS))


@pytest.mark.parametrize("policies", [4, 12, 30])
def test_a_few_policies_crossed_with_many_scenarios(policies):
    rng = np.random.default_rng(7)
    scenario, policy = np.divmod(np.arange(150 * policies), policies)
    x = np.hstack([rng.random((150, 2))[scenario], rng.random((policies, 3))[policy]])
    assert f"{policies} joint settings of 'x3', 'x4', 'x5'" in design_note(
        fsens.analyze(x, x @ WEIGHTS)
    )


@pytest.mark.parametrize("points", [6, 12, 60])
def test_replicates_count_as_their_points_and_are_not_crossed(points):
    rng = np.random.default_rng(9)
    x = np.column_stack([rng.random((points, 3)), np.arange(points) % 2]).repeat(20, axis=0)
    result = fsens.analyze(x, x[:, 0] + rng.normal(0, 0.1, len(x)))
    assert (result.design, result.effective_n) == ("repeats", points)
    assert not result.significant[1:].any()


def test_a_switch_does_not_make_the_columns_of_repeated_rows_look_computed():
    rng = np.random.default_rng(10)
    x = np.column_stack([rng.random((50, 4)), rng.integers(2, size=50)])[rng.integers(50, size=500)]
    result = fsens.analyze(x, x[:, 0] + rng.normal(0, 0.05, 500))
    assert result.design == "repeats" and not result.significant[1:].any()


@pytest.mark.parametrize("kind", ["grid", "sorted grid", "factorial", "one-hot", "rare"])
def test_ordinary_discrete_designs_get_no_such_note(kind):
    rng = np.random.default_rng(8)
    grid = rng.integers(0, 4, (600, 5))
    x = {
        "grid": grid,
        "sorted grid": grid[np.lexsort(grid.T)],
        "factorial": np.indices([4] * 5).reshape(5, -1).T,
        "one-hot": np.eye(5)[rng.integers(0, 5, 600)],
        "rare": grid * (rng.random(grid.shape) < 0.1),
    }[kind]
    result = fsens.analyze(x, x @ WEIGHTS + rng.standard_normal(len(x)))
    assert design_note(result) is None
    assert not any("treated as dependent" in note for note in result.notes)


def has_rounding_note(x, y):
    return any("last digits" in note for note in fsens.analyze(x, y).notes)


@pytest.mark.parametrize("precision", ["f8", "f4"])
def test_rounding_error_in_an_output(precision):
    x = np.random.default_rng(9).random((3000, 3)).astype(precision)
    flow, excess = 1 + 3 * x[:, 2], np.maximum(x[:, 0] - x[:, 1], 0)
    assert has_rounding_note(x, (7.3 + flow) - flow)
    assert has_rounding_note(x, (excess + 0.3 + flow) - flow - 0.3)
    assert not has_rounding_note(x, excess)


def test_small_differences_that_are_real_get_no_note():
    x = np.random.default_rng(10).random((3000, 2))
    assert not has_rounding_note(x, np.exp(80 * x[:, 0]).round(3))
    assert not has_rounding_note(x, 10**15 + (20 * x[:, 0]).astype(int))
    assert not has_rounding_note(x, 1e-20 * x[:, 0].round(1))


def test_outputs_with_gaps_of_their_own_agree_with_their_verdicts():
    rng = np.random.default_rng(11)
    x = rng.standard_normal((200, 1))
    y = 0.2 * x + rng.standard_normal((200, 60))
    y[np.arange(60), np.arange(60)] = np.nan
    result = fsens.analyze(x, y, on_invalid="drop")
    is_doubted = ~result.significant & (result.p_value < 0.01)
    assert is_doubted.any()
    assert (result["delta"].low[is_doubted] == 0).all()


@pytest.mark.parametrize("n", [30, 50])
def test_few_runs_give_no_confident_nonsense(n):
    rng, lows = np.random.default_rng(n), []
    for _ in range(200):
        x = rng.random((n, 6))
        result = fsens.analyze(x, x[:, 0] + rng.random(n))
        for estimate in result.indices.values():
            assert (estimate.value[result.significant] > 0).all()
            assert (estimate.low[~result.significant] == 0).all()
        lows.append(result["delta"].low[1:])
    assert np.mean(np.array(lows) > 0.2) <= 1 / 1000
