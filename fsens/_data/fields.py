"""xarray's arrays and data sets as columns: one for each cell of a field or step of a series."""

import math
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._data.containers import axis_names, is_instance, split_columns
from fsens._data.dask_sources import holds_dask
from fsens._data.names import RUN_NAME, name_key

Dims: TypeAlias = tuple[Hashable, ...]

_VARIABLES = "output"  # the dimension along which the variables of a data set are laid
CHAINS = ("chain", "draw")  # as ArviZ calls the two dimensions of a posterior
_RUNS = re.compile(
    rf"({RUN_NAME.pattern}|(ens(emble)? ?)?member|reali[sz]ation|ens(emble)?|number|draw"
    r"|sim(ulation)?)s?"
)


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


def run_dimensions(
    variables: Collection[Any], among: Collection[Hashable] | None = None
) -> list[Dims]:
    """Where the runs of these xarray variables lie: one answer, or several that are as likely.

    An answer is `CHAINS` or one dimension: one that is named like runs, and then the one that has
    the most variables to itself. `among` limits the dimensions. `along_runs` takes an answer.
    """
    dims = dict.fromkeys(dim for v in variables for dim, size in v.sizes.items() if size)
    possible = [dim for dim in dims if among is None or dim in among]
    if set(CHAINS) <= set(possible):
        return [CHAINS]
    merit = {d: (_says_runs(d), sum(v.dims == (d,) for v in variables)) for d in possible}
    best = max(merit.values(), default=None)
    return [(dim,) for dim in possible if merit[dim] == best]


def along_runs(data: Any, dims: Dims) -> tuple[Any, Hashable]:
    """The array or data set with one dimension for the runs, and its name."""
    return (data, dims[0]) if len(dims) == 1 else (data.stack({str(dims): dims}), str(dims))


def along_chains(data: Any, *others: Any) -> Any:
    """Weights or labels by chain and draw, in the order that xarray `others` are read in."""
    is_chained = all(map(_is_xarray, (data, *others))) and set(data.dims) == set(CHAINS)
    return data.transpose(*CHAINS).values.ravel() if is_chained else data


def _is_xarray(data: Any) -> bool:
    return is_instance(data, "xarray", "DataArray", "Dataset")


def _says_runs(dim: Hashable) -> bool:
    return bool(_RUNS.fullmatch(name_key(str(dim))))


def _variables(data: Any, argument: str) -> dict[str, Any]:
    if isinstance(data, Mapping):  # scalars describe a data set, as a map projection does
        return {str(name): array for name, array in data.items() if array.ndim}
    return {argument if data.name is None else str(data.name): data}


def _shared(arrays: Sequence[Any]) -> list[Hashable]:
    sizes = [size for array in arrays[:1] for size in array.sizes.items()]
    return [dim for dim, size in sizes if all(a.sizes.get(dim) == size for a in arrays)]


def _count(data: Any, dims: Dims) -> int:
    return math.prod(data.sizes[dim] for dim in dims)


def _common_runs(x: Any, y: Any) -> list[Dims]:
    """Of two xarray objects. Empty if each has a name of its own for the runs."""
    of_x, of_y = (list(_variables(data, "").values()) for data in (x, y))
    common = run_dimensions(of_x + of_y, _shared(of_x + of_y))
    own = [dims for arrays in (of_x, of_y) for dims in run_dimensions(arrays, _shared(arrays))[:1]]
    if common and not _says_runs(common[0][-1]) and all(_says_runs(dims[-1]) for dims in own):
        is_apart = CHAINS in own or _count(x, own[0]) == _count(y, own[1])
        return [] if is_apart else list(dict.fromkeys(common + own))
    return common


def _own_runs(data: Any, argument: str, other: Any) -> list[Dims]:
    """The answer comes first, and then its rivals. `other` tells how many runs there are."""
    variables = _variables(data, argument)
    arrays = list(variables.values())
    shared = _shared(arrays)
    if not (likely := run_dimensions(arrays, shared)):
        shapes = listing(f"{name!r} has {dict(a.sizes)}" for name, a in variables.items())
        raise ValueError(
            f"the variables of {argument} share no dimension for the runs ({shapes}); "
            f"pass those that do, as in {argument}[['a', 'b']]"
        )
    if likely == [CHAINS] and not _is_xarray(other):  # which was flattened in this array's order
        likely = [tuple(dim for dim in shared if dim in CHAINS)]
    if other is None or holds_dask(other):
        return likely
    if _is_xarray(other):
        rows = _count(other, _own_runs(other, "x", None)[0])
    else:
        columns = split_columns(other, "y" if argument == "x" else "x").values
        rows = max((len(values) for values in columns[:1] if isinstance(values, Sized)), default=0)
    as_long = [dim for dim in shared if data.sizes[dim] == rows]
    if (named := getattr(getattr(other, "index", None), "name", None)) in as_long:
        return [(named,)]
    if fitting := [dims for dims in likely if _count(data, dims) == rows]:
        return fitting
    # A dimension that is named like runs but has another length remains a rival, unless one fits.
    by_length = run_dimensions(arrays, as_long)
    if by_length and _says_runs(by_length[0][0]) and len(likely[0]) == 1:
        return by_length
    return [*by_length, *(dims for dims in likely if any(map(_says_runs, dims)))] or likely


def from_xarray(x: Any, y: Any) -> tuple[Any, Any, list[Field], list[Note], bool]:
    """x and y as `read_runs` takes them, y's fields, any doubts, and whether the runs are chains.

    Cells of a field that are missing in every run are masked, as land is in a map of the sea.
    """
    common = _common_runs(x, y) if _is_xarray(x) and _is_xarray(y) else []
    read, fields, notes, are_chains = {"x": x, "y": y}, {}, list[Note](), False
    for argument, data, other in (("x", x, None if _is_xarray(y) else y), ("y", y, x)):
        if not _is_xarray(data):
            continue
        dims, *rivals = common or _own_runs(data, argument, other)
        # Dimensions that nobody has named are a plain array's, whose rows are the runs.
        if rivals and dims != ("dim_0",) and not (common and notes):
            text = (
                f"The runs of {argument} were taken to lie along {quoted(dims)}, but might lie "
                f"along {quoted(dim for rival in rivals for dim in rival)}. To say which, call "
                "that dimension 'run' in both x and y."
            )
            notes.append(Note(text, "run_dimension"))
        are_chains |= len(dims) > 1
        flat, run = along_runs(data, dims)
        own = [Field.of(name, array, run) for name, array in _variables(flat, argument).items()]
        read[argument], fields[argument] = _as_columns(flat, own, argument)
    return read["x"], read["y"], fields.get("y", []), notes, are_chains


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
