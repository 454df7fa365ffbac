"""Repeats, replicates, and designs that spread their runs evenly."""

import numpy as np
import pandas as pd
import pytest
from models import MODELS, ishigami, normal_index, oscillating
from scipy import special
from scipy.stats import qmc
from tolerances import (
    assert_near,
    delta_error,
    root_mean_square,
    worst_delta_error,
)

import fsens
from fsens._data.columns import Column
from fsens._data.ranks import rank_columns
from fsens._divergence import divergences
from fsens._estimators.copula.main_effects import MainEffects

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
ISHIGAMI = MODELS["ishigami"].delta


def delta(x, y, **options):
    return fsens.analyze(x, y, **options)["delta"].value


@pytest.mark.parametrize("name", MODELS)
def test_every_row_three_times(name):
    x, y = MODELS[name].draw(np.random.default_rng(0), 1000)
    once, thrice = fsens.analyze(x, y), fsens.analyze(np.tile(x, (3, 1)), np.tile(y, 3))
    assert thrice["delta"].value == pytest.approx(once["delta"].value, abs=0.01)
    assert root_mean_square(thrice["delta"].value - MODELS[name].delta) < 2 * delta_error(1000)
    assert thrice["delta"].high == pytest.approx(once["delta"].high, abs=0.015)
    assert any("treated as dependent" in note for note in thrice.notes)


def test_repeats_among_more_rows_than_are_sampled():
    x, y = MODELS["ishigami"].draw(np.random.default_rng(0), 20_000)
    assert_near(delta(np.repeat(x, 3, axis=0), np.repeat(y, 3)), ISHIGAMI, 3 * delta_error(20_000))


def test_rows_repeated_unevenly_beside_a_run_number():
    rng = np.random.default_rng(1)
    x, y = MODELS["ishigami"].draw(rng, 3000)
    copies = rng.geometric(0.4, 3000)
    rows = np.repeat(np.arange(3000), copies)
    found = delta(np.column_stack([x[rows], np.arange(len(rows))]), y[rows])
    effective_n = copies.sum() ** 2 / (copies**2).sum()  # Kish's
    assert_near(found, [*ISHIGAMI, 0], 3 * delta_error(effective_n))


@pytest.mark.parametrize("points", [600, 3000])
def test_replicates_of_a_noisy_model(points):
    rng = np.random.default_rng(2)
    x = np.repeat(rng.standard_normal((points, 4)), 20, axis=0)
    y = x @ [3, 2, 0, 0] + rng.standard_normal(len(x))
    exact = [*MODELS["heavy_tail"].delta[:2], 0, 0]  # the noise stands for its third input
    assert_near(delta(x, y), exact, min(3 * delta_error(points), 0.04))


def saltelli(seed):
    """6144 rows, made from 2048 points."""
    a, b = np.hsplit(qmc.Sobol(8, seed=seed).random(1024), 2)
    return np.vstack([a, b, *(np.where(np.arange(4) == i, b, a) for i in range(4))])


def sobol_points(seed):
    return qmc.Sobol(4, seed=seed).random(4096)


def latin_hypercube(seed):
    return qmc.LatinHypercube(4, seed=seed).random(4096)


@pytest.mark.parametrize("seed", range(3))
def test_a_saltelli_design(seed):
    u = saltelli(seed)
    assert_near(delta(u, ishigami(u)), ISHIGAMI, 0.04)  # under three times the worst model's error


@pytest.mark.parametrize(
    ("design", "points"),
    [
        (latin_hypercube, 4096),
        (sobol_points, 4096),
        (saltelli, 2048),
    ],
)
def test_a_design_errs_no_more_than_as_many_random_points(design, points):
    """Over eight seeds, a bias shows that one seed's tolerance would hide."""
    errors = [delta(u, ishigami(u)) - ISHIGAMI for u in map(design, range(8))]
    assert root_mean_square(errors) <= worst_delta_error(points)


def test_the_periods_of_a_short_halton_sequence_make_no_chains():
    for seed in range(20):
        x = qmc.Halton(4, seed=seed).random(128)
        assert not any("dependent" in note for note in fsens.analyze(x, x.sum(axis=1)).notes)


def test_a_latin_hypercube():
    u = latin_hypercube(0)
    assert_near(delta(u, ishigami(u)), ISHIGAMI, 3 * delta_error(4096))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "model"), [("ishigami", ishigami), ("oscillating", oscillating)])
def test_sobol_points_do_not_make_ignored_inputs_matter(name, model, seed):
    u = qmc.Sobol(8, seed=seed).random(4096)
    found = delta(u, model(u))
    assert found[3:].max() < 0.02
    assert_near(found[:3], MODELS[name].delta[:3], 3 * delta_error(4096))


