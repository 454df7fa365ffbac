"""What docs/layout.md says of the code. import-linter checks the layers."""

import ast
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
import toy_method
from command import analyzed
from numpy.testing import assert_allclose
from scipy import stats

import fsens
from fsens._estimators.registry import METHODS

PACKAGE = Path(__file__).resolve().parent.parent / "fsens"
NODES = [
    (path.relative_to(PACKAGE), node)
    for path in PACKAGE.rglob("*.py*")
    if path.suffix in (".py", ".pyi")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
]
INPUTS = fsens.Inputs({"a": stats.norm(), "b": stats.norm()})
TOY = {"method": "toy", "index": "mutual_information"}


def module_of(path):
    return ".".join(["fsens", *path.with_suffix("").parts]).removesuffix(".__init__")


MODULES = {module_of(path) for path, _ in NODES}


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_module_uses_another_packages_private_members():
    owners = defaultdict(set)
    for path, node in NODES:
        if isinstance(node, ast.FunctionDef):
            owners[node.name].add(path.parts[0])
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            owners[node.attr].add(path.parts[0])
    trespasses = []
    for path, node in NODES:
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            if node.attr in owners and path.parts[0] not in owners[node.attr]:
                trespasses.append(f"{path}: {node.attr}")
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("fsens."):
            _, package, *inner = node.module.split(".")
            names = [*inner, *(alias.name for alias in node.names)]
            if package != path.parts[0]:
                trespasses += [f"{path}: {name}" for name in names if is_private(name)]
    assert trespasses == []


def imported_modules(node):
    """Wherever the statement stands: in a function, or for the type checker alone.

    `from package import module` asks the package for the name, and so depends on both.
    """
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names}
    return {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}


def test_no_circle_of_imports():
    graph = defaultdict(set)
    for path, node in NODES:
        if isinstance(node, ast.Import | ast.ImportFrom):
            graph[module_of(path)] |= imported_modules(node) & MODULES - {module_of(path)}
    graph["fsens._result.result"] -= {"fsens", "fsens.plot"}  # Result.plot
    for path in (PACKAGE.parent / "src").rglob("*.*"):
        graph[path.name] |= set(re.findall(r'(?:include|extern from) "(.+?)"', path.read_text()))
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)


@pytest.fixture
def toy(monkeypatch):
    """The one line that adds a method, and blocks of 1000 runs."""
    monkeypatch.setitem(METHODS, "toy", "toy_method")
    monkeypatch.setattr("fsens._model.blocks.sample_size", lambda columns: 1000)


def model(x):
    return 2 * x[:, 0] + x[:, 1]


def normal_information(x):
    return [-np.log1p(-(stats.pearsonr(column, model(x))[0] ** 2)) / 2 for column in x.T]


def test_a_new_method_serves_arrays_and_blocks(toy):
    x = INPUTS.sample(3500, rng=1)
    for result in (
        fsens.analyze(x, model(x), **TOY),
        fsens.analyze_model(model, INPUTS, 3500, rng=1, **TOY),
    ):
        assert (result.method, result.n) == ("toy", 3500)
        assert_allclose(result["mutual_information"].value, normal_information(x))
        assert result.significant.all()
    with pytest.raises(ValueError, match=r"'toy' takes no bandwidth; .* method=\"kde-mc\"$"):
        fsens.analyze(x, model(x), bandwidth=1, **TOY)


def test_a_new_method_that_needs_rows_gets_the_sample(toy, monkeypatch):
    monkeypatch.setattr(toy_method.NormalTheory, "needs_rows", True)
    with pytest.warns(fsens.SensitivityWarning, match="a sample of 1000 of the 3500 runs"):
        result = fsens.analyze_model(model, INPUTS, 3500, rng=1, **TOY)
    x = INPUTS.sample(3500, rng=1)[:1000]
    assert_allclose(result["mutual_information"].value, normal_information(x))


def test_a_new_method_reaches_the_command_line_and_the_report(toy, tmp_path):
    x, runs, page = INPUTS.sample(300, rng=1), tmp_path / "runs.csv", tmp_path / "page.html"
    np.savetxt(runs, np.c_[x, model(x)], delimiter=",", header="a,b,y", comments="")
    flags = [f"--{name}={value}" for name, value in TOY.items()]
    result = analyzed(runs, "--output", "y", "--report", page, *flags)
    assert_allclose(result["indices"]["mutual_information"]["value"], normal_information(x))
    assert toy_method.METHOD.description in page.read_text("utf-8")
