"""xarray's arrays and data sets as columns: one for each cell of a field or step of a series."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._data.containers import axis_names, is_instance, split_columns
from fsens._data.dask_sources import holds_dask

_VARIABLES = "output"  # the dimension along which the variables of a data set are laid


@dataclass(frozen=True)
class Coordinate:
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, str]


@dataclass(frozen=True)
class OutputGrid:
    """Where the outputs of a result lie along the dimensions of y."""

    dims: tuple[str, ...]
    outputs: Array  # for each cell its position among the outputs, or -1 if it is masked
    coords: dict[str, Coordinate]


@dataclass(frozen=True)
class Field:
    """An `xarray.DataArray` whose first dimension is that of the runs."""

    name: str
    array: Any
    cells: list[str]  # their names, in C order

    @classmethod
    def of(cls, name: str, array: Any, run: Hashable) -> "Field":
        array = array.transpose(run, ...)
        along = [[f"{dim}={label}" for label in _labels(array, dim)] for dim in array.dims[1:]]
        cells = [f"{name}[{','.join(cell)}]" for cell in product(*along)] if along else [name]
        return cls(name, array, cells)

    def columns(self, rows: slice = slice(None)) -> Array:
        values = np.asarray(self.array[rows])
        return values.reshape(len(values), len(self.cells)).T


def _labels(array: Any, dim: Hashable) -> Sequence[object]:
    """Short labels that all differ, or else positions."""
    if dim in array.indexes:
        index = array.indexes[dim]
        exact = list(map(str, index.astype(str) if index.dtype.kind == "M" else index))
        short = [f"{label:.6g}" for label in index] if index.dtype.kind == "f" else exact
        for labels in (short, exact):
            if len(set(labels)) == len(labels):
                return labels
    return range(array.sizes[dim])


def grid_of(
    fields: Sequence[Field], outputs: Sequence[str], rename: Callable[[str], str] = str
) -> OutputGrid | None:
    """None if the outputs have no dimensions of their own, or some are not of these fields."""
    import xarray as xr

    place, places = {name: o for o, name in enumerate(outputs)}, {}
    for field in fields:
        run, *dims = field.array.dims
        own = np.array([place.get(rename(cell), -1) for cell in field.cells])
        if (own >= 0).any():
            # The levels of a MultiIndex are kept, and its tuples are not.
            stacked = [d for d in dims if getattr(field.array.indexes.get(d), "nlevels", 1) > 1]
            coords = {
                name: (c.dims, c.values, c.attrs)
                for name, c in field.array.coords.items()
                if run not in c.dims and name not in stacked
            }
            places[field.name] = xr.DataArray(own.reshape(field.array.shape[1:]), coords, dims)
    found = sum(int((each >= 0).sum()) for each in places.values())
    if found < len(outputs) or not any(each.ndim for each in places.values()):
        return None
    if len(places) == 1:
        (whole,) = places.values()
    else:
        dataset, dim = xr.Dataset(places), _VARIABLES
        while dim in dataset.dims or dim in dataset.coords:
            dim += "_"
        whole = dataset.to_array(dim)
    return OutputGrid(
        tuple(map(str, whole.dims)),
        whole.values,
        {
            str(name): Coordinate(
                tuple(map(str, c.dims)),
                c.values,
                {str(key): text for key, text in c.attrs.items() if isinstance(text, str)},
            )
            for name, c in whole.coords.items()
        },
    )


def _is_xarray(data: Any) -> bool:
    return is_instance(data, "xarray", "DataArray", "Dataset")


def _variables(data: Any, argument: str) -> dict[str, Any]:
    if isinstance(data, Mapping):
        return {str(name): array for name, array in data.items()}
    return {argument if data.name is None else str(data.name): data}


def _run_dimension(x: Any, y: Any) -> Hashable:
    """The one that all variables share; of several, the first that can be that of the runs."""
    arrays = [a for data in (x, y) if _is_xarray(data) for a in _variables(data, "").values()]
    arrays = [array for array in arrays if array.ndim]
    sizes = [size for array in arrays[:1] for size in array.sizes.items()]
    shared = [dim for dim, size in sizes if all(a.sizes.get(dim) == size for a in arrays)]
    if not _is_xarray(x) and not holds_dask(x):
        rows = [len(values) for values in split_columns(x, "x").values[:1]]
        shared = [dim for dim in shared if [arrays[0].sizes[dim]] == rows] or shared
        if (named := getattr(getattr(x, "index", None), "name", None)) in shared:
            return named
    return shared[0] if shared else None


def _fields(data: Any, argument: str, run: Hashable) -> list[Field]:
    variables = _variables(data, argument)
    if isinstance(data, Mapping):  # scalars describe a data set, as a map projection does
        variables = {name: array for name, array in variables.items() if array.ndim}
    if run is None:  # x and y call the runs by different names
        firsts = {array.dims[:1] for array in variables.values()}
        if len(firsts) != 1 or firsts == {()}:
            shapes = listing(f"{name!r} has {array.dims}" for name, array in variables.items())
            raise ValueError(
                f"the variables of {argument} share no dimension for the runs ({shapes}); "
                f"pass those that do, as in {argument}[['a', 'b']]"
            )
        ((run,),) = firsts
    return [Field.of(name, array, run) for name, array in variables.items()]


def from_xarray(x: Any, y: Any) -> tuple[Any, Any, list[Field]]:
    """x and y as `read_runs` takes them, and the fields of y. Other kinds of data pass as they are.

    Cells of a field that are missing in every run are masked, as land is in a map of the sea.
    """
    if not _is_xarray(x) and not _is_xarray(y):
        return x, y, []
    run = _run_dimension(x, y)
    fields: list[Field] = []
    if _is_xarray(x):
        x = _as_columns(x, _fields(x, "x", run), "x")[0]
    if _is_xarray(y):
        y, fields = _as_columns(y, _fields(y, "y", run), "y")
    return x, y, fields


def _as_columns(data: Any, fields: list[Field], argument: str) -> tuple[Any, list[Field]]:
    if not isinstance(data, Mapping) and data.ndim <= 2:
        array = fields[0].array
        if array.ndim == 1:
            return array, []
        # A table keeps the names of a table.
        if argument == "x" or axis_names(array, 1) or array.dims[1] not in array.indexes:
            fields = [Field(fields[0].name, array, split_columns(array, argument).names)]
    columns: dict[str, Any] = {}
    for field in fields:
        values = field.columns()
        is_masked: Any = np.zeros(len(values), dtype=bool)
        if values.dtype.kind == "f" and field.array.ndim > 1 and argument == "y":
            is_masked = np.isnan(values).all(axis=1)
        cells = [i for i in range(len(values)) if is_masked.all() or not is_masked[i]]
        columns |= {field.cells[i]: values[i] for i in cells}
        if cells:  # one column keeps the labels of the runs, so that their order is checked
            place = np.unravel_index(cells[0], field.array.shape[1:])
            columns[field.cells[cells[0]]] = field.array[(slice(None), *place)]
    return columns, fields
