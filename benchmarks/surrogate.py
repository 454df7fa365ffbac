"""The surrogate method

The model is a piston's cycle time in 8 inputs, one of them ignored, whose laws are taken from the
runs. fsens fits it and works out two indices with intervals; scikit-learn only fits a Gaussian
process with one length scale for each input.
"""

import warnings

import numpy as np
from harness import GIB, best_time, label, memory_row, run, speed_row

import fsens

LOW = np.array([30, 0.005, 0.002, 1000, 9e4, 290, 340, 0])
HIGH = np.array([60, 0.02, 0.01, 5000, 11e4, 296, 360, 1])
OUTPUTS, MOST_COST = 2000, 200


def piston(u):
    mass, area, volume, spring, pressure, outside, inside, _ = (LOW + u * (HIGH - LOW)).T
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * outside / inside
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def damped_wave(u):
    """A time series for each run."""
    t, (decay, pitch, phase, drift, a, b, bend, _) = np.linspace(0, 1, OUTPUTS), u.T[:, :, None]
    wave = np.exp(-t * (1 + decay)) * np.sin(t * (6 + 3 * pitch) + phase)
    return wave + drift * t + a * b / 5 + bend * t**2 / 10


def with_scikit_learn(x, y):
    import warnings

    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    warnings.simplefilter("ignore")
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(x.shape[1])) + kernels.WhiteKernel()
    return best_time(lambda: GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y))


def with_many_runs(x, y):
    import fsens

    fsens.analyze(x, y, method="surrogate")


def seconds(x, y):
    return best_time(lambda: fsens.analyze(x, y, method="surrogate"))


def main():
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    rng = np.random.default_rng(1)
    for n in (128, 1000):
        u = rng.random((n, 8))
        theirs = run(with_scikit_learn, u, piston(u), peer="scikit-learn").value
        speed_row(f"{n:,} runs", label("scikit-learn"), seconds(u, piston(u)), theirs, target=1)

    u = rng.random((80, 8))
    y = damped_wave(u)
    one = np.mean([seconds(u, column) for column in y.T[OUTPUTS // 8 :: OUTPUTS // 4]])
    work = f"80 runs of a wave at {OUTPUTS:,} times"
    speed_row(work, "one output", seconds(u, y), one, target=1 / MOST_COST)

    u = rng.random((100_000, 8))
    memory_row("100,000 runs", "memory", run(with_many_runs, u, piston(u)).peak_bytes, GIB)


if __name__ == "__main__":
    main()
