"""The kernel density estimate of the paper's equation 10, by itself."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Floats
from fsens._base.checks import is_number, listing, one_of
from fsens._base.runtime import thread_count
from fsens._data.columns import Column, read_columns
from fsens._kde.bandwidth import (
    WIDEST,
    check_widths,
    cross_validated,
    deviations,
    effective_count,
    read_bandwidth,
    rule_factor,
)
from fsens._kde.cloud import Cloud, Kernel
from fsens._kde.patches import kernel_sums

_ATTEMPTS = 3  # at a tolerance, before the sum is taken exactly
_MOST_TIGHTENING = 1e-5
_SAFE_POWER = 1000  # of two; within it a factor is a normal number


class KDE:
    """A kernel density estimate with a product kernel, in any dimension.

    Parameters
    ----------
    data : (n,) or (n, d) array, data frame or dict of columns
        It is copied.
    bandwidth : str, float or list of float
        "scott", "silverman" or "cv" (least-squares cross-validation); a factor on Scott's rule;
        or one width for each variable. A width is the kernel's standard deviation.
    kernel : "gaussian" or "epanechnikov"
    tol : float
        Each value that `pdf` returns differs from the exact sum over the data by at most `tol`
        times the largest exact value at the points of that call. 0 asks for the exact sum.
    weights : (n,) array, optional
        Weights of at least 0, on any scale.
    threads : int, optional
        The default follows OMP_NUM_THREADS, CPU affinity and threadpoolctl.

    Notes
    -----
    Up to three dimensions the data is binned, and m points of a Gaussian estimate take time
    proportional to n + m. Beyond that they take time proportional to n m d.

    Examples
    --------
    >>> KDE([0.0, 2.0], bandwidth=[1.0]).pdf([1.0]).round(4)
    array([0.242])
    """

    def __init__(
        self,
        data: Any,
        *,
        bandwidth: str | float | ArrayLike = "scott",
        kernel: str = "gaussian",
        tol: float = 1e-4,
        weights: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        one_of("kernel", kernel, ("gaussian", "epanechnikov"))
        tol = _tolerance(tol)
        thread_count(threads)
        self._threads = threads
        columns, _ = _read(data, "data")
        self._names = [column.name for column in columns]
        if not len(columns[0].values):
            raise ValueError("data is empty; pass at least one row")
        self._data = _weighted(_cloud(columns, "data", threads), weights)
        widths = self._widths(read_bandwidth(bandwidth, self._names), kernel)
        # The largest sum is seldom below 10^-(2 d + 1) of the total weight; `pdf` checks.
        floor = tol * 10.0 ** -min(2 * len(widths) + 1, 21)
        self._kernel = Kernel(kernel, widths, tol, floor)

    @property
    def bandwidth(self) -> Floats:
        """The kernel's standard deviation along each axis, with shape (d,)."""
        return self._kernel.widths.copy()

    def pdf(self, points: Any) -> Floats:
        """The density at m points, with shape (m,). Pass (m, d), or (m,) in one dimension."""
        sums = self._sums(self._points(points))
        # In many dimensions the kernel's volume alone may overflow.
        fractions, exponents = np.frexp(self._kernel.integrals)
        fraction, exponent = np.frexp(1 / fractions.prod() / self._data.mass)
        with np.errstate(over="ignore", under="ignore"):
            power = int(exponent - exponents.sum())
            if abs(power) < _SAFE_POWER:
                sums *= np.ldexp(fraction, power)
                return sums
            return np.asarray(np.ldexp(sums * fraction, power))

    def __repr__(self) -> str:
        widths = listing(f"{width:.3g}" for width in self._kernel.widths)
        return f"<KDE of {len(self._data)} rows; {self._kernel.name} kernel of width {widths}>"

    def _widths(self, rule: str | float | Floats, kernel: str) -> Floats:
        if isinstance(rule, np.ndarray):
            return rule
        spread, count = deviations(self._data), effective_count(self._data)
        for axis in np.flatnonzero(spread == 0):
            turned = len(spread) > len(self._data)
            raise ValueError(
                f"column {self._names[axis]!r} of data does not vary, so no rule gives its width; "
                "drop it, or pass one width for each variable"
                + ("; data may need transposing" if turned else "")
            )
        widths = check_widths(spread * rule_factor(rule, count, len(spread)), self._names)
        if rule == "cv":
            return cross_validated(self._data, kernel, count, thread_count(self._threads))
        return widths

    def _points(self, points: Any) -> Cloud:
        dims = len(self._names)
        if isinstance(points, numbers.Real) or getattr(points, "ndim", None) == 0:
            points = [float(points)]
        columns, flat = _read(points, "points")
        if flat and dims > 1 and len(columns[0].values) == dims:
            return Cloud(_cloud(columns, "points", self._threads).at.T)
        if len(columns) != dims:
            turned = "; points may need transposing" if len(columns[0].values) == dims else ""
            raise ValueError(
                f"points has {len(columns)} columns and data has {dims}; "
                f"pass shape (m, {dims}){turned}"
            )
        named = {column.name: column for column in columns}
        if named.keys() == set(self._names):
            columns = [named[name] for name in self._names]
        return _cloud(columns, "points", self._threads)

    def _sums(self, points: Cloud) -> Floats:
        """Far from the data the error bound may miss `tol`; the sum is then taken more closely."""
        if not len(points):
            return np.empty(0)
        kernel, threads = self._kernel, thread_count(self._threads)
        for _ in range(_ATTEMPTS):
            sums, error = kernel_sums(self._data, points, kernel, threads)
            allowed = self._kernel.tol * (sums.max() - error)
            if error == 0 or error <= allowed:
                return sums
            tighter = max(allowed / error / 4, _MOST_TIGHTENING)
            kernel = replace(kernel, tol=kernel.tol * tighter, floor=kernel.floor * tighter)
        return kernel_sums(self._data, points, replace(kernel, tol=0, floor=0), threads)[0]


