"""What a result holds: its indices, and how one is looked up."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fsens._base.arrays import Floats
from fsens._base.checks import quoted, suggestion
from fsens._base.holm import holm_adjusted
from fsens._base.notes import Note, as_notes
from fsens._data.fields import OutputGrid
from fsens._data.limit import FailurePoint
from fsens._divergence import Divergence


class _MissingIndexError(KeyError, ValueError):
    """A failed look-up, and bad input too."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would quote the message


@dataclass(frozen=True, eq=False)
class Estimate:
    """One index with its interval. Each array is (k,) for a 1-D y, and (k, m) for a 2-D y.

    For `Result.probability`, each is a number for a 1-D y, and (m,) for a 2-D y.

    A name picks along the first axis: ``result["delta"]["load"]`` is the `Estimate` of that input,
    and ``result["delta"]["load"]["sag"]`` that for one of several outputs.

    Attributes
    ----------
    value : array
        The estimate.
    low, high : array
        The ends of its interval. `high` is infinite where the runs set no upper limit.
    """

    value: Floats
    low: Floats
    high: Floats

    # The names along each axis. It is no field, so that `astuple` gives the three arrays.
    _axis_names = cast("tuple[tuple[str, ...], ...]", ())
    __iter__ = None  # or Python would iterate by position

    def __getitem__(self, name: str) -> "Estimate":
        names = self._axis_names[0] if self._axis_names and np.ndim(self.value) else ()
        if not isinstance(name, str) or name not in names:
            remedy = suggestion(name, names) if names else "read its value, low or high"
            raise _MissingIndexError(f"the estimate has no entry named {name!r}; {remedy}")
        i = names.index(name)
        return _named(Estimate(self.value[i], self.low[i], self.high[i]), *self._axis_names[1:])


def _named(estimate: Estimate, *axes: tuple[str, ...]) -> Estimate:
    own = (
        estimate if estimate._axis_names in ((), axes) else copy(estimate)
    )  # another result holds it
    object.__setattr__(own, "_axis_names", axes)
    return own


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ResultData:
    """The fields of `Result`, which describes them. Its tables and files are made from these."""

    names: tuple[str, ...]
    outputs: tuple[str, ...]
    n: int
    method: str
    confidence: float
    given: tuple[str, ...]
    joint_output: bool
    indices: dict[str, Estimate]
    p_value: Floats
    notes: tuple[Note, ...]
    design: str = "unknown"
    effective_n: int = 0  # n, if it is left out
    probability: Estimate | None = None
    evpi: Estimate | None = None
    _failure_points: tuple[tuple[FailurePoint, ...], ...] = ()  # for each output, if any has some
    _output_grid: OutputGrid | None = None
    _members: dict[str, tuple[str, ...]] | None = None  # the columns of each row that is a group
    _variances: tuple[float, ...] = ()  # of the outputs, as shares of their sum, if that is needed
    _floor: float = 0.0  # a half-width that more runs cannot be counted on to narrow

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes))
        object.__setattr__(self, "effective_n", self.effective_n or self.n)
        indices = {key: _named(own, self.names, self.outputs) for key, own in self.indices.items()}
        object.__setattr__(self, "indices", indices)
        if self.probability is not None:
            object.__setattr__(self, "probability", _named(self.probability, self.outputs))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __getitem__(self, index: str | Divergence) -> Estimate:
        return self.indices[index_name(self, index)]

    def __contains__(self, index: object) -> bool:
        return (index.name if isinstance(index, Divergence) else index) in tuple(self.indices)

    def __iter__(self) -> Iterator[str]:
        return iter(self.indices)

    @property
    def significant(self) -> NDArray[np.bool_]:
        """Which inputs can be told from noise, by Holm's method over all tests."""
        return holm_adjusted(self.p_value) <= 1 - self.confidence


def index_name(result: ResultData, index: str | Divergence | None = None) -> str:
    """The key of `index`; None stands for the first, by which the display is ranked."""
    if index is None:
        return next(iter(result.indices))
    name = index.name if isinstance(index, Divergence) else index
    if name not in result:
        remedy = (
            f"{name!r} is an input, as in result[{next(iter(result))!r}][{name!r}]"
            if name in result.names
            else "ask for others with index= when you analyse"
        )
        held = quoted(result.indices, 16)
        raise _MissingIndexError(f"the result has no index {name!r}, only {held}; {remedy}")
    return name
