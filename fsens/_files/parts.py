"""The parts of a Parquet table in a folder, as Spark, Dask and Arrow write them."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, islice, zip_longest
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
    folder: str | None = None  # that the user named, unless they named the file


def parts_in(folder: str) -> tuple[list[Part], list[str]]:
    """The parts in the order of their numbers, and the other files but for the writer's own."""
    parts, others = [], []
    for root, folders, names in os.walk(folder, onerror=_refuse):
        folders[:] = sorted(filter(_is_visible, folders), key=by_number)
        for name in sorted(filter(_is_visible, names), key=by_number):
            path = os.path.join(root, name)
            if os.path.isfile(path):
                if name.lower().endswith((".parquet", ".parq", ".pq")) or _is_parquet(path):
                    parts.append(Part(path, partial(_open, path), folder))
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


def folder_keys(
    parts: Sequence[Part], stored: list[str], original: list[str]
) -> tuple[dict[str, list[str | None]], list[str]]:
    """The columns in the names of folders, and those of them whose folders have no key.

    One is called "folder", unless it is all that the `stored` columns lack of the `original`.
    """
    homes = [os.path.dirname(os.path.abspath(part.source)) for part in parts]
    named = [os.path.abspath(part.folder or home) for part, home in zip(parts, homes, strict=True)]
    top = len(os.path.commonprefix([folder.split(os.sep) for folder in named]))  # noqa: RUF071
    steps = [[step.partition("=") for step in home.split(os.sep)[top:]] for home in homes]
    keyed = [
        {unquote(k): None if v == _NO_KEY else unquote(v) for k, e, v in s if e} for s in steps
    ]
    keys = {key: [own.get(key) for own in keyed] for key in dict.fromkeys(chain(*keyed))}
    levels = zip_longest(
        *([unquote(k) for k, e, _ in own if not e] for own in steps), fillvalue="."
    )
    bare = [list[str | None](words) for words in levels if len(set(words)) > 1]
    lost = [name for name in original if name not in stored and name not in keys]
    if not len(lost) == len(bare) == 1:
        spare = (f"folder{i + 1 if i else ''}" for i in count())
        # Files that were named one by one may lie anywhere.
        wanted = len(bare) if lost or parts[0].folder else 0
        lost = list(islice((name for name in spare if name not in [*stored, *keys]), wanted))
    return keys | dict(zip(lost, bare, strict=False)), lost


def _is_visible(name: str) -> bool:
    return not name.startswith(".") and ("=" in name or not name.startswith("_"))


def _open(path: str) -> IO[bytes]:
    return open(path, "rb")


def _is_parquet(path: str) -> bool:
    with _open(path) as file:
        return file.read(len(PARQUET)) == PARQUET


def _refuse(error: OSError) -> None:
    raise error  # os.walk would skip the folder, and its runs with it
