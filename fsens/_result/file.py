"""A result as versioned JSON."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.atomic import PathLike, atomic_write
from fsens._base.formats import heading, too_new
from fsens._result.estimate import Estimate
from fsens._result.grid import grid_record, read_grid

if TYPE_CHECKING:
    from fsens._result.result import Result

FORMAT = "fsens.Result"
FORMAT_VERSION = 2
_WITHOUT_GRID = 1  # version 2 adds only the grid, so a result with none stays open to older readers
_PARTS = ("value", "low", "high")

T = TypeVar("T")


def as_record(result: Result) -> dict[str, Any]:
    return {
        **heading(FORMAT, FORMAT_VERSION if result._output_grid else _WITHOUT_GRID),
        "names": list(result.names),
        "outputs": list(result.outputs),
        "n": int(result.n),
        "method": result.method,
        "confidence": float(result.confidence),
        "given": list(result.given),
        "joint_output": bool(result.joint_output),
        "indices": {
            name: {part: _as_lists(getattr(estimate, part)) for part in _PARTS}
            for name, estimate in result.indices.items()
        },
        "p_value": _as_lists(result.p_value),
        "significant": result.significant.tolist(),
        "notes": list(result.notes),
        **({"grid": grid_record(result._output_grid)} if result._output_grid else {}),
    }


def _as_lists(array: Floats) -> Any:
    return np.where(np.isposinf(array), np.array(None), array).tolist()


def save(result: Result, path: PathLike) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(as_record(result), indent=1, allow_nan=False) + "\n")


def read_fields(path: PathLike) -> dict[str, Any]:
    """The checked arguments of `Result`."""
    what = repr(os.fspath(path))
    remedy = "pass a file that Result.save wrote"
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{what} is damaged or is not JSON ({error}); {remedy}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{what} is not an fsens result; {remedy} (a surrogate needs PDD.load)")
    version = record.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise too_new(what, version, FORMAT_VERSION)
    try:
        return _from_record(record)
    except ValueError as error:
        raise ValueError(f"{what} is damaged: {error}; {remedy}") from None


def _from_record(record: dict[str, Any]) -> dict[str, Any]:
    _require(_field(record, "version", int) >= 1, "version")
    names, outputs = _texts(record, "names"), _texts(record, "outputs")
    _require(bool(names), "names")
    _require(bool(outputs), "outputs")
    joint_output = _field(record, "joint_output", bool)
    flat, full = (len(names),), (len(names), len(outputs))
    shapes = [flat] if joint_output else [flat, full] if len(outputs) == 1 else [full]
    p_value = _array(record, "p_value", shapes)
    _require(bool(((p_value >= 0) & (p_value <= 1)).all()), "p_value")
    indices = _field(record, "indices", dict)
    _require(bool(indices), "indices")
    n, confidence = _field(record, "n", int), _field(record, "confidence", float)
    _require(n > 0, "n")
    _require(0 < confidence < 1, "confidence")
    return {
        "names": names,
        "outputs": outputs,
        "n": n,
        "method": _field(record, "method", str),
        "confidence": confidence,
        "given": _texts(record, "given"),
        "joint_output": joint_output,
        "indices": {
            name: _estimate(_field(indices, name, dict), p_value.shape) for name in indices
        },
        "p_value": p_value,
        "notes": _texts(record, "notes"),
        "_output_grid": read_grid(record["grid"], p_value[0].size) if "grid" in record else None,
    }


def _require(condition: bool, key: str) -> None:
    if not condition:
        raise ValueError(f"{key!r} is missing or wrong")


def _field(record: dict[str, Any], key: str, kind: type[T]) -> T:
    _require(type(record.get(key)) is kind, key)
    value: T = record[key]
    return value


def _texts(record: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = _field(record, key, list)
    _require(all(isinstance(text, str) for text in texts), key)
    return tuple(texts)


def _estimate(record: dict[str, Any], shape: tuple[int, ...]) -> Estimate:
    return Estimate(*(_array(record, part, [shape]) for part in _PARTS))


def _array(record: dict[str, Any], key: str, shapes: Sequence[tuple[int, ...]]) -> Floats:
    entries = np.array(_field(record, key, list), dtype=object)
    _require(entries.shape in shapes and all(map(_is_entry, entries.flat)), key)
    numbers = [math.inf if entry is None else entry for entry in entries.flat]
    return np.array(numbers, dtype=np.float64).reshape(entries.shape)


def _is_entry(entry: Any) -> bool:
    # Some JSON writers turn 0.0 into 0.
    return entry is None or (type(entry) in (int, float) and abs(entry) <= sys.float_info.max)
