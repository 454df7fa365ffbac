"""The errors of `sobol_first` and `target` in docs/accuracy.md.

The first-order Sobol' index is compared with each peer's, from the same runs and with no surrogate.
"""

import warnings

import numpy as np
from harness import label, row, run
from scipy import integrate, special, stats

import fsens

REPEATS = 100


def ishigami(rng, n):
    x = rng.uniform(-np.pi, np.pi, (n, 3))
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    return x, y, parts / (parts.sum() + 0.01 * np.pi**8 * (1 / 18 - 1 / 50))


def g_function(rng, n):
    a, x = np.array([0, 1, 4.5, 9, 99, 99, 99, 99]), rng.random((n, 8))
    parts = 1 / 3 / (1 + a) ** 2
    return x, np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1), parts / (np.prod(1 + parts) - 1)


def correlated_linear(rng, n):
    covariance = 0.5 ** np.abs(np.subtract.outer(range(5), range(5)))
    slopes, x = np.array([2, 1, 0, -1, 0.5]), rng.multivariate_normal(np.zeros(5), covariance, n)
    return x, x @ slopes, (covariance @ slopes) ** 2 / (slopes @ covariance @ slopes)


def with_salib(studies):
    from SALib.analyze import delta

    d = studies[0][0].shape[1]
    problem = {"num_vars": d, "names": [f"x{i}" for i in range(d)]}
    return [delta.analyze(problem, x, y, 2, method="sobol")["S1"] for x, y in studies]


def with_openturns(studies):
    import openturns as ot

    found = (ot.RankSobolSensitivityAlgorithm(x, y[:, None]) for x, y in studies)
    return [list(each.getFirstOrderIndices()) for each in found]


def with_jaxgsa(studies):
    import jaxgsa

    found = []
    for x, y in studies:
        problem = jaxgsa.Problem.from_dict({f"x{i}": (c.min(), c.max()) for i, c in enumerate(x.T)})
        found.append(np.asarray(jaxgsa.borgonovo.analyze(problem, x, y, verbose=False).S1))
    return found


PEERS = {"SALib": with_salib, "openturns": with_openturns, "jaxgsa": with_jaxgsa}


def error_and_coverage(estimates, exact):
    value, low, high = np.moveaxis([(e.value, e.low, e.high) for e in estimates], 1, 0)
    coverage = np.mean((low <= exact + 1e-9) & (exact <= high))
    return np.sqrt(np.mean((value - exact) ** 2)), f"{coverage:.0%} covered"


def first_order_row(model, n):
    studies = [model(np.random.default_rng(seed), n) for seed in range(REPEATS)]
    runs, exact = [study[:2] for study in studies], studies[0][2]
    found = [fsens.analyze(x, y, index="sobol_first")["sobol_first"] for x, y in runs]
    error, coverage = error_and_coverage(found, exact)
    work = f"Error of `sobol_first`, {model.__name__.replace('_', ' ')}, {n:,} runs"
    for peer, function in PEERS.items():
        theirs = np.sqrt(np.mean((np.array(run(function, runs, peer=peer).value) - exact) ** 2))
        figures = f"{error:.4f}, {coverage}", f"{theirs:.4f}", f"{theirs / error:.2f}"
        row(work, label(peer), *figures, "≥ 1" + ", **missed**" * bool(error > theirs))


def target_row(rate, failures, repeats):
    slopes, limit, z = np.array([0.8, 0.5, 0.33, 0]), -special.ndtri(rate), np.linspace(-9, 9, 4001)
    slopes /= np.linalg.norm(slopes)
    given = special.ndtr((np.outer(slopes, z) - limit) / np.sqrt(1 - slopes**2)[:, None])
    exact = integrate.trapezoid(stats.norm.pdf(z) * np.abs(given / rate - 1), z) / 2
    inputs, n = fsens.Inputs(dict.fromkeys("abcd", stats.norm())), round(failures / rate)
    found = [
        fsens.analyze_model(lambda x: x @ slopes > limit, inputs, n, rng=seed, index="target")
        for seed in range(repeats)
    ]
    error, coverage = error_and_coverage([result["target"] for result in found], exact.round(9))
    work = f"Error of `target`, {failures:,} failures at a rate of {rate:g}"
    row(work, "quadrature", f"{error:.3f}, {coverage}", "", "", "")


def main():
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    for model in (ishigami, g_function, correlated_linear):
        for n in (1000, 10_000):
            first_order_row(model, n)
    for rate, failures, repeats in [(0.1, 1000, REPEATS), (1e-4, 1000, 10), (1e-3, 30, REPEATS)]:
        target_row(rate, failures, repeats)


if __name__ == "__main__":
    main()
