"""The surrogate method's fit as its user sees it: a cheap model that knows its own error."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.atomic import PathLike, atomic_write
from fsens._base.blas import one_blas_thread
from fsens._base.checks import listing, quoted, read_confidence, whole_number
from fsens._base.notes import Note, notes_record, warn
from fsens._base.runtime import thread_count
from fsens._base.thread_limit import limited_threads
from fsens._data.columns import read_columns
from fsens._data.gaps import Gaps
from fsens._data.limit import read_limit
from fsens._data.runs import Runs, random_rows
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate import document
from fsens._estimators.surrogate.document import Stored
from fsens._estimators.surrogate.failure.next_runs import next_runs
from fsens._estimators.surrogate.failure.space import Space
from fsens._estimators.surrogate.stored import fit_record, normal_sizes
from fsens._estimators.surrogate.training import Training
from fsens._gp.term_search import MOST_RUNS
from fsens._inputs import Inputs
from fsens._inputs.description import from_description
from fsens._inputs.joint import category_labels, copula_correlation, marginal_laws, sample_columns
from fsens._inputs.laws import Atoms, normal_quantile
from fsens._model.traits import ModelTraits, OutputError, model_traits
from fsens._pdd.notes import blind_notes, chance_outside, poor_fit_notes
from fsens._pdd.points import FittedRuns, called_with, read_fitted_runs
from fsens._pdd.regression import FEWEST_RUNS

_PROBES = 2**11  # points of the laws, on which the error under them is worked out
_OVERFITTED_RUNS = 6  # widens an interval by this over the runs; set for coverage at 40 runs
_UNKNOWN_BEYOND = 0.3  # of the variance, for each share of the laws beyond the runs; as in (S5)


class Surrogate:
    """A Gaussian process that stands in for a costly model, as ``method="surrogate"`` fits it.

    Make one with `from_data` or `load`, and call it as you would the model. As the model of
    `analyze_model` it brings its error into the intervals, under any distributions of its inputs.

    Examples
    --------
    >>> x = np.random.default_rng(1).uniform(size=(40, 2))
    >>> fitted = Surrogate.from_data(x, np.sin(3 * x[:, 0]) + x[:, 1])
    >>> fitted([[0.5, 0.25]]).round(2)
    array([1.25])
    """

    def __init__(self, text: str, source: str = "this text") -> None:
        if not isinstance(text, str):
            raise TypeError("a Surrogate is made by Surrogate.from_data or Surrogate.load")
        self._text, self._stored = text, document.read(text, source)

    @classmethod
    def from_data(
        cls, x: Any, y: Any, inputs: Inputs | None = None, *, on_invalid: str = "raise"
    ) -> "Surrogate":
        """Fit runs that exist. It warns of a poor fit, and of what no run holds of `inputs`.

        Parameters
        ----------
        x : (n, d) array, data frame or dict of columns
            The inputs of each run. Text and yes/no columns are categories.
        y : (n,) or (n, m) array, series, data frame or dict of columns
            The outputs: numbers, or yes/no.
        inputs : Inputs, optional
            The distributions under which `error` is wanted; by default, that of the runs. Named
            columns are matched to them by name.
        on_invalid : "raise" or "drop"
            What to do with runs that hold a missing or non-finite value. With "drop", a gap in
            one output leaves the run to the others.

        Notes
        -----
        At most 2,048 runs are fitted, which takes a few seconds for each output.
        """
        named = _named_by(x) if inputs is None else inputs
        runs = read_fitted_runs(x, y, named, on_invalid, are_stated=inputs is not None)
        with one_blas_thread():
            record = _record(runs, inputs)
        fitted = cls(json.dumps(record, allow_nan=False), "the new fit")
        warn(*_notes(fitted._stored, inputs, fitted._stored.error))
        return fitted

    def __call__(self, x: Any, *, threads: int | None = None) -> Floats:
        """The outputs at the (n, d) points `x`: (n,) or (n, m), as the model gave them.

        Named columns are matched by name. One row of d values gives one run's outputs, and a row
        with a missing value gives NaN. For a noisy model it is the median of the output.
        """
        with limited_threads(threads):
            return called_with(self._stored.inputs, x, self._stored.flat, self._predict)

    def _predict(self, points: Floats) -> Floats:
        y = np.full((len(points), len(self._stored.outputs)), np.nan)
        is_valid = np.isfinite(points).all(axis=1)
        y[is_valid] = self._stored.predict(points[is_valid])
        return y

    def interval(self, x: Any, *, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The ends `(low, high)` between which a run of the model at each point is likely to lie.

        They widen away from the runs, and hold the model's own noise. Their width is set so that
        the share `confidence` of the runs, each left out of the fit in turn, lay within them.
        They are infinite where an input is further from its runs than those span.
        """
        stored, score = self._stored, normal_quantile(np.array(1 + read_confidence(confidence)) / 2)

        def reach(sizes: Floats) -> float:
            normal = normal_sizes(len(sizes))
            beyond = max(score / normal[-1], 1) * (1 + _OVERFITTED_RUNS / len(sizes))
            return float(np.interp(score, normal, sizes) * beyond)

        def ends(points: Floats) -> Floats:
            found = np.full((2, len(points), len(stored.outputs)), np.nan)
            is_valid = np.isfinite(points).all(axis=1)
            valid = points[is_valid]
            own = np.tile(stored.levels, (2, len(valid), 1))
            for fit in stored.fits:
                latent, margin = fit.latent(valid), fit.margin(valid, reach)
                is_far = fit.is_far(valid, stored.x)
                own[..., fit.outputs] = [
                    np.where(is_far, way * np.inf, fit.values(latent + way * margin)).T
                    for way in (-1, 1)
                ]
            found[:, is_valid] = own
            return found

        with one_blas_thread():
            low, high = called_with(stored.inputs, x, stored.flat, ends)
        return low, high

    def next_runs(
        self, count: int, *, above: float | None = None, below: float | None = None
    ) -> Floats:
        """The (count, d) inputs that are most worth running next, as `Inputs.sample` gives them.

        With a limit they settle where the output passes it, and look for other ways to fail. With
        none they narrow the indices. They avoid runs that crashed, and the same runs always give
        the same rows. Analyse all the runs with ``method="surrogate", design="adaptive"``.
        """
        stored, limit = self._stored, read_limit(above, below)
        count = whole_number("count", count, least=1)
        if not stored.are_stated:
            raise ValueError(
                "runs are chosen under the inputs' distributions, which this surrogate was not "
                "given; pass inputs to Surrogate.from_data"
            )
        y = stored.predict(stored.x) if stored.y is None else stored.y
        y = np.vstack([y, np.full((len(stored.crashed), y.shape[1]), np.nan)])
        space = Space.of(stored.inputs)
        return next_runs(space, np.vstack([stored.x, stored.crashed]), y, count, limit)

    @property
    def error(self) -> Any:
        """Its estimated root-mean-square error over the output's standard deviation, from 0 to 1.

        A float, or (m,) for m outputs. It includes the model's own noise.
        """
        error = self._stored.error
        return float(error[0]) if self._stored.flat else error.copy()

    def save(self, path: PathLike) -> None:
        """Write it as JSON, whole or not at all. Every later release can load the file."""
        with atomic_write(path) as file:
            file.write(self._text.rstrip() + "\n")

    @classmethod
    def load(cls, path: PathLike) -> "Surrogate":
        """Read a file that `save` wrote."""
        name, text = os.fspath(path), ""
        with open(name, "rb") as file, suppress(UnicodeDecodeError):
            content = file.read()
            text = content.decode(json.detect_encoding(content))
        return cls(text, repr(name))

    def __repr__(self) -> str:
        stored = self._stored
        return (
            f"<Surrogate of {listing(stored.outputs)} in {listing(stored.inputs.names)}: "
            f"from {len(stored.x):,} runs, error {stored.error.max():.2g}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._text,)


def _named_by(x: Any) -> Inputs:
    """The names and the categories of the columns, with laws that stand for none."""
    laws = {
        column.name: {"categories": [*column.levels]} if column.levels else document.UNKNOWN_LAW
        for column in read_columns(x, "x")[0]
    }
    return from_description({"inputs": laws})


def _record(given: FittedRuns, stated: Inputs | None) -> dict[str, Any]:
    runs = Runs(sample_columns(given.inputs, given.x), given.outputs, given.flat)
    gaps, fits = Gaps(runs, "drop"), []
    options = Options((), {}, (), False, "surrogate", 0.95, "drop", None, stated, {})
    error = np.zeros(len(runs.outputs))
    for outputs in given.sets:
        valid, x = gaps.valid_for(outputs), given.x[np.isfinite(given.y[:, outputs[0]])]
        training = Training(Diagnosis(valid, len(valid), thread_count(None)), options)
        found = training.fits(takes_pdd=False)
        for m in set(training.varied_outputs) - {o.column for fit in found for o in fit.outputs}:
            raise ValueError(
                f"no surrogate of {valid.outputs[m].name!r} can be fitted to these "
                f"{len(training.rows):,} distinct runs; pass at least {FEWEST_RUNS}, among which "
                "both it and an input vary"
            )
        for fit in found:
            fits.append(fit_record(fit, training, x, outputs))
            for output in fit.outputs:
                error[outputs[output.column]] = np.sqrt(output.unexplained_variance)
    rows = training.rows if len(given.sets) == 1 else random_rows(len(runs), MOST_RUNS)
    record = document.opening(given.inputs, stated is not None) | {
        "outputs": [column.name for column in runs.outputs],
        "flat": given.flat,
        "left_out_error": error.tolist(),
        "error": error.tolist(),
        **notes_record(given.notes),
        "x": given.x[rows].tolist(),
        "y": np.where(np.isfinite(given.y[rows]), given.y[rows], np.array(None)).tolist(),
        "crashed": given.crashed[-MOST_RUNS:].tolist(),
        "levels": np.nanmedian(given.y, axis=0).tolist(),
        "fits": fits,
    }
    stored = Stored(json.loads(json.dumps(record)))
    if stated is not None:
        record["error"] = [own.size for own in _errors(stored, stated)]
    return record | {"checks": [own.tolist() for own in stored.checks()]}


def _errors(stored: Stored, inputs: Inputs) -> list[OutputError]:
    """Under laws with the surrogate's own names and categories.

    Narrower laws leave less variance, beside which the same errors count for more.
    """
    x = inputs.sample(_PROBES, design="sobol", rng=0)
    errors = [OutputError(float(size)) for size in stored.left_out_error]
    unknown = _UNKNOWN_BEYOND * chance_outside(stored.x, inputs)

    def size(ends: Floats, least: float) -> float:
        low, middle, high = ends
        unit = np.abs(high - middle.mean()).max() or 1  # the squares of huge values would overflow
        missed, spread = np.mean(((high - low) / 2 / unit) ** 2), np.var(middle / unit)
        return float(np.sqrt(min(max(missed / (missed + spread or 1), least**2) + unknown, 1)))

    for fit in stored.fits:
        margin = fit.margin(x, lambda sizes: float(np.sqrt(np.mean(sizes**2))))
        latent = fit.latent(x) + np.multiply.outer([-1, 0, 1], margin)
        values = np.array(list(map(fit.values, latent)))
        for k, (m, link) in enumerate(zip(fit.outputs, fit.links, strict=True)):
            of_logs = size(latent[:, k], 0) if link.warp.is_logarithm else None
            errors[m] = OutputError(size(values[:, k], errors[m].size), of_logs)
    return errors


def _notes(stored: Stored, inputs: Inputs | None, error: Floats) -> list[Note]:
    blind = blind_notes(stored.x, inputs, "surrogate") if inputs else []
    return [*stored.notes, *blind, *poor_fit_notes("surrogate", stored.outputs, error)]


@model_traits.register
def _surrogate_traits(model: Surrogate, inputs: Inputs) -> ModelTraits:
    stored = model._stored
    names = stored.inputs.names
    places = list(range(len(names)))
    if set(names) <= set(inputs.names):
        places = list(map(inputs.names.index, names))
    elif len(inputs) != len(names) or names != tuple(f"x{i + 1}" for i in places):
        raise ValueError(
            f"inputs has no distribution for {quoted(n for n in names if n not in inputs.names)}; "
            f"give it one for each input of the surrogate: {listing(names, 12)}"
        )
    laws, numbers = {}, {}
    for i, (name, place) in enumerate(zip(names, places, strict=True)):
        law = laws[name] = marginal_laws(inputs)[place]
        theirs, ours = category_labels(inputs)[place] or {}, category_labels(stored.inputs)[i] or {}
        if any(isinstance(label, str) for label in (*theirs.values(), *ours.values())):
            known = {label: number for number, label in ours.items()}
            if not isinstance(law, Atoms) or not theirs or not set(theirs.values()) <= set(known):
                wanted = f"some of the categories {quoted(known, 12)}" if known else "numbers"
                raise ValueError(
                    f"the surrogate does not know these values of {name!r}; pass {wanted}"
                )
            own = numbers[i] = np.array([known[label] for label in theirs.values()])
            order, labels = own.argsort(), tuple(theirs.values())
            laws[name] = Atoms(
                own[order], law.probabilities[order], {}, tuple(labels[k] for k in order)
            )
    linked = copula_correlation(inputs)
    asked = Inputs(laws, correlation=None if linked is None else linked[np.ix_(places, places)])
    with one_blas_thread():
        errors = _errors(stored, asked)
    notes = _notes(stored, asked, np.array([error.size for error in errors]))
    rearranged = partial(_rearranged, model, places, numbers)
    return ModelTraits(stored.outputs, tuple(notes), tuple(errors), rearranged)


def _rearranged(
    model: Surrogate, places: Sequence[int], numbers: Mapping[int, Floats], x: Floats
) -> Floats:
    """At a sample of other laws, which may order their inputs and their categories otherwise."""
    x = x[..., places]
    for i, own in numbers.items():
        x[..., i] = own[x[..., i].astype(np.intp)]
    return model(x)
