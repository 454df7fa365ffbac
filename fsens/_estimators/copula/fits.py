"""Runs the kernel that turns tables of counts into indices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.runtime import isa, steps
from fsens._estimators.copula.clusters import ClusteredCells
from fsens._estimators.copula.counts import Layout
from fsens._estimators.copula.significance import SCALES, p_values_of_signs, p_values_of_traces
from fsens._estimators.copula.variational import Terms
from fsens._kernels import copula as kernels

CONSTANT, SMOOTHED, NORMAL, NORMAL_SMOOTHED = kernels.MODELS


@dataclass(frozen=True)
class Counts:
    """Counted tables. The axes of each are those that are `given`, `inputs` more, and outputs."""

    layout: Layout
    counts: Array
    first_half: Array | None = None  # the same tables, for the first half of an even design
    rows: ClusteredCells | None = None
    given: int = 0
    inputs: int = 1

    def only(self, t: int) -> "Counts":
        layout, own = self.layout, slice(*self.layout.offsets[t : t + 2])
        axes, rows = layout.tables[t], self.rows
        return replace(
            self,
            layout=Layout([layout.axes[a] for a in axes], np.arange(len(axes), dtype="i4")[None]),
            counts=self.counts[own],
            first_half=None if self.first_half is None else self.first_half[own],
            rows=None if rows is None else replace(rows, cells=rows.cells[axes]),
        )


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


@cache
def _record_type(indices: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            *kernels.FIT.descr,
            ("index", kernels.INDEX, (indices,)),
            ("p_values", "f8", (SCALES,)),  # one for each scale; NaN where no test was made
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
    layout, tables = counts.layout, len(counts.layout.tables)
    narrowest = None if narrowest is None else narrowest.astype(np.float32)
    # Short calls let Ctrl-C through.
    step = max(8 * fitting.threads, min(256, int(2**23 * tables // layout.offsets[-1])))
    parts = [
        kernels.fit(
            counts.counts, layout.tables[part], layout.offsets[part], layout.axes, fitting.forms,
            counts.given, counts.inputs, counts.first_half,
            None if narrowest is None else narrowest[part], counts.rows, curves, profile, ratios,
            isa(), fitting.threads,
        )
        for part in steps(tables, step)
    ]  # fmt: skip
    found, indices, traces = (
        parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    )
    fits = empty_fits(tables, len(fitting.forms))
    fits[list(found.dtype.names or ())], fits["index"] = found, indices
    fits["runs"] = fits["units"] = found["n"] / found["clustering"]
    if counts.rows is None:
        n = np.rint(found["n"][:, None])
        moments = traces["trace"], traces["rank"], traces["leverage"]
        fits["p_values"] = p_values_of_traces(*moments, n)
    else:
        fits["p_values"], fits["units"] = p_values_of_signs(traces), counts.rows.effective_count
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