@pytest.mark.parametrize("seed", range(3))
def test_a_fast_small_wave_on_sobol_points(seed):
    # The wave shifts a box of width 1. Half the mean distance to its blurred form is 0.094.
    u = sobol_points(seed)
    result = fsens.analyze(u, u[:, 0] + 0.1 * np.sin(40 * np.pi * u[:, 1]))
    assert_near(result["delta"].value[1:], [0.094, 0, 0], 3 * delta_error(4096))
    assert result.significant.tolist() == [True, True, False, False]


@pytest.mark.parametrize("n", [4096, 65_536])
@pytest.mark.parametrize("shift", [0.5, 0.2])
def test_a_ratio_of_1_on_sobol_points(shift, n):
    # A shift of a box of width 1: half of it for a switch, and a third for a uniform input.
    u = qmc.Sobol(3, seed=1).random(n)
    for x, exact in ((u[:, 0] < 0.5, shift / 2), (u[:, 0], shift / 3)):
        found = fsens.analyze(np.column_stack([x, u[:, 1:]]), shift * x + u[:, 1])["delta"]
        assert found.low[0] <= exact <= found.high[0]
        assert_near(found.value[:1], [exact], 3 * delta_error(4096))


def test_a_random_column_beside_sobol_points():
    u, extra = sobol_points(0), np.random.default_rng(0).random(4096)
    first, last = (delta(np.column_stack(x), ishigami(u)) for x in ([extra, u], [u, extra]))
    assert np.roll(first, -1) == pytest.approx(last, abs=1e-9)
    assert_near(last, [*ISHIGAMI, 0], 3 * delta_error(4096))


def test_inputs_that_were_made_to_depend_keep_their_index_on_sobol_points():
    z = special.ndtri(qmc.Sobol(6, seed=0).random(4096))
    z[:, 1] = 0.8 * z[:, 0] + 0.6 * z[:, 1]
    exact = normal_index(divergences("delta")[0], 0.8 / np.sqrt(2))
    assert_near(delta(z, np.exp(z[:, 0] + z[:, 2]))[1:2], [exact], 3 * delta_error(4096))


def test_an_output_on_sobol_points_gets_the_same_answer_alone_and_among_many():
    u, rng = qmc.Sobol(14, seed=1).random(1024), np.random.default_rng(1)
    y = np.sin(3 * u) @ (rng.standard_normal((14, 12)) / np.arange(1, 15)[:, None])
    y += u[:, [0]] * u[:, [1]]
    one, two = (fsens.analyze(u, y, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one["delta"].value, two["delta"].value)
    alone = [fsens.analyze(u, own).p_value for own in y.T]
    np.testing.assert_array_equal(two.p_value, np.transpose(alone))


def test_main_effects_bound_the_share_that_other_inputs_explain():
    u = qmc.Sobol(12, seed=2).random(1024)
    z = special.ndtri(u)
    # The last two inputs explain 0.08 of 1.08 in the first output, and nothing in the second.
    y = [z[:, 0] + 0.2 * (z[:, 10] + z[:, 11]), np.sin(6 * u[:, 0]) * u[:, 1]]
    inputs, outputs = (rank_columns([Column("v", v) for v in side]) for side in (u.T, y))
    shares = MainEffects(inputs).share_beyond(np.tile(np.arange(10), (2, 1)).T, outputs)
    assert shares[0] == pytest.approx(0.08 / 1.08, abs=0.003)
    assert shares[1] <= 0


def test_groups_on_sobol_points_get_a_note():
    u = sobol_points(0)
    result = fsens.analyze(u, ishigami(u), groups={"one": [1], "two": [0, 2]})
    assert any("may have raised the index of 'two'." in note for note in result.notes)


def test_a_factorial_design_with_an_idle_factor():
    levels = special.ndtri((np.arange(12) + 0.5) / 12)
    x = np.stack(np.meshgrid(*[levels] * 4), axis=-1).reshape(-1, 4)
    result = fsens.analyze(x, x @ [3.01, 2.03, 0.99, 0])
    # Twelve levels stand for a normal law, so the exact values hold only roughly.
    assert_near(result["delta"].value, MODELS["heavy_tail"].delta, 0.03)
    assert result.significant.tolist() == [True, True, True, False]


def test_a_real_study_with_three_solvers_at_each_point(real_study):
    runs = pd.read_csv(real_study("solver_replicates.csv"))
    one_each = runs.sample(frac=1, random_state=0).drop_duplicates("r_hungry")  # independent rows
    result, reference = (fsens.analyze(t.iloc[:, 1:], t.iloc[:, 0]) for t in (runs, one_each))
    found, strong = result["delta"].value, np.array([True, True, False, False, False, True])
    assert result.significant.tolist() == reference.significant.tolist() == strong.tolist()
    assert_near(found[strong], reference["delta"].value[strong], 3 * delta_error(len(one_each)))
    assert_near(found[strong], [0.22, 0.21, 0.32], 0.04)  # found apart, from one row for each point
    assert found[~strong].max() < 2 * delta_error(len(one_each))
