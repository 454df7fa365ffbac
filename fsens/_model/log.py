"""The file in which one process keeps its runs.

A log is the line `fsens store 2`, then frames: an 8-byte length, a CRC-32 and the payload, all
little-endian. The first payload is the heading and the second the names of the outputs, as JSON.
Each later one is a batch: its first row number, its count of runs, its seconds, the inputs of its
first run, and its outputs as float64. A frame that is damaged or makes no sense is run again.

The heading has the `study`, a digest of the `model`, and the studies of version 1 that this log
`continues`. Those hold only a digest of the laws, or of the given rows.
"""

import json
import math
import os
import re
import struct
import zlib
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fsens._base.arrays import Array
from fsens._base.formats import json_or_none, too_new
from fsens._model.batch import Batch
from fsens._model.outputs import OutputLayout

FORMAT_VERSION = 2
_FIRST_LINE = re.compile(rb"fsens store ([1-9]\d*)\n")
_FRAME = struct.Struct("<QI")
_BATCH = struct.Struct("<QQd")
BATCH_OVERHEAD = _FRAME.size + _BATCH.size  # the bytes beside its inputs and outputs


@dataclass(frozen=True, slots=True)
class StoredBatch:
    log: "Log"
    offset: int  # of the first run's inputs
    inputs: int  # how many there are
    start: int
    stop: int
    seconds: float


@dataclass
class Log:
    path: Path
    study: dict[str, Any]
    continues: list[dict[str, Any]]
    model: str
    layout: OutputLayout
    records: list[StoredBatch] = field(default_factory=list)

    @property
    def runs(self) -> int:
        return sum(record.stop - record.start for record in self.records)


def heading_bytes(study: Mapping[str, Any], continues: Sequence[Any], model: str) -> bytes:
    heading = {"study": study, "continues": continues, "model": model}
    return b"fsens store %d\n" % FORMAT_VERSION + frame(json.dumps(heading).encode())


def layout_bytes(layout: OutputLayout) -> bytes:
    return frame(json.dumps({"names": layout.names, "flat": layout.flat}).encode())


def batch_bytes(batch: Batch, first_run: Array) -> bytes:
    head = _BATCH.pack(batch.start, len(batch), batch.seconds)
    return frame(head + first_run.astype("<f8").tobytes() + batch.y.astype("<f8").tobytes())


def frame(payload: bytes) -> bytes:
    return _FRAME.pack(len(payload), zlib.crc32(payload)) + payload


def read_log(path: Path) -> Log | None:
    """The log at `path`, if it holds any runs."""
    with closing(_frames(path)) as frames:
        heading, outputs = (json_or_none(next(frames, (0, b""))[1]) for _ in range(2))
        log = _empty_log(path, heading, outputs)
        if log is None:
            return None
        for offset, payload in frames:
            if len(payload) > _BATCH.size:
                start, runs, seconds = _BATCH.unpack_from(payload)
                values, stray = divmod(len(payload) - _BATCH.size, 8)
                inputs = values - runs * len(log.layout.names)
                if runs > 0 and inputs > 0 and not stray and 0 <= seconds < math.inf:
                    log.records.append(
                        StoredBatch(log, offset + _BATCH.size, inputs, start, start + runs, seconds)
                    )
    return log if log.records else None


def _frames(path: Path) -> Generator[tuple[int, bytes], None, None]:
    """The offset and payload of each frame. That of a damaged one is empty."""
    with suppress(FileNotFoundError), open(path, "rb") as file:  # an empty log is removed
        first_line = _FIRST_LINE.fullmatch(file.readline(64))
        if first_line is None:
            return
        if (version := int(first_line[1])) > FORMAT_VERSION:
            raise too_new(str(path), version, FORMAT_VERSION)
        size = os.fstat(file.fileno()).st_size
        while len(head := file.read(_FRAME.size)) == _FRAME.size:
            (length, checksum), offset = _FRAME.unpack(head), file.tell()
            if not 0 < length <= size - offset:
                return
            payload = file.read(length)
            yield offset, payload if zlib.crc32(payload) == checksum else b""


def _empty_log(path: Path, heading: Any, outputs: Any) -> Log | None:
    match heading, outputs:
        case {"study": dict(study), "model": str(model)}, {"names": [*names], "flat": bool(flat)}:
            seed, continues = study.get("rng", 0), heading.get("continues", [])
            distinct = {name for name in names if isinstance(name, str)}
            named = 0 < len(distinct) == len(names) and (len(names) == 1 or not flat)
            listed = isinstance(continues, list) and all(type(each) is dict for each in continues)
            if named and listed and type(seed) is int and seed >= 0:
                return Log(path, study, continues, model, OutputLayout(tuple(names), flat))
    return None
