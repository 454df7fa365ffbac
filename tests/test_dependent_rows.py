"""Near repeats, chains, time steps and declared clusters, and rows that only look like them."""

import numpy as np
import pytest
from designs import DESIGNS, chain, run_on
from models import MODELS, SLOPES, ishigami, normal_index
from scipy import signal
from tolerances import assert_near, delta_error

import fsens
from fsens._divergence import divergences

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
# y = x1 + x2 / 2 of uniform inputs: x2 moves a box of width 1 over a width of 1/2.
SUM = [1, 0.5, 0]


def effective_n(result):
    """None if no note says that the rows are dependent."""
    return result.effective_n if any(n.code == "dependent_rows" for n in result.notes) else None


def assert_as_one_copy(result, x, tolerance):
    assert_near(result["delta"].value[:2], fsens.analyze(x, x @ SUM)["delta"].value[:2], tolerance)
    assert_near(result["delta"].value[1:], [1 / 6, 0], 3 * delta_error(len(x)))
    assert result.p_value[:2].max() < 1e-6 < 1e-3 < result.p_value[2]


@pytest.mark.parametrize(("n", "pasted"), [(2000, 2000), (2000, 700), (40_000, 40_000)])
def test_runs_pasted_again_in_single_precision(n, pasted):
    x = np.random.default_rng(0).random((n, 3))
    both = np.vstack([x, x[:pasted].astype("f4")])
    result = fsens.analyze(both, np.append(x @ SUM, (x @ SUM)[:pasted].astype("f4")))
    assert_as_one_copy(result, x, 2 * delta_error(n))
    assert effective_n(result) == pytest.approx(
        (n + pasted) ** 2 / (n + 3 * pasted), rel=0.05
    )  # Kish's


@pytest.mark.parametrize("jitter", [1e-6, 1e-3, 5e-3])
def test_runs_repeated_with_jitter_in_no_order(jitter):
    rng = np.random.default_rng(1)
    x = rng.random((2000, 3))
    rows = rng.permutation(np.repeat(x, 3, axis=0) + jitter * rng.standard_normal((6000, 3)))
    result = fsens.analyze(rows, rows @ SUM)
    assert_as_one_copy(result, x, 3 * delta_error(2000))
    assert effective_n(result) == pytest.approx(2000, rel=0.15)


