"""Weighted points, and the product kernel that is summed over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import fsens._kernels.density as kernels
from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._base.runtime import isa, steps

EPANECHNIKOV_REACH = math.sqrt(5)  # in standard deviations
_UNDERFLOW_REACH = 37.7  # where the Gaussian kernel passes the least normal double
_VALUES_PER_CALL = 2**25


@dataclass(frozen=True)
class Kernel:
    """A product kernel with peak 1, and how closely it is to be summed."""

    name: str
    widths: Floats  # its standard deviation along each axis
    tol: float  # the error that a grid or single precision may bring, as a share of the peak sum
    floor: float  # values below this may be left out

    @property
    def reach(self) -> float:
        """The distance, in widths, beyond which data may be left out."""
        if self.name == "epanechnikov":
            return EPANECHNIKOV_REACH
        return math.sqrt(-2 * math.log(self.floor)) if self.floor else _UNDERFLOW_REACH

    @property
    def integrals(self) -> Floats:
        """Its integral along each axis."""
        unit = 4 / 3 * EPANECHNIKOV_REACH if self.name == "epanechnikov" else math.sqrt(2 * math.pi)
        return unit * self.widths


@dataclass(frozen=True)
class Box:
    low: Floats
    high: Floats

    def around(self, kernel: Kernel) -> "Box":
        margin = kernel.reach * kernel.widths
        return Box(self.low - margin, self.high + margin)

    def sides(self, kernel: Kernel) -> Floats:
        """In widths."""
        return (self.high - self.low) / kernel.widths

    def __or__(self, other: "Box") -> "Box":
        return Box(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def __and__(self, other: "Box") -> "Box":
        return Box(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


@dataclass(frozen=True)
class Cloud:
    """Points as a (dims, count) array with contiguous rows. No weights means that each is 1."""

    at: Floats
    weights: Floats | None = None

    @classmethod
    def copy_of(cls, columns: Sequence[Array], threads: int) -> "Cloud":
        """The columns as a new cloud, whose summary is found as they are copied."""
        sources = tuple(np.require(column, np.float64, "A") for column in columns)
        dims, count = len(sources), len(sources[0])
        cloud = cls(np.empty((dims, count)))
        summary = np.empty((dims, -(-count // kernels.summary_block), 5))
        kernels.collect_columns(sources, cloud.at, summary, isa(), threads)
        cloud.__dict__["summary"] = summary.transpose(2, 0, 1)
        return cloud

    def __len__(self) -> int:
        return int(self.at.shape[1])

    @cached_property
    def summary(self) -> Floats:
        """Low, high, mass, mean and squares (see density.h), each with shape (dims, blocks)."""
        block, dims, parts = kernels.summary_block, len(self.at), []
        for rows in steps(len(self), block * max(1, _VALUES_PER_CALL // block // dims)):
            part = self.part(rows)
            parts.append(np.empty((dims, -(-len(part) // block), 5)))
            kernels.summarise(part.at, part.weights, parts[-1], isa())
        return np.concatenate(parts, axis=1).transpose(2, 0, 1)

    @cached_property
    def box(self) -> Box:
        """NaN along an axis that holds one."""
        low, high, _, mean, _ = self.summary
        return Box(np.where(np.isnan(mean), np.nan, low).min(axis=1), high.max(axis=1))

    @cached_property
    def mass(self) -> float:
        return float(len(self) if self.weights is None else self.weights.sum())

    def part(self, rows: slice) -> "Cloud":
        return Cloud(self.at[:, rows], None if self.weights is None else self.weights[rows])

    def take(self, rows: Array) -> "Cloud":
        weights = None if self.weights is None else self.weights[rows]
        return Cloud(self.at.take(rows, axis=1), weights)

    def within(self, box: Box) -> "Cloud":
        if not len(self):
            return self
        cut = np.flatnonzero((self.box.low < box.low) | (self.box.high > box.high))
        if not len(cut):
            return self
        inside = np.ones(len(self), dtype=bool)
        for axis in cut:
            inside &= (self.at[axis] >= box.low[axis]) & (self.at[axis] <= box.high[axis])
        return self.take(np.flatnonzero(inside))
