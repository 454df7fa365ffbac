"""A Parquet file, or the parts of one table, read in blocks."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any
from uuid import UUID

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import import_extra, listing, quoted
from fsens._base.notes import Note
from fsens._data.columns import Column, check_names
from fsens._files.ids import read_ids
from fsens._files.parts import Part, folder_keys
from fsens._files.spelling import clean
from fsens._files.table import Table, places_in, stack

BLOCK_VALUES = 2**21
BUFFER_BYTES = 2**18  # for each column; without a buffer, Arrow reads whole row groups
_MOST_ROW_LABELS = 2**24  # they are read whole, which a file of any length would not allow
_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")  # how an unnamed one is stored
_UNNAMED = "__index_level_0__"


class ParquetTable(Table):
    def __init__(self, parts: Sequence[Part], source: str) -> None:
        self.parts: list[Part] = []
        self._first_rows = [0]
        schemas: list[dict[str, Any]] = []
        frames: list[tuple[list[str], list[str], range]] = []
        for part in parts:
            with _opened(part) as file:
                if rows := file.metadata.num_rows:
                    self.parts.append(part)
                    self._first_rows.append(self._first_rows[-1] + rows)
                    check_names(file.schema_arrow.names, part.source)
                    schemas.append({field.name: field.type for field in file.schema_arrow})
                    frames.append(_frame(file.schema_arrow, rows))
        if not any(not _INDEX.fullmatch(name) for schema in schemas for name in schema):
            raise ValueError(f"{source} has no runs; it needs a row of values for each")
        (columns, index, _), self._ranges = frames[0], [counted for *_, counted in frames]
        words, guessed = folder_keys(self.parts, [*schemas[0]], columns)
        self._keys = {name: _as_numbers(own) for name, own in words.items()}
        for schema, (_, own, counted) in zip(schemas, frames, strict=True):
            schema |= {name: keys.type for name, keys in self._keys.items() if name not in schema}
            if counted:
                schema.setdefault(own[0], import_extra("pyarrow", "parquet", source).int64())
        self._types = _types(self.parts, schemas)
        self._fields = [name for name in self._types if not _INDEX.fullmatch(name)]
        super().__init__(source, [clean(name) for name in self._fields], self._first_rows[-1])
        self._index = [name for name in self._types if name in index or _INDEX.fullmatch(name)]
        if index == [_UNNAMED]:  # pandas' default goes on from part to part, or starts again
            spans = [range(*ends) for ends in pairwise(self._first_rows)]
            self.has_default_index = self._ranges == spans
            if self.has_default_index or self._ranges == [range(len(span)) for span in spans]:
                self._index = []
        self.added = len(guessed) + sum(n in index and n not in columns for n in self._fields)
        if guessed:
            text = f"Took the folders of {source} for {quoted(guessed)}. If not, pass --ignore."
            self.notes.append(Note(text, "format_guessed", inputs=guessed))
        if lost := [n for n in index if n not in self._types and not _INDEX.fullmatch(n)]:
            text = f"The index {quoted(lost)} of {source} was not stored. Save it with index=True."
            self.notes.append(Note(text, "columns_left_out"))

    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[Any]]:
        return self._batches([self._fields[i] for i in columns])

    def row_labels(self) -> Column | None:
        return self.index() if all(map(_INDEX.fullmatch, self._index)) else None

    def index(self) -> Column | None:
        if len(self._index) != 1 or self.rows > _MOST_ROW_LABELS:
            return None
        for as_labels in (False, True):
            with suppress(ValueError, TypeError):  # nobody asked for it, so its faults are no error
                if self._index[0] in self._fields:
                    return read_ids(self, self._fields.index(self._index[0]))
                blocks = self._batches(self._index)
                return stack([self._column("the index", own, as_labels) for (own,) in blocks])
        return None

    def where(self, rows: Array | Sequence[int]) -> str:
        return places_in([part.source for part in self.parts], self._first_rows, rows)

    def _batches(self, fields: Sequence[str]) -> Iterator[list[Any]]:
        import pyarrow as pa

        kinds = [self._common_type(name) for name in fields]
        step = max(1, BLOCK_VALUES // len(fields))
        # Read as codes, a long label is held once, and not once for each row.
        texts = [[pa.string()], [pa.large_string()], [pa.binary()], [pa.large_binary()]]
        coded = [name for name in fields if self._types[name] in texts and name not in self._keys]
        for number, part in enumerate(self.parts):
            with _opened(part, coded) as file:
                stored = set(file.schema_arrow.names)
                read = [name for name in fields if name in stored] or file.schema_arrow.names[:1]
                counted = self._ranges[number]
                for batch in file.iter_batches(step, columns=read, use_threads=False):
                    own, counted = counted[: len(batch)], counted[len(batch) :]
                    arrays = (
                        _storage(batch.column(name))
                        if name in stored
                        else pa.repeat(self._keys[name][number], len(batch))
                        if name in self._keys
                        else pa.array(own.start + own.step * np.arange(len(own)))
                        for name in fields
                    )
                    yield [
                        array if kind is None else array.cast(kind, safe=False)
                        for array, kind in zip(arrays, kinds, strict=True)
                    ]

    def _common_type(self, name: str) -> Any:
        """None if all parts agree. One may hold whole numbers or nulls where the next does not."""
        import pyarrow as pa

        kinds = self._types[name]
        if len(kinds) == 1:
            return None
        plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds]
        try:
            schemas = [pa.schema({name: kind}) for kind in plain]
            return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
        except pa.ArrowException:
            raise ValueError(
                f"column {name!r} holds {listing(kinds)} in different parts of {self.source}; "
                f"write them with one type, or pass --ignore {name!r}"
            ) from None

    def _column(self, name: str, array: Any, as_labels: bool) -> Column:
        import pyarrow as pa

        kind = array.type
        if pa.types.is_nested(kind):
            raise ValueError(
                f"column {name!r} of {self.source} holds {kind}; pass --ignore {name!r}"
            )
        if pa.types.is_temporal(kind):
            array = array.view(pa.int64() if kind.bit_width == 64 else pa.int32())
        if pa.types.is_integer(array.type):
            present = array.is_valid().to_numpy(zero_copy_only=False)
            return self._integers(name, array.fill_null(0).to_numpy(), present, as_labels)
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            column = Column(name, array.cast(pa.float64(), safe=False).to_numpy(False))
            return column.as_categories() if as_labels else column
        coded = array if pa.types.is_dictionary(kind) else array.dictionary_encode()
        labels = np.array([*coded.dictionary.to_pylist(), None], dtype=object)
        column = super()._column(name, labels, as_labels)
        return column.as_categories().take(coded.indices.cast(pa.int64()).fill_null(-1).to_numpy())


@contextmanager
def _opened(part: Part, coded: list[str] | None = None) -> Iterator[Any]:
    parquet = import_extra("pyarrow.parquet", "parquet", f"reading {part.source}")
    import pyarrow as pa

    with part.open() as file:
        try:
            yield parquet.ParquetFile(
                file, read_dictionary=coded, buffer_size=BUFFER_BYTES, pre_buffer=False
            )
        except pa.ArrowNotImplementedError as error:
            raise ValueError(
                f"{part.source} holds what pyarrow cannot read ({error}); save it with other "
                "types, such as 64-bit integers"
            ) from error
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise ValueError(
                f"{part.source} is damaged or unfinished Parquet ({error}); copy it again"
            ) from error


def _frame(schema: Any, rows: int) -> tuple[list[str], list[str], range]:
    """What pandas noted: its columns, its index, and the values of one that is evenly spaced."""
    with suppress(ValueError, TypeError, LookupError):  # other programs write it too, or none
        columns = [str(column["field_name"]) for column in schema.pandas_metadata["columns"]]
        match schema.pandas_metadata["index_columns"]:
            case [{"kind": "range", "name": name, "start": start, "stop": stop, "step": step}]:
                counted, index = range(start, stop, step), _UNNAMED if name is None else str(name)
                fits = counted[rows - 1 :] and not counted[rows:]  # a part keeps that of the whole
                return columns, [index], counted if fits else range(0)
            case levels:
                return columns, list(map(str, levels)), range(0)
    return [], [], range(0)


def _storage(array: Any) -> Any:
    """An extension type as a plain one. UUIDs and intervals become labels."""
    import pyarrow as pa

    name = getattr(array.type, "extension_name", None)
    array = array.storage if name else array
    if name == "arrow.uuid":
        return pa.array([u and str(UUID(bytes=u)) for u in array.to_pylist()], pa.string())
    if pa.types.is_struct(array.type) and [f.name for f in array.type] == ["left", "right"]:
        return pa.array([s and "{left} to {right}".format(**s) for s in array.to_pylist()], "str")
    return array


def _as_numbers(words: list[str | None]) -> Any:
    """The names of folders, as numbers unless that would make one of two, such as 1.1 and 1.10."""
    import pyarrow as pa

    labels = pa.array(words, pa.string())
    for kind in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            if len((numbers := labels.cast(kind)).unique()) == len(set(words)):
                return numbers
    return labels


def _types(parts: Sequence[Part], schemas: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    """The types that each column has in the parts. An index that only some store is left out."""
    for part, schema in zip(parts, schemas, strict=True):
        odd = [name for name in schema.keys() ^ schemas[0].keys() if not _INDEX.fullmatch(name)]
        if odd:
            raise ValueError(
                f"only one of {parts[0].source} and {part.source} has the column {min(odd)!r}; "
                "give all parts of a table the same columns, or name the files one by one"
            )
    return {
        name: list({str(schema[name]): schema[name] for schema in schemas}.values())
        for name in (schemas[0] if schemas else ())
        if all(name in schema for schema in schemas)
    }
