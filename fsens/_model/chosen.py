"""The rows that an adaptive study chose. No seed gives them again, so a store writes them down."""

import json
from contextlib import suppress

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.atomic import atomic_write
from fsens._base.formats import heading, json_or_none, numbers_in, records_in, too_new
from fsens._model.store import Store

FORMAT = "fsens.chosen"
FORMAT_VERSION = 1
_NAME = "chosen.json"


def read_chosen(store: Store, inputs: int) -> list[Floats]:
    """Its batches. Lost ones are chosen again, and the store then checks that they are the same."""
    path = store.path / _NAME
    document = json_or_none(path.read_bytes()) if store.study and path.is_file() else None
    if isinstance(document, dict) and document.get("format") == FORMAT:
        if type(version := document.get("version")) is int and version > FORMAT_VERSION:
            raise too_new(str(path), version, FORMAT_VERSION)
        with suppress(ValueError):
            batches = [
                numbers_in(own, "x", None, inputs) for own in records_in(document, "batches")
            ]
            return batches if all(map(np.size, batches)) else []
    return []


def write_chosen(store: Store, batches: list[Floats]) -> None:
    document = heading(FORMAT, FORMAT_VERSION) | {"batches": [{"x": x.tolist()} for x in batches]}
    with atomic_write(store.path / _NAME) as file:
        file.write(json.dumps(document) + "\n")
