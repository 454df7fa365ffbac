"""Runs the kernel that turns tables of counts into indices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._design.clusters import Clusters
from fsens._estimators.copula.counts import Layout
from fsens._estimators.copula.variational import Terms
from fsens._kernels import copula as kernels

CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED = kernels.MODELS


@dataclass(frozen=True)
class Counts:
    """Tables to fit. The axes of each are those that are `given`, `inputs` more, and outputs.

    `runs` holds the counted tables end to end, or else lists each row's cells, with one line for
    each axis. Rows in clusters are listed, in the clusters' order.
    """

    layout: Layout
    runs: Array
    first_half: Array | None = None  # the same for the first half of a low-discrepancy design
    clusters: Clusters | None = None
    given: int = 0
    inputs: int = 1

    def only(self, t: int) -> "Counts":
        layout, axes, half = self.layout, self.layout.tables[t], self.first_half
        own = axes if self.runs.ndim == 2 else slice(*layout.offsets[t : t + 2])
        single = Layout([layout.axes[a] for a in axes], np.arange(len(axes), dtype="i4")[None])
        half = None if half is None else half[own]
        return Counts(single, self.runs[own], half, self.clusters, self.given, self.inputs)


@dataclass(frozen=True)
class Curves:
    """The runs of one table that lie on curves, in patches, as src/copula/fit.h describes."""

    labels: Array
    cells: Array
    runs: Array
    area: Array
    box: Array
    are_rows: bool = True  # else a patch is a cell's excess over its surroundings


@dataclass(frozen=True)
class Fitting:
    """What every table of one analysis is fitted with."""

    forms: Sequence[Terms]
    threads: int
    is_low_discrepancy: bool = False
    is_tested: bool = True
    least_score: float = -np.inf  # a table that scores no higher gets no indices

    def for_scores(self) -> "Fitting":
        return replace(self, is_tested=False, least_score=np.inf)


class _Field:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, records: "_Records", owner: type) -> Floats:
        return records.array[self._name]

    def __set__(self, records: "_Records", values: Array | float) -> None:
        records.array[self._name] = values


class _Records:
    """An array of the kernel's records. Each field is an array of that shape, and is a view."""

    def __init__(self, array: Array) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, places: Any) -> Self:
        return type(self)(np.asarray(self.array[places]))

    def __setitem__(self, places: Any, records: Self) -> None:
        self.array[places] = records.array


class IndexFits(_Records):
    """`Index` of src/copula/fit.h, which explains the fields."""

    value, error, bandwidth_sensitivity = _Field(), _Field(), _Field()
    caught, singular, edge, hidden = _Field(), _Field(), _Field(), _Field()


class Fits(_Records):
    """`Fit` of src/copula/fit.h, which explains the fields."""

    model, score, n, effective_n, units = _Field(), _Field(), _Field(), _Field(), _Field()
    dispersion, clustering, multiplicity, support = _Field(), _Field(), _Field(), _Field()
    dead_zone_noise, correlation, thin, empty = _Field(), _Field(), _Field(), _Field()
    input_cells, output_cells, on_curves, is_unresolved = _Field(), _Field(), _Field(), _Field()
    p_values, width, detail = _Field(), _Field(), _Field()

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...], indices: int) -> Self:
        return cls(np.zeros(shape, dtype=_record_type(indices)))

    @property
    def index(self) -> IndexFits:
        """With a further axis for the divergences."""
        return IndexFits(self.array["index"])


@cache
def _record_type(indices: int) -> np.dtype[np.void]:
    return np.dtype([*kernels.FIT.descr, ("index", kernels.INDEX, (indices,))])


def fit_tables(
    counts: Counts,
    fitting: Fitting,
    narrowest: Array | None = None,
    *,
    curves: Curves | None = None,
    profile: Floats | None = None,
    ratios: Array | None = None,
) -> Fits:
    """One record for each table. Only tables of two axes are tested.

    `narrowest` has each table's least bandwidths of input and output, as shares of their axes.
    """
    narrowest = None if narrowest is None else narrowest.astype(np.float32)
    fits = Fits.zeros(len(counts.layout.tables), len(fitting.forms))
    kernels.fit(fits.array, counts, fitting, narrowest, curves, profile, ratios, isa())
    return fits
