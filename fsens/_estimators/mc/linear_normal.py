"""The exact densities of a linear model of normal inputs, for method="mc"."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Floats
from fsens._base.blas import one_blas_thread
from fsens._base.checks import listing
from fsens._data.columns import position
from fsens._data.runs import Runs
from fsens._inputs import Inputs
from fsens._inputs.joint import check_inputs, copula_correlation, marginal_laws
from fsens._inputs.laws import Normal, normal_cdf

_FIXED = 1e-12  # a share of the standard deviation below which only rounding is left


@one_blas_thread()
def linear_normal(
    inputs: Inputs, slopes: ArrayLike | Mapping[str, ArrayLike], *, intercept: ArrayLike = 0.0
) -> Callable[[Mapping[str, Floats]], Any]:
    """The `densities` of the model ``y = x @ slopes + intercept``, for ``method="mc"``.

    Parameters
    ----------
    inputs : Inputs
        Normal distributions, independent or correlated.
    slopes : (d,) or (d, m) array, or dict from name to slope
        A name left out of the dict has slope 0.
    intercept : float or (m,) array

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Inputs({"a": stats.norm(), "b": stats.norm()})
    >>> densities = linear_normal(inputs, [3, 4])
    >>> densities({}).logpdf(np.array([0.0])).round(3)  # y is normal with standard deviation 5
    array([-2.528])
    """
    check_inputs(inputs)
    laws = [law for law in marginal_laws(inputs) if isinstance(law, Normal)]
    for name, law in zip(inputs.names, marginal_laws(inputs), strict=True):
        if not isinstance(law, Normal):
            raise ValueError(
                f"input {name!r} is not normal; write your own densities, or use the default method"
            )
    table = _slopes(slopes, inputs.names)
    offset = _numbers("intercept", intercept)
    if offset.shape not in ((), table.shape[1:]):
        raise ValueError(f"intercept has shape {offset.shape}; pass one number for each output")
    means, spreads = np.array([(law.mean, law.std) for law in laws]).T
    stated = copula_correlation(inputs)
    correlation = np.eye(len(laws)) if stated is None else stated
    root = np.linalg.cholesky(correlation).astype(np.float64)
    loadings = root.T @ (spreads[:, None] * table)
    return _LinearNormal(inputs.names, means, spreads, root, loadings, means @ table + offset)


def _numbers(name: str, stated: Any) -> Floats:
    try:
        values = np.array(stated, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} is not an array of numbers; pass one") from error
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds a value that is not finite; pass finite numbers")
    return values


def _slopes(stated: Any, names: tuple[str, ...]) -> Floats:
    if isinstance(stated, Mapping):
        rows = _numbers("slopes", list(stated.values()))
        table = np.zeros((len(names), *rows.shape[1:]))
        table[[position(key, names, "slopes") for key in stated]] = rows
    else:
        table = _numbers("slopes", stated)
    if table.ndim not in (1, 2) or len(table) != len(names) or not table.size:
        raise ValueError(
            f"slopes has shape {table.shape}; pass one row for each of the {len(names)} inputs "
            f"{listing(names)}"
        )
    return table.reshape(len(names), -1)


@dataclass(frozen=True)
class _LinearNormal:
    """x = means + spreads * (root @ z) and y = middle + z @ loadings, for independent normal z."""

    names: tuple[str, ...]
    means: Floats
    spreads: Floats
    root: Floats
    loadings: Floats
    middle: Floats

    def __call__(self, known: Mapping[str, Floats]) -> "_NormalOutputs":
        fixed = [position(name, self.names, "known") for name in known]
        slopes, free = self.regress_on(fixed)
        mean = self.middle
        for i, slope, values in zip(fixed, slopes, known.values(), strict=True):
            mean = mean + np.multiply.outer(values - self.means[i], slope / self.spreads[i])
        return _NormalOutputs(mean, free, self.loadings)

    @one_blas_thread()
    def regress_on(self, known: list[int]) -> tuple[Floats, Floats]:
        """The outputs' slopes on the scores of these inputs, and the loadings that are left."""
        directions = self.root[known].T
        slopes = np.linalg.lstsq(directions, self.loadings, rcond=None)[0].astype(np.float64)
        return slopes, self.loadings - directions @ slopes


