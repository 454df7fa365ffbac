"""The surrogate method

The model is a piston's cycle time in 8 inputs, one of them ignored, whose laws are taken from the
runs. fsens fits it and works out two indices with intervals; scikit-learn only fits a Gaussian
process with one length scale for each input. The series are a damped wave, and the infected share
in an SIR epidemic.
"""

import warnings

import numpy as np
from harness import GIB, best_time, label, memory_row, resident_bytes, run, speed_row

import fsens

LOW = np.array([30, 0.005, 0.002, 1000, 9e4, 290, 340, 0])
HIGH = np.array([60, 0.02, 0.01, 5000, 11e4, 296, 360, 1])
OUTPUTS, MOST_COST, STEPS = 2000, 200, 150


def piston(u):
    mass, area, volume, spring, pressure, outside, inside, _ = (LOW + u * (HIGH - LOW)).T
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * outside / inside
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def damped_wave(u, steps=OUTPUTS):
    """A time series for each run."""
    t, (decay, pitch, phase, drift, a, b, bend, _) = np.linspace(0, 1, steps), u.T[:8, :, None]
    wave = np.exp(-t * (1 + decay)) * np.sin(t * (6 + 3 * pitch) + phase)
    return wave + drift * t + a * b / 5 + bend * t**2 / 10


def epidemic(u):
    """The rates of contact and recovery and the first infected share, and that share each day."""
    x = np.column_stack([0.4 + 0.2 * u[:, 0], 0.12 + 0.06 * u[:, 1], 10 ** (2 * u[:, 2] - 5)])
    susceptible, days = 1 - x[:, 2], [x[:, 2]]
    for _ in range(STEPS):
        new = x[:, 0] * susceptible * days[-1]
        susceptible = susceptible - new
        days.append(days[-1] * (1 - x[:, 1]) + new)
    return x, np.column_stack(days[1:])


def with_scikit_learn(x, y):
    import warnings

    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    warnings.simplefilter("ignore")
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(x.shape[1])) + kernels.WhiteKernel()
    return best_time(lambda: GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y))


def with_many_runs(x, y):
    import fsens

    fsens.analyze(x, y, method="surrogate")


def with_sizes(x, y):
    import warnings

    import fsens

    warnings.simplefilter("ignore")
    fsens.analyze(x[:16, :2], y[:16, 0], method="surrogate")  # for its imports
    before = resident_bytes()
    taken = best_time(lambda: fsens.analyze(x, y, method="surrogate"), repeats=2)
    return taken, resident_bytes(peak=True) - before


def seconds(x, y, **options):
    return best_time(lambda: fsens.analyze(x, y, method="surrogate", **options))


def series_row(work, x, y, most_cost):
    """Beside the mean of four of its steps."""
    count = y.shape[1]
    one = np.mean([seconds(x, column) for column in y.T[count // 8 :: count // 4][:4]])
    speed_row(work, "one output", seconds(x, y), one, target=1 / most_cost)


def growth_rows(rng):
    """Ten times the runs, the inputs or the outputs may cost ten times the time and the memory."""

    def cost(runs=128, inputs=8, outputs=1):
        u = rng.random((runs, inputs))
        y = damped_wave(u, outputs) if outputs > 1 else piston(u[:, :8])[:, None]
        return run(with_sizes, u, y).value

    for name, size in (("runs", 128), ("runs", 1280), ("inputs", 8), ("outputs", STEPS)):
        small, large = (cost(**{name: count}) for count in (size, 10 * size))
        work, beside = f"{10 * size:,} {name}", f"{size:,} {name}"
        speed_row(work, beside, large[0], small[0], target=0.1)
        memory_row(f"{work}, memory", f"ten times that of {beside}", large[1], 10 * small[1])


def main():
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    rng = np.random.default_rng(1)
    few, many = rng.random((128, 8)), rng.random((1000, 8))
    for u, target in ((few, 10), (many, 30)):
        theirs = run(with_scikit_learn, u, piston(u), peer="scikit-learn").value
        ours = seconds(u, piston(u))
        speed_row(f"{len(u):,} runs", label("scikit-learn"), ours, theirs, target=target)

    shapley, delta = (seconds(few, piston(few), index=name) for name in ("shapley", "delta"))
    speed_row("Shapley effects, 128 runs", "delta", shapley, delta, target=1 / 2.5)

    u = rng.random((80, 8))
    series_row(f"80 runs of a wave at {STEPS} times", u, damped_wave(u, STEPS), 10)
    series_row(f"80 runs of a wave at {OUTPUTS:,} times", u, damped_wave(u), MOST_COST)
    series_row(f"128 runs of an epidemic of {STEPS} days", *epidemic(few), 10)

    growth_rows(rng)
    u = rng.random((100_000, 8))
    memory_row("100,000 runs", "memory", run(with_many_runs, u, piston(u)).peak_bytes, GIB)


if __name__ == "__main__":
    main()
