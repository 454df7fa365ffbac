"""The default method, on the paper's Example 2 with its 7 inputs"""

import sys
import warnings
from pathlib import Path

import numpy as np
from harness import best_time, label, memory_row, ratio_row, run, speed_row

import fsens

TESTS = str(Path(__file__).resolve().parent.parent / "tests")
sys.path.append(TESTS)
from models import iman  # noqa: E402


def jaxgsa_seconds(x, y):
    import jaxgsa

    problem = jaxgsa.Problem.from_dict({f"x{i}": (c.min(), c.max()) for i, c in enumerate(x.T)})

    def call():
        np.asarray(jaxgsa.borgonovo.analyze(problem, x, y, verbose=False).delta)

    call()  # compiles
    return best_time(call, repeats=200)


def salib_seconds(x, y):
    from SALib.analyze import delta

    names = [f"x{i}" for i in range(x.shape[1])]
    problem = {"num_vars": len(names), "names": names, "bounds": [[c.min(), c.max()] for c in x.T]}
    return best_time(lambda: delta.analyze(problem, x, y, method="delta"), repeats=1)


def sklearn_seconds(x, y):
    from sklearn.feature_selection import mutual_info_regression

    return best_time(lambda: mutual_info_regression(x, y, n_jobs=2))


def extra_bytes(n):
    import fsens

    table = np.random.default_rng(1).random((n, 8))
    table[:, 7] += table[:, 0]
    fsens.analyze(table[:1000, :7], table[:1000, 7])  # imports what it needs
    before = resident_bytes()  # noqa: F821
    fsens.analyze(table[:, :7], table[:, 7])
    return resident_bytes(peak=True) - before, table.nbytes  # noqa: F821


def seconds(x, y, **options):
    return best_time(lambda: fsens.analyze(x, y, **options), repeats=200)


def study(n):
    return iman(np.random.default_rng(1), n)


def many_outputs(n, inputs, outputs, x=None):
    """Each output is a different mix of a few strong inputs and many weak ones."""
    rng = np.random.default_rng(1)
    drawn = rng.random((n, inputs))
    x = drawn if x is None else x
    weights = rng.standard_normal((inputs, outputs)) / np.arange(1, inputs + 1)[:, None]
    return x, np.sin(3 * x) @ weights + x[:, [0]] * x[:, [1]]


def beside(peer, timer, work, x, y, target):
    speed_row(work, label(peer), seconds(x, y), run(timer, x, y, peer=peer).value, target=target)


def sorting(x, y):
    return best_time(lambda: [np.sort(column) for column in (*x.T, y)])


def beside_peers():
    peers = {"jaxgsa": jaxgsa_seconds, "SALib": salib_seconds, "scikit-learn": sklearn_seconds}
    for power, targets in (
        (3, {"jaxgsa": 6}),
        (4, {"jaxgsa": 10, "SALib": 3000}),
        (5, {"jaxgsa": 50, "scikit-learn": 80}),
        (6, {"jaxgsa": 300}),
    ):
        x, y = study(10**power)
        ours = seconds(x, y)
        for peer, target in targets.items():
            theirs = run(peers[peer], x, y, peer=peer).value
            speed_row(f"n = 1e{power}", label(peer), ours, theirs, target=target)
    speed_row("n = 1e6", "sorting each column", ours, sorting(x, y), target=0.5)
    more = seconds(x, y, index=["delta", "mutual_information", "sobol_first"])
    ratio_row("n = 1e6, with `sobol_first`", "without it", more, ours, target=1 / 1.5)


def beside_numpy():
    x, y = study(10**7)
    ours, read = seconds(x, y), best_time(lambda: x.max() + y.max())
    speed_row("n = 1e7", "sorting each column", ours, sorting(x, y), target=4)
    speed_row("n = 1e7", "one read of the data", ours, read, target=1 / 2.5)
    for layout, same in (("Fortran order", np.asfortranarray(x)), ("float32", x.astype("f4"))):
        ratio_row(f"n = 1e7, {layout}", "C order, float64", seconds(same, y), ours)
    extra, data = run(extra_bytes, 10**7).value
    memory_row("n = 1e7, memory beside the data", "a quarter of the data", extra, data / 4)


def beside_jaxgsa_on_many_outputs():
    work = "1,000 runs, 20 inputs, 500 outputs"
    beside("jaxgsa", jaxgsa_seconds, work, *many_outputs(1000, 20, 500), 8)


def scaling():
    for work, fewer, small, large in (
        ("1e7 runs", "1e6", (10**6, 7, 1), (10**7, 7, 1)),
        ("100 inputs, n = 1e5", "10 inputs", (10**5, 10, 1), (10**5, 100, 1)),
        ("100 outputs, n = 1e4", "10 outputs", (10**4, 10, 10), (10**4, 10, 100)),
    ):
        less, more = (seconds(*many_outputs(*shape)) for shape in (small, large))
        ratio_row(work, fewer, more, less, target=1 / 12)


PARTS = (beside_peers, beside_numpy, beside_jaxgsa_on_many_outputs, scaling)

if __name__ == "__main__":
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
