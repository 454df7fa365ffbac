"""From the kernel's sums to values, intervals and p-values: (23) to (25) in docs/method.md."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.holm import holm_adjusted
from fsens._estimators.copula.fits import CONSTANT, NORMAL
from fsens._estimators.copula.significance import simes
from fsens._estimators.copula.variational import Terms
from fsens._estimators.protocol import Options

# The allowances of (24), set for coverage on generated models.
_HIDDEN_ABOVE, _HIDDEN_BELOW = 0.7, 0.5  # times what the narrow kernel gained on the wide
_UNSEEN_NATS = 2.0  # over all runs: dependence this weak is taken for a straight line, or for none
_UNSEEN_RUNS = 3.5  # this few runs can lie on any pattern without showing it
_INSIDE_CELLS = 0.005  # the share of an index that a sharp edge hides inside the finest cells
_SEARCH_ODDS = 1e3  # under independence the score stays within a few nats, so this costs no level


def p_values(fits: Array, least: Floats | float = 0) -> Floats:
    """The tests' p-values, which cannot lie under `least`."""
    # The smoother can find structure too fine for the tests.
    evidence = np.maximum(fits["score"] * fits["runs"], 0)
    p_value = np.minimum(simes(fits["p_values"]), _SEARCH_ODDS * np.exp(-evidence / 2))
    is_clustered = fits["units"] != fits["n"]
    least = np.maximum(least, is_clustered * np.exp2(1 - np.minimum(fits["units"], 1000)))
    return np.where(fits["model"] == CONSTANT, 1.0, np.minimum(np.maximum(p_value, least), 1))


def intervals(
    fits: Array, p_value: Floats, options: Options, forms: Sequence[Terms]
) -> tuple[Floats, Floats, Floats]:
    """Values, and the low and high ends of their intervals."""
    from scipy.special import ndtri, stdtrit

    level, runs = 1 - options.confidence, fits["runs"]
    freedom = np.maximum(fits["units"] - 2, 1)
    is_same = (freedom == freedom.item(0)).all()  # each quantile is slow to find
    z = stdtrit(freedom.item(0) if is_same else freedom, 1 - level / 2)
    index = fits["index"].transpose(2, 0, 1)
    tops = np.array([f.range[1] for f in options.divergences])[:, None, None]
    curvature = np.array([form.curvature for form in forms])[:, None, None]
    kink = np.array([form.kink for form in forms])[:, None, None]

    value = np.minimum(np.maximum(index["value"], 0), tops)
    aliased, hidden = fits["aliased"].transpose(2, 0, 1), np.abs(index["growth"])
    margin = np.hypot(z * index["error"], kink * fits["undecided"])
    low = value - margin - _HIDDEN_BELOW * hidden - index["thickness"] - aliased
    # The value of a smooth f is extrapolated already, but may still lie low at an edge.
    edge = fits["edge"].transpose(2, 0, 1)
    value = np.minimum(value + edge * (kink > 0), tops)
    is_at_finest = (fits["width"][..., :2].min(axis=-1) <= 1) & (fits["model"] != NORMAL)
    high = value + margin + _HIDDEN_ABOVE * hidden + index["singular"]
    high += fits["hidden"].transpose(2, 0, 1)
    high += _INSIDE_CELLS * value * is_at_finest + edge / 2 * (kink == 0)
    high = np.hypot(high, kink * np.sqrt(2 * _UNSEEN_NATS / runs))
    # Near independence a smooth index is a square, whose error the first order misses.
    high += (curvature * (z**2 / 2 + _UNSEEN_NATS) + 2 * kink * _UNSEEN_RUNS) / runs
    high = np.where(fits["model"] == CONSTANT, 0, np.minimum(high, tops))

    # The search for a bandwidth finds patterns in noise, so a value shrinks with its evidence.
    bound = np.minimum(np.maximum(p_value, 1e-300), 1 / np.e)
    value = np.sqrt(np.maximum(value**2 - aliased**2, 0)) / (1 - np.e * bound * np.log(bound))
    # A row agrees with its own verdict: the low end leaves 0 as the input becomes significant.
    adjusted = holm_adjusted(p_value)
    excess = ndtri(np.maximum(adjusted, 1e-300) / 2) / ndtri(level / 2) - 1
    low = np.maximum(low, 0) * np.minimum(np.maximum(excess, 0), 1)
    value = np.where((value == 0) & (adjusted <= level), high / 2, value)
    return value, np.minimum(low, value), high
