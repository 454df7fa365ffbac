"""Runs the kernel that turns tables of counts into indices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa
from fsens._estimators.copula.clusters import Clusters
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
    first_half: Array | None = None  # the same for the first half of an even design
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
    is_even: bool = False
    is_tested: bool = True
    least_score: float = -np.inf  # a table that scores no higher gets no indices

    def for_scores(self) -> "Fitting":
        return replace(self, is_tested=False, least_score=np.inf)


@cache
def _record_type(indices: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            *kernels.FIT.descr,
            ("index", kernels.INDEX, (indices,)),
            ("runs", "f8"),  # the independent runs that the rows are worth to this table
            ("units", "f8"),  # the independent terms of its standard error
            ("aliased", "f8", (indices,)),  # how much of each index may only echo other inputs
            ("edge", "f8", (indices,)),  # how much of each index a blurred edge has cost
            ("hidden", "f8", (indices,)),  # how much it may have cost, where that is unsure
            ("is_unresolved", "?"),  # it has more than two axes, and a ridge finer than its cells
            ("on_curves", "f8"),  # a share of the rows
        ]
    )


def empty_fits(shape: int | tuple[int, ...], indices: int) -> Array:
    """Records with the fields of the kernel's Fit, an `index` for each divergence, and more."""
    return np.zeros(shape, dtype=_record_type(indices))


def fit_tables(
    counts: Counts,
    fitting: Fitting,
    narrowest: Array | None = None,
    *,
    curves: Curves | None = None,
    profile: Floats | None = None,
    ratios: Array | None = None,
) -> Array:
    """One record for each table. Only tables of two axes are tested.

    `narrowest` has each table's least bandwidths of input and output, as shares of their axes.
    """
    narrowest = None if narrowest is None else narrowest.astype(np.float32)
    found, indices = kernels.fit(counts, fitting, narrowest, curves, profile, ratios, isa())
    fits = empty_fits(len(found), len(fitting.forms))
    fits[list(found.dtype.names or ())], fits["index"] = found, indices
    fits["runs"] = fits["units"] = found["n"] / found["clustering"]
    if counts.clusters is not None:
        fits["units"] = counts.clusters.effective_count
    # An even design's own pattern makes a narrow kernel gain too.
    fits["hidden" if fitting.is_even else "edge"] = _lost_at_edges(
        indices, found["undecided"], fitting.forms
    )
    return fits


def _lost_at_edges(indices: Array, undecided: Floats, forms: Sequence[Terms]) -> Floats:
    """The loss at a jump in the density is linear in the kernel's width: see below (12)."""
    kink = np.array([form.kink for form in forms])
    noise = indices["error"] ** 2 + (kink * undecided[:, None]) ** 2
    clear = np.maximum(np.maximum(indices["growth"], 0) ** 2 - noise, 0)
    return np.asarray(np.sqrt(2 * clear))
