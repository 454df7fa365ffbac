"""Scores evppi, the shares of groups and pairs, Saltelli totals and weights, for docs/accuracy.md.

python benchmarks/_other_indices.py [--seed 7] [evppi groups pairs totals weights rare]
"""

import argparse
import warnings
from itertools import combinations

import numpy as np
from _tuning import FAMILIES, family
from SALib.analyze import sobol as salib_indices
from SALib.sample import sobol as salib_design
from scipy import special, stats

import fsens

ROUGH = [*FAMILIES["trees"][:12], *FAMILIES["jumps"][:4], *FAMILIES["kinks"][:4]]


def show(title, rows, relative=False, more=""):
    """Each row has the truth, the value and the ends of its interval, and the model's number."""
    truth, value, low, high, model = np.concatenate(rows, axis=1)
    unit = truth if relative else 1
    errors = (value - truth) / unit
    worst = max(np.sqrt(np.mean(errors[model == k] ** 2)) for k in set(model))
    covered = np.mean((low - 1e-3 * unit <= truth) & (truth <= high + 1e-3 * unit))
    print(
        f"{title:44} error {np.sqrt(np.mean(errors**2)):.4f}  bias {errors.mean():+.4f}  worst "
        f"model {worst:.4f}  greatest {np.abs(errors).max():.3f}  half-width "
        f"{np.mean((high - low) / unit) / 2:.3f}  coverage {covered:.1%}  {more}",
        flush=True,
    )


def row(truth, estimate, model, kept=slice(None)):
    parts = truth, estimate.value, estimate.low, estimate.high, np.full(len(truth), model)
    return np.array(parts)[:, kept]


def decision(rng, kind):
    """Options whose gains are sums over 19 inputs; the last input moves all alike.

    It returns the inputs' distributions, each input's term, and the options' mean gains.
    """
    skewed = [stats.gamma(3), stats.lognorm(0.5), stats.beta(2, 5), stats.norm()]
    laws = [skewed[k % 4] if kind == "skewed" else stats.norm() for k in range(20)]
    options = 3 if kind == "three options" else 1
    slopes = rng.normal(size=(options, 20)) * 0.75 ** rng.permutation(20) * (np.arange(20) < 19)
    bends = rng.random(20) < 0.5 if kind == "curved" else np.zeros(20, dtype=bool)

    def gains(x, group):
        z = (x - [law.mean() for law in laws]) / [law.std() for law in laws]
        return slopes[:, group] @ np.where(bends, (z * z - 1) / 2**0.5, z).T[group] + means

    means = rng.uniform(-0.3, 0.3, (options, 1)) * np.linalg.norm(slopes, axis=1, keepdims=True)
    return laws, gains, np.argsort(-np.abs(slopes).sum(axis=0))


def evppi(seed):
    for n in (1000, 10_000):
        rows, idle = [], []
        for k, kind in enumerate(["normal", "skewed", "curved", "three options"] * 4):
            rng = np.random.default_rng([seed, k])
            laws, gains, order = decision(rng, kind)
            points = stats.qmc.Sobol(20, seed=0).random(2**16).T
            many = np.transpose([law.ppf(u) for law, u in zip(laws, points, strict=True)])

            def worth(group, gains=gains, many=many):
                own = gains(many, group)
                return own.max(axis=0).clip(0).mean() - own.mean(axis=1).max().clip(0)

            groups = [
                order[:1],
                order[1:2],
                order[1:4],
                *(rng.permutation(19)[:s] for s in (5, 10)),
            ]
            truth = np.array([*map(worth, groups), 0])
            named = {str(g): own.tolist() for g, own in enumerate([*groups, np.array([19])])}
            for _ in range(3):
                x = np.transpose([law.rvs(n, random_state=rng) for law in laws])
                y = np.vstack([np.zeros(n), gains(x, range(20))]).T + 5 * x[:, 19:]
                found = fsens.analyze(x, y, index="evppi", groups=named)["evppi"]
                rows.append(row(truth, found, k, truth >= worth(range(20)) / 4))
                idle.append(found.low[-1] == 0)
        show(
            f"evppi, {n:,} runs, as shares of itself", rows, True, f"0 reached {np.mean(idle):.0%}"
        )


def frozen(case, held, count=2**17):
    """The shares of the variance that those inputs explain alone, and in all."""
    a, b = np.hsplit(stats.qmc.Sobol(2 * len(case.laws) + 2, seed=0).random(count), 2)
    is_held = np.isin(np.arange(a.shape[1]), held)
    ya, yb, mixed = (
        case.function(case.values(case.scores(u[:, :-1])), special.ndtri(u[:, -1].clip(1e-12)))
        for u in (a, b, np.where(is_held, a, b))
    )
    first = np.mean((ya - ya.mean()) * (mixed - yb)) / ya.var()
    return np.array([first, np.mean((mixed - yb) ** 2) / 2 / ya.var()])


