"""The PDD surrogate, and sampling a model

Each library evaluates the same polynomial: the bivariate PDD of order 8 of the Ishigami function.
Set FSENS_RELEASED to a folder that holds release 0.1.0 (`pip install --target`) to compare with it.
"""

import os

import numpy as np
from harness import best_time, label, row, run, speed_row
from scipy import stats

import fsens

POINTS = 10**6


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def with_chaospy(degrees, coefficients, x):
    import chaospy

    line = chaospy.generate_expansion(8, chaospy.Uniform(-np.pi, np.pi), normed=True)
    tables = [line(variable) for variable in chaospy.variable(3)]
    terms = tables[0][degrees[:, 0]] * tables[1][degrees[:, 1]] * tables[2][degrees[:, 2]]
    polynomial = chaospy.sum(terms * coefficients)
    columns, y = np.ascontiguousarray(x.T), []
    return best_time(lambda: y.append(polynomial(*columns))), y[0]


def with_openturns(degrees, coefficients, x):
    import openturns as ot

    law = ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 3)
    ranks = [basis.getEnumerateFunction().inverse(row) for row in degrees.tolist()]
    # The parts from which FunctionalChaosResult builds its metamodel.
    metamodel = ot.ComposedFunction(
        ot.DualLinearCombinationFunction(list(map(basis.build, ranks)), coefficients[:, None]),
        ot.DistributionTransformation(law, basis.getMeasure()),
    )
    sample, y = ot.Sample(x), []
    return best_time(lambda: y.append(metamodel(sample))), np.ravel(y[0])


def with_pygpc(degrees, coefficients, x):
    """What GPC.get_approximation does on its OpenMP back end, in blocks that stay in cache."""
    import pygpc
    from pygpc.pygpc_extensions import create_gpc_matrix_omp

    line = [pygpc.Jacobi({"i": i, "p": 1, "q": 1}).fun for i in range(9)]
    table = np.concatenate([[line[i].order, *line[i].c] for i in degrees.ravel()])
    blocks, y = np.split(x / np.pi, 500), []
    matrix = np.empty((len(blocks[0]), len(degrees), 1))

    def evaluate(block):
        create_gpc_matrix_omp(block, table, matrix)
        return matrix[:, :, 0] @ coefficients

    return best_time(lambda: y.append(np.concatenate(list(map(evaluate, blocks))))), y[0]


def evaluating(pdd):
    x = pdd.inputs.sample(POINTS, rng=1)
    expansion = pdd._record.expansion
    degrees = np.array([[dict(term).get(i, 0) for i in range(3)] for term in expansion.terms])
    work = f"PDD of {len(degrees)} terms at 1e6 points"

    ours = best_time(lambda: pdd(x))
    for peer, function, target in (
        ("chaospy", with_chaospy, 100),
        ("openturns", with_openturns, 100),
        ("pygpc", with_pygpc, 1),
    ):
        seconds, y = run(function, degrees, expansion.coefficients[:, 0], x, peer=peer).value
        np.testing.assert_allclose(y, pdd(x), atol=1e-8)
        speed_row(work, label(peer), ours, seconds, target=target)


def analysing(pdd):
    x = pdd.inputs.sample(10 * POINTS, rng=1)
    y = pdd(x)
    jobs = (
        lambda: fsens.analyze_model(pdd, pdd.inputs, len(x), rng=1),
        lambda: pdd(x),
        lambda: fsens.analyze(x, y),
    )
    turns = [[best_time(job, repeats=1) for job in jobs] for _ in range(20)]
    ours, *parts = np.min(turns, axis=0)
    beside = "the evaluation and the analysis alone"
    work = "`analyze_model` on that PDD, 1e7 samples"
    speed_row(work, beside, ours, sum(parts), target=1 / 1.6)


def timed(work, size, folder):
    """The seconds of some work, and a fit's error, by the fsens in `folder` or else by this one."""
    import sys

    if folder:  # an editable install would come first
        sys.meta_path[:] = [each for each in sys.meta_path if "Mesonpy" not in type(each).__name__]
        sys.path.insert(0, folder)
    from scipy import stats

    import fsens

    if work == "mc":
        inputs = fsens.Inputs(
            dict.fromkeys("abcdef", stats.norm()),
            correlation=np.exp(-np.abs(np.subtract.outer(range(6), range(6)))),
        )
        slopes = np.linspace(1, 1.5, 6)
        options = {"rng": 1, "method": "mc", "densities": fsens.linear_normal(inputs, slopes)}
        return best_time(lambda: fsens.analyze_model(lambda x: x @ slopes, inputs, size, **options))

    def model(x):
        return np.exp(x @ (1 / np.arange(2, 10))) + np.sin(2 * x[:, 0] * x[:, 1]) + x[:, 2]

    inputs, fits = fsens.Inputs(dict.fromkeys("abcdefgh", stats.uniform(-1, 2))), []
    x, new = inputs.sample(size, rng=1), inputs.sample(10**5, rng=2)
    seconds = best_time(lambda: fits.append(fsens.PDD.from_data(x, model(x), inputs)))
    return seconds, np.sqrt(np.mean((fits[0](new) - model(new)) ** 2)) / model(new).std()


def fitting(released):
    work = "`PDD.from_data`, 3,000 runs of 8 inputs"
    (few, _), (ours, error) = (run(timed, "fit", runs, None).value for runs in (300, 3000))
    speed_row(work, "300 runs", ours, few, target=1 / 15)
    if released:
        seconds, theirs = run(timed, "fit", 3000, released).value
        speed_row(work, "release 0.1.0", ours, seconds, target=20)
        goal = "≥ 1" if error <= theirs else "≥ 1, **missed**"
        figures = (f"{error:.2g}", f"{theirs:.2g}", f"{theirs / error:.3g}")
        row("Its error on new runs", "release 0.1.0", *figures, goal)


def monte_carlo(released):
    work = '`method="mc"` with `linear_normal`, 1e7 samples of 6 inputs'
    # In turns, so that a busy moment of the machine does not fall on one of them alone.
    folders = [None, released] if released else [None]
    turns = [[run(timed, "mc", 10 * POINTS, each).value for each in folders] for _ in range(4)]
    ours, *theirs = np.min(turns, axis=0)
    drawing = best_time(lambda: np.random.default_rng(1).standard_normal((10 * POINTS, 6)))
    speed_row(work, "NumPy, only drawing as many normal numbers", ours, drawing)
    if released:
        speed_row(work, "release 0.1.0", ours, *theirs, target=4)


def sampling():
    """Each time with a new `Inputs`, so that its table of quantiles is made anew."""
    peer = best_time(lambda: np.random.default_rng(1).beta(2, 5, POINTS))
    for law in (stats.beta(2, 5), stats.gamma(3), stats.truncnorm(-2, 3)):
        ours = best_time(lambda law=law: fsens.Inputs({"a": law}).sample(POINTS, rng=1))
        speed_row(
            f"1e6 samples of a `{law.dist.name}` input", "NumPy's `beta`", ours, peer, target=1
        )


if __name__ == "__main__":
    angles = fsens.Inputs(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    surrogate = fsens.PDD.fit(ishigami, angles, variate=2, order=8)
    evaluating(surrogate)
    analysing(surrogate)
    fitting(os.environ.get("FSENS_RELEASED"))
    monte_carlo(os.environ.get("FSENS_RELEASED"))
    sampling()
