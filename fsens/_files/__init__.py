"""Files of runs, as people and programs save them. Their content tells the format, not the name."""

import difflib
import io
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import IO

from fsens._base.checks import counted, listing
from fsens._base.notes import Note
from fsens._files.encoding import as_utf8, read_stream, unpack
from fsens._files.ids import run_column
from fsens._files.layout import find_layout
from fsens._files.netcdf import NETCDF, NetcdfTable
from fsens._files.npy import NpyTable
from fsens._files.parquet import ParquetTable
from fsens._files.parts import PARQUET, Part, parts_in
from fsens._files.requoted import without_line_quotes
from fsens._files.spelling import is_number
from fsens._files.table import Hints, Table, name_key
from fsens._files.text import TextTable

__all__ = ["STANDARD_INPUT", "Files", "Hints", "Table", "open_table", "read_text"]

STANDARD_INPUT = "-"
_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"CDF\x05": "a CDF-5 file; convert it to NetCDF-4, as in `nccopy -4 FILE runs.nc`",
    b"MATLAB ": "a MATLAB file; save the table as CSV, with writetable",
    b"ARROW1": "an Arrow file; save the table as Parquet",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it, as in `zstdcat FILE | fsens analyze -`",
}
_BINARY = (_NPY, PARQUET, _ZIP, *NETCDF, *_UNREAD)
_TAR_MARK, _TAR_MARKS = slice(257, 263), (b"ustar\0", b"ustar ")


class Files:
    """Files that are read once, as a pipe must be, and then taken together or one by one."""

    def __init__(self, paths: Sequence[str], hints: Hints) -> None:
        self._hints = hints
        self._notes: list[Note] = []
        self._held = 0
        self._contents = [self._load(path) for path in paths]

    def table(self, chosen: Sequence[int] | None = None) -> Table:
        """The chosen files, or all, end to end."""
        contents = self._contents if chosen is None else [self._contents[i] for i in chosen]
        first = contents[0]
        if isinstance(first, Table) and len(contents) == 1:
            return first
        texts = [content for content in contents if isinstance(content, tuple)]
        if len(texts) == len(contents):
            empty = [source for source, text in texts if not text or text.isspace()]
            if len(empty) == len(texts):
                raise ValueError(f"{empty[0]} is empty; it needs a line of values for each run")
            table = TextTable(texts, self._hints)
            table.notes[:0] = self._notes[:1]
            if empty:
                text = f"Left out {counted(len(empty), 'empty file')}: {listing(empty)}."
                text += " Check that their jobs finished."
                table.notes.append(Note(text, "files_left_out"))
            return table
        tables = [content for content in contents if isinstance(content, Table)]
        parquets = [table for table in tables if isinstance(table, ParquetTable)]
        if len(parquets) < len(contents):
            odd = next((table for table in tables if table not in parquets), tables[0])
            raise ValueError(
                f"{odd.source} is not text; only text files, or only Parquet files, can be read "
                "end to end"
            )
        source = f"{tables[0].source} and {counted(len(tables) - 1, 'more file')}"
        return ParquetTable([part for table in parquets for part in table.parts], source)

    def by_header(self) -> list[list[int]]:
        """The files in groups that name the same columns. One with no names joins the last."""
        count = len(self._contents)
        # A job array leaves thousands of files, and these show whether they are of one kind.
        if count == 1 or len({self._header(i) for i in {0, 1, count - 1}} - {None}) < 2:
            return [list(range(count))]
        groups: dict[tuple[str, ...] | None, list[int]] = {}
        headers = list(map(self._header, range(count)))
        header = next(filter(None, headers))
        for i in range(count):
            header = headers[i] or header
            groups.setdefault(header, []).append(i)
        return list(groups.values())

    def _header(self, i: int) -> tuple[str, ...] | None:
        content = self._contents[i]
        if isinstance(content, Table):
            return tuple(sorted(map(name_key, content.names))) if content.named else None
        with suppress(ValueError):  # it comes again when the file is read
            layout = find_layout(content[1], self._hints, content[0])
            names = layout.names
            # A comment may only happen to have a word for each column.
            is_sure = layout.preamble or run_column(names) is not None
            if is_sure and any(names) and not is_number(names[0]):
                return tuple(sorted(map(name_key, names)))
        return None

    def _load(self, path: str) -> Table | tuple[str, bytes]:
        if path != STANDARD_INPUT and os.path.isdir(path):
            parts, others = parts_in(path)
            table = ParquetTable(parts, path)
            if others:
                text = f"Left out what is not Parquet: {listing(others)}. Check those files."
                table.notes.append(Note(text, "files_left_out"))
            return table
        source, opener = _opener(path)
        with opener() as file:
            head = file.read(_TAR_MARK.stop)
            file.seek(0)
            if not head.startswith(_BINARY) and head[_TAR_MARK] not in _TAR_MARKS:
                head = unpack(file, source, self._held)
                self._held += len(head)
                opener = partial(io.BytesIO, head)
        if head[_TAR_MARK] in _TAR_MARKS:
            raise ValueError(
                f"{source} is a tar archive; unpack it with `tar xf`, and name the files in it"
            )
        if head.startswith(_BINARY):
            return _open_binary(head, opener, source, self._hints)
        return source, without_line_quotes(as_utf8(head, self._hints.encoding, source, self._notes))


def open_table(paths: Sequence[str], hints: Hints) -> Table:
    """The table in one file or folder, or in several that have the same columns."""
    return Files(paths, hints).table()


def read_text(path: str) -> str:
    """A small text file that is not a table, in whatever encoding an editor left it."""
    source, opener = _opener(path)
    with opener() as file:
        text = as_utf8(unpack(file, source), None, source, []).decode()
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _open_binary(magic: bytes, opener: Callable[[], IO[bytes]], source: str, hints: Hints) -> Table:
    if magic.startswith(_NPY):
        return NpyTable(opener, source)
    if magic.startswith(PARQUET):
        return ParquetTable([Part(source, opener)], source)
    if magic.startswith(NETCDF):
        return NetcdfTable(opener, source, hints)
    if magic.startswith(_ZIP):
        from fsens._files.excel import read_workbook

        with opener() as file:
            return read_workbook(file, source, hints)
    kind = next(kind for start, kind in _UNREAD.items() if magic.startswith(start))
    raise ValueError(f"{source} is {kind}")


def _opener(path: str) -> tuple[str, Callable[[], IO[bytes]]]:
    """What to call `path` in a message, and a way to open it any number of times."""
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("standard input is not a file or a pipe; name a file")
        return "standard input", partial(
            io.BytesIO, read_stream(sys.stdin.buffer, "standard input")
        )
    if os.path.isdir(path):
        raise ValueError(f"{path} is a folder; name a file in it")
    if not os.path.exists(path):
        raise ValueError(f"there is no such file as {path}; {_files_beside(path)}")
    if not os.path.isfile(path):  # a pipe can be read only once
        with open(path, "rb") as pipe:
            return path, partial(io.BytesIO, read_stream(pipe, path))
    return path, lambda: open(path, "rb")


def _files_beside(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        near = difflib.get_close_matches(name, os.listdir(folder or "."), n=1, cutoff=0.75)
    except OSError:
        near = []
    return f"did you mean {os.path.join(folder, near[0])}?" if near else "check the path"