def groups(seed, cases=ROUGH):
    rows = []
    for k, case in enumerate(cases):
        rng, d = np.random.default_rng([seed, k]), len(case.laws)
        named = {str(s): rng.permutation(d)[:s].tolist() for s in range(2, d)}
        truth = [frozen(case, group)[0] for group in named.values()]
        for _ in range(2):
            x, y = case.run(rng.random((4000, d)), rng)
            rows.append(
                row(truth, fsens.analyze(x, y, index="sobol_first", groups=named)["sobol_first"], k)
            )
    show("sobol_first of groups, 4,000 runs", rows)


def pairs(seed):
    for title, cases in (
        ("smooth", FAMILIES["smooth"] + FAMILIES["waves"][:3]),
        ("rough", ROUGH[::2]),
    ):
        rows = {150: [], 4000: []}
        for k, case in enumerate(cases):
            rng, d = np.random.default_rng([seed, k]), len(case.laws)
            alone = np.array([frozen(case, [i])[0] for i in range(d)])
            truth = [frozen(case, p)[0] - alone[list(p)].sum() for p in combinations(range(d), 2)]
            for n, own in rows.items():
                x, y = case.run(rng.random((n, d)), rng)
                found = fsens.analyze(x, y, index="sobol_second", inputs=case.inputs)
                own.append(row(truth, found["sobol_second"], k))
        for n, own in rows.items():
            show(f"sobol_second, {title} models, {n:,} runs", own)


def totals(seed, cases=None):
    cases = cases or [case for k, case in enumerate(ROUGH) if k >= 12 or k % 4]  # with no noise
    truths = [[frozen(case, [i])[1] for i in range(len(case.laws))] for case in cases]
    for n, second in ((128, False), (1024, False), (1024, True)):
        rows, theirs = [], []
        for k, (case, truth) in enumerate(zip(cases, truths, strict=True)):
            d = len(case.laws)
            problem = {"num_vars": d, "names": list(map(str, range(d))), "bounds": [[0, 1]] * d}
            for repeat in range(4):
                rng = np.random.default_rng([seed, k, repeat])
                x, y = case.run(
                    salib_design.sample(problem, n, calc_second_order=second, seed=rng), rng
                )
                rows.append(row(truth, fsens.analyze(x, y, index="sobol_total")["sobol_total"], k))
                found = salib_indices.analyze(problem, y, calc_second_order=second, num_resamples=2)
                theirs += list(found["ST"] - truth)
        title = f"sobol_total, {n:,} points{', second order' * second}"
        show(title, rows, more=f"SALib's error {np.sqrt(np.mean(np.square(theirs))):.4f}")


def weights(seed):
    """The first and the last input are drawn 0.7 standard deviations too high."""
    for n in (1024, 8192):
        rows, plain, alarms = [], [], []
        for k, (case, truth) in enumerate(family("trees")):
            rng, d = np.random.default_rng([seed, k]), len(truth)
            z, shift = rng.normal(size=(n, d)), 0.7 * np.isin(range(d), [0, d - 1])
            x, y = case.run(special.ndtr(z + shift), rng)
            found = fsens.analyze(x, y, weights=np.exp(-z @ shift), index="delta")
            rows.append(row(truth, found["delta"], k))
            alarms.append(found.p_value[-1] < 0.05)
            x, y = case.run(rng.random((found.effective_n, d)), rng)
            plain += list(fsens.analyze(x, y, index="delta")["delta"].value - truth)
        more = f"unweighted {np.sqrt(np.mean(np.square(plain))):.4f}  alarms {np.mean(alarms):.0%}"
        show(f"delta, {n:,} weighted runs", rows, more=more)


def rare(seed):
    """A plane at a distance of 4, and 3,000 runs around its nearest point."""
    chances, targets, stated, t = [], [], [], np.linspace(-8, 8, 4001)
    for k in range(100):
        rng = np.random.default_rng([seed, k])
        slope = rng.random(rng.integers(2, 9))
        slope /= np.linalg.norm(slope)
        x = rng.normal(size=(3000, len(slope))) + 4 * slope
        options = {"above": 4, "weights": np.exp(8 - 4 * x @ slope)}
        found = fsens.analyze(x, x @ slope, **options)
        chance, own = special.ndtr(-4), found.probability
        chances.append(np.array([chance, own.value, own.low, own.high, k])[:, None])
        given = special.ndtr((np.outer(slope, t) - 4) / np.sqrt(1 - slope**2)[:, None]) / chance
        truth = abs(given - 1) @ stats.norm.pdf(t) * 0.002
        targets.append(row(truth, found["target"], k))
        inputs = fsens.Inputs(dict.fromkeys(found.names, stats.norm()))
        stated.append(
            row(truth, fsens.analyze(x, x @ slope, inputs=inputs, **options)["target"], k)
        )
    show("a probability of 3e-5, as a share of itself", chances, relative=True)
    show("its target index", targets)
    show("the same with inputs=", stated)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "parts", nargs="*", default=["evppi", "groups", "pairs", "totals", "weights", "rare"]
    )
    parser.add_argument("--seed", type=int, default=7)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in asked.parts:
        globals()[part](asked.seed)
