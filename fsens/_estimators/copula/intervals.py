"""From the kernel's sums to values, intervals and p-values: (23) to (25) in docs/method.md."""

from collections.abc import Sequence

from fsens._base.arrays import Floats
from fsens._base.holm import holm_adjusted
from fsens._base.runtime import isa
from fsens._estimators.copula.fits import Fits
from fsens._estimators.copula.variational import Terms
from fsens._estimators.protocol import Options
from fsens._kernels import copula as kernels

COARSE_SCALES = 2  # the first of the tests: straight lines, and parabolas


def simes(p_values: Floats) -> Floats:
    """One p-value from those along the last axis, where NaN marks a test that was not made."""
    joined = kernels.join_tests(p_values.reshape(-1, p_values.shape[-1]), isa())
    return joined.reshape(p_values.shape[:-1])


def p_values(fits: Fits) -> Floats:
    return kernels.p_values(fits.array, isa())


def intervals(
    fits: Fits, p_value: Floats, options: Options, forms: Sequence[Terms]
) -> tuple[Floats, Floats, Floats]:
    """Values, and the low and high ends of their intervals."""
    level, adjusted = 1 - options.confidence, holm_adjusted(p_value).ravel()
    shapes = [
        (form.kink, form.curvature, f.range[1])
        for form, f in zip(forms, options.divergences, strict=True)
    ]
    value, low, high = kernels.intervals(
        fits.array, shapes, p_value.ravel(), adjusted, level, isa()
    )
    return value, low, high