@dataclass(frozen=True)
class NormalResiduals:
    """The log densities of the outputs given some inputs, in the form that a kernel evaluates."""

    known: tuple[int, ...]  # positions among the inputs of the runs
    # (outputs, 1 + known, 2): the centres and slopes, the output's first, of a standard residual
    forms: Floats
    log_peaks: Floats

    def over(
        self, other: "NormalResiduals", runs: Runs, output: int
    ) -> tuple[Sequence[Floats], Floats, int, float]:
        """The ratios of this density to the other, at the runs, as `sum_normal` takes them."""
        y = runs.outputs[output].values
        ours, theirs = ((y, *(runs.inputs[i].values for i in each.known)) for each in (self, other))
        forms = np.vstack([self.forms[output], other.forms[output]])
        constant = self.log_peaks[output] - other.log_peaks[output]
        return ours + theirs, forms, len(ours), constant


def normal_residuals(densities: Any, runs: Runs, known: tuple[int, ...]) -> NormalResiduals | None:
    """None unless `linear_normal` made the densities, and every output still varies."""
    if not isinstance(densities, _LinearNormal) or any(c.levels for c in runs.columns):
        return None
    fixed = [position(runs.names[i], densities.names, "known") for i in known]
    slopes, free = densities.regress_on(fixed)
    spread = np.linalg.norm(free, axis=0)
    if (spread <= _FIXED * np.linalg.norm(densities.loadings, axis=0)).any():
        return None
    centres = [[middle, *densities.means[fixed]] for middle in densities.middle]
    form = np.vstack([np.ones(len(spread)), -slopes / densities.spreads[fixed, None]]) / spread
    forms = np.ascontiguousarray(np.stack([np.array(centres), form.T], axis=-1))
    return NormalResiduals(known, forms, -np.log(spread * math.sqrt(2 * math.pi)))


@dataclass(frozen=True)
class _NormalOutputs:
    """y = mean + z @ free, with the inputs that are known taken out of z @ whole."""

    mean: Floats
    free: Floats
    whole: Floats

    def logpdf(self, y: Floats) -> Floats:
        """Of each output by itself. It is infinite where the known inputs fix the output."""
        spread, fixed = self._spread()
        values = self._residuals(y)
        values *= values
        values *= -0.5 / spread**2
        values -= np.log(spread * math.sqrt(2 * math.pi))
        values[:, fixed] = np.where(self.whole[:, fixed].any(axis=0), np.inf, 0)
        return values.reshape(np.shape(y))

    def cdf(self, y: Floats) -> Floats:
        spread, fixed = self._spread()
        return np.where(fixed, np.nan, normal_cdf(self._residuals(y) / spread)).reshape(np.shape(y))

    @one_blas_thread()
    def joint_logpdf(self, y: Floats) -> Floats:
        """Of the outputs as one vector, on the subspace in which they vary."""
        scales = np.linalg.norm(self.whole, axis=0)
        scales[scales == 0] = 1
        rank = np.count_nonzero(np.linalg.svd(self.whole / scales, compute_uv=False) > _FIXED)
        _, spreads, axes = np.linalg.svd(self.free / scales, full_matrices=False)
        if np.count_nonzero(spreads > _FIXED) < rank:
            return np.full(len(y), np.inf)
        whitening = axes[:rank] / scales / spreads[:rank, None]
        scores = np.einsum("nm,km->nk", self._residuals(y), whitening)
        constant = np.log(spreads[:rank] * math.sqrt(2 * math.pi)).sum() + np.log(scales).sum()
        return np.asarray(-0.5 * np.einsum("nk,nk->n", scores, scores) - constant)

    def _spread(self) -> tuple[Floats, Any]:
        spread = np.linalg.norm(self.free, axis=0)
        fixed = spread <= _FIXED * np.linalg.norm(self.whole, axis=0)
        return np.where(fixed, 1, spread), fixed

    def _residuals(self, y: Floats) -> Floats:
        columns = np.reshape(y, (len(y), -1))
        if columns.shape[1] != self.whole.shape[1]:
            raise ValueError(
                f"the model has {columns.shape[1]} outputs and slopes has "
                f"{self.whole.shape[1]} columns; give slopes one column for each output"
            )
        return columns - self.mean
