"""A NetCDF ensemble, read by xarray. Each cell of a variable along the runs is a column."""

import math
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import IO, Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import import_extra, quoted
from fsens._data.columns import Column
from fsens._data.fields import Field
from fsens._files.ids import run_column
from fsens._files.limits import MOST_COLUMNS, BeyondLimit
from fsens._files.table import Hints, Table, name_key

_HDF5 = b"\x89HDF"
NETCDF = (b"CDF\x01", b"CDF\x02", _HDF5)
_BLOCK_VALUES = 2**22
_MEMBERS = ("member", "realization", "realisation", "ensemble", "ensemble member", "ens", "number")
_PURPOSE = "reading NetCDF"
_DEFAULT_FILLS = {
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
    "int32": -2147483647,
}


class NetcdfTable(Table):
    def __init__(self, opener: Callable[[], IO[bytes]], source: str, hints: Hints) -> None:
        file = opener()
        weakref.finalize(self, file.close)
        dataset = _open(file, source)
        run = _run_dimension(dataset, source, hints.run)
        arrays = {str(name): dataset[name] for name in dataset.variables if name != run}
        arrays = {name: array for name, array in arrays.items() if run in array.dims}
        chosen = _chosen(arrays, hints.names)
        if sum(math.prod(arrays[n].shape) // dataset.sizes[run] for n in chosen) > MOST_COLUMNS:
            remedy = "name fewer variables in --output, or coarsen the field"
            raise BeyondLimit(source, f"has more than {MOST_COLUMNS:,} values in a run", remedy)
        fields = [Field.of(name, arrays[name], run) for name in chosen]
        numbers = Field.of(run, dataset[run], run)
        has_numbers = run in dataset.coords
        # Numbers under a name that is known to join files are a column; others only label rows.
        is_column = hints.run == run or (has_numbers and run_column([run]) is not None)
        fields = [numbers] * is_column + fields
        super().__init__(source, [cell for f in fields for cell in f.cells], dataset.sizes[run])
        self.fields, self.run_numbers = fields, 0 if is_column else None
        self._labels = numbers if has_numbers and not is_column else None
        self._cells = [(k, i) for k, field in enumerate(fields) for i in range(len(field.cells))]
        self._missing = [number for word in hints.missing if (number := _number(word)) is not None]

    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[Array]]:
        needed = {self._cells[i][0] for i in columns}
        step = max(1, _BLOCK_VALUES // max(sum(len(self.fields[k].cells) for k in needed), 1))
        for first in range(0, self.rows, step):
            with _reading(self.source):
                read = {k: self.fields[k].columns(slice(first, first + step)) for k in needed}
            arrays = (read[k][cell] for k, cell in map(self._cells.__getitem__, columns))
            yield (_with_gaps(array, self._missing) for array in arrays)

    def row_labels(self) -> Column | None:
        if self._labels is None or self._labels.array.dtype.kind not in "iuf":
            return None
        return Column(self._labels.name, self._labels.columns()[0].astype(np.float64))


def _number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def _with_gaps(array: Array, missing: Sequence[float]) -> Array:
    """What was never written holds NetCDF's default fill value, which xarray does not mask."""
    if array.dtype.kind == "S":
        return np.char.decode(array, errors="replace")
    if array.dtype.kind not in "fiu":
        return array
    fill = _DEFAULT_FILLS.get(array.dtype.name)
    marks = np.array([*missing, *filter(None, [fill])])
    is_gap = np.isin(array, marks.astype(array.dtype) if array.dtype.kind == "f" else marks)
    return np.where(is_gap, np.nan, array) if is_gap.any() else array


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of conventions that play no part here
            yield
    except MemoryError:
        raise
    except Exception as error:  # the libraries raise every kind for a damaged file
        raise ValueError(
            f"{source} is damaged, or is an HDF5 file but not NetCDF ({error}); copy it again, or "
            "save the table as Parquet, .npy or CSV"
        ) from error


def _open(file: IO[bytes], source: str) -> Any:
    xarray = import_extra("xarray", "xarray", _PURPOSE)
    options: dict[str, Any] = {"engine": "scipy"}
    if file.read(len(_HDF5)) == _HDF5:
        for module in ("h5netcdf", "h5py"):
            import_extra(module, "xarray", f"{source} is HDF5, as NetCDF-4 is, and reading it")
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    # A variable with the units "days" is a number, not a span of time.
    options |= {"decode_timedelta": False, "cache": False}
    with _reading(source):
        file.seek(0)
        raw = xarray.open_dataset(file, decode_times=False, **options)
        try:
            return xarray.decode_cf(raw, decode_timedelta=False)
        except (ValueError, ImportError, OverflowError):  # a calendar that NumPy does not have
            return raw


def _run_dimension(dataset: Any, source: str, stated: str | None) -> str:
    """The one that --run names, or is named like runs, or has the most variables to itself."""
    dims = [str(dim) for dim, size in dataset.sizes.items() if size]
    if not dims or not dataset.data_vars:
        raise ValueError(
            f"{source} has no variable with values at its top level; save the runs there, "
            "and not in a group"
        )
    if stated in dims:
        return str(stated)
    if stated in dataset.variables and dataset[stated].ndim == 1:
        return str(dataset[stated].dims[0])
    named = [dim for dim in dims if name_key(dim) in _MEMBERS or run_column([dim]) is not None]
    own = {dim: sum(v.dims == (dim,) for v in dataset.data_vars.values()) for dim in named or dims}
    likely = [dim for dim, count in own.items() if count == max(own.values())]
    if len(likely) > 1:
        raise ValueError(
            f"{source} has the dimensions {quoted(dims, 16)}; say which is that of "
            f"the runs, as in --run {likely[0]!r}"
        )
    return likely[0]


def _chosen(arrays: dict[str, Any], words: Sequence[str]) -> list[str]:
    """The variables with one value for each run, and the larger ones that are wanted.

    Those are the ones that were named, or all if no variable was. If that would leave no input,
    a table with text along its other dimension holds them.
    """
    keys = {name_key(part.partition("[")[0]) for word in words for part in (word, *word.split())}
    named = {name for name in arrays if any(fnmatchcase(name_key(name), key) for key in keys)}
    plain = {name for name, array in arrays.items() if array.ndim == 1}
    if not named:
        return list(arrays)
    if plain <= named:
        named |= {name for name, array in arrays.items() if _is_table(array)}
    return [name for name in arrays if name in plain | named]


def _is_table(array: Any) -> bool:
    return array.ndim == 2 and any(array[dim].dtype.kind in "OSU" for dim in array.dims)
