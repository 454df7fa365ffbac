"""Run the benchmarks, and rewrite the table of docs/performance.md.

    python benchmarks/run.py              every script, on an otherwise idle machine
    python benchmarks/run.py density pdd  only those; the other rows stay as they are

A script prints rows with the functions of harness.py, targets included. The page gets each job's
time once, and the ratios. The first line of a script's docstring heads its rows.
"""

import argparse
import ast
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "performance.md"
HEADER = "| Work | fsens | Beside | fsens is |\n|---|--:|---|---|\n"


def scripts():
    paths = sorted(FOLDER.glob("[!_]*.py"))
    others = "ablations", "detectors", "failure", "harness", "run"
    return {path.stem: path for path in paths if path.stem not in others}


def section(script):
    """Run the script, passing on what it prints. None if it fails or prints no row."""
    rows = []
    command = [sys.executable, script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as child:
        for line in child.stdout:
            print(line, end="", flush=True)
            if line.startswith("| ") and line.count("|") == 7:
                rows.append([cell.strip() for cell in line.split("|")[1:-1]])
    if child.returncode or not rows:
        return None
    title = ast.get_docstring(ast.parse(script.read_text("utf-8"))).splitlines()[0].rstrip(".")
    lines, last = [f"| **{title}** (`{script.name}`) | | {machine()} | |\n"], None
    for work, beside, own, _, ratio, _ in rows:
        if beside.startswith("release"):  # the page is about this one alone
            continue
        job, last = ("", "") if work == last else (work, own), work
        comparison = ("", "") if own.endswith("MiB") else (beside, in_words(ratio))
        lines.append(f"| {' | '.join(job + comparison)} |\n")
    return "".join(lines)


def in_words(ratio):
    number = float(ratio.replace(",", ""))
    times = float(f"{max(number, 1 / number):.2g}")
    if times == 1:
        return "as fast"
    return f"{times:,g} times {'faster' if number >= 1 else 'slower'}"


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"on {len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}"


def rewritten(page, fresh, order):
    """The page with the `fresh` sections, by script, in place of the old ones."""
    before, _, rest = page.partition(HEADER)
    rows, gap, after = f"\n{rest}".partition("\n\n")
    old = re.findall(r"^(\| \*\*.*?\(`(\w+)\.py`\).*\n(?:\| (?!\*\*).*\n)*)", rows + "\n", re.M)
    sections = {name: text for text, name in old} | fresh
    return before + HEADER + "".join(sections.get(name, "") for name in order) + gap[1:] + after


def main():
    known = scripts()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=", ".join(known))
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no script {unknown.pop()}; choose from {', '.join(known)}")
    failed = []
    for name in names:
        if (text := section(known[name])) is None:
            failed.append(name)
        else:
            PAGE.write_text(rewritten(PAGE.read_text("utf-8"), {name: text}, known), "utf-8")
    if failed:
        raise SystemExit(f"These failed, and keep their old rows: {', '.join(failed)}")


if __name__ == "__main__":
    main()