@pytest.mark.parametrize(("n", "inputs"), [(1500, 3), (1500, 7), (30_000, 7), (100_000, 12)])
def test_near_repeats_among_many_skewed_inputs(n, inputs):
    x = np.random.default_rng(0).lognormal(size=(n, inputs))
    x = np.vstack([x, x[: n // 2].astype("f4")])
    result = fsens.analyze(x, np.log(x[:, :-1] + 0.1).sum(axis=1))
    assert any("nearly repeat" in note for note in result.notes)
    assert result["delta"].low[-1] == 0
    assert result["delta"].value[-1] < 3 * delta_error(n)


def test_one_input_with_near_repeats():
    rng = np.random.default_rng(2)
    x, y = np.repeat(rng.random((2, 1000)), 3, axis=1) + 1e-7 * rng.random((2, 3000))
    result = fsens.analyze(x, y)
    assert (effective_n(result), result.significant[0]) == (1000, False)


def test_ignored_inputs_of_a_metropolis_chain():
    draws = (chain(np.random.default_rng(seed), 256, 6) for seed in range(30))
    results = [fsens.analyze(u, u[:, 0] + u[:, 1] ** 2) for u in draws]
    assert np.mean([r.p_value[2:] < 0.05 for r in results]) <= 0.1
    assert np.mean([r.significant[:2] for r in results]) >= 0.9
    assert all(effective_n(r) < 2048 / 10 for r in results)


@pytest.mark.parametrize(("rho", "n"), [(0.6, 3000), (0.9, 3000), (0.99, 200)])
def test_a_time_series(rho, n):
    results = []
    for seed in range(30):
        noise = np.random.default_rng(seed).standard_normal((n + 1000, 5))
        z = signal.lfilter([1], [1, -rho], noise, axis=0)[1000:]
        results.append(fsens.analyze(z[:, :4], z[:, 0] + z[:, 4]))
    assert np.mean([r.p_value[1:] < 0.05 for r in results]) <= 0.1
    if n * (1 - rho) > 100:
        expected = n * (1 - rho) / (1 + rho)
        assert np.median([effective_n(r) for r in results]) == pytest.approx(expected, rel=0.3)
    else:
        assert all(any("Too few runs" in note for note in r.notes) for r in results)


@pytest.mark.parametrize(("chains", "steps"), [(4, 1000), (32, 200), (300, 12)])
def test_chains_whose_rows_take_turns(chains, steps):
    p_values, sizes = [], []
    for seed in range(15):
        noise = np.random.default_rng(seed).standard_normal((steps + 100, chains, 5))
        z = signal.lfilter([1], [1, -0.9], noise, axis=0)[100:]
        for rows in (z.reshape(-1, 5), z.swapaxes(0, 1).reshape(-1, 5)):
            result = fsens.analyze(rows[:, :4], rows[:, 0] + rows[:, 4])
            p_values.append(result.p_value[1:])
            sizes.append(effective_n(result))
    assert np.mean(np.array(p_values[::2]) < 0.05) <= 0.1
    assert sizes[::2] == sizes[1::2]


def test_antithetic_pairs():
    results = []
    for seed in range(30):
        z = np.random.default_rng(seed).standard_normal((200, 6))
        z = np.vstack([z, -z])
        results.append(fsens.analyze(np.exp(z), z[:, 0] + z[:, 1]))
    assert all(any("antithetic" in note for note in r.notes) for r in results)
    assert np.mean([r.p_value[2:] < 0.05 for r in results]) <= 0.1


@pytest.mark.parametrize("policies", [20, 100])
def test_ignored_inputs_of_a_crossed_design(policies):
    rng = np.random.default_rng(8)
    scenario, policy = np.divmod(np.arange(120 * policies), policies)
    x = np.hstack([rng.random((120, 3))[scenario], rng.random((policies, 3))[policy]])
    result = fsens.analyze(x, x[:, 0] + x[:, 3])
    assert not result.significant[[1, 2, 4, 5]].any()
    assert any("does not rank the model's inputs" in note for note in result.notes)


def time_steps(seed):
    """20 runs of 15 steps. Each run has its own luck, and `idle` does nothing."""
    rng = np.random.default_rng(seed)
    run, step = np.divmod(np.arange(300), 15)
    level, idle = rng.integers(0, 4, (2, 20))[:, run]
    y = level + 0.5 * rng.standard_normal(20)[run] + 0.01 * step
    return {"level": level, "idle": idle, "step": step}, y, run


def test_the_time_steps_of_a_few_runs():
    results = [fsens.analyze(*time_steps(seed)[:2]) for seed in range(20)]
    assert [effective_n(r) for r in results] == [20] * 20
    assert sum(r.p_value[1] < 0.05 for r in results) <= 3
    assert sum(r.p_value[0] < 0.05 for r in results) >= 17


def test_declared_clusters_in_any_order():
    p_values = []
    for seed in range(20):
        x, y, run = time_steps(seed)
        rows = np.random.default_rng(seed).permutation(300)
        x = {name: values[rows] for name, values in x.items()}
        result = fsens.analyze(x, y[rows], clusters=[f"run {r}" for r in run[rows]])
        assert effective_n(result) == 20
        p_values.append([result.p_value[1], fsens.analyze(x, y[rows]).p_value[1]])
    declared, undeclared = (np.array(p_values) < 0.05).sum(axis=0)
    assert declared <= 3 < undeclared


def test_declared_clusters_reach_groups_and_given_inputs():
    rng = np.random.default_rng(3)
    run = rng.permutation(np.repeat(np.arange(60), 30))
    x = rng.standard_normal((60, 3))[run] + 0.3 * rng.standard_normal((1800, 3))
    y = x[:, 0] + rng.standard_normal(60)[run]
    for options in ({"groups": {"rest": [1, 2]}}, {"given": [0], "groups": {"x2": [1]}}):
        assert fsens.analyze(x, y, **options).significant.all()
        assert not fsens.analyze(x, y, clusters=run, **options).significant.any()


def test_a_chain_in_partitions_is_noticed():
    dask = pytest.importorskip("dask.array")
    noise = np.random.default_rng(4).standard_normal((1_200_000, 3))
    z = dask.from_array(signal.lfilter([1], [1, -0.99], noise, axis=0), chunks=(400_000, 3))
    result = fsens.analyze(z[:, :2], z[:, 0] + z[:, 2])
    assert result.significant.tolist() == [True, False]
    assert effective_n(result) == pytest.approx(1_200_000 * 0.01 / 1.99, rel=0.3)


@pytest.mark.parametrize("keys", [[0], [4], [5], [1, 3, 0], [4, 3]])
def test_rows_that_are_merely_sorted_lose_nothing(keys):
    rng = np.random.default_rng(5)
    u = rng.random((3000, 4))
    u[:, 3] = rng.integers(0, 5, 3000)
    u[:, 1] = (u[:, 1] + u[:, 3]) / 5
    table = np.column_stack([u, ishigami(u), u.sum(axis=1)])  # the last column is not passed
    rows = np.lexsort(table[:, keys].T)
    before, after = (fsens.analyze(t[:, :4], t[:, 4]) for t in (table, table[rows]))
    assert effective_n(after) is None
    np.testing.assert_array_equal(after["delta"].high, before["delta"].high)


@pytest.mark.parametrize(
    "kind",
    ["correlated", "derived", "on a curve", "rounded", "zeros", "scaled", "wave", "two kinds"],
)
def test_inputs_that_depend_on_each_other_are_no_repeats(kind):
    a, b, c = np.random.default_rng(6).standard_normal((3, 5000))
    x = {
        "correlated": [a, a + 0.02 * b, c],
        "derived": [a, b, np.maximum(a, b)],
        "on a curve": [a, a**2],
        "rounded": [a.round(2), b.round(2)],
        "scaled": [a.round(1), 2 * a.round(1), np.exp(a.round(1))],
        "wave": [a, np.sin(6 * a), c, *np.random.default_rng(7).random((4, 5000))],
        "two kinds": [a + 9 * (np.sin(9 * b) > 0), b, c, np.random.default_rng(7).random(5000)],
        "zeros": [np.maximum(a, 0), np.maximum(b, 0), c],
    }[kind]
    assert effective_n(fsens.analyze(np.column_stack(x), a + c)) is None


@pytest.mark.parametrize("design", DESIGNS)
def test_every_index_holds_its_coverage_in_every_design(design):
    indices, inside = divergences(["delta", "mutual_information", "hellinger"]), []
    exact = [[normal_index(f, rho) for rho in SLOPES / np.linalg.norm(SLOPES)] for f in indices]
    for seed in range(6):
        runs = run_on(MODELS["linear"], DESIGNS[design], np.random.default_rng(seed), 512)
        result = fsens.analyze(*runs, index=indices)
        pairs = zip(indices, exact, strict=True)
        inside.append([(result[f].low <= e) & (e <= result[f].high) for f, e in pairs])
        assert (result["delta"].high - result["delta"].low).mean() < 0.25
    assert np.mean(inside, axis=(0, 2)).min() >= 0.88


@pytest.mark.parametrize("design", DESIGNS)
def test_the_order_of_the_columns_changes_nothing(design):
    rng = np.random.default_rng(7)
    u = DESIGNS[design](rng, 512, 10)
    x = np.column_stack([u, rng.random(len(u))])
    y, order = np.maximum(ishigami(u), 9 * u[:, 9]), rng.permutation(11)
    before, after = fsens.analyze(x, y), fsens.analyze(x[:, order], y)
    for part in ("value", "low", "high"):
        np.testing.assert_allclose(
            getattr(after["delta"], part), getattr(before["delta"], part)[order], atol=1e-9
        )
    np.testing.assert_allclose(after.p_value, before.p_value[order], rtol=1e-6)


def resampled_posterior(rng, tilt):
    x = rng.normal(size=(2000, 6))
    weights = np.exp(tilt * x[:, 0])
    return x[rng.choice(len(x), len(x), p=weights / weights.sum())]


def sticky_chain(rng, tilt):
    """Metropolis's rule with independent proposals, which stays long at a likely point."""
    x, rows = rng.normal(size=(3000, 6)), [0]
    for row, chance in enumerate(rng.random(len(x) - 1), 1):
        rows.append(row if chance < np.exp(tilt * (x[row, 0] - x[rows[-1], 0])) else rows[-1])
    return x[rows]


@pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
@pytest.mark.parametrize("draw", [resampled_posterior, sticky_chain])
def test_many_copies_of_a_few_runs_do_not_pass_for_an_effect(draw):
    studies = (draw(np.random.default_rng(seed), 1.4) for seed in range(100, 130))
    p_values = [fsens.analyze(x, x[:, 0] + x[:, 1], index="delta").p_value[2:] for x in studies]
    assert np.mean(np.array(p_values) < 0.05) < 0.1


def test_a_method_that_ignores_copies_says_so():
    x = np.repeat(np.random.default_rng(0).normal(size=(100, 2)), 9, axis=0)
    with pytest.warns(fsens.SensitivityWarning) as caught:
        fsens.analyze(x, x.sum(axis=1), method="kde-mc")
    assert any("about 100 independent runs" in str(each.message) for each in caught)
