"""A NumPy .npy file, read in blocks. It is not mapped: mapped pages count as memory in use."""

import math
import tokenize
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from fsens._base.arrays import Array
from fsens._base.checks import counted
from fsens._base.notes import Note
from fsens._files.limits import MIB, check_shape
from fsens._files.table import Table

BLOCK_BYTES = 2**25
_MOST_HEADER_BYTES = 2 * MIB  # NumPy's own limit holds only some hundred fields


class NpyTable(Table):
    def __init__(self, opener: Callable[[], IO[bytes]], source: str) -> None:
        self._open = opener
        with opener() as file:
            shape, self._by_column, self._dtype = _read_header(file, source)
            self._start = file.tell()
            size = file.seek(0, 2) - self._start
        fields = self._dtype.names
        if self._dtype.hasobject:
            raise ValueError(
                f"{source} holds pickled Python objects, which are unsafe to load; "
                "save an array of numbers"
            )
        if len(shape) not in ((1,) if fields else (1, 2)) or min(*shape, self._dtype.itemsize) < 1:
            raise ValueError(f"{source} has shape {shape}; save it with shape (runs, columns)")
        if size < math.prod(shape) * self._dtype.itemsize:
            raise ValueError(f"{source} ends before its {shape[0]:,} rows do; copy it again")
        self._width = math.prod(shape[1:])
        check_shape(source, 0, self._width)
        super().__init__(source, fields or [""] * self._width, shape[0])
        if rest := size - math.prod(shape) * self._dtype.itemsize:
            text = (
                f"Read the first array of {source}, and left out the {counted(rest, 'byte')} after "
                "it, as a second call of numpy.save leaves. Save all the runs as one array."
            )
            self.notes.append(Note(text, "runs_left_out"))

    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[Array]]:
        step = max(1, BLOCK_BYTES // (self._width * self._dtype.itemsize))
        with self._open() as file:
            for first in range(0, self.rows, step):
                count = min(step, self.rows - first)
                if self._by_column and not self._dtype.names:
                    yield [self._read(file, i * self.rows + first, count) for i in columns]
                else:
                    flat = self._read(file, first * self._width, count * self._width)
                    fields = self._dtype.names
                    yield [flat[fields[i]] if fields else flat[i :: self._width] for i in columns]

    def _read(self, file: IO[bytes], first: int, count: int) -> Array:
        file.seek(self._start + first * self._dtype.itemsize)
        return np.frombuffer(file.read(count * self._dtype.itemsize), self._dtype, count)


def _read_header(file: IO[bytes], source: str) -> tuple[tuple[int, ...], bool, np.dtype[np.void]]:
    try:
        version = npy_format.read_magic(file)
        if version == (1, 0):
            return npy_format.read_array_header_1_0(file, _MOST_HEADER_BYTES)
        shape, by_column, dtype = npy_format.read_array_header_2_0(file, _MOST_HEADER_BYTES)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        remedy = "unless this copy is damaged, save it with shape (runs, columns)"
        raise ValueError(f"{source} cannot be read as .npy ({error}); {remedy}") from error
    if version == (3, 0) and dtype.names:  # the same as 2.0, but for names in UTF-8
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    return shape, by_column, dtype
