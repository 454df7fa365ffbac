"""What each correction of each estimator earns: delta's scores with it, and without it.

    python benchmarks/ablations.py                          every correction
    python benchmarks/ablations.py surrogate jumps strata   some of one estimator
    python benchmarks/ablations.py surrogate --runs 1024 --design sobol --repeats 1

tests/switches.py lists the corrections, each with the study in which it should matter. Both scores
come from the same runs. Coverage is that of the 95% intervals of the inputs that matter. A false
alarm is p < 0.05 for the ignored input.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from _tuning import FAMILIES, family

import fsens

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
import designs
from switches import SWITCHES, switched_off

SLACK = 0.002  # for the error of the exact values themselves
STUDIES = 48  # of a family, unless the repeats are given


def saltelli(rng, n, d):
    points = max(n // (d + 2), 2)
    return designs.saltelli(rng, 2 << round(np.log2(points)), d)


# Each gives about n points of the unit cube.
DESIGNS = {
    "random": lambda rng, n, d: rng.random((n, d)),
    "lhs": designs.latin_hypercube,
    "sobol": designs.sobol,
    "saltelli": saltelli,
    "chain": lambda rng, n, d: designs.chain(rng, n // 8, d),
    "near_repeats": lambda rng, n, d: designs.near_repeats(rng, n // (d + 1), d),
    "narrow": lambda rng, n, d: rng.uniform(0.2, 0.8, (n, d)),  # the tails are never run
}


def scores(method, name, design, runs, has_laws, repeats):
    """The error over all inputs and of the worst model, half-width, coverage and false alarms."""
    cases, by_model, alarms = family(name), [], []
    for number, (case, exact) in enumerate(cases):
        found = []
        for repeat in range(repeats or max(STUDIES // len(cases), 1)):
            rng = np.random.default_rng([number, runs, repeat])
            x, y = case.run(DESIGNS[design](rng, runs, len(exact)), rng)
            laws = case.inputs if has_laws else None
            result = fsens.analyze(x, y, method=method, index="delta", inputs=laws)
            delta = result["delta"]
            found.append([exact, delta.value, delta.low, delta.high])
            alarms.append(result.p_value[-1] < 0.05)
        by_model.append(np.hstack(found))
    exact, value, low, high = np.hstack(by_model)
    return (
        np.sqrt(np.mean((value - exact) ** 2)),
        max(np.sqrt(np.mean((own[1] - own[0]) ** 2)) for own in by_model),
        np.mean(high - low) / 2,
        np.mean(np.maximum(low - exact, exact - high)[exact > 0] <= SLACK),
        np.mean(alarms),
    )


with_all = cache(scores)
COLUMNS = {
    "Error": ".4f",
    "Worst model": ".3f",
    "Half-width": ".3f",
    "Coverage": ".0%",
    "False alarms": ".0%",
}


def row(method, name, switch, repeats):
    study = method, switch.family, switch.design, switch.runs, switch.has_laws, repeats
    on = with_all(*study)
    with switched_off(switch):
        off = scores(*study)
    about = f"{switch.family}, {switch.runs:,} {switch.design}" + ", stated" * switch.has_laws
    pairs = (
        f"{a:{form}} / {b:{form}}" for a, b, form in zip(on, off, COLUMNS.values(), strict=True)
    )
    return [f"`{name}`", about, f"{off[0] / on[0]:.2f}", *pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("estimator", nargs="?", choices=SWITCHES)
    parser.add_argument("corrections", nargs="*")
    parser.add_argument("--family", choices=FAMILIES, help="in place of each correction's own")
    parser.add_argument("--design", choices=DESIGNS, help="likewise")
    parser.add_argument("--runs", type=int, help="likewise")
    parser.add_argument("--repeats", type=int, help=f"of each model; by default {STUDIES} in all")
    asked = parser.parse_args()
    if unknown := [name for name in asked.corrections if name not in SWITCHES[asked.estimator]]:
        parser.error(
            f"there is no {unknown[0]}; choose from {', '.join(SWITCHES[asked.estimator])}"
        )
    changes = {key: value for key in ("family", "design", "runs") if (value := getattr(asked, key))}
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    for method in [asked.estimator] if asked.estimator else SWITCHES:
        print(
            f'method="{method}", with / without. The ratio is the error without over that with.\n'
        )
        print("| Correction | Study | Ratio |", " | ".join(COLUMNS), "|")
        print("|---|---|--:|" + "--:|" * len(COLUMNS))
        for name in asked.corrections or SWITCHES[method]:
            cells = row(method, name, replace(SWITCHES[method][name], **changes), asked.repeats)
            print("|", " | ".join(cells), "|", flush=True)
        print()


if __name__ == "__main__":
    main()
