"""The parts of a Parquet table in a folder, as Spark, Dask and Arrow write them."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import IO
from urllib.parse import unquote

from fsens._files.table import by_number

PARQUET = b"PAR1"
_MOST_STRAYS = 10  # with more files of other kinds than of parts, the search ends early
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Part:
    source: str
    open: Callable[[], IO[bytes]]
    keys: Mapping[str, str | None] = field(default_factory=dict)  # from folders such as mesh=fine


def parts_in(folder: str) -> tuple[list[Part], list[str]]:
    """The parts in the order of their numbers, and the other files but for the writer's own."""
    parts, others = [], []
    for root, folders, names in os.walk(folder, onerror=_refuse):
        folders[:] = sorted(filter(_is_visible, folders), key=by_number)
        steps = (step.partition("=") for step in os.path.relpath(root, folder).split(os.sep))
        keys = {
            unquote(k): None if v == _NO_KEY else unquote(v) for k, equals, v in steps if equals
        }
        for name in sorted(filter(_is_visible, names), key=by_number):
            path = os.path.join(root, name)
            if os.path.isfile(path):
                if name.lower().endswith((".parquet", ".parq", ".pq")) or _is_parquet(path):
                    parts.append(Part(path, partial(_open, path), keys))
                else:
                    others.append(path)
        if len(others) > len(parts) + _MOST_STRAYS:
            break
    if not parts or len(others) > len(parts) + _MOST_STRAYS:
        raise ValueError(
            f"{folder} is a folder, and not one of Parquet parts; name the files in it, as in "
            f"{os.path.join(folder, '*.csv')}"
        )
    return parts, others


def _is_visible(name: str) -> bool:
    return not name.startswith(".") and ("=" in name or not name.startswith("_"))


def _open(path: str) -> IO[bytes]:
    return open(path, "rb")


def _is_parquet(path: str) -> bool:
    with _open(path) as file:
        return file.read(len(PARQUET)) == PARQUET


def _refuse(error: OSError) -> None:
    raise error  # os.walk would skip the folder, and its runs with it
