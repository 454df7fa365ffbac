from typing import IO

from fsens._base.arrays import Array, Floats

POWERS: range

def read(file: IO[bytes], size: int) -> bytes: ...
def split(
    text: bytes, offset: int, line: int, delimiter: int, records: Array, spans: Array
) -> tuple[int, int, int, int]: ...
def parse(
    text: bytes, spans: Array, mark: int, powers: Array, values: Floats, threads: int
) -> None: ...
def read_lines(
    text: bytes,
    offset: int,
    delimiter: int,
    mark: int,
    powers: Array,
    cells: Floats,
    row: int,
    threads: int,
) -> tuple[int, int]: ...
def encode(text: bytes, spans: Array, known: dict[bytes, int], codes: Array) -> None: ...
