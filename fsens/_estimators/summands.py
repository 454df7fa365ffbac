"""The means of f(t) in equations 9 and 11, with their standard errors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

import fsens._kernels.density as kernels
from fsens._base.arrays import Array, Floats
from fsens._base.notes import Note
from fsens._base.runtime import isa, steps
from fsens._data.runs import Runs
from fsens._divergence import Divergence, closed_form
from fsens._estimators.protocol import Options

# In the order of enum Family in src/density/density.h.
KERNEL_FAMILIES = (
    "ratio",
    "forward_kl",
    "reverse_kl",
    "total_variation",
    "hellinger",
    "pearson",
    "neyman",
    "jeffreys",
    "triangular",
    "alpha",
    "vajda",
)
LOG_LIMIT = 150.0  # t^4 stays finite; by Markov's inequality a true t never comes near it
_TERMS_PER_CALL = 2**24
_RATIOS_PER_CUSTOM_CALL = 2**15  # the user's temporaries stay in cache


@dataclass(frozen=True)
class Sums:
    """Over `count` runs: `sums[..., term, :]` is the sum of a term and of its square."""

    count: int
    sums: Floats

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.count + other.count, self.sums + other.sums)

    @property
    def mean(self) -> Floats:
        return self.sums[..., 0] / self.count

    @property
    def error(self) -> Floats:
        """The standard error of the mean; infinite where the squares overflowed."""
        with np.errstate(over="ignore", invalid="ignore"):
            variance = np.maximum(self.sums[..., 1] / self.count - self.mean**2, 0)
        return np.sqrt(np.where(np.isnan(variance), np.inf, variance) / max(self.count - 1, 1))


class Summands:
    """The terms f(t) - slope (t - 1), one for each divergence, and last of all t - 1."""

    def __init__(self, divergences: Sequence[Divergence], slopes: Sequence[float]) -> None:
        self.divergences, self.slopes = tuple(divergences), tuple(slopes)
        forms = {i: form for i, f in enumerate(divergences) if (form := closed_form(f))}
        self._custom = [i for i in range(len(divergences)) if i not in forms]
        self._compiled = [*forms, len(divergences)]
        self._scales = np.array([scale for _, _, scale in forms.values()] + [1.0])
        terms = [
            (KERNEL_FAMILIES.index(family), parameter, slopes[i] / scale)
            for i, (family, parameter, scale) in forms.items()
        ]
        self._terms = np.array([*terms, (KERNEL_FAMILIES.index("ratio"), 0.0, 0.0)])

    def __len__(self) -> int:
        return len(self.divergences) + 1

    @property
    def are_compiled(self) -> bool:
        return not self._custom

    def _by_kernel(self, count: int, kernel: Callable[..., int], threads: int) -> Floats | None:
        """`kernel` takes a slice of the log ratios, and then the last arguments of `sum_terms`."""
        sums = np.zeros((len(self), 2))
        block = kernels.ratio_block
        for rows in steps(count, max(1, _TERMS_PER_CALL // len(self._terms) // block) * block):
            blocks = np.empty((-(-(rows.stop - rows.start) // block), len(self._terms), 2))
            if kernel(rows, LOG_LIMIT, self._terms, blocks, isa(), threads):
                return None
            with np.errstate(over="ignore"):
                sums[self._compiled] += blocks.sum(axis=0) * self._scales[:, None] ** [1, 2]
        return sums

    def sum_normal(
        self, columns: Sequence[Floats], forms: Floats, split: int, constant: float, threads: int
    ) -> Floats | None:
        """As `sum`, for terms that `are_compiled`, where the kernel works out the log ratios.

        Each is `constant` plus half of after^2 - before^2. Before is linear in the first `split`
        columns, and after in the rest. `forms` has the centre and the slope of each column.
        """

        def kernel(rows: slice, *rest: Any) -> int:
            parts = tuple(np.ascontiguousarray(c[rows], np.float64) for c in columns)
            return kernels.sum_normal_terms(parts, forms, split, constant, *rest)

        return self._by_kernel(len(columns[0]), kernel, threads)

    def sum(self, log_ratios: Floats, threads: int) -> Floats | None:
        """The (terms, 2) sums and sums of squares, or None if a log ratio is not finite."""

        def kernel(rows: slice, *rest: Any) -> int:
            return kernels.sum_terms(log_ratios[rows], *rest)

        if (sums := self._by_kernel(len(log_ratios), kernel, threads)) is None:
            return None
        for rows in steps(len(log_ratios) if self._custom else 0, _RATIOS_PER_CUSTOM_CALL):
            t = np.exp(np.clip(log_ratios[rows], -LOG_LIMIT, LOG_LIMIT))
            for i in self._custom:
                sums[i] += self._custom_sums(i, t)
        return sums

    def term(self, i: int, t: Floats) -> Floats:
        return self.divergences[i](t) - self.slopes[i] * (t - 1)

    def _custom_sums(self, i: int, t: Floats) -> tuple[float, float]:
        values = self.term(i, t)
        for where in t[np.isnan(values)][:1]:
            raise ValueError(
                f"f of {self.divergences[i].name!r} is NaN at t = {where:.3g}; "
                "write it so that it holds for every t > 0"
            )
        with np.errstate(over="ignore"):
            return values.sum(), np.einsum("i,i", values, values)


def interval(value: Floats, error: Floats, confidence: float) -> tuple[Floats, Floats]:
    from statistics import NormalDist

    margin = -NormalDist().inv_cdf((1 - confidence) / 2) * error
    finite = np.isfinite(value)
    margin = np.where(finite, margin, 0)
    return value - margin, value + margin


def output_sets(runs: Runs, joint: bool) -> dict[str, tuple[int, ...]]:
    """The outputs behind each column of the result."""
    if joint:
        return {"the outputs": tuple(range(len(runs.outputs)))}
    return {column.name: (i,) for i, column in enumerate(runs.outputs)}


def pair_name(options: Options, outputs: Mapping[str, object], row: int, column: int) -> str:
    """How a note calls one cell of the result."""
    group = repr(list(options.groups)[row])
    return group if len(outputs) == 1 else f"{group} on {list(outputs)[column]!r}"


def pair_note(
    text: str, code: str, options: Options, outputs: Iterable[str], chosen: Array
) -> Note:
    """A note on the cells of the result that are `chosen`."""
    inputs = compress(options.groups, map(any, chosen))
    columns = () if options.joint_output else compress(outputs, map(any, chosen.T))
    return Note(text, code, inputs=inputs, outputs=columns)
