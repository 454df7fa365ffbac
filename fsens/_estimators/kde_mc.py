"""The paper's equation 11, taken literally: the mean of f(t) with Gaussian kernel densities.

The densities are estimated from all the runs. The mean is taken over all of them too, up to about
a million. Beyond that it is taken over so many, as its error is far below the smoothing bias.
"""

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._base.runtime import steps, thread_count
from fsens._data.runs import Runs, random_rows
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import slope_at_infinity
from fsens._estimators.protocol import Estimates, Method, Options
from fsens._estimators.summands import Summands, Sums, interval, output_sets, pair_name, pair_note
from fsens._inputs.joint import law_positions, marginal_laws
from fsens._kde.bandwidth import (
    WIDEST,
    check_widths,
    cross_validated,
    deviations,
    quartile_deviations,
    read_bandwidth,
    rule_factor,
)
from fsens._kde.cloud import Cloud, Kernel
from fsens._kde.grid import MOST_AXES
from fsens._kde.patches import Patch, kernel_sums, patches

_MOST_VARIABLES = 6  # beyond it a run is alone under its kernel at any feasible n
_MOST_POINTS = 2**20  # the mean's own error is then below 0.001
_MOST_DIRECT_PAIRS, _FEWEST_POINTS = 2**34, 2**12  # without a grid; some seconds for each density
_MOST_ACCUMULATED = 2**26  # doubles; a few sums of 512 MiB are alive at once
_MOST_REMEMBERED = 2**24  # doubles, of the marginal densities that several ratios share
_RUNS_PER_STEP = 2**20
_TOL = 1e-4
_LOST_RUNS = 1e-3  # the most that the kernel's cut-off may take from a sum, which is at least 1
_CATEGORY_WIDTH = 1 / 32  # no kernel reaches from one category's code to the next
_HEAVY_TAIL = 3  # std over its quartile estimate: 1 for a normal law, 2 for exp(z), 20 for exp(2 z)
_FAR_FROM_ONE = 0.1  # from 1e4 runs, the mean of t is nearer on Example 1 and further on Example 3


@dataclass(frozen=True)
class _Density:
    """One kernel estimate. Variables are positions among the inputs and then the outputs."""

    variables: tuple[int, ...]
    widths: tuple[float, ...]

    def marginal(self, variables: Sequence[int]) -> "_Density":
        width = dict(zip(self.variables, self.widths, strict=True))
        return _Density(tuple(variables), tuple(width[v] for v in variables))

    def cloud(self, runs: Runs) -> Cloud:
        return _cloud(runs, self.variables)

    def kernel(self, n: int) -> Kernel:
        return Kernel("gaussian", np.array(self.widths), _TOL, _LOST_RUNS / n)


@dataclass(frozen=True)
class _Ratio:
    """t = f(given, y) f(given, group) / (f(given, group, y) f(given))."""

    joint: _Density
    given: tuple[int, ...]
    group: tuple[int, ...]
    outputs: tuple[int, ...]
    exact_inputs: bool

    def estimated(self) -> list[tuple[int, _Density]]:
        """The kernel estimates in t, each with its exponent."""
        factors = [(-1, self.joint), (1, self.joint.marginal(self.given + self.outputs))]
        if not self.exact_inputs:
            factors.append((1, self.joint.marginal(self.given + self.group)))
            factors += [(-1, self.joint.marginal(self.given))] if self.given else []
        return factors


@dataclass(frozen=True)
class _KernelSums:
    count: int
    collected: dict[_Density, list[Floats]]  # an array for each patch

    def __add__(self, other: "_KernelSums") -> "_KernelSums":
        if not self.count or not other.count:
            return self if self.count else other
        added = {
            density: [a + b for a, b in zip(arrays, other.collected[density], strict=True)]
            for density, arrays in self.collected.items()
        }
        return _KernelSums(self.count + other.count, added)


def _precheck(options: Options) -> None:
    bandwidth = options.method_options.get("bandwidth")
    if isinstance(bandwidth, str | numbers.Real):
        read_bandwidth(bandwidth, ())
    for name, group in options.groups.items():
        _check_size(name, len(options.given) + len(group) + 1)


