"""Tables as people keep them: independent runs in many shapes and orders, and true designs."""

import designs
import numpy as np
from scipy import signal, special
from scipy.stats import qmc


def levels(u, count):
    return np.floor(u * count)


def response(x, rng):
    """A model of the first three columns. It may have a kink, a switch, steps or noise."""
    a, b, c = ((v - v.mean()) / (v.std() or 1) for v in x.T[np.arange(3) % x.shape[1]])
    y = [a + 0.53 * b + 0.21 * c, np.maximum(a, b) + 0.1 * c, np.where(c > 0, a, b), a * np.exp(b)]
    y = y[rng.integers(4)]
    return [y, y, np.rint(2 * y), y + 0.3 * rng.standard_normal(len(y))][rng.integers(4)]


def _linked(rng, n, d, rho):
    return np.sqrt(rho) * rng.standard_normal((n, 1)) + np.sqrt(1 - rho) * rng.standard_normal(
        (n, d)
    )


def _classes(rng, n, d):
    count = rng.choice([2, 3, 10])
    return 3 * rng.standard_normal((count, d))[rng.integers(count, size=n)] + _linked(rng, n, d, 0)


def _survey(rng, n, d):
    """Answers whose odds depend on a hidden kind of person."""
    odds = rng.dirichlet(np.ones(4), (3, d)).cumsum(axis=2)[rng.integers(3, size=n)]
    return (rng.random((n, d, 1)) > odds).sum(axis=2)


def _computed(x, rng):
    a, b, c = x.T[:3] + 1
    choices = [a * b, a / b, a + b, b + c, np.hypot(a, c), a * b * c, np.maximum(a, b), a > c]
    choices += [np.sqrt(a), np.sin(a) * b, np.exp(a / a.max()) * (3 + b), a > np.median(a)]
    return np.column_stack([x, *rng.permutation(choices)[: rng.integers(1, 6)]])


def _one_hot(rng, n, d):
    return np.column_stack([np.eye(5)[rng.integers(5, size=n)], levels(rng.random((n, d - 2)), 6)])


# Each gives n independent runs of about d inputs.
INDEPENDENT = {
    "continuous": lambda rng, n, d: rng.random((n, d)),
    "latin hypercube": designs.latin_hypercube,
    "correlated": lambda rng, n, d: _linked(rng, n, d, rng.choice([0.5, 0.9, 0.99])),
    "classes": _classes,
    "few levels": lambda rng, n, d: levels(rng.random((n, d)), rng.integers(2, 13, d)),
    "integers": lambda rng, n, d: levels(rng.random((n, d)), rng.choice([20, 50, 200])),
    "rounded, correlated": lambda rng, n, d: np.rint(
        3 * _linked(rng, n, d, rng.choice([0.5, 0.9]))
    ),
    "mostly zero": lambda rng, n, d: rng.poisson(2, (n, d)) * (rng.random((n, d)) < 0.3),
    "survey": _survey,
    "one-hot": _one_hot,
    "computed": lambda rng, n, d: _computed(rng.random((n, d)), rng),
    "levels, computed": lambda rng, n, d: _computed(
        levels(rng.random((n, d)), rng.integers(4, 16)), rng
    ),
}

# Each gives an order of the rows.
ORDERS = {
    "as drawn": lambda x, y: np.arange(len(y)),
    "by the output": lambda x, y: np.argsort(-y, kind="stable"),
    "by the inputs": lambda x, y: np.lexsort(x.T[::-1]),
    "by a flag and the output": lambda x, y: np.lexsort([y, x[:, 1] > np.median(x[:, 1])]),
    "by a hidden key": lambda x, y: np.argsort(
        x[:, :3] @ [1, 0.37, 0.113] + np.sin(x[:, 1]), kind="stable"
    ),
}


def independent_runs(kind, rng, n):
    x = INDEPENDENT[kind](rng, n, rng.integers(3, 9)).astype(float)
    return x, response(x, rng)


def _series(rng, n, d, rho):
    return signal.lfilter([1], [1, -rho], rng.standard_normal((n + 500, d)), axis=0)[500:]


def _saltelli(rng, n, d):
    return designs.saltelli(rng, 2 << int(np.log2(n / (d + 2))), d)


