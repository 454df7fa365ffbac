"""A Parquet file, or the parts of one table, read in blocks."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import import_extra, listing
from fsens._data.columns import Column, read_columns
from fsens._files.parts import Part
from fsens._files.spelling import clean
from fsens._files.table import Table, places_in, stack

BLOCK_VALUES = 2**21
BUFFER_BYTES = 2**18  # for each column; without a buffer, Arrow reads whole row groups
_MOST_ROW_LABELS = 2**24  # they are read whole, which a file of any length would not allow
_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")  # how an unnamed one is stored


class ParquetTable(Table):
    def __init__(self, parts: Sequence[Part], source: str) -> None:
        self.parts: list[Part] = []
        self._first_rows = [0]
        schemas: list[dict[str, Any]] = []
        for part in parts:
            with _opened(part) as file:
                if file.metadata.num_rows:
                    self.parts.append(part)
                    self._first_rows.append(self._first_rows[-1] + file.metadata.num_rows)
                    schemas.append({field.name: field.type for field in file.schema_arrow})
        self._keys = _partition_keys(self.parts)
        for schema in schemas:
            schema |= {name: keys.type for name, keys in self._keys.items() if name not in schema}
        self._types = _types(self.parts, schemas)
        self._fields = [name for name in self._types if not _INDEX.fullmatch(name)]
        if not self._fields:
            raise ValueError(f"{source} has no runs; it needs a row of values for each")
        super().__init__(source, [clean(name) for name in self._fields], self._first_rows[-1])

    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[Any]]:
        return self._batches([self._fields[i] for i in columns])

    def row_labels(self) -> Column | None:
        indexes = [name for name in self._types if _INDEX.fullmatch(name)]
        if len(indexes) != 1 or self.rows > _MOST_ROW_LABELS:
            return None
        with suppress(ValueError, TypeError):  # nobody asked for it, so its faults do not matter
            return stack([self._column("the index", a, False) for (a,) in self._batches(indexes)])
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
                for batch in file.iter_batches(step, columns=read, use_threads=False):
                    arrays = (
                        batch.column(name)
                        if name in stored
                        else pa.repeat(self._keys[name][number], len(batch))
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
        (column,), _ = read_columns({name: labels}, self.source)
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
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise ValueError(
                f"{part.source} is damaged or unfinished Parquet ({error}); copy it again"
            ) from error


def _partition_keys(parts: Sequence[Part]) -> dict[str, Any]:
    """For each column that is stored in the names of folders, its value in each part."""
    import pyarrow as pa

    keys = {}
    for name in dict.fromkeys(name for part in parts for name in part.keys):
        keys[name] = words = pa.array([part.keys.get(name) for part in parts], pa.string())
        for kind in (pa.float64(), pa.int64()):
            with suppress(pa.ArrowInvalid):
                keys[name] = words.cast(kind)
    return keys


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
        name: list(dict.fromkeys(schema[name] for schema in schemas))
        for name in (schemas[0] if schemas else ())
        if all(name in schema for schema in schemas)
    }
