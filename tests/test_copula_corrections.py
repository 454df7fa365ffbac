"""Each correction of the default method keeps a figure under a limit, which fails without it."""

import numpy as np
import pytest
from designs import DESIGNS
from models import SLOPES, normal_index
from scipy import special
from scipy.stats import qmc
from switches import COPULA, switched_off

import fsens
from fsens._divergence import divergences

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
(DELTA,) = divergences("delta")
INFORMATION = "mutual_information"


def found(make, seeds, index="delta"):
    """The values, low ends and high ends, each with a line for each seed."""
    runs = (make(np.random.default_rng(seed)) for seed in range(seeds))
    estimates = [fsens.analyze(x, y, index=index)[index] for x, y in runs]
    return (np.array([getattr(e, part) for e in estimates]) for part in ("value", "low", "high"))


def error(make, exact, seeds, index="delta"):
    value, _, _ = found(make, seeds, index)
    return np.sqrt(np.mean((value[:, : len(exact)] - exact) ** 2))


def misses(make, exact, seeds, index="delta"):
    _, low, high = found(make, seeds, index)
    return np.mean((low[:, 0] > exact) | (high[:, 0] < exact))


def linear(points):
    """The model "linear" on those points."""

    def make(rng):
        z = special.ndtri(points(rng).clip(1e-12))
        return z, z @ SLOPES

    return make


def of_linear(design, n, seeds):
    exact = [normal_index(DELTA, rho) for rho in SLOPES / np.linalg.norm(SLOPES)]
    return error(linear(lambda rng: DESIGNS[design](rng, n, len(SLOPES))), exact, seeds)


def band(n, width, share=1.0):
    """In that share of the runs, y lies on a band above x that wraps around. Else it is uniform."""

    def make(rng):
        x, noise, lot = rng.random((3, n))
        return x, np.where(lot < share, (x + width * noise) % 1, noise)

    return make


def box(n, slope, first=0):
    def make(rng):
        x = rng.random((n, 2))
        return x[:, first:], x @ [1, slope]

    return make


def on_sobol(model, n, d):
    def make(rng):
        u = qmc.Sobol(d, seed=rng).random(n)
        return u, model(u)

    return make


def normal_pair(rng):
    x, noise = rng.standard_normal((2, 300))
    return x, 0.9 * x + np.sqrt(1 - 0.9**2) * noise


def unrelated(rng):
    return rng.random((128, 6)), rng.random(128)


def half_band(width):
    """Its mutual information."""
    height = 0.5 + 0.5 / width
    return width * height * np.log(height) + (1 - width) * np.log(0.5) / 2


def unread_on_sobol():
    value, _, _ = found(on_sobol(lambda u: np.abs(u[:, :3] - 0.5).prod(axis=1), 1024, 10), 12)
    return value[:, 3:].max()


# The figure, and its limit.
GUARDS = {
    "near_repeats": (lambda: of_linear("near_repeats", 512, 2), 0.05),
    "shared_values": (lambda: of_linear("saltelli", 512, 4), 0.02),
    "chains": (lambda: of_linear("chain", 256, 2), 0.08),
    "normal_pilot": (lambda: error(normal_pair, [-np.log(1 - 0.9**2) / 2], 20, INFORMATION), 0.056),
    "curves": (lambda: error(band(1000, 1e-6, 0.3), [0.3], 8), 0.03),
    "dispersion": (lambda: error(on_sobol(lambda u: u @ [1, 0.6] % 1, 1024, 2), [0.4], 10), 0.033),
    "polynomial_control": (lambda: of_linear("sobol", 1024, 6), 0.005),
    "fine_patterns": (unread_on_sobol, 0.2),
    "edge": (lambda: error(box(30_000, 0.3), [1 - 0.3 + 0.3**2 / 3], 3), 0.005),
    "shrinkage": (lambda: error(unrelated, [0] * 6, 20), 0.05),
    "thickness": (lambda: misses(band(2000, 0.003, 0.5), half_band(0.003), 6, INFORMATION), 0.2),
    "singular": (lambda: misses(band(200, 1e-9, 0.5), 2 - np.sqrt(2), 12, "hellinger"), 0.2),
    "bandwidth_sensitivity": (lambda: misses(box(8000, 0.45), 1 - 0.45 + 0.45**2 / 3, 16), 0.3),
    "dead_zone_noise": (lambda: misses(box(8000, 0.3, first=1), 0.3 / 3, 30), 0.1),
}


@pytest.mark.parametrize("name", COPULA)
def test_a_correction_earns_its_place(name):
    figure, limit = GUARDS[name]
    with_it = figure()
    with switched_off(COPULA[name]):
        without = figure()
    assert with_it < limit < without
