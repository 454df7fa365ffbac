"""Designs, groups and vector outputs"""

import warnings

import numpy as np
from analysis import beside, jaxgsa_seconds, many_outputs, seconds, study
from harness import label, run, speed_row

import fsens

# isort: split
from designs import DESIGNS, run_on  # of the tests, which `analysis` has put on the path
from models import MODELS


def on_design(name, points):
    """The paper's Example 2, which has seven inputs."""
    return run_on(MODELS["iman"], DESIGNS[name], np.random.default_rng(1), points)


def beside_plain(work, ours, plain, times):
    speed_row(work, "plain rows", ours, plain, target=1 / times)


def designs():
    beside("jaxgsa", jaxgsa_seconds, "1,024 Sobol' points", *on_design("sobol", 1024), 2)
    beside("jaxgsa", jaxgsa_seconds, "Saltelli design, 9,216 rows", *on_design("saltelli", 2048), 2)
    for work, runs, peer_target in (
        ("Saltelli design, 294,912 rows", on_design("saltelli", 2**16), 30),
        ("A chain, 100,000 rows", on_design("chain", 12_500), None),
        ("Near repeats, 100,000 rows", on_design("near_repeats", 12_500), None),
    ):
        ours = seconds(*runs)
        beside_plain(work, ours, seconds(*study(len(runs[1]))), 8)
        if peer_target:
            theirs = run(jaxgsa_seconds, *runs, peer="jaxgsa").value
            speed_row(work, label("jaxgsa"), ours, theirs, target=peer_target)
    points = DESIGNS["sobol"](np.random.default_rng(1), 1024, 20)
    work = "1,024 Sobol' points, 20 inputs, 500 outputs"
    beside("jaxgsa", jaxgsa_seconds, work, *many_outputs(1024, 20, 500, points), 8)


def groups():
    x, y = study(10**5)
    plain, pairs = seconds(x, y), {"first": [0, 1], "second": [2, 3]}
    beside_plain("Two pairs as groups, n = 1e5", seconds(x, y, groups=pairs), plain, 6)
    beside_plain("One input given, n = 1e5", seconds(x, y, given=[0]), plain, 6)
    both = np.column_stack([y, x.sum(axis=1)])
    ours, plain = seconds(x, both, joint_output=True), seconds(x, both)
    beside_plain("A vector of two outputs, n = 1e5", ours, plain, 10)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    designs()
    groups()
