"""A NetCDF ensemble, read by xarray. Each cell of a variable along the runs is a column."""

import math
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from typing import IO, Any

import numpy as np

import fsens._files.spelling as spelling
from fsens._base.arrays import Array
from fsens._base.checks import import_extra, quoted
from fsens._data.columns import Column
from fsens._data.fields import Dims, Field, along_runs, run_dimensions
from fsens._files.ids import run_column
from fsens._files.limits import MOST_COLUMNS, BeyondLimit
from fsens._files.table import EXACT, Hints, Table, name_key

_HDF5 = b"\x89HDF"
NETCDF = (b"CDF\x01", b"CDF\x02", _HDF5)
_BLOCK_VALUES = 2**22
_PURPOSE = "reading NetCDF"
_AS_STORED = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
_GAP_KEYS = ("_FillValue", "missing_value", "valid_min", "valid_max", "valid_range")
_FLOAT_FILL = 9.969209968386869e36  # what was never written holds it


class NetcdfTable(Table):
    def __init__(self, opener: Callable[[], IO[bytes]], source: str, hints: Hints) -> None:
        file = opener()
        weakref.finalize(self, file.close)
        dataset = _open(file, source)
        dims = _run_dimensions(dataset, source, hints.run)
        along = [str(n) for n, v in dataset.variables.items() if {*dims} & {*v.dims}]
        arrays = {name: dataset[name] for name in along if name not in dims}
        chosen = _chosen(arrays, dims, hints.names)
        sizes = (arrays[name].sizes for name in chosen)
        if sum(math.prod(own[d] for d in own if d not in dims) for own in sizes) > MOST_COLUMNS:
            remedy = "name fewer variables in --output, or coarsen the field"
            raise BeyondLimit(source, f"has more than {MOST_COLUMNS:,} values in a run", remedy)
        with _reading(source):
            dataset = dataset.drop_vars(arrays.keys() - chosen)
            labels = {n: _labels(c) for n, c in dataset.coords.items() if n not in arrays}
            dataset, run = along_runs(dataset.assign_coords(labels), dims)
        has_labels = run in labels
        # Labels under a name that is known to join files are a column; others only label rows.
        is_column = hints.run == run or (has_labels and run_column([str(run)]) is not None)
        fields = [Field.of(name, dataset[name], run) for name in [str(run)] * is_column + chosen]
        super().__init__(source, [cell for f in fields for cell in f.cells], dataset.sizes[run])
        self.fields, self.run_numbers = fields, 0 if is_column else None
        self.are_chains = len(dims) > 1
        self._index = dataset[run] if has_labels and not is_column else None
        self._cells = [(k, i) for k, field in enumerate(fields) for i in range(len(field.cells))]
        self._attrs, self._missing = [field.array.attrs for field in fields], hints.missing
        for k, field in enumerate(fields):  # one by one, the cells would take seconds to refuse
            is_needed = field.array.ndim > 1 and (field.name in hints.names or len(chosen) == 1)
            if is_needed and not any(block[k][1].any() for block in self._blocks({k})):
                raise ValueError(f"{field.name!r} of {source} has no values; choose another")

    def _stored(self, columns: Sequence[int]) -> Iterator[Iterable[tuple[Array, Array]]]:
        places = [self._cells[i] for i in columns]
        for read in self._blocks({k for k, _ in places}):
            yield ((read[k][0][cell], read[k][1][cell]) for k, cell in places)

    def _blocks(self, needed: set[int]) -> Iterator[dict[int, tuple[Array, Array]]]:
        step = max(1, _BLOCK_VALUES // max(sum(len(self.fields[k].cells) for k in needed), 1))
        for first in range(0, self.rows, step):
            with _reading(self.source):
                stored = {k: self.fields[k].columns(slice(first, first + step)) for k in needed}
                read = {k: _decoded(stored[k], self._attrs[k], self._missing) for k in needed}
            yield read

    def _column(self, name: str, array: tuple[Array, Array], as_labels: bool) -> Column:
        if array[0].dtype.kind in "iu":
            return self._integers(name, *array, as_labels)
        return super()._column(name, array[0], as_labels)

    def index(self) -> Column | None:
        if self._index is None:
            return None
        values, present = _decoded(self._index.values, {})
        are_long = (kind := values.dtype.kind) in "iuM" and np.abs(
            values.astype(float)
        ).max() >= EXACT
        return self._column(str(self._index.name), (values, present), are_long or kind == "O")


def _decoded(stored: Array, attrs: Any, missing: Sequence[str] = ()) -> tuple[Array, Array]:
    """The values, and where they are present. Only integers do not show that themselves."""
    if stored.dtype.kind in "OSU":
        gaps = {"", _word(attrs.get("_FillValue", "")), *missing}
        words = [None if word in gaps else word for word in map(_word, stored.flat)]
        stored = np.array(words, dtype=object).reshape(stored.shape)
    if stored.dtype.kind not in "fiu":
        return stored, np.ones(stored.shape, dtype=bool)
    values, is_gap = _masked(stored, attrs)
    scale, offset = np.float64(attrs.get("scale_factor", 1)), np.float64(attrs.get("add_offset", 0))
    values = values if scale == 1 and offset == 0 else values * scale + offset
    for number in {spelling.number(word, ".") for word in missing} - {None}:
        is_gap |= values == number
    is_gap |= np.isnan(values)
    return np.where(is_gap, np.nan, values) if values.dtype.kind == "f" else values, ~is_gap


def _masked(stored: Array, attrs: Any) -> tuple[Array, Array]:
    """By the rules of the library netCDF4. xarray knows no default fill and no valid range."""
    kind, size = stored.dtype.kind, stored.dtype.itemsize
    is_unsigned = kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    values = stored.view(f"u{size}") if is_unsigned else stored

    def as_stored(attribute: Any) -> list[Any]:
        """Nothing if it is text, or if integers cannot hold it."""
        given = np.ravel(attribute)
        own = (given if given.dtype.kind in "fiu" else given[:0]).astype(stored.dtype)
        return list(own.view(values.dtype)) if kind == "f" or np.array_equal(own, given) else []

    fills, marks, least, greatest, ends = (as_stored(attrs.get(key, ())) for key in _GAP_KEYS)
    if kind == "f":  # xarray copies this under a fill value of its own
        marks += as_stored(_FLOAT_FILL)
    elif size > 1 and not fills:  # a byte has too few values to spare one
        info, step = np.iinfo(stored.dtype), size // 8
        marks += as_stored(stored.dtype.type(info.min + 1 + step if info.min else info.max - step))
    if "units" in attrs and values.dtype == np.int64:
        marks += as_stored(np.iinfo(np.int64).min)  # xarray writes NumPy's NaT as it is
    least, greatest = (ends[:1], ends[1:]) if len(ends) == 2 else (least, greatest)
    is_gap = np.isin(values, np.array(fills + marks, values.dtype))
    for beyond in [values < end for end in least] + [values > end for end in greatest]:
        is_gap |= beyond
    return values, is_gap


def _labels(axis: Any) -> Any:
    """A coordinate with its text and dates decoded. Elsewhere a date stays the stored number."""
    import xarray

    texts = {key: text for key, text in axis.attrs.items() if isinstance(text, str)}
    plain = xarray.Variable(axis.dims, _decoded(axis.values, axis.attrs)[0], texts)
    with suppress(ValueError, ImportError, OverflowError):  # a calendar that is not known
        options = _AS_STORED | {"decode_times": True}
        return xarray.decode_cf(xarray.Dataset({"t": plain}), **options).variables["t"].load()
    return plain


def _word(value: object) -> str:
    """Fortran pads its text with blanks."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")
    return text.strip()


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
            f"{source} cannot be read as NetCDF ({error}); unless this copy is damaged, save the "
            "table as Parquet, .npy or CSV"
        ) from error


def _open(file: IO[bytes], source: str) -> Any:
    xarray = import_extra("xarray", "xarray", _PURPOSE)
    options: dict[str, Any] = {"engine": "scipy"}
    if is_hdf5 := file.read(len(_HDF5)) == _HDF5:
        purpose = f"{source} is HDF5, as NetCDF-4 is, and reading it"
        _, h5py = (import_extra(module, "xarray", purpose) for module in ("h5netcdf", "h5py"))
    with _reading(source):
        if is_hdf5:
            with h5py.File(file) as root:  # xarray fails on a variable with a list in each cell
                kinds = {n: v.dtype for n, v in root.items() if isinstance(v, h5py.Dataset)}
            lists = [n for n in kinds if isinstance(h5py.check_vlen_dtype(kinds[n]), np.dtype)]
            options = {"engine": "h5netcdf", "phony_dims": "sort", "drop_variables": lists}
        file.seek(0)
        return xarray.open_dataset(file, cache=False, **_AS_STORED, **options)


def _run_dimensions(dataset: Any, source: str, stated: str | None) -> Dims:
    dims = [str(dim) for dim, size in dataset.sizes.items() if size]
    likely = run_dimensions([dataset.variables[name] for name in dataset.data_vars])
    if not likely:
        raise ValueError(
            f"{source} has no variable with values at its top level; save the runs there, "
            "and not in a group"
        )
    if stated in dims:
        return (stated,)
    if stated in dataset.variables and dataset[stated].ndim == 1:
        return tuple(dataset[stated].dims)
    if len(likely) > 1:
        raise ValueError(
            f"{source} has the dimensions {quoted(dims, 16)}; say which is that of "
            f"the runs, as in --run {likely[0][0]!r}"
        )
    return likely[0]


def _chosen(arrays: dict[str, Any], dims: Dims, words: Sequence[str]) -> list[str]:
    """The variables with one value for each run, and the larger ones that are wanted.

    Those are the ones that were named, or all if no variable was. If that would leave no input,
    a table with text along its other dimension holds them.
    """
    keys = {name_key(part.partition("[")[0]) for word in words for part in (word, *word.split())}
    named = {name for name in arrays if any(fnmatchcase(name_key(name), key) for key in keys)}
    plain = {name for name, array in arrays.items() if array.ndim == len({*dims} & {*array.dims})}
    if not named:
        return list(arrays)
    if plain <= named:
        named |= {name for name, array in arrays.items() if _is_table(array, dims)}
    return [name for name in arrays if name in plain | named]


def _is_table(array: Any, dims: Dims) -> bool:
    others = [dim for dim in array.dims if dim not in dims]
    return len(others) == 1 and array[others[0]].dtype.kind in "OSU"
