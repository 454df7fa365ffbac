"""Kernel density estimates and the sums of f"""

import numpy as np
from harness import best_time, label, run, speed_row
from scipy import stats

import fsens
from fsens._base.runtime import thread_count
from fsens._divergence import divergences
from fsens._estimators.summands import Summands

SIDE = 512


def fft_kde(data, width, side):
    from KDEpy import FFTKDE

    def estimate():
        return FFTKDE(bw=width).fit(data).evaluate((side, side))

    return best_time(estimate), *estimate()


def on_a_grid(rng):
    """fsens also finds its bandwidth, and is not told that the points form a grid."""
    data = rng.standard_normal((10**6, 2))
    data /= data.std(axis=0, ddof=1)
    peer, points, theirs = run(fft_kde, data, len(data) ** (-1 / 6), SIDE, peer="KDEpy").value
    ours = fsens.KDE(data).pdf(points)
    assert np.abs(ours - theirs).max() < 0.01 * ours.max()
    seconds = best_time(lambda: fsens.KDE(data).pdf(points))
    work = f"KDE, 2-D, 1e6 points on a {SIDE} by {SIDE} grid"
    speed_row(work, f"{label('KDEpy')}, FFTKDE", seconds, peer, target=10)


def direct_kde(data, points, factor):
    from kernelsmooth import KernelDensity

    def estimate():
        return KernelDensity(factor, diag_cov=True).fit(data).pdf(points, normalize=True)

    return best_time(estimate), estimate()


def in_five_dimensions(rng):
    data, points = rng.standard_normal((2, 20_000, 5))
    peer = best_time(lambda: stats.gaussian_kde(data.T)(points.T), repeats=2)
    work = "KDE, 5-D, 2e4 points at 2e4 points"
    seconds = best_time(lambda: fsens.KDE(data).pdf(points))
    speed_row(work, "`scipy.stats.gaussian_kde`", seconds, peer, target=15)
    peer, theirs = run(direct_kde, data, points, len(data) ** (-1 / 9), peer="kernelsmooth").value
    assert np.abs(fsens.KDE(data).pdf(points) - theirs).max() < 1e-4 * theirs.max()
    speed_row(work, label("kernelsmooth"), seconds, peer, target=1)
    exactly = best_time(lambda: fsens.KDE(data, tol=0).pdf(points))
    speed_row(f"{work}, `tol=0`", label("kernelsmooth"), exactly, peer, target=1)


def sums_of_f(rng):
    """fsens also sums the squares, for standard errors, and the ratios themselves."""
    log_t = rng.normal(-0.125, 0.5, 10**7)
    indices = divergences(["total_variation", "reverse_kl", "neyman", "hellinger"])
    summands = Summands(indices, [0.0] * len(indices))

    def with_numpy():
        t = np.exp(log_t)
        return [np.abs(t - 1).sum(), -log_t.sum(), (1 / t - t).sum(), ((np.sqrt(t) - 1) ** 2).sum()]

    assert np.allclose(summands.sum(log_t, 1)[:-1, 0], with_numpy(), rtol=1e-10)
    work = "Sums of four indices over 1e7 log ratios"
    seconds = best_time(lambda: summands.sum(log_t, thread_count()))
    speed_row(work, "NumPy", seconds, best_time(with_numpy), target=8)


if __name__ == "__main__":
    for benchmark in (on_a_grid, in_five_dimensions, sums_of_f):
        benchmark(np.random.default_rng(1))
