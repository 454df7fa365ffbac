"""A result along the dimensions of its outputs: as an xarray data set, and in its file."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import import_extra
from fsens._data.fields import Coordinate, OutputGrid
from fsens._result.estimate import ResultData
from fsens._result.ranking import by_output
from fsens._result.spreadsheet import named_arrays

_INPUT = "input"
R = TypeVar("R", bound=ResultData)


def with_grid(result: R, grid: OutputGrid | None) -> R:
    return result if result.joint_output else replace(result, _output_grid=grid)


def as_dataset(result: ResultData) -> Any:
    xarray = import_extra("xarray", "xarray", "to_xarray")
    grid, arrays = result._output_grid or _plain_grid(result), named_arrays(result)
    for name in {_INPUT, *arrays} & {*grid.dims, *grid.coords}:
        raise ValueError(f"y has a dimension or coordinate {name!r}, as the result has; rename it")

    def on_grid(array: Array) -> Array:
        masked = False if array.dtype == bool else np.nan
        return np.where(grid.outputs < 0, masked, by_output(array)[:, grid.outputs])

    coords = {name: (c.dims, c.values, c.attrs) for name, c in grid.coords.items()}
    attrs = {"n": result.n, "method": result.method, "confidence": result.confidence}
    attrs |= {"design": result.design, "effective_n": result.effective_n}
    texts = {"given": ", ".join(result.given), "notes": "\n".join(result.notes)}
    texts["note_codes"] = "\n".join(note.code for note in result.notes)
    return xarray.Dataset(
        {name: ((_INPUT, *grid.dims), on_grid(array)) for name, array in arrays.items()},
        {_INPUT: list(result.names), **coords},
        attrs | {key: text for key, text in texts.items() if text},
    ).copy(deep=True)


def _plain_grid(result: ResultData) -> OutputGrid:
    if result.p_value.ndim == 1:
        return OutputGrid((), np.array(0), {})
    names = Coordinate(("output",), np.array(result.outputs), {})
    return OutputGrid(("output",), np.arange(len(result.outputs)), {"output": names})


def grid_record(grid: OutputGrid) -> dict[str, Any]:
    coords = {name: _coordinate_record(c) for name, c in grid.coords.items()}
    return {"dims": list(grid.dims), "outputs": grid.outputs.tolist(), "coords": coords}


def _coordinate_record(coordinate: Coordinate) -> dict[str, Any]:
    """JSON has no dates and no NaN, so those are text that NumPy reads back."""
    values = coordinate.values
    kind = values.dtype.kind
    dtype = values.dtype.name if kind in "biufmM" else "str"
    if kind == "m":
        values = values.astype(np.int64)
    elif kind not in "biuf" or not np.isfinite(values).all():
        values = values.astype(str)
    dims, attrs = list(coordinate.dims), coordinate.attrs
    return {"dims": dims, "dtype": dtype, "values": values.tolist(), "attrs": attrs}


def read_grid(record: Any, outputs: int) -> OutputGrid:
    try:
        places = np.array(record["outputs"])
        sizes = dict(zip(record["dims"], places.shape, strict=True))
        coords = {name: _read_coordinate(own) for name, own in record["coords"].items()}
        if (
            places.dtype.kind == "i"
            and -1 <= places.min() <= places.max() < outputs
            and sum(isinstance(dim, str) for dim in sizes) == places.ndim
            and all(c.values.shape == tuple(sizes[d] for d in c.dims) for c in coords.values())
        ):
            return OutputGrid(tuple(sizes), places, coords)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        pass
    raise ValueError("'grid' is wrong")


def _read_coordinate(record: dict[str, Any]) -> Coordinate:
    dtype = np.dtype(record["dtype"])
    if dtype.kind not in "biufmM" and record["dtype"] != "str":
        raise ValueError(dtype)
    values = np.array(record["values"], dtype=dtype)
    return Coordinate(tuple(record["dims"]), values, dict(record["attrs"]))
