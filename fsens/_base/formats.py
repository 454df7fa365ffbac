"""What the stored formats share. docs/layout.md lists them."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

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