def _tolerance(tol: object) -> float:
    if not is_number(tol):
        raise TypeError(f"tol is {tol!r}; pass a number such as 1e-4")
    if not 0 <= float(tol) < 1:
        raise ValueError(f"tol is {tol!r}; pass a number from 0 up to 1, such as 1e-4")
    return float(tol)


def _read(table: Any, argument: str) -> tuple[list[Column], bool]:
    """As `read_columns`, but unnamed columns are x1, x2, ... in both the data and the points."""
    columns, flat = read_columns(table, argument)
    usual = {argument: "x1"} | {f"{argument}{i + 1}": f"x{i + 1}" for i in range(len(columns))}
    if all(column.name in usual for column in columns):
        columns = [replace(column, name=usual[column.name]) for column in columns]
    return columns, flat


def _cloud(columns: Sequence[Column], argument: str, threads: int | None) -> Cloud:
    for column in columns:
        if column.levels is not None:
            raise TypeError(f"column {column.name!r} of {argument} holds categories; pass numbers")
    cloud = Cloud.copy_of([column.values for column in columns], thread_count(threads))
    if len(cloud) and not np.maximum(-cloud.box.low, cloud.box.high).max() <= WIDEST:
        rows = np.flatnonzero(~(np.abs(cloud.at) <= WIDEST).all(axis=0))
        raise ValueError(
            f"{argument} has {len(rows)} rows with a value that is missing, not finite or beyond "
            f"{WIDEST:g} (rows {listing(rows[:6])}); leave those out"
        )
    return cloud


def _weighted(data: Cloud, weights: ArrayLike | None) -> Cloud:
    if weights is None:
        return data
    try:
        values = np.array(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError("weights holds values that are not numbers; pass numbers") from error
    if values.shape != (len(data),):
        raise ValueError(
            f"weights has shape {values.shape} and data has {len(data)} rows; pass one for each"
        )
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise ValueError("weights must be finite and at least 0, and one must be above 0")
    values /= values.max()
    weighted = Cloud(data.at, values)
    return weighted if values.all() else weighted.take(np.flatnonzero(values))
