"""The PDD as its user sees it: a cheap model that knows its moments and its own error."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

import fsens._pdd.document as document
from fsens._base.arrays import Floats
from fsens._base.atomic import PathLike
from fsens._base.blas import one_blas_thread
from fsens._base.cached import cached_property
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note, as_notes, warn
from fsens._data.columns import Column, read_columns
from fsens._data.placeholders import placeholder_notes
from fsens._inputs import Inputs
from fsens._inputs.description import describe, fingerprint, from_description
from fsens._inputs.design import DEFAULT_ORDER, DEFAULT_VARIATE
from fsens._model import run_model
from fsens._model.traits import ModelTraits, OutputError, model_traits, only_reads_inputs
from fsens._pdd.accuracy import Accuracy, assess
from fsens._pdd.approximation import Approximation
from fsens._pdd.document import Record
from fsens._pdd.moments import Moments, SobolIndices, moments_of
from fsens._pdd.notes import accuracy_notes, blind_notes
from fsens._pdd.points import called_with, output_values, read_fitted_runs
from fsens._pdd.quadrature import Quadrature
from fsens._pdd.regression import regress


class PDD:
    """A polynomial dimensional decomposition: a surrogate for a costly model (equation 14).

    Make one with `fit`, `from_data` or `load`, and call it as you would the model.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Inputs({"a": stats.norm(), "b": stats.norm()})
    >>> pdd = PDD.fit(lambda x: x[:, 0] + x[:, 0] * x[:, 1], inputs, variate=2, order=2)
    >>> pdd.evaluations, pdd.sobol().total.round(2)
    (9, array([1. , 0.5]))
    """

    def __init__(self, record: Record) -> None:
        if not isinstance(record, Record):
            raise TypeError("a PDD is made by PDD.fit, PDD.from_data or PDD.load")
        self._record = replace(record, notes=as_notes(record.notes))  # an old pickle holds text

    @classmethod
    def fit(
        cls,
        model: Callable[[Any], Any],
        inputs: Inputs,
        *,
        variate: int = DEFAULT_VARIATE,
        order: int = DEFAULT_ORDER,
        checks: int | None = None,
        vectorized: bool = True,
        executor: Any = None,
        store: PathLike | None = None,
        progress: bool | None = None,
    ) -> "PDD":
        """Run `model` on the points of a dimension-reduction quadrature, each once.

        Parameters
        ----------
        model : callable
            From an (n, d) array to (n,) or (n, m) outputs.
        inputs : Inputs
            The distributions of the d inputs.
        variate : int
            The most inputs that interact in one term: the paper's S.
        order : int
            The highest degree in each input: the paper's m. Categories are never truncated.
        checks : int, optional
            Further runs, at random points, on which to measure `error`. The default is up to 16,
            as far as the total stays within the paper's count of runs.
        vectorized, executor, store, progress
            How to run the model, as in `analyze_model`.

        Notes
        -----
        With variate=2 it takes at most d (d - 1) (m + 1)^2 / 2 + d (m + 1) + 1 runs. A fit of more
        than 250,000 terms or 1,000,000 runs is refused before the model is run.
        """
        quadrature = Quadrature(inputs, variate=variate, order=order, checks=checks)
        ran = run_model(
            model,
            quadrature.points,
            names=inputs.names,
            vectorized=vectorized,
            executor=executor,
            store=store,
            progress=progress,
        )
        return pdd_from_quadrature(
            quadrature, ran.values[:, 0] if ran.flat else ran.values, ran.names, cls
        )

    @classmethod
    def from_data(
        cls,
        x: Any,
        y: Any,
        inputs: Inputs,
        *,
        variate: int | None = None,
        order: int | None = None,
        on_invalid: str = "raise",
    ) -> "PDD":
        """Fit runs that exist, by a sparse regression that needs fewer runs than there are terms.

        Parameters
        ----------
        x : (n, d) array, data frame or dict of columns
            The inputs of each run. Named columns are matched to `inputs` by name.
        y : (n,) or (n, m) array, series, data frame or dict of columns
            The outputs. Each gets its own terms.
        inputs : Inputs
            The distributions of the inputs, to which the polynomials and the moments belong.
        variate, order : int, optional
            With both, every term of that truncation is a candidate. Otherwise the simplest few
            thousand are, and the neighbours of those chosen, in up to 4 inputs and of order up to
            14. With neither, an output is fitted as its logarithm if that halves the error.
        on_invalid : "raise" or "drop"
            What to do with runs that hold a missing or non-finite value. With "drop", a gap in
            one output leaves the run to the others.
        """
        runs = read_fitted_runs(x, y, inputs, on_invalid)
        fit, error = regress(runs.x, runs.y, runs.sets, inputs, variate, order)
        record = Record(
            describe(inputs),
            tuple(column.name for column in runs.outputs),
            runs.flat,
            fit.expansion,
            len(runs.x),
            Accuracy(error, "cross-validation"),
            fit.scales,
            fit.logarithms,
            (*runs.notes, *blind_notes(runs.x, inputs, "PDD surrogate")),
        )
        return _announced(cls(record), inputs=inputs)

    def __call__(self, x: Any, *, threads: int | None = None) -> Floats:
        """The outputs at the (n, d) points `x`: (n,) or (n, m), as the model gave them.

        Named columns are matched by name. One row of d values gives one run's outputs. The cost is
        n times the number of terms.
        """
        predict = partial(self._approximation, threads=threads)
        return called_with(self.inputs, x, self._record.flat, predict)

    @cached_property
    def inputs(self) -> Inputs:
        """The distributions for which it was fitted."""
        return from_description(self._record.inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self._record.outputs

    @property
    def evaluations(self) -> int:
        """How many runs of the model it took."""
        return self._record.evaluations

    @property
    def mean(self) -> Any:
        """The mean of the output: a float, or (m,) for m outputs."""
        return self._per_output(self._moments.mean)

    @property
    def variance(self) -> Any:
        """The variance of the output: a float, or (m,) for m outputs."""
        return self._per_output(self._moments.variance)

    @property
    def error(self) -> Any:
        """Its estimated root-mean-square error over the output's standard deviation, from 0 to 1.

        A float, or (m,) for m outputs. An analysis of the surrogate allows for it in its
        intervals, and above 0.1 the fit warns. With variate=1 and no checks it cannot see
        interactions, and a note says so.
        """
        return self._per_output(self._record.accuracy.error)

    def sobol(self) -> SobolIndices:
        """The first-order, second-order and total Sobol' indices: `.first`, `.second`, `.total`.

        With correlated inputs, `first` includes what an input tells of the others, and `total` is
        what remains unknown once all others are known, so it may be the smaller.
        """
        variance = self._moments.variance
        if not variance.all():
            constant = [self.outputs[j] for j in np.flatnonzero(variance == 0)]
            text = (
                f"The surrogate of {quoted(constant)} is constant, so its Sobol' indices are NaN."
            )
            warn(Note(text, "constant_columns", outputs=constant))
        with one_blas_thread():
            first, total = map(self._shares, self._moments.partial_variances())
        first, total = np.clip(first, 0, 1), np.clip(total, 0, 1)
        return SobolIndices(self.inputs.names, first, total, self._second_order)

    @one_blas_thread()
    def _second_order(self) -> Floats:
        return self._shares(self._moments.pair_variances())

    def _shares(self, variances: Floats) -> Floats:
        variance = self._moments.variance
        return self._shaped(variances / np.where(variance > 0, variance, np.nan))

    def save(self, path: PathLike) -> None:
        """Write it as JSON, whole or not at all."""
        document.write(self._record, path)

    @classmethod
    def load(cls, path: PathLike) -> "PDD":
        """Read a file that `save` wrote."""
        return cls(document.read(path))

    def __repr__(self) -> str:
        accuracy = self._record.accuracy
        return (
            f"<PDD of {listing(self.outputs)} in {len(self.inputs)} inputs: "
            f"{len(self._record.expansion.terms)} terms from {self.evaluations} runs, "
            f"error {accuracy.error.max():.2g}{' along the axes' * (accuracy.evidence == 'axes')}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record,)

    @cached_property
    def _approximation(self) -> Approximation:
        record = self._record
        return Approximation(self.inputs, record.expansion, record.scales, record.logarithms)

    @cached_property
    def _moments(self) -> Moments:
        return moments_of(self._approximation)

    def _shaped(self, array: Floats) -> Floats:
        return array[..., 0] if self._record.flat else array

    def _per_output(self, values: Floats) -> Any:
        return float(values[0]) if self._record.flat else values.copy()


@one_blas_thread()
def pdd_from_quadrature(
    quadrature: Quadrature, y: Any, outputs: Sequence[str] | None = None, cls: type[PDD] = PDD
) -> PDD:
    """The fit from the outputs `y` at `quadrature.points`, in their order."""
    columns, flat = read_columns(y, "y")
    values = output_values(columns, len(quadrature.points))
    for row, output in np.argwhere(~np.isfinite(values)):
        raise ValueError(
            f"{columns[output].name!r} is not finite at row {row} of the quadrature; repeat "
            "that run, since every point is needed, or pass the others to PDD.from_data"
        )
    expansion, cuts = quadrature.project(values)
    moments = moments_of(Approximation(quadrature.inputs, expansion))
    accuracy = assess(quadrature, expansion, cuts, values, moments.variance)
    names = tuple(outputs or (column.name for column in columns))
    notes = tuple(placeholder_notes(list(map(Column, names, values.T))))
    record = Record(
        describe(quadrature.inputs), names, flat, expansion, len(values), accuracy, notes=notes
    )
    return _announced(cls(record), inputs=quadrature.inputs, _moments=moments)


def _announced(pdd: PDD, **known: Any) -> PDD:
    """The new surrogate, with its notes told and its `known` cached properties filled in."""
    pdd.__dict__.update(known)
    poor = (n for n in accuracy_notes(pdd._record, pdd.inputs) if n.code == "surrogate_poor_fit")
    warn(*pdd._record.notes, *poor)
    return pdd


def surrogate_notes(pdd: PDD, inputs: Inputs | None = None) -> list[Note]:
    """The notes for an analysis of a surrogate, under `inputs` if they are given."""
    notes = [*pdd._record.notes, *accuracy_notes(pdd._record, pdd.inputs)]
    if inputs is not None and fingerprint(inputs) != fingerprint(pdd.inputs):
        text = (
            f"The PDD surrogate was fitted for other inputs ({listing(pdd.inputs.names)}, in "
            "that order, with their distributions), so its error here is unknown. Pass pdd.inputs, "
            "or fit it again."
        )
        notes.append(Note(text, "surrogate_error_unknown"))
    return notes


@model_traits.register
def _pdd_traits(model: PDD, inputs: Inputs) -> ModelTraits:
    record = model._record
    errors = tuple(
        OutputError(error, logarithm.error if logarithm else None)
        for error, logarithm in zip_longest(record.accuracy.error.tolist(), record.logarithms)
    )
    return ModelTraits(model.outputs, tuple(surrogate_notes(model, inputs)), errors)


@only_reads_inputs.register
def _pdd_only_reads(model: PDD) -> bool:
    return type(model).__call__ is PDD.__call__
