"""What a release promises: its public interface, and the things that its users have kept.

Run with a release installed, `python tests/released.py` records them in tests/fixtures/. Give it a
name for the folder if an earlier release has the same version number.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import scipy
from command import run
from scipy import stats

import fsens
import fsens.plot

FIXTURES = Path(__file__).parent / "fixtures"
DESIGNS = ("random", "lhs", "sobol")
STORED_RUNS, STORED_SEED = 64, 7
DESIGN_RUNS = 16
SKEWED = fsens.Inputs({"share": stats.beta(2, 5), "wait": stats.gamma(3, scale=2)})
NORMALS = fsens.Inputs(
    {"a": stats.norm(1, 2), "b": stats.norm(-1, 3)}, correlation={("a", "b"): 0.5}
)
KDE_DATA = np.array([[0.0, 1.0], [1.0, 3.0], [2.0, 2.0], [4.0, -1.0]])
KDE_WIDTHS, KDE_WEIGHTS = [0.5, 2.0], [1.0, 2.0, 3.0, 4.0]
T_MINUS_1_SQUARED = np.poly1d([1.0, -2.0, 1.0])  # a function that pickles without this module
_OPERATORS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def product(x):
    return x[:, 0] * x[:, 1]


def public_objects():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (fsens, fsens.plot, fsens.salib)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }


def interface():
    """For each public name its parameters, or None if it is not called."""
    found = {}
    for name, value in public_objects().items():
        is_warning = inspect.isclass(value) and issubclass(value, Warning)
        found[name] = None if is_warning else _parameters(value)
        if dataclasses.is_dataclass(value):
            found |= {f"{name}.{field.name}": None for field in dataclasses.fields(value)}
        for member in dir(value) if inspect.isclass(value) and not is_warning else ():
            is_of_str = issubclass(value, str) and hasattr(str, member)  # Python promises those
            if not is_of_str and (member in _OPERATORS or not member.startswith("_")):
                attribute = getattr(value, member)
                found[f"{name}.{member}"] = _parameters(attribute) if callable(attribute) else None
    return found


def _parameters(function):
    """Each as "KIND" or "KIND=default"."""
    return {
        name: p.kind.name + ("" if p.default is p.empty else f"={p.default!r}")
        for name, p in inspect.signature(function).parameters.items()
    }


def flags():
    """For each flag of each command, how many words it takes, its default and its choices."""
    parser_class = argparse.ArgumentParser
    with mock.patch.object(
        parser_class, "parse_known_args", autospec=True, side_effect=parser_class.parse_known_args
    ) as parse:
        run("analyze", "--version")
        run("sample", "--version")
    return {
        f"{parser.prog} {flag}": {
            "nargs": action.nargs,
            "default": action.default,
            "choices": list(action.choices or ()),
        }
        for parser in (call.args[0] for call in parse.call_args_list)
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def _objects_to_pickle():
    x = NORMALS.sample(200, rng=1)
    mixed = {
        "load": stats.uniform(2, 4),
        "strength": fsens.lognormal(mean=10, std=2),
        "support": {"welded": 0.25, "bolted": 0.75},
    }
    return {
        "salib_result": fsens.salib.analyze({"names": NORMALS.names}, x, product(x)),
        "divergences": [
            fsens.Divergence.alpha(0.5),
            fsens.Divergence(T_MINUS_1_SQUARED, name="own"),
        ],
        "inputs": [NORMALS, fsens.Inputs(mixed)],
        "scipy_inputs": SKEWED,
        "kde": fsens.KDE(KDE_DATA, bandwidth=KDE_WIDTHS, weights=KDE_WEIGHTS),
        "linear_normal": fsens.linear_normal(NORMALS, [1, 1]),
        "public_objects": public_objects(),
    }


def _objects_to_save():
    """These are pickled too."""
    import xarray

    x = NORMALS.sample(200, rng=1)
    runs = xarray.Dataset({name: ("run", x[:, i]) for i, name in enumerate(NORMALS.names)})
    time = xarray.DataArray([0.5, 2.0], dims="time")
    field = (runs["a"] * time + runs["b"]).assign_coords(time=time).rename("sag")
    one_at_a_time = np.kron(np.eye(3), np.linspace(-1, 1, 21)[:, None])
    central = x[np.abs(x[:, 0] - 1) < 2]
    return {
        "result": fsens.analyze(x, product(x), names=NORMALS.names),
        "result_with_grid": fsens.analyze(runs, field),
        "result_with_notes": fsens.analyze(one_at_a_time, one_at_a_time @ [3, 2, 1]),
        "result_of_surrogate": fsens.analyze(x[:40], product(x[:40]), method="surrogate"),
        "pdd": fsens.PDD.fit(product, NORMALS, variate=2, order=2),
        "pdd_with_notes": fsens.PDD.from_data(central, product(central), NORMALS),
    }


def _record_design(folder):
    """A design with its record, and what a solver made of it."""
    folder.mkdir()
    with contextlib.chdir(folder):
        Path("study.toml").write_bytes((FIXTURES / "design_v1" / "study.toml").read_bytes())
        assert run("sample", "study.toml", "-n", DESIGN_RUNS, "-o", "design.csv")[0] == 0
        rows = np.loadtxt("design.csv", delimiter=",", skiprows=1)
        results = np.column_stack([rows[:, 0], product(rows[:, 1:])])
        np.savetxt("results.csv", results, "%.6g", ",", header="run,y", comments="")


def record(folder):
    folder.mkdir()
    saved = _objects_to_save()
    for name, value in (_objects_to_pickle() | saved).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    for name, value in saved.items():
        value.save(folder / f"{name}.json")
    _record_design(folder / "design")
    for design in DESIGNS:
        store = folder / f"store_{design}"
        fsens.analyze_model(
            product, SKEWED, STORED_RUNS, design=design, rng=STORED_SEED, store=store
        )
        (log,) = store.glob("*.runs")
        log.rename(store / "first.runs")
    promised = {"scipy": scipy.__version__, "names": interface(), "flags": flags()}
    (folder / "interface.json").write_text(json.dumps(promised, indent=1) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    record(FIXTURES / (sys.argv[1] if sys.argv[1:] else f"release_{fsens.__version__}"))
