"""Whether two machines, or two versions of SciPy, have computed the same law or the same draws.

No test here depends on an input's units, or on any other input.
"""

import math
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._inputs.laws import TABLE_SCORES, Description, normal_cdf

_LAST_BITS = 1e-14  # of a number: np.exp is good to 4 units in the last place, and errors add up
_PARAMETER = 1e-9  # of a parameter, or of the scale for a location: far below what anyone states
_COMPUTED = 1e-7  # of a spread, or in probability: SciPy's numerical integrals are good to 1e-8
_DEFAULTS = {"loc": 0, "scale": 1}


class DrawRounding:
    """How far rounding may move the rows of a design. `sample` shows each input's spread."""

    def __init__(self, sample: Array) -> None:
        self._sample = sample

    @cached_property
    def _centres_and_spreads(self) -> Floats:
        return np.transpose([_centre_and_spread(column) for column in self._sample.T])

    def tolerance(self, x: Array) -> Floats:
        centre, spread = self._centres_and_spreads
        return np.asarray(_COMPUTED * (np.abs(x - centre) + spread) + _LAST_BITS * np.abs(x))

    def beyond(self, ours: Array, theirs: Array) -> int | None:
        """The first input in which two rows differ by more than rounding."""
        same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
        if not same.all():
            with np.errstate(over="ignore", invalid="ignore"):
                same |= np.isfinite(ours) & (np.abs(ours - theirs) <= self.tolerance(ours))
        return None if same.all() else int(same.argmin())


def _centre_and_spread(column: Array) -> tuple[float, float]:
    """Medians, since a law may span decades; of distinct values, since one may fill most rows."""
    distinct = np.unique(column)
    centre = np.median(distinct)
    return float(centre), float(np.median(np.abs(distinct - centre)))


def same_law(ours: Description, theirs: Any) -> bool:
    """`theirs` may come from a file, and be anything."""
    if not isinstance(theirs, dict):
        return False
    if "distribution" in ours:
        ours, theirs = _DEFAULTS | ours, _DEFAULTS | theirs
    if ours.keys() != theirs.keys():
        return False
    return all(_same_entry(key, ours, theirs[key]) for key in ours)


def _same_entry(key: str, law: Description, theirs: Any) -> bool:
    ours = law[key]
    if key == "quantiles":
        return _same_quantiles(np.array(ours), theirs)
    if key in ("categories", "values"):
        numbers = [each for each in ours if not isinstance(each, str)]
        gaps = np.diff(np.unique(np.array(numbers, dtype=np.float64)))
        return same_numbers(ours, theirs, _LAST_BITS, _PARAMETER * min(gaps, default=0))
    if key == "loc":
        return same_numbers(ours, theirs, _LAST_BITS, _PARAMETER * law["scale"])
    return same_numbers(ours, theirs, _PARAMETER, _LAST_BITS if key == "probabilities" else 0)


def same_numbers(ours: Any, theirs: Any, relative: float = 0, absolute: float = _PARAMETER) -> bool:
    """Numbers or nested lists of them. Text, and a pair of integers, must be equal."""
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        pairs = zip(ours, theirs, strict=True)
        return all(same_numbers(a, b, relative, absolute) for a, b in pairs)
    if {type(ours), type(theirs)} in ({float}, {float, int}):
        try:
            return math.isclose(ours, theirs, rel_tol=relative, abs_tol=absolute)
        except OverflowError:
            return False
    return bool(ours == theirs)


def _same_quantiles(ours: Floats, theirs: Any) -> bool:
    """Compared in probability, since the quantiles of a far tail are poorly determined."""
    if not isinstance(theirs, list) or [*map(type, theirs)] != [float] * len(ours):
        return False
    levels, bits = normal_cdf(TABLE_SCORES), _LAST_BITS * np.abs(ours)
    low = np.interp(levels - _COMPUTED, levels, ours - bits, left=-np.inf)
    high = np.interp(levels + _COMPUTED, levels, ours + bits, right=np.inf)
    return bool(np.all((low <= theirs) & (theirs <= high)))
