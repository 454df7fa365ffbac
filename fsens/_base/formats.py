"""What the stored formats share. docs/layout.md lists them."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.runtime import VERSION

T = TypeVar("T")


def heading(name: str, version: int) -> dict[str, Any]:
    """The first keys of a JSON file."""
    return {"format": name, "version": version, "written_by": f"fsens {VERSION}"}


def json_or_none(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def too_new(source: str, version: object, newest: int) -> ValueError:
    return ValueError(
        f"{source} is in version {version} of its format, which needs a newer fsens: "
        f"{VERSION} reads up to version {newest}; upgrade fsens"
    )


def check_version(source: str, version: object, newest: int) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f"{source} has version {version!r}; write version = {newest}")
    if version > newest:
        raise too_new(source, version, newest)


def require(condition: bool, key: str) -> None:
    if not condition:
        raise ValueError(f"{key!r} is missing or wrong")


def field_in(record: Mapping[str, Any], key: str, kind: type[T]) -> T:
    require(type(record.get(key)) is kind, key)
    value: T = record[key]
    return value


def texts_in(record: Mapping[str, Any], key: str) -> tuple[str, ...]:
    texts = field_in(record, key, list)
    require(all(isinstance(text, str) for text in texts), key)
    return tuple(texts)


def records_in(record: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    records = field_in(record, key, list)
    require(all(type(each) is dict for each in records), key)
    return records


def positions_in(record: Mapping[str, Any], key: str, count: int) -> list[int]:
    """Distinct places in a list of that length."""
    places = field_in(record, key, list)
    require(all(type(i) is int and 0 <= i < count for i in places), key)
    require(len(set(places)) == len(places), key)
    return places


def numbers_in(
    record: Mapping[str, Any], key: str, *shape: int | None, least: float = -np.inf
) -> Floats:
    """Finite numbers in an array of that shape, where None stands for any length."""
    cells = np.array(record.get(key), dtype=object)
    if cells.shape == (0,) and shape[:1] == (0,):
        return np.empty([length or 0 for length in shape])
    require(cells.ndim == len(shape) and set(map(type, cells.flat)) <= {int, float}, key)
    require(all(want in (None, got) for want, got in zip(shape, cells.shape, strict=True)), key)
    numbers = cells.astype(np.float64)
    require(bool(np.all(np.isfinite(numbers) & (numbers >= least))), key)
    return numbers