def _morris(rng, n, d):
    paths = []
    for start in rng.integers(0, 4, (max(n // (d + 1) // 4, 8), d)):
        moved = np.tri(d + 1, d, -1)[:, rng.permutation(d)]
        paths.append((start + 2 * moved) % 4)
    return np.vstack(paths)


def _crossed(rng, n, d):
    scenario, policy = np.divmod(np.arange(n // 20 * 20), 20)
    return np.hstack([rng.random((n, d))[scenario], rng.random((20, 2))[policy]])


def _factorial(rng, n, d):
    sizes = rng.integers(2, 6, min(d, 5))
    return np.indices(sizes).reshape(len(sizes), -1).T


def _time_steps(rng, n, d):
    run, step = np.divmod(np.arange(n // 10 * 10), 10)
    return np.column_stack([rng.random((n, d))[run], step])


def _some_serial(rng, n, d):
    return np.hstack([_series(rng, n, 2, 0.9), rng.random((n, d - 2))])


def _cost(x):
    return (x[..., 0] - 1) ** 2 + 0.3 * np.abs(x[..., 1] + 2) + 0.1 * x[..., 2]


def near_the_best(rng, n, d):
    """As a tree-structured Parzen search: each value comes from near one of the best trials."""
    x = rng.uniform(-5, 5, (n, d))
    for i in range(max(n // 15, 10), n):
        best = x[np.argsort(_cost(x[:i]))[: max(i // 8, 3)]]
        near = best[rng.integers(len(best), size=d), range(d)] + 0.6 * rng.standard_normal(d)
        x[i] = np.where(rng.random(d) < 0.85, near, x[i])
    return x


def evolution(rng, n, d):
    """Each generation is drawn from a normal law that is fitted to the best of the one before."""
    generations = [rng.uniform(-5, 5, (n // 10, d))]
    for _ in range(9):
        best = generations[-1][np.argsort(_cost(generations[-1]))[: n // 25]]
        generations.append(rng.normal(best.mean(axis=0), best.std(axis=0) + 0.05, (n // 10, d)))
    return np.vstack(generations)


def _shuffled(make):
    return lambda rng, n, d: rng.permutation(make(rng, n, d))


def _rounded(make, count):
    return lambda rng, n, d: levels(make(rng, n, d), count)


def _replicates(rng, n, d):
    return np.repeat(rng.random((n // 5, d)), 5, axis=0)


def _metropolis(rng, n, d):
    return designs.chain(rng, n // 8, d)


def _antithetic(rng, n, d):
    half = rng.standard_normal((n // 2, d))
    return np.vstack([half, -half])


def _sobol(rng, n, d):
    return designs.sobol(rng, 1 << round(np.log2(n)), d)


REPEATS = "repeats", "near_repeats"
# Each gives about n runs of about d inputs, and may rightly be taken for any of those designs.
DESIGNS = {
    "Sobol'": (_shuffled(_sobol), ["sobol"]),
    "Sobol', 30 levels": (_rounded(_shuffled(_sobol), 30), ["sobol"]),
    "Halton": (lambda rng, n, d: qmc.Halton(d, seed=rng).random(n), ["sobol"]),
    "Saltelli": (_shuffled(_saltelli), ["saltelli"]),
    "Saltelli, 30 levels": (_rounded(_shuffled(_saltelli), 30), ["saltelli"]),
    "Saltelli, 10 levels": (_rounded(_shuffled(_saltelli), 10), ["saltelli"]),
    "Saltelli, 300 levels": (_rounded(_shuffled(_saltelli), 300), ["saltelli"]),
    "replicates": (_shuffled(_replicates), REPEATS),
    "replicates, 8 levels": (_rounded(_shuffled(_replicates), 8), REPEATS),
    "bootstrap": (lambda rng, n, d: _linked(rng, n, d, 0.8)[rng.integers(n, size=n)], REPEATS),
    "small steps": (lambda rng, n, d: designs.near_repeats(rng, n // (d + 1), d), REPEATS),
    "antithetic": (_shuffled(_antithetic), ["antithetic"]),
    "crossed": (_shuffled(_crossed), ["crossed"]),
    "factorial": (_shuffled(_factorial), ["factorial"]),
    "Morris": (_morris, ["morris"]),
    "Morris, shuffled": (_shuffled(_morris), ["morris"]),
    "one at a time": (
        _shuffled(lambda rng, n, d: np.kron(np.eye(d), rng.uniform(-1, 1, (n // d, 1)))),
        ["one_at_a_time"],
    ),
    "time steps": (_time_steps, ["time_steps"]),
    "Metropolis": (_metropolis, ["chain"]),
    "Metropolis, 30 levels": (_rounded(_metropolis, 30), ["chain"]),
    "series, 0.6": (lambda rng, n, d: _series(rng, n, d, 0.6), ["chain"]),
    "series, 0.95": (lambda rng, n, d: _series(rng, n, d, 0.95), ["chain"]),
    "series, 8 levels": (
        _rounded(lambda rng, n, d: special.ndtr(0.44 * _series(rng, n, d, 0.9)), 8),
        ["chain"],
    ),
    "series, two inputs of several": (_some_serial, ["chain"]),
    "search near the best": (near_the_best, ["search"]),
    "evolution": (evolution, ["search"]),
}


def designed_runs(name, rng, n):
    make, kinds = DESIGNS[name]
    x = make(rng, n, rng.integers(3, 9)).astype(float)
    return x, _cost(x) if kinds == ["search"] else response(x, rng)
