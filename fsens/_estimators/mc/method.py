"""The paper's equation 9: the mean of f(t) over the runs, with exact densities.

Runs never fall where the joint density is 0, so the plain mean loses f*(0) times the product law's
mass there, which is 1 - E[t]. The mean of f(t) - f*(0) (t - 1) puts it back.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._base.runtime import steps, thread_count
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import Divergence, limit_at_zero, slope_at_infinity
from fsens._estimators.mc.linear_normal import normal_residuals
from fsens._estimators.protocol import Estimates, Method, Options
from fsens._estimators.summands import Summands, Sums, interval, output_sets, pair_name, pair_note

_VALUES_PER_STEP = 2**16  # the temporaries of the densities stay in cache
_MOST_EXAMINED = 2**16  # runs that the checks of the densities and of the tails look at
# Kolmogorov's distance times the root of the count; right densities pass it once in 30 million.
_MISFIT = 3.0
# A term's tail falls as x^(-1 / shape). It has no variance from shape 1/2 and no mean from 1.
# Hill's estimate of the shape is about 15% low on normal pairs.
_NO_VARIANCE, _NO_MEAN = 0.43, 0.85
_FEWEST_IN_TAIL = 20
_SURE = 5  # standard errors by which the mean of t must miss 1; its law is skewed

_HOW = (
    "a function from a dict of known inputs to the output's distribution given them, "
    "or fsens.linear_normal(inputs, slopes)"
)


def _precheck(options: Options) -> None:
    densities = options.method_options.get("densities")
    if densities is None:
        raise ValueError(
            'method="mc" needs exact densities; call fsens.analyze_model(model, inputs, n, '
            f'method="mc", densities=...) with {_HOW}. For runs that exist, use the default method'
        )
    if not callable(densities):
        raise TypeError(f"densities is a {type(densities).__name__}; pass {_HOW}")


class Mc:
    needs_rows = False

    def __init__(self, options: Options, diagnosis: Diagnosis) -> None:
        sample = diagnosis.runs
        _precheck(options)
        self._options = options
        self._densities, self._threads = options.method_options["densities"], options.threads
        self._groups, self._given = tuple(options.groups.values()), options.given
        self._joint = options.joint_output and len(sample.outputs) > 1
        self._outputs = output_sets(sample, options.joint_output)
        self._summands = Summands(options.divergences, list(map(_slope, options.divergences)))
        most = max(2**10, _MOST_EXAMINED // len(sample.outputs))
        examined = sample.take(slice(None, None, 1 + (len(sample) - 1) // most))
        self._tails = np.array([_tail_shapes(log_t) for log_t in self._log_ratios(examined)])
        self._misfits = self._find_misfits(examined)
        known = [self._given + group for group in ((), *self._groups)]
        forms = [normal_residuals(self._densities, sample, inputs) for inputs in known]
        is_quick = all(forms) and self._summands.are_compiled and not self._joint
        self._normal = [form for form in forms if form and is_quick]

    def __getstate__(self) -> dict[str, Any]:
        """The options hold the inputs' laws, which a worker does not need and may not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_options"}

    def accumulate(self, runs: Runs) -> Sums:
        sums = np.zeros((len(self._groups), len(self._outputs), len(self._summands), 2))
        threads = thread_count(self._threads)
        if self._normal and (quick := self._normal_sums(runs, threads)) is not None:
            return Sums(len(runs), quick)
        for rows in steps(len(runs), max(2**10, _VALUES_PER_STEP // len(runs.outputs))):
            for row, log_ratios in enumerate(self._log_ratios(runs.take(rows))):
                for column, log_t in enumerate(log_ratios):
                    sums[row, column] += self._sum(log_t, threads)
        return Sums(len(runs), sums)

    def _normal_sums(self, runs: Runs, threads: int) -> Floats | None:
        """For the densities of `linear_normal`. None if they rule out a run."""
        (given, *groups), outputs = self._normal, range(len(runs.outputs))
        sums = [
            self._summands.sum_normal(*given.over(group, runs, output), threads)
            for group in groups
            for output in outputs
        ]
        if any(each is None for each in sums):
            return None
        return np.array(sums).reshape(len(groups), len(outputs), -1, 2)

    def estimate(self, statistics: Sums) -> Estimates:
        options = self._options
        mean, error = np.moveaxis(statistics.mean, 2, 0), np.moveaxis(statistics.error, 2, 0)
        most = np.array([f.range[1] for f in options.divergences])[:, None, None]
        bounds = interval(mean[:-1], error[:-1], options.confidence)
        value, low, high = (np.clip(array, 0, most) for array in (mean[:-1], *bounds))
        return Estimates(value, low, high, notes=list(self._notes(value, mean[-1], error[-1])))

    def _log_ratios(self, runs: Runs) -> Iterator[Floats]:
        """For each group, the (outputs, runs) log of t = f(y | given) / f(y | given, group)."""
        y = _outputs(runs)
        before = self._log_density(runs, self._given, y)
        for group in self._groups:
            after = self._log_density(runs, self._given + group, y)
            with np.errstate(invalid="ignore"):
                log_t = before - after
            if self._given:  # where they fix the output already, the group adds nothing
                log_t[np.isposinf(before)] = 0
            yield np.ascontiguousarray(log_t.T)

    def _law(self, runs: Runs, known: Sequence[int]) -> Any:
        law = self._densities({runs.names[i]: _labels(runs.inputs[i]) for i in known})
        if not hasattr(law, "logpdf") and not hasattr(law, "logpmf"):
            raise TypeError(
                f"densities returned a {type(law).__name__}; return a distribution such as "
                "scipy.stats.norm(mean, std), or any object with a method logpdf(y)"
            )
        return law

    def _log_density(self, runs: Runs, known: Sequence[int], y: Array) -> Floats:
        """With shape (runs, outputs). Infinity stands for an output that the known inputs fix."""
        law = self._law(runs, known)
        choices = (*(["joint_logpdf"] if self._joint else []), "logpdf", "logpmf")
        for method in [getattr(law, name) for name in choices if hasattr(law, name)][:2]:
            values = np.asarray(method(y), dtype=np.float64)
            # SciPy's newer discrete laws have a logpdf too, which is infinite at every atom.
            if not (hasattr(law, "logpmf") and np.isposinf(values).all()):
                break
        given = f"given {quoted(runs.names[i] for i in known)}" if known else "alone"
        wanted = (len(runs),) if self._joint else y.shape
        if values.shape != wanted:
            raise ValueError(
                f"the log density of the output {given} has shape {values.shape}; make densities "
                f"return a distribution whose logpdf(y) has shape {wanted} for y of shape {y.shape}"
            )
        values = values.reshape(len(runs), -1)
        if not values.min() > -np.inf or (not known and values.max() == np.inf):
            row = np.argwhere(~np.isfinite(values) & ~(np.isposinf(values) & bool(known)))[0]
            where = listing(f"{c.name} = {_labels(c)[row[0]]}" for c in runs.inputs)
            raise ValueError(
                f"the log density of the output {given} is {values[tuple(row)]} at a run that "
                f"happened (y = {y[row[0]]}; {where}); check that densities describes this model"
            )
        return values

    def _sum(self, log_t: Floats, threads: int) -> Floats:
        sums = self._summands.sum(log_t, threads)
        if sums is None:  # t is 0 where the inputs fix the output, and a term is f(0) + f*(0)
            fixed = np.isneginf(log_t)
            limits = np.array([*(f.range[1] for f in self._summands.divergences), -1])
            sums = self._sum(log_t[~fixed], threads) + fixed.sum() * limits[:, None] ** [1, 2]
        return sums

    def _find_misfits(self, runs: Runs) -> dict[str, Array]:
        """Where a law has a cdf, it must turn the model's continuous outputs into uniform ones.

        For each law that does not, the cells of the result that rest on it.
        """
        y = _outputs(runs)
        if self._joint or y.dtype != np.float64:
            return {}
        untied = np.diff(np.sort(y.reshape(len(y), -1), axis=0), axis=0).all(axis=0)
        even = (np.arange(len(y))[:, None] + 0.5) / len(y)
        misfits = {}
        named = {f"given {name!r}": group for name, group in self._options.groups.items()}
        for name, group in {"alone": (), **named}.items():
            law = self._law(runs, self._given + group)
            if hasattr(law, "cdf"):
                levels = np.sort(np.reshape(law.cdf(y), (len(y), -1)), axis=0)
                distances = np.abs(levels - even).max(axis=0)
                if (wrong := untied & (distances * math.sqrt(len(y)) > _MISFIT)).any():
                    misfits[name] = np.outer([group in ((), own) for own in self._groups], wrong)
        return misfits

    def _notes(self, value: Floats, gap: Floats, gap_error: Floats) -> Iterator[Note]:
        """`gap` is the mean of t - 1, which is minus the mass that no run can reach."""

        def pairs(chosen: Array) -> str:
            places = np.argwhere(chosen)[:6]
            return listing(pair_name(self._options, self._outputs, *place) for place in places)

        def note(text: str, code: str, chosen: Array) -> Note:
            return pair_note(text, code, self._options, self._outputs, chosen)

        missed = np.abs(gap) > _SURE * gap_error + 1e-9
        wrong = [f"the output {name} does not follow its distribution" for name in self._misfits]
        if (above := missed & (gap > 0)).any():
            wrong.append(f"the mean of the density ratio t exceeds 1 for {pairs(above)}")
        if wrong:
            text = (
                f"The densities do not fit the runs: {listing(wrong, most=3)}. "
                "The indices are wrong until densities describes this model."
            )
            yield note(text, "wrong_densities", np.any([above, *self._misfits.values()], axis=0))
        for i, f in enumerate(self._options.divergences):
            shape = (self._tails * _growth(self._summands, i)).max(axis=-1)
            infinite = np.isinf(value[i])
            likely = (shape >= _NO_MEAN) | (missed & (gap < 0) & math.isinf(slope_at_infinity(f)))
            if infinite.any():
                text = (
                    f"{f.name} is infinite for {pairs(infinite)}, which fixes the output. "
                    "Use a bounded index such as delta."
                )
                yield note(text, "infinite_index", infinite)
            if (likely := likely & ~infinite).any():
                text = (
                    f"{f.name} is likely infinite for {pairs(likely)}, or far above its estimate, "
                    "which would grow with more runs. Use a bounded index such as delta."
                )
                yield note(text, "infinite_index", likely)
            if (rough := (shape >= _NO_VARIANCE) & ~likely & ~infinite).any():
                text = (
                    f"The terms of {f.name} seem to have no finite variance for {pairs(rough)}, so "
                    "its interval is too narrow. Compare several seeds, or use a bounded index."
                )
                yield note(text, "interval_too_narrow", rough)


METHOD = Method(
    estimator=Mc,
    description="The paper's equation 9: a mean over the runs, with exact densities.",
    options=("densities",),
    precheck=_precheck,
)


def _slope(f: Divergence) -> float:
    """f*(0). An index for which that is infinite is finite only if E[t] = 1, and then any slope
    gives the same mean; that of f at 1 removes most of the variance."""
    if math.isfinite(slope_at_infinity(f)):
        return slope_at_infinity(f)
    step = 2.0**-17
    return float(np.diff(f([1 - step, 1 + step]))[0] / (2 * step))


def _growth(summands: Summands, i: int) -> Floats:
    """The powers of 1/t and of t with which a term grows; 0 where it stays bounded."""
    f = summands.divergences[i]
    with np.errstate(all="ignore"):
        near, far = np.abs(summands.term(i, np.array([[1e-8, 1e8], [1e-16, 1e16]])))
        powers = np.nan_to_num(np.log10(far / near) / 8, nan=20, posinf=20)
    return np.where(np.isinf([limit_at_zero(f), slope_at_infinity(f)]), powers, 0)


def _tail_shapes(log_ratios: Floats) -> Floats:
    """Hill's estimate for 1/t and for t, for each output."""
    shapes = np.zeros((len(log_ratios), 2))
    for shape, log_t in zip(shapes, log_ratios, strict=True):
        ordered = np.sort(log_t[np.isfinite(log_t)])
        count = int(2 * math.sqrt(len(ordered)))
        if count >= _FEWEST_IN_TAIL:
            shape[0] = ordered[count] - ordered[:count].mean()
            shape[1] = ordered[-count:].mean() - ordered[-count - 1]
    return shapes


def _labels(column: Column) -> Array:
    """A copy, since the user's function may write to it; categories as their labels."""
    if column.levels is None:
        return np.array(column.values, dtype=np.float64)
    return np.array(column.levels)[column.values.astype(np.intp)]


def _outputs(runs: Runs) -> Array:
    columns = [_labels(column) for column in runs.outputs]
    y = columns[0] if len(columns) == 1 else np.column_stack(columns)
    y.flags.writeable = False
    return y
