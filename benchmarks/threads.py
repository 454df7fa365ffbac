"""Two threads beside one.

The speed of a shared machine drifts from second to second, so the two take turns, and a row is the
turn with the median ratio. The last row is the ceiling: two calls that share nothing.
"""

import threading
from functools import partial

import numpy as np
from analysis import study
from harness import best_time, ratio_row
from pdd import ishigami
from scipy import stats

import fsens
from fsens._divergence import divergences
from fsens._estimators.summands import Summands


def compare(work, call, target=1.7):
    turns = [[best_time(partial(call, t), repeats=1) for t in (2, 1)] for _ in range(7)]
    two, one = sorted(turns, key=lambda turn: turn[1] / turn[0])[len(turns) // 2]
    ratio_row(work, "one thread", two, one, target=target)


def side_by_side(call, threads):
    """Two one-thread calls, at once or in turn."""
    workers = [threading.Thread(target=call) for _ in range(2)]
    for worker in workers:
        worker.start()
        if threads == 1:
            worker.join()
    for worker in workers:
        worker.join()


def main():
    rng = np.random.default_rng(1)
    x, y = study(10**7)
    compare("The default method, n = 1e7", lambda t: fsens.analyze(x, y, threads=t))

    inputs = fsens.Inputs(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    surrogate, x = fsens.PDD.fit(ishigami, inputs, variate=2, order=8), inputs.sample(10**7, rng=1)
    compare("PDD of 217 terms at 1e7 points", lambda t: surrogate(x, threads=t))

    summands = Summands(divergences(["delta", "reverse_kl", "neyman", "hellinger"]), [0.0] * 4)
    compare(
        "Sums of four indices, 5e7 ratios", partial(summands.sum, rng.normal(0, 0.5, 5 * 10**7))
    )

    cloud, points = rng.standard_normal((2 * 10**6, 3)), rng.standard_normal((30_000, 5))
    compare("KDE, 3-D, 2e6 points", lambda t: fsens.KDE(cloud, threads=t).pdf(cloud))
    compare("KDE, 5-D, 3e4 points", lambda t: fsens.KDE(points, threads=t).pdf(points))
    half = partial(fsens.KDE(points, threads=1).pdf, points[: len(points) // 2])
    compare("The ceiling: two calls that share nothing", partial(side_by_side, half), target=None)


if __name__ == "__main__":
    main()
