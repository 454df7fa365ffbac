"""The code of the README, the manual and the docstrings must run."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fsens

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The other pages show commands for files of the reader's own, or commands that install.
SHELL_RECIPES = ("index.md", "recipes.md", "failure.md")
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def code_of(text, language="python"):
    """A page's blocks in that language as one script, each line at its own number."""
    script = ""
    for block in BLOCK.finditer(text):
        if not block[1] and block[2] == language:
            script += "\n" * (text.count("\n", 0, block.start(3)) - script.count("\n")) + block[3]
    return script


def test_blocks_keep_their_lines_and_marked_ones_are_skipped():
    page = "Text\n```python\na\n```\n<!-- not run -->\n```python\nb\n```\n```python\nc\n```\n"
    assert code_of(page) == "\n\na\n" + "\n" * 6 + "c\n"


def scripts_of(page):
    """The shell's comes first, so that Python can check what it wrote."""
    text = page.read_text("utf-8")
    shell = code_of(text, "sh") if page.name in SHELL_RECIPES else ""
    scripts = {("sh", "-e", "page.sh"): shell, (sys.executable, "page.py"): code_of(text)}
    return {command: script for command, script in scripts.items() if script}


@pytest.mark.parametrize("page", list(filter(scripts_of, PAGES)), ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "study.toml").write_text(code_of(page.read_text("utf-8"), "toml"), "utf-8")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    for command, script in scripts_of(page).items():
        (tmp_path / command[-1]).write_text(script, "utf-8")
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | {"MPLBACKEND": "agg", "PATH": path},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
def test_the_docstrings_examples_hold(tmp_path, monkeypatch):
    from scipy import stats

    monkeypatch.chdir(tmp_path)
    names = {"np": np, "stats": stats, "fsens": fsens}
    names |= {name: getattr(fsens, name) for name in fsens.__all__}
    sources = (ROOT / "fsens").rglob("*.py")
    modules = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in sources
        if ">>>" in path.read_text("utf-8")
    ]
    outcomes = [
        doctest.testmod(module, globs=names | vars(module))
        for module in map(importlib.import_module, modules)
    ]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0