def _check_size(name: str, variables: int) -> None:
    if variables > _MOST_VARIABLES:
        raise ValueError(
            f"{name!r} needs a density of {variables} variables, with given inputs and outputs, "
            f'and method="kde-mc" estimates at most {_MOST_VARIABLES}; '
            "take fewer at a time, or use the default method"
        )


class KdeMc:
    needs_rows = False

    def __init__(self, options: Options, diagnosis: Diagnosis) -> None:
        sample, n = diagnosis.runs, diagnosis.n
        self._options, self._n, self._threads = options, n, options.threads
        self._names = [column.name for column in sample.columns]
        stated = options.method_options.get("bandwidth", "scott")
        self._rule = read_bandwidth(stated, self._names)
        self._laws = None if options.inputs is None else law_positions(options.inputs, sample.names)
        if options.inputs is not None and self._laws is None:
            raise ValueError(
                f"x has the columns {listing(sample.names)} and inputs has the distributions "
                f"{listing(options.inputs.names)}; give each column a distribution of its name"
            )
        self._notes: list[Note] = []
        # With all the runs at hand, each density is estimated when it is needed, and not kept.
        self._all_runs = sample if len(sample) == n else None
        self._points = _thinned(sample, _MOST_POINTS)
        self._outputs = output_sets(sample, options.joint_output)
        self._spreads = self._read_spreads()
        self._ratios = {
            (row, column): ratio
            for column, outputs in enumerate(self._outputs.values())
            for row, name in enumerate(options.groups)
            if (ratio := self._ratio(name, [len(sample.inputs) + i for i in outputs]))
        }
        if any(len(ratio.joint.variables) > MOST_AXES for ratio in self._ratios.values()):
            self._points = _thinned(self._points, max(_FEWEST_POINTS, _MOST_DIRECT_PAIRS // n))
        self._patches = self._plan() if self._all_runs is None else {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker only accumulates, so the sample stays behind."""
        return {name: vars(self)[name] for name in ("_patches", "_n", "_threads")}

    def accumulate(self, runs: Runs) -> _KernelSums:
        if not len(runs):
            return _KernelSums(0, {})
        collected = {
            density: self._collect(density, planned, runs)
            for density, planned in self._patches.items()
        }
        return _KernelSums(len(runs), collected)

    def estimate(self, statistics: _KernelSums) -> Estimates:
        options, count = self._options, len(self._points)
        summands = Summands(options.divergences, [0.0] * len(options.divergences))
        sums = np.zeros((len(options.groups), len(self._outputs), len(summands), 2))
        remembered = lru_cache(maxsize=_MOST_REMEMBERED // count // 2)
        marginal = remembered(lambda density: self._log_density(density, statistics))
        exact = remembered(self._exact_log_density)
        for place, ratio in self._ratios.items():
            log_t = -self._log_density(ratio.joint, statistics)
            for exponent, density in ratio.estimated()[1:]:
                log_t += exponent * marginal(density)
            if ratio.exact_inputs:
                log_t += exact(ratio.given + ratio.group)
                log_t -= exact(ratio.given) if ratio.given else 0
            found = summands.sum(log_t, thread_count(self._threads))
            assert found is not None
            sums[place] = found
        total = Sums(count, np.moveaxis(sums, 2, 0))
        value, error = total.mean[:-1], total.error[:-1]
        notes = [*self._notes, *self._ratio_notes(1 + total.mean[-1])]
        return Estimates(value, *interval(value, error, options.confidence), notes=notes)

    def _read_spreads(self) -> dict[int, float]:
        """For each variable in use, what a rule multiplies: 0 for a constant."""
        options, points = self._options, self._points
        inputs = {i for group in (options.given, *options.groups.values()) for i in group}
        spreads, heavy = {}, []
        for v in [*sorted(inputs), *range(len(points.inputs), len(self._names))]:
            cloud = _cloud(points, [v])
            if not np.maximum(-cloud.box.low, cloud.box.high)[0] <= WIDEST:
                raise ValueError(f"{self._names[v]!r} has values beyond {WIDEST:g}; rescale it")
            varies = cloud.box.low[0] < cloud.box.high[0]
            spreads[v] = max(float(deviations(cloud)[0]), math.ulp(0)) if varies else 0.0
            if points.columns[v].levels is None and not isinstance(self._rule, np.ndarray):
                core = _core_spread(cloud)
                if spreads[v] > _HEAVY_TAIL * core > 0:
                    spreads[v] = core
                    heavy.append(v)
        if constant := [v for v, spread in spreads.items() if not spread]:
            text = "Constant columns get an index of 0: {}. Check that the runs vary them."
            self._notes.append(self._column_note(text, "constant_columns", constant))
        if heavy:
            text = (
                "Outliers or a heavy tail inflate the standard deviation of {}, so the bandwidth "
                "follows the quartiles. No one bandwidth suits a long tail, and the indices may be "
                "far off: take logarithms, or use the default method."
            )
            self._notes.append(self._column_note(text, "heavy_tail", heavy))
        return spreads

    def _column_note(self, text: str, code: str, variables: Sequence[int]) -> Note:
        """`text` has a place for the names of the variables, which are in rising order."""
        names = [self._names[v] for v in variables]
        d = sum(v < len(self._points.inputs) for v in variables)
        return Note(text.format(quoted(names)), code, inputs=names[:d], outputs=names[d:])

    def _ratio(self, name: str, outputs: Sequence[int]) -> _Ratio | None:
        """None where the group or the output is constant."""
        given, group, varying = (
            tuple(v for v in variables if self._spreads[v])
            for variables in (self._options.given, self._options.groups[name], outputs)
        )
        if not group or not varying:
            return None
        variables = given + group + varying
        _check_size(name, len(variables))
        # A probability cannot stand beside a smoothed density, so discrete inputs are counted.
        # So are the members of a block, which may have no density.
        laws = [marginal_laws(self._options.inputs)[i] for i in self._laws or ()]
        exact = bool(laws) and not any(
            self._is_category(v) or laws[v].discrete or laws[v].joint for v in given + group
        )
        return _Ratio(_Density(variables, self._widths(variables)), given, group, varying, exact)

    def _is_category(self, variable: int) -> bool:
        return self._points.columns[variable].levels is not None

    def _widths(self, variables: Sequence[int]) -> tuple[float, ...]:
        smooth = [v for v in variables if not self._is_category(v)]
        if isinstance(self._rule, np.ndarray):
            widths = self._rule[smooth]
        else:
            factor = rule_factor(self._rule, self._n, len(smooth))
            widths = np.array([self._spreads[v] for v in smooth]) * factor
            check_widths(widths, [self._names[v] for v in smooth])
            if self._rule == "cv" and smooth:
                cloud = _cloud(self._points, smooth)
                widths = cross_validated(cloud, "gaussian", self._n, thread_count(self._threads))
        width = dict(zip(smooth, widths.tolist(), strict=True))
        return tuple(width.get(v, _CATEGORY_WIDTH) for v in variables)

    def _plan(self) -> dict[_Density, list[Patch]]:
        planned: dict[_Density, list[Patch]] = {}
        size = 0
        for density in {d: None for ratio in self._ratios.values() for _, d in ratio.estimated()}:
            planned[density] = [patch for _, patch, _ in self._layout(density)]
            size += sum(patch.size for patch in planned[density])
            if size > _MOST_ACCUMULATED:
                raise ValueError(
                    f'method="kde-mc" would need more than {_MOST_ACCUMULATED >> 17} MiB of grids '
                    "for these runs; ask for fewer outputs or groups at a time, widen the "
                    "bandwidth, or use the default method"
                )
        return planned

    def _layout(self, density: _Density) -> list[tuple[Any, Patch, Cloud]]:
        points = density.cloud(self._points)
        with np.errstate(over="ignore"):
            return [
                found[:3] for found in patches(points, points, density.kernel(self._n), self._n)
            ]

    def _collect(self, density: _Density, planned: Sequence[Patch], runs: Runs) -> list[Floats]:
        threads = thread_count(self._threads)
        totals: list[Floats] = []
        for rows in steps(len(runs), _RUNS_PER_STEP):
            cloud = density.cloud(runs.take(rows))
            with np.errstate(over="ignore"):
                arrays = [patch.collect(cloud, threads, self._n) for patch in planned]
            totals = [a + b for a, b in zip(totals, arrays, strict=True)] if totals else arrays
        return totals

    def _log_density(self, density: _Density, statistics: _KernelSums) -> Floats:
        """Equation 10 at each point."""
        kernel, threads = density.kernel(self._n), thread_count(self._threads)
        if len(self._points) == self._n:
            points = density.cloud(self._points)
            sums, _ = kernel_sums(points, points, kernel, threads)
        else:
            layout = self._layout(density)
            if self._all_runs is None:
                collected = statistics.collected[density]
            else:
                collected = self._collect(density, [part[1] for part in layout], self._all_runs)
            sums = np.empty(len(self._points))
            for (rows, patch, points), array in zip(layout, collected, strict=True):
                sums[rows], _ = patch.finish(array, points, threads)
        # A point's own run adds 1.
        np.log(np.maximum(sums, 1, out=sums), out=sums)
        sums -= math.log(statistics.count) + np.log(kernel.integrals).sum()
        return sums

    def _exact_log_density(self, variables: tuple[int, ...]) -> Floats:
        assert self._laws is not None
        logpdf: Callable[..., Floats] = self._options.inputs.logpdf
        x = _cloud(self._points, variables).at.T
        values = logpdf(x, [self._laws[v] for v in variables])
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            where = listing(f"{self._names[v]} = {x[row, i]:g}" for i, v in enumerate(variables))
            raise ValueError(
                f"inputs gives a density of {np.exp(values[row]):g} to the run with {where}; "
                "pass the distributions that the runs were drawn from, or drop inputs to estimate "
                "them"
            )
        return values

    def _ratio_notes(self, means: Floats) -> Iterator[Note]:
        """The exact mean of t is 1, less the share of the product law where no run can fall."""
        unbounded = [f.name for f in self._options.divergences if math.isinf(slope_at_infinity(f))]
        advice = {
            -1: "Equation 11 leaves out the values that the output cannot take once the input is "
            "fixed, and counts each run under its own kernel, so these indices may be far from "
            "the true ones"
            + (f", of which {listing(unbounded)} may be infinite" if unbounded else "")
            + ". Use the default method.",
            1: "The estimated densities are smoother than the inputs' own, or the runs do not "
            "follow inputs, so these indices may be far from the true ones. Narrow the bandwidth, "
            "or use the default method.",
        }
        for side, remedy in advice.items():
            places = np.argwhere(is_far := side * (means - 1) > _FAR_FROM_ONE)
            found = [
                f"{means[row, column]:.2f} for "
                + pair_name(self._options, self._outputs, row, column)
                for row, column in places[np.argsort(-side * means[tuple(places.T)])][:6]
            ]
            if found:
                text = f"The mean of the density ratio t is far from 1: {listing(found)}. {remedy}"
                yield pair_note(text, "smoothing_bias", self._options, self._outputs, is_far)


METHOD = Method(
    estimator=KdeMc,
    description="The paper's equation 11: a mean over the runs, with kernel density estimates.",
    options=("bandwidth",),
    precheck=_precheck,
    uses_laws=True,
)


def _cloud(runs: Runs, variables: Sequence[int]) -> Cloud:
    return Cloud(np.array([runs.columns[v].values for v in variables], dtype=np.float64))


def _core_spread(cloud: Cloud) -> float:
    """The spread by the quartiles, of the distinct values if one value fills the middle half."""
    some = cloud.at[:, :: 1 + len(cloud) // 2**16]
    spread = float(quartile_deviations(Cloud(some))[0])
    return spread or float(quartile_deviations(Cloud(np.unique(some)[None]))[0])


def _thinned(runs: Runs, most: int) -> Runs:
    return runs if len(runs) <= most else runs.take(random_rows(len(runs), most))
