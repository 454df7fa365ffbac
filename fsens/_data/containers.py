"""Arrays, data frames, dicts and their kin, taken apart into columns that are not yet read."""

import sys
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fsens._base.arrays import Array


@dataclass(frozen=True)
class RawColumns:
    names: list[str]
    values: list[Any]  # an array, a list or a series for each name
    is_named: bool = True  # the names are the user's, and not made up from positions
    flat: bool = False  # the data were 1-D


def split_columns(data: Any, argument: str) -> RawColumns:
    """The columns of `data`. Unnamed ones are called after `argument`."""
    if isinstance(data, Mapping):
        return RawColumns(list(map(str, data)), list(data.values()))
    if is_instance(data, "pandas", "DataFrame"):
        values = [series for _, series in data.items()]
        if list(data.columns) == list(range(len(values))):  # made from a bare array
            return _numbered(values, argument)
        return RawColumns(list(map(str, data.columns)), values)
    frame = as_narwhals(data, argument)
    if hasattr(frame, "columns"):
        return RawColumns(list(map(str, frame.columns)), list(frame.iter_columns()))
    if frame is not None:
        return RawColumns([str(frame.name or argument)], [data], bool(frame.name), flat=True)
    return _split_array(data, argument)


def _holds_masked(data: Any) -> bool:
    kinds = set(map(type, data)) if isinstance(data, list | tuple | deque) else ()
    return any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)


def _split_array(data: Any, argument: str) -> RawColumns:
    if _holds_masked(data) and isinstance(data[0], np.ma.mvoid):  # records, as from genfromtxt
        data = np.ma.stack(data)
    array = data if isinstance(data, np.ma.MaskedArray) else as_array(data, argument)
    if array.dtype.names:
        return RawColumns(list(array.dtype.names), [array[name] for name in array.dtype.names])
    if array.ndim == 1:
        return RawColumns(["x1" if argument == "x" else argument], [array], False, flat=True)
    if array.ndim == 0:
        raise TypeError(
            f"{argument} is a {type(data).__name__}; "
            "pass an array, a data frame or a dict of columns"
        )
    if array.ndim > 2:
        raise ValueError(f"{argument} has shape {array.shape}; reshape it to (runs, columns)")
    names = axis_names(data, 1)
    return RawColumns(names, list(array.T)) if names else _numbered(list(array.T), argument)


def _numbered(values: list[Any], argument: str) -> RawColumns:
    return RawColumns([f"{argument}{i + 1}" for i in range(len(values))], values, False)


def axis_labels(data: Any, axis: int) -> Any:
    """The `pandas.Index` along an axis of a pandas or xarray object, or else None."""
    if is_instance(data, "pandas", "DataFrame", "Series"):
        return data.axes[axis] if axis < data.ndim else None
    if is_instance(data, "xarray", "DataArray") and axis < data.ndim:
        return data.indexes.get(data.dims[axis])
    return None


def axis_names(data: Any, axis: int) -> list[str] | None:
    """The labels along an axis, if they are text and all differ."""
    labels = axis_labels(data, axis)
    if labels is None or not all(isinstance(label, str) for label in labels):
        return None
    return list(map(str, labels)) if len(labels) and labels.is_unique else None


def is_instance(data: Any, module: str, *classes: str) -> bool:
    """`isinstance` for an optional library, which is loaded already if it made `data`."""
    library = sys.modules.get(module)
    return isinstance(data, tuple(getattr(library, c) for c in classes if hasattr(library, c)))


def as_narwhals(data: Any, argument: str) -> Any:
    """`data` as a narwhals frame or series, or None if it is neither."""
    if isinstance(data, np.ndarray | list | tuple | range):
        return None
    import narwhals as nw

    if is_instance(data, "pyarrow", "RecordBatch"):
        data = sys.modules["pyarrow"].Table.from_batches([data])
    elif is_instance(data, "pyarrow", "Array"):
        data = sys.modules["pyarrow"].chunked_array([data])
    frame = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame; collect it first")
    return frame if isinstance(frame, nw.DataFrame | nw.Series) else None


def without_dictionary(series: Any) -> Any:
    """A narwhals series with Arrow's dictionary encoding undone, which hides nulls from NumPy."""
    native = series.to_native()
    is_arrow = is_instance(native, "pyarrow", "ChunkedArray")
    kind: Any = native.type if is_arrow else getattr(native.dtype, "pyarrow_dtype", None)
    if not is_instance(kind, "pyarrow", "DictionaryType"):
        return series
    arrow = native if is_arrow else series.to_arrow()
    return as_narwhals(arrow.cast(kind.value_type), "a column")


def as_array(data: Any, what: str) -> Array:
    """`data` as a plain array, with NaN or None where it is masked."""
    if isinstance(data, np.ma.MaskedArray):
        missing = np.array(np.nan if data.dtype.kind in "fiub" else None)
        return np.where(np.ma.getmaskarray(data), missing, data)
    if _holds_masked(data):  # NumPy would drop the masks
        data = [as_array(row, what)[()] if np.ma.isMaskedArray(row) else row for row in data]
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{what} has rows of different lengths; make them equal") from error
    # NumPy turns the numbers of a list into text if any entry is text.
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        return np.asarray(data, dtype=object)
    return array
