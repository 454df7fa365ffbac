"""Both errors of the diagnosis: designs that it misses, and ordinary tables that it takes for one.

    python benchmarks/detectors.py [FIRST_SEED [COUNT]]

tests/table_kinds.py makes the tables. Seeds under 100 set the diagnosis's constants.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from fsens._data.runs import read_runs
from fsens._design.diagnosis import Diagnosis

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
import table_kinds as tables

SIZES = 150, 600, 2400


def reading(x, y):
    return Diagnosis(read_runs(x, y), len(y)).kind


def row(name, cells, wrong):
    taken = ", ".join(f"{kind} {count}" for kind, count in Counter(wrong).most_common())
    print(f"| {name} |", " | ".join(f"{share:.0%}" for share in cells), f"| {taken} |", flush=True)


def false_alarms(seeds):
    print("| Independent runs |", " | ".join(tables.ORDERS), "| Taken for |")
    print("|---|" + "--:|" * len(tables.ORDERS) + "---|")
    every = []
    for kind in tables.INDEPENDENT:
        found = []
        for seed in seeds:
            x, y = tables.independent_runs(kind, np.random.default_rng(seed), SIZES[seed % 3])
            orders = (order(x, y) for order in tables.ORDERS.values())
            found.append([reading(x[rows], y[rows]) for rows in orders])
        found = np.array(found)
        row(kind, (found != "random").mean(axis=0), found[found != "random"])
        every.append(found != "random")
    print(f"\n{np.mean(every):.1%} of {np.size(every):,} tables were taken for a design.\n")


def misses(seeds):
    print("| Design missed |", " | ".join(f"{n:,} runs" for n in SIZES), "| Taken for |")
    print("|---|" + "--:|" * len(SIZES) + "---|")
    every = []
    for name, (_, kinds) in tables.DESIGNS.items():
        runs = (tables.designed_runs(name, np.random.default_rng(s), SIZES[s % 3]) for s in seeds)
        found = np.array([reading(x, y) for x, y in runs])
        is_missed, sizes = ~np.isin(found, kinds), np.array(seeds) % 3
        row(name, [is_missed[sizes == k].mean() for k in range(3)], found[is_missed])
        every.append(is_missed)
    print(f"\n{np.mean(every):.1%} of {np.size(every):,} designs were missed or misnamed.")


if __name__ == "__main__":
    first, count = (*map(int, sys.argv[1:]), *(100, 90)[len(sys.argv) - 1 :])
    false_alarms(range(first, first + count))
    misses(range(first, first + count))
