"""A result as versioned JSON."""

import json
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.atomic import PathLike, atomic_write
from fsens._base.formats import (
    field_in,
    heading,
    numbers_in,
    records_in,
    require,
    texts_in,
    too_new,
)
from fsens._base.notes import notes_record, read_notes
from fsens._data.limit import FailurePoint
from fsens._result.estimate import Estimate, ResultData
from fsens._result.grid import grid_record, read_grid

FORMAT = "fsens.Result"
FORMAT_VERSION = 3  # 2 added the grid; 3 the design, groups, notes' details, failures, evpi
_PARTS = ("value", "low", "high")


def as_record(result: ResultData) -> dict[str, Any]:
    points = [[asdict(point) for point in own] for own in result._failure_points]
    return {
        **heading(FORMAT, FORMAT_VERSION),
        "names": list(result.names),
        "outputs": list(result.outputs),
        "n": int(result.n),
        "design": result.design,
        "effective_n": int(result.effective_n),
        "method": result.method,
        "confidence": float(result.confidence),
        "given": list(result.given),
        "joint_output": bool(result.joint_output),
        "indices": {name: _as_parts(estimate) for name, estimate in result.indices.items()},
        **({"probability": _as_parts(result.probability)} if result.probability else {}),
        **({"evpi": _as_parts(result.evpi)} if result.evpi else {}),
        **({"variances": list(result._variances)} if result._variances else {}),
        **({"failure_points": points} if points else {}),
        "p_value": _as_lists(result.p_value),
        "significant": result.significant.tolist(),
        **notes_record(result.notes),
        **({"groups": {g: list(m) for g, m in result._members.items()}} if result._members else {}),
        **({"floor": result._floor} if result._floor else {}),
        **({"grid": grid_record(result._output_grid)} if result._output_grid else {}),
    }


def _as_parts(estimate: Estimate) -> dict[str, Any]:
    return {part: _as_lists(getattr(estimate, part)) for part in _PARTS}


def _as_lists(array: Floats) -> Any:
    return np.where(np.isposinf(array), np.array(None), array).tolist()


def save(result: ResultData, path: PathLike) -> None:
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
        raise ValueError(
            f"{what} is not an fsens result; {remedy} (Surrogate.load and PDD.load open fits)"
        )
    version = record.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise too_new(what, version, FORMAT_VERSION)
    try:
        return _from_record(record)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{what} is damaged: {error}; {remedy}") from None


def _from_record(record: dict[str, Any]) -> dict[str, Any]:
    require(field_in(record, "version", int) >= 1, "version")
    names, outputs = texts_in(record, "names"), texts_in(record, "outputs")
    require(bool(names), "names")
    require(bool(outputs), "outputs")
    joint_output = field_in(record, "joint_output", bool)
    flat, full = (len(names),), (len(names), len(outputs))
    shapes = [flat] if joint_output else [flat, full] if len(outputs) == 1 else [full]
    p_value = _array(record, "p_value", shapes)
    require(bool(((p_value >= 0) & (p_value <= 1)).all()), "p_value")
    indices = field_in(record, "indices", dict)
    require(bool(indices), "indices")
    n, confidence = field_in(record, "n", int), field_in(record, "confidence", float)
    require(n > 0, "n")
    require(0 < confidence < 1, "confidence")
    groups = field_in(record, "groups", dict) if "groups" in record else {}
    diagnosis = {"design": str, "effective_n": int} if record["version"] >= 3 else {}
    return {
        **{key: field_in(record, key, kind) for key, kind in diagnosis.items()},
        "names": names,
        "outputs": outputs,
        "n": n,
        "method": field_in(record, "method", str),
        "confidence": confidence,
        "given": texts_in(record, "given"),
        "joint_output": joint_output,
        "indices": {
            name: _estimate(field_in(indices, name, dict), p_value.shape) for name in indices
        },
        "p_value": p_value,
        "notes": read_notes(record),
        **(_failures(record, len(outputs)) if "probability" in record else {}),
        "evpi": _estimate({k: [v] for k, v in field_in(record, "evpi", dict).items()}, (1,), 0)
        if "evpi" in record
        else None,
        "_variances": tuple(numbers_in(record, "variances", len(outputs), least=0).tolist())
        if "variances" in record
        else (),
        "_members": {name: texts_in(groups, name) for name in groups} or None,
        "_floor": float(numbers_in({"floor": 0} | record, "floor", least=0)),
        "_output_grid": read_grid(record["grid"], p_value[0].size) if "grid" in record else None,
    }


def _failures(record: dict[str, Any], outputs: int) -> dict[str, Any]:
    own = field_in(record, "probability", dict)
    shape = [outputs] * (outputs > 1 or isinstance(own.get("value"), list))
    ends = numbers_in(
        {"probability": list(map(own.get, _PARTS))}, "probability", 3, *shape, least=0
    )
    require(ends.max() <= 1, "probability")
    key = "failure_points"
    lists = field_in(record, key, list) if key in record else []
    require(len(lists) in (0, outputs), key)
    points = tuple(tuple(map(_point, records_in({key: each}, key))) for each in lists)
    return {"probability": Estimate(*ends), "_failure_points": points}


def _point(record: dict[str, Any]) -> FailurePoint:
    values = field_in(record, "values", dict)
    require(all(type(value) in (str, int, float, bool) for value in values.values()), "values")
    return FailurePoint(values, *(float(numbers_in(record, key)) for key in ("distance", "share")))


def _estimate(record: dict[str, Any], shape: tuple[int, ...], at: Any = ...) -> Estimate:
    return Estimate(*(_array(record, part, [shape])[at] for part in _PARTS))


def _array(record: dict[str, Any], key: str, shapes: Sequence[tuple[int, ...]]) -> Floats:
    entries = np.array(field_in(record, key, list), dtype=object)
    require(entries.shape in shapes and all(map(_is_entry, entries.flat)), key)
    numbers = [math.inf if entry is None else entry for entry in entries.flat]
    return np.array(numbers, dtype=np.float64).reshape(entries.shape)


def _is_entry(entry: Any) -> bool:
    # Some JSON writers turn 0.0 into 0.
    return entry is None or (type(entry) in (int, float) and abs(entry) <= sys.float_info.max)
