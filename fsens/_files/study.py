"""The laws of a study's inputs: from study.toml, or from a SALib parameter file."""

import csv
import os
import re
import tomllib
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import suggestion
from fsens._base.formats import check_version
from fsens._data.columns import check_names, position
from fsens._files import open_table, read_text, spelling
from fsens._files.table import Hints
from fsens._inputs import Inputs
from fsens._inputs.description import from_description

FORMAT_VERSION = 1
_KEYS = ("version", "inputs", "correlation")


def read_study(path: str) -> Inputs:
    try:
        study = tomllib.loads(read_text(path).replace("\u00a0", " "))  # as pasted from a page
    except RecursionError:
        raise ValueError(
            f"{path} nests its brackets beyond the limit of the TOML reader, some hundreds deep; "
            "a study needs only plain lists"
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path} is not valid TOML: {error}; text needs straight quotes, and numbers a "
            "decimal point (a SALib parameter file needs -p)"
        ) from None
    check_version(path, study.get("version", FORMAT_VERSION), FORMAT_VERSION)
    try:
        for key in study:
            if key not in _KEYS:
                raise ValueError(
                    f"unknown key {key!r}; {suggestion(key, _KEYS)} (an input is [inputs.NAME])"
                )
        for law in study["inputs"].values() if isinstance(study.get("inputs"), dict) else ():
            if isinstance(law, dict) and isinstance(law.get("distribution"), str):
                law["distribution"] = law["distribution"].strip().lower()
            match law:
                case {"names": list(names), "rows": str(file)}:
                    law["rows"] = _rows(os.path.join(os.path.dirname(path), file), names)
        pairs = _pairs(study.get("correlation", []))
        return from_description({**study, "correlation": pairs or None})
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _rows(path: str, names: list[Any]) -> Floats:
    table = open_table([path], Hints(names=tuple(map(str, names))))
    columns = table.read([position(str(name), table.names, path) for name in names])
    for name in (column.name for column in columns if column.levels not in (None, (False, True))):
        raise ValueError(f"the column {name!r} of {path} holds labels; rows need numbers")
    return np.column_stack([column.values + column.origin for column in columns])


def _pairs(entries: Any) -> dict[tuple[str, str], Any]:
    pairs = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        match entry:
            case {"between": [str(first), str(second)], "value": value} if len(entry) == 2:
                if (first, second) in pairs:
                    raise ValueError(f"{first!r} and {second!r} have two correlations; keep one")
                pairs[first, second] = value
            case _:
                raise ValueError(
                    f"a correlation is {entry!r}; under [[correlation]], "
                    'write between = ["a", "b"] and value = 0.5'
                )
    return pairs


def read_salib_problem(path: str) -> dict[str, Any]:
    """The problem in a file whose lines are: name, two bounds, and perhaps a group and a law."""
    problem: dict[str, Any] = {"names": [], "bounds": [], "groups": [], "dists": []}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip(" \t,;") or line.lstrip().startswith("#"):
            continue
        parameter = _parameter(line)
        if parameter is None and not problem["names"] and not re.search(r"\d", line):
            continue  # a header
        if parameter is None:
            raise ValueError(
                f"{path}, line {number} is {line[:60]!r}; a SALib parameter file has a name, "
                "a lower bound and an upper bound on each line"
            )
        for entries, entry in zip(problem.values(), parameter, strict=True):
            entries.append(entry)
    if not problem["names"]:
        raise ValueError(f"{path} has no parameters; give each a line with its name and bounds")
    check_names(problem["names"], path)
    return problem


def _parameter(line: str) -> tuple[str, list[float], str, str] | None:
    for delimiter in "\t;, ":
        text = line.replace("\t", " ") if delimiter == " " else line
        try:
            (cells,) = csv.reader([text.strip()], delimiter=delimiter, skipinitialspace=True)
        except csv.Error:
            continue
        name, low, high, group, law, *more = [*map(spelling.clean, cells), *[""] * 5]
        for mark in ".,":
            bounds = [spelling.number(low, mark), spelling.number(high, mark)]
            if name and bounds[0] is not None and bounds[1] is not None and not any(more):
                group = name if group in ("", "NA") else group
                return name, [bounds[0], bounds[1]], group, law or "unif"
    return None
