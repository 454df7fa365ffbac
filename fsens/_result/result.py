"""The answer of an analysis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fsens._base.atomic import PathLike
from fsens._base.checks import import_extra, one_of
from fsens._divergence import Divergence
from fsens._result.estimate import ResultData, index_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(ResultData):
    """The f-sensitivity indices of k inputs or groups, for one output or m.

    ``result["delta"]`` is an `Estimate`, and ``result["delta"]["load"]`` that of one input. Arrays
    keep the order of the columns; printing ranks them.

    Attributes
    ----------
    names : tuple of str
        The k inputs or groups.
    outputs : tuple of str
        The m outputs.
    n : int
        The number of runs that were used.
    design : str
        What the runs were taken for: a value of ``design=``, or another that the manual lists.
    effective_n : int
        How many independent runs they count as.
    method : str
        The estimator.
    confidence : float
        The level of the intervals.
    given : tuple of str
        The inputs that were held fixed.
    joint_output : bool
        Whether the outputs were taken as one vector, which makes the arrays (k,).
    indices : dict of Estimate
        Each index, by its name.
    probability : Estimate or None
        The probability of failure, for an analysis with ``above=`` or ``below=``.
    evpi : Estimate or None
        With the index "evppi", the worth of learning everything, the model's own noise included.
    p_value : (k,) or (k, m) array
        For the hypothesis that the output is independent of the input, each test by itself.
    significant : (k,) or (k, m) array of bool
        Which inputs can be told from noise, by Holm's method over all k m tests: the chance that
        any input without an effect is marked True is at most ``1 - confidence``.
    notes : tuple of Note
        Doubts about the result, with what to do about them, and remarks on what was done.
    """

    def ranks(
        self, *, index: str | Divergence | None = None
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The best and the worst rank that the runs allow each input, in the shape of `p_value`.

        Rank 1 has the greatest `index`, which is by default the first. The limits hold for all
        inputs of an output at once, at the level `confidence`.
        """
        from fsens._result.ranks import rank_limits

        return rank_limits(self[index_name(self, index)], self.confidence)

    def __repr__(self) -> str:
        from fsens._result.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from fsens._result.markup import as_html

        return as_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as lists, numbers and text: strict JSON, with None for infinity."""
        from fsens._result.file import as_record

        return as_record(self)

    def to_frame(self, *, backend: str = "pandas", notes: bool = False) -> Any:
        """A data frame of "pandas", "polars" or "pyarrow", with a row for each input and output.

        The columns are ``input``, ``output``, then for each index ``delta``, ``delta_low`` and
        ``delta_high``, then ``p_value``, ``significant`` and, with a limit, ``probability`` and its
        ends. `notes` adds a column of that name: the codes of the doubts that concern each row,
        with ", " between them.
        """
        import narwhals as nw

        from fsens._result.spreadsheet import as_columns

        one_of("backend", backend, ("pandas", "polars", "pyarrow"))
        library = import_extra(backend, "frames", "to_frame")
        return nw.from_dict(as_columns(self, notes), backend=library).to_native()

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the columns of `to_frame` as its variables.

        Their dimensions are "input" and then, with their coordinates, those of an xarray `y` but
        the runs. Several outputs of another kind lie along "output".
        """
        from fsens._result.grid import as_dataset

        return as_dataset(self)

    def plot(
        self,
        *,
        index: str | Divergence | None = None,
        output: str | int | None = None,
        top: int = 20,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the ranking with its intervals, or a heat map if there are several outputs.

        `index` is by default the first. `output` picks one output, and `top` limits the inputs.
        `fsens.plot` has more pictures.
        """
        from fsens import plot

        if output is None and self.p_value.size > len(self.names):
            return plot.heatmap(self, index=index, top=top, ax=ax)
        return plot.ranking(self, index=index, output=output, top=top, ax=ax)

    def save(self, path: PathLike) -> None:
        """Write `to_dict` as JSON, for `fsens.load`. The file is replaced whole or not at all."""
        from fsens._result.file import save

        save(self, path)


def load(path: PathLike) -> Result:
    """Read a result that `Result.save` wrote, or that ``fsens analyze --json`` printed."""
    from fsens._result.file import read_fields

    return Result(**read_fields(path))
