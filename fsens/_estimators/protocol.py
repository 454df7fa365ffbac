"""What a method is given, what it declares, and what it must return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.notes import Note
from fsens._data.limit import FailurePoint, Limit
from fsens._data.runs import InvalidRuns, Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import INDICES_WITH_UNITS, Divergence


@dataclass(frozen=True)
class View:
    """Of the surrogate of one output, for pictures."""

    observed: Floats  # the output in the fitted runs, and
    left_out: Floats  # the prediction of each by the others
    # Its runs under the inputs' distributions, if the answer rests on it. With a limit, those with
    # an output of 0 stand for all cases, and those with 1 for the failures.
    sample: Callable[[], Runs] | None
    effective_n: float  # as many runs of the model would show its trends as surely


@dataclass(frozen=True)
class Options:
    """The checked options of an analysis. Inputs are given by position."""

    divergences: tuple[Divergence, ...]
    groups: dict[str, tuple[int, ...]]  # one for each row of the result
    given: tuple[int, ...]
    joint_output: bool
    method: str
    confidence: float
    on_invalid: str
    threads: int | None
    # A method checks those of these that it uses.
    inputs: Any  # the laws of the inputs, or None
    method_options: Mapping[str, Any]  # those of `Method.options` that were passed
    other_indices: tuple[str, ...] = ()  # those of `Method.other_indices` that were asked for
    index_order: tuple[str, ...] = ()  # the names of all indices, as the result lists them
    design: str = "auto"  # what the runs are, if that is known and need not be tested
    most_fitted: int | None = None  # runs that a surrogate may be fitted to, to save time
    fit_seconds: float = float("inf")  # after which it is no longer improved
    tolerance: float | None = None  # the half-width that is wanted, where a method can work harder
    limit: Limit | None = None  # an estimator sees one only if its method `takes_limit`
    progress: bool | None = None  # whether a method's long loops show a bar
    drew_runs: bool = False  # from `inputs`, so that they need no check
    views: dict[str, View] | None = None  # if given, a method that fits adds one for each output

    @property
    def index_names(self) -> tuple[str, ...]:
        """The first axis of `Estimates`: the divergences, if any, and then the other indices."""
        return (*(f.name for f in self.divergences), *self.other_indices)

    @property
    def tops(self) -> list[float]:
        """The most that each of those can be."""
        others = (np.inf if name in INDICES_WITH_UNITS else 1.0 for name in self.other_indices)
        return [*(f.range[1] for f in self.divergences), *others]


def check_single_outputs(options: Options) -> None:
    """For the indices that have no form for a vector."""
    for index in options.other_indices if options.joint_output else ():
        if index in ("target", "mu_star"):
            raise ValueError(
                f"index {index!r} is for one output at a time; leave out joint_output=True"
            )


@dataclass(frozen=True)
class Estimates:
    """A method's answer, with shape (indices, groups, outputs); a joint output counts once."""

    value: Floats
    low: Floats
    high: Floats
    p_value: Floats | None = None  # (groups, outputs); None leaves the test to the default method
    notes: list[Note] = field(default_factory=list)
    design: str = "unknown"  # the driver fills these two in, from the diagnosis
    effective_n: int = 0
    probability: Floats | None = None  # of failure, as (3, outputs): value, low and high
    failure_points: tuple[tuple[FailurePoint, ...], ...] = ()  # for each output, if any has some
    evpi: Floats | None = None  # the worth of learning everything: value, low and high
    variance: Floats | None = None  # of each output, in any one unit, if the runs do not show it


def together(options: Options, parts: Sequence[tuple[Options, Estimates]]) -> Estimates:
    """The indices of `options`, from estimates of some of them. The first gives the p-values."""
    names = [name for own, _ in parts for name in own.index_names]
    ends = np.hstack([[found.value, found.low, found.high] for _, found in parts])
    value, low, high = ends[:, list(map(names.index, options.index_names))]
    notes = list(dict.fromkeys(note for _, found in parts for note in found.notes))
    evpi = next((found.evpi for _, found in parts if found.evpi is not None), None)
    return replace(parts[0][1], value=value, low=low, high=high, notes=notes, evpi=evpi)


class Estimator(Protocol):
    """A method at work on one data set. It pickles, and sees each run once."""

    @property
    def needs_rows(self) -> bool:
        """Whether it must have its runs all at once: a constant, or decided from the sample.

        If they come in blocks, it is then built again, with the sample as the whole data set.
        """

    def accumulate(self, runs: Runs) -> Any:
        """The sufficient statistics of a block of valid runs. They add with +, and pickle.

        Unless these are all the runs, their memory may be used again after the call.
        """

    def estimate(self, statistics: Any, /) -> Estimates:
        """The answer, from the sum of the statistics of all blocks."""


@dataclass(frozen=True)
class FromRows:
    """The `Estimator` of a function that needs all runs, which the diagnosis then holds."""

    function: Callable[[Options, Diagnosis], Estimates]
    options: Options
    diagnosis: Diagnosis
    needs_rows = True

    def accumulate(self, runs: Runs) -> Runs:
        return runs

    def estimate(self, runs: Runs) -> Estimates:
        if not runs.is_complete():
            raise InvalidRuns
        return self.function(self.options, self.diagnosis)


def estimated(estimator: Estimator, runs: Runs) -> Estimates:
    """From runs that are all at hand."""
    return estimator.estimate(estimator.accumulate(runs))


@dataclass(frozen=True, kw_only=True)
class Method:
    """All that the rest of fsens knows of a method. Its module holds one, called `METHOD`."""

    # The diagnosis holds a sample of valid runs that stands for all n, and is all if n is small.
    estimator: Callable[[Options, Diagnosis], Estimator]
    description: str  # one sentence, for the report
    options: tuple[str, ...] = ()  # keywords of its own, which other methods refuse
    other_indices: tuple[str, ...] = ()  # which of `OTHER_INDICES` it gives; it refuses the rest
    # Raises for bad options before a model is run, which may take days.
    precheck: Callable[[Options], None] | None = None
    uses_laws: bool = False  # it reads `Options.inputs`, so the command line looks for them
    # Given a limit with a value, it gets the outputs themselves, all at once, and is asked for
    # the target index alone. It returns the probability too. Other methods get yes and no.
    takes_limit: bool = False
    detects_invalid_runs: bool = False  # it raises `InvalidRuns`, which saves a pass to find them
    why_rows: str = "This method needs the runs in memory"  # opens the note that a sample was used
    # From the name of an index, a half-width that more runs cannot be counted on to narrow.
    floor: Callable[[str], float] | None = None
    # For a method that only picks another: from all the runs, and the diagnosis of those of the
    # first outputs, the options to go on with.
    choose: Callable[[Options, Runs, Diagnosis], tuple[Options, list[Note]]] | None = None
