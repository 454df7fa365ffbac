"""The ways to state a law: SciPy's objects, categories, and descriptions in plain data."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import is_number, listing, suggestion
from fsens._inputs.laws import (
    TABLE_SCORES,
    Atoms,
    Description,
    FromScipy,
    Law,
    Lognormal,
    Normal,
    Tabulated,
    Uniform,
)

_SCORE_OF_95TH_PERCENTILE = 1.6448536269514722
_SUM_TOLERANCE = 1e-3 + 1e-12  # lets 0.333 three times stand for thirds
_NEGLIGIBLE = 1e-40  # the probability at which a discrete law's table may end
_FAMILIES = {"normal": "norm", "gumbel": "gumbel_r", "weibull": "weibull_min"}  # in SciPy
_WEIBULL_COVS = (1e-4, 100)  # within these, rounding leaves its shape good to 8 digits
_TABLE_REACHES = (2**7, 2**11, 2**15)  # values tried on each side of the median


def lognormal(
    *,
    mean: float | None = None,
    median: float | None = None,
    std: float | None = None,
    cov: float | None = None,
    error_factor: float | None = None,
) -> Any:
    """A lognormal distribution as engineers state it, as a frozen `scipy.stats.lognorm`.

    Give one of `mean` and `median`, and one of `std`, `cov` and `error_factor`. All describe
    the variable itself, not its logarithm. `cov` is the standard deviation over the mean, and the
    error factor is the 95th percentile over the median.

    >>> float(lognormal(mean=203, std=10.15).std().round(6))
    10.15
    """
    from scipy import stats

    if (mean is None) == (median is None) or sum(
        v is not None for v in (std, cov, error_factor)
    ) != 1:
        raise TypeError(
            "a lognormal needs one of mean and median, and one of std, cov and error_factor"
        )
    centre = _above("mean", mean, 0) if median is None else _above("median", median, 0)
    if cov is not None:
        sigma = math.sqrt(math.log1p(_above("cov", cov, 0) ** 2))
    elif std is None:
        sigma = math.log(_above("error_factor", error_factor, 1)) / _SCORE_OF_95TH_PERCENTILE
    else:
        ratio = (_above("std", std, 0) / centre) ** 2
        if median is not None:  # solves w (w + 1) = ratio for w = exp(sigma^2) - 1
            ratio = 2 * ratio / (1 + math.sqrt(1 + 4 * ratio))
        sigma = math.sqrt(math.log1p(ratio))
    return stats.lognorm(sigma, scale=centre * math.exp(-(sigma**2) / 2) if mean else centre)


def distribution(name: Any, /, **parameters: float) -> Any:
    """A distribution as a study file states it, as a frozen SciPy distribution.

    Parameters
    ----------
    name : str or frozen SciPy distribution
        "normal", "lognormal", "gumbel" (of largest values), "weibull" (from 0), "gamma",
        "uniform", or another name from `scipy.stats`. A frozen distribution can only be cut.
    **parameters
        `mean`, with `std` or with `cov`, which is the standard deviation over the mean. Or those
        of `lognormal`, or SciPy's own. `low` and `high` cut the distribution that the others
        describe, and so change its mean.

    Examples
    --------
    >>> float(distribution("gumbel", mean=50, cov=0.2).std().round(6))
    10.0
    >>> float(distribution("normal", mean=0, std=1, low=0).median().round(4))
    0.6745
    """
    is_range = name == "randint" or (name == "uniform" and parameters.keys() <= {"low", "high"})
    ends = {
        key: _finite(key, parameters.pop(key))
        for key in ("low", "high")
        if key in parameters and not is_range
    }
    if hasattr(name, "dist"):
        _only("a frozen distribution", parameters, ["low", "high"])
    elif hasattr(name, "cdf"):
        raise TypeError(
            "the distribution is not frozen; call it with its parameters, or cut one of SciPy's "
            "newer kind with scipy.stats.truncate"
        )
    whole = name if hasattr(name, "dist") else _named(name, parameters)
    law = read_law(whole)
    if not ends:
        return whole
    from scipy import stats

    from fsens._inputs.cut import cut

    low, high = ends.get("low", -math.inf), ends.get("high", math.inf)
    if isinstance(law, Atoms) and (kept := (law.values >= low) & (law.values <= high)).any():
        chances = law.probabilities[kept]
        return stats.rv_discrete(values=(law.values[kept], chances / chances.sum()))()
    if law.discrete and not isinstance(law, Atoms):
        raise ValueError("the distribution has too many values to be cut; take a continuous one")
    return cut(whole, low, high)


def _finite(name: str, value: object) -> float:
    if not is_number(value):
        raise TypeError(f"{name} is {value!r}; pass a number")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}; pass a finite number")
    return float(value)


def _above(name: str, value: object, least: float) -> float:
    number = _finite(name, value)
    if number <= least:
        raise ValueError(f"{name} is {value!r}; pass a number above {least:g}")
    return number


def read_law(stated: Any) -> Law:
    """The law of one entry of `Inputs`."""
    from scipy import stats

    if isinstance(stated, Law):
        return stated
    if is_number(stated):
        return _values([_finite("a constant", stated)], None)
    if isinstance(stated, Mapping):
        return _categories(list(stated), list(stated.values()))
    if isinstance(stated, tuple) and len(stated) == 2 and all(map(is_number, stated)):
        raise TypeError(
            f"{stated!r} could be a range or two categories; pass "
            "scipy.stats.uniform(low, high - low) for a range, or a list for categories"
        )
    if isinstance(stated, list | tuple | range | np.ndarray):
        return _categories(list(stated), None)
    if isinstance(stated, stats.rv_continuous | stats.rv_discrete):
        if stated.numargs and not hasattr(stated, "xk"):
            raise TypeError(f"{stated.name} has no parameters; call it with {stated.shapes}")
        stated = stated()
    if hasattr(stated, "ppf") and hasattr(stated, "dist"):
        return _frozen(stated)
    if hasattr(stated, "icdf") and not isinstance(stated, type):
        return _newer(stated)
    raise TypeError(
        f"{stated!r} is no distribution of one variable; pass a SciPy distribution such as "
        "scipy.stats.norm(0, 1), a list of categories, a dict of their probabilities, or a number. "
        "A joint distribution needs a tuple of names"
    )


def _categories(stated: Sequence[Any], chances: Sequence[Any] | None) -> Atoms:
    labels = [label.item() if isinstance(label, np.generic) else label for label in stated]
    for label in labels:
        if not isinstance(label, str | bool):
            _finite("a category that is not text", label)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"the categories are [{listing(map(repr, labels))}]; name each one once")
    probabilities = _probabilities(chances, len(labels))
    description = {"categories": labels, "probabilities": probabilities.tolist()}
    has_text = any(isinstance(label, str) for label in labels)
    values = np.array(range(len(labels)) if has_text else labels, dtype=np.float64)
    order = np.argsort(values)
    return Atoms(values[order], probabilities[order], description, tuple(labels[i] for i in order))


def _probabilities(chances: Sequence[Any] | None, count: int) -> Floats:
    if chances is None:
        return np.full(count, 1 / count)
    probabilities = np.array([_finite("a probability", chance) for chance in chances])
    if len(probabilities) != count:
        raise ValueError(f"there are {len(probabilities)} probabilities for {count} values")
    if probabilities.min() < 0 or abs(probabilities.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError(
            f"the probabilities are {listing(probabilities)} and add up to "
            f"{probabilities.sum():g}; pass numbers from 0 to 1 that add up to 1"
        )
    return probabilities


def _parameter_names(family: Any) -> list[str]:
    from scipy import stats

    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    return [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]


def _frozen(distribution: Any) -> Law:
    from scipy import stats

    from fsens._inputs.cut import Cut

    family = distribution.dist
    if isinstance(family, Cut) and "distribution" in (whole := _frozen(family.whole).describe()):
        ends = {"low": family.a, "high": family.b}
        return FromScipy(
            distribution, False, whole | {k: v for k, v in ends.items() if math.isfinite(v)}
        )
    if hasattr(family, "xk"):
        return _values(family.xk + (distribution.support()[0] - family.xk[0]), family.pk)
    stated = dict(zip(_parameter_names(family), distribution.args, strict=False))
    stated |= distribution.kwds
    shown = ", ".join(f"{name}={value}" for name, value in stated.items())
    _check(distribution, f"{family.name}({shown})")
    parameters = {name: np.asarray(value).tolist() for name, value in stated.items()}
    named = type(getattr(stats, family.name, None)) is type(family)
    loc, scale = float(parameters.get("loc", 0)), float(parameters.get("scale", 1))
    if named and family.name == "norm":
        return Normal(loc, scale)
    if named and family.name == "uniform":
        return Uniform(loc, scale)
    if named and family.name == "lognorm":
        return Lognormal(float(parameters["s"]), loc, scale)
    description = {"distribution": family.name, **parameters} if named else None
    if isinstance(family, stats.rv_discrete):
        return _discrete(distribution, description)
    return FromScipy(distribution, False, description)


def _newer(distribution: Any) -> Law:
    _check(distribution, str(distribution))
    # By name, since older SciPy lacks these classes, and none exports the discrete one.
    kinds = {
        kind.__name__ for kind in type(distribution).__mro__ if kind.__module__.startswith("scipy")
    }
    if "Normal" in kinds:
        return Normal(float(distribution.mean()), float(distribution.standard_deviation()))
    if "Uniform" in kinds:
        low, high = map(float, distribution.support())
        return Uniform(low, high - low)
    if "DiscreteDistribution" in kinds:
        return _discrete(distribution, None)
    return FromScipy(distribution, False, None)


def _check(distribution: Any, shown: str) -> None:
    """SciPy answers NaN to bad parameters, and many values to arrays of them."""
    try:
        with np.errstate(all="ignore"):
            median = distribution.median()
    except TypeError as error:
        raise TypeError(f"{shown} has a parameter that is not a number; pass numbers") from error
    if np.ndim(median):
        raise ValueError(f"{shown} is an array of distributions; give each one its own input")
    if not np.isfinite(median):
        raise ValueError(
            f"the parameters of {shown} are not valid; each must be finite and in its range, "
            "and a scale must be above 0"
        )


def _discrete(distribution: Any, description: Description | None) -> Law:
    """A table where the law fits in one, since SciPy searches for each discrete quantile."""
    low, high = map(float, distribution.support())
    median = float(distribution.median())
    for reach in _TABLE_REACHES:
        values = np.arange(max(low, median - reach), min(high, median + reach) + 0.5)
        probabilities = distribution.pmf(values)
        ends = [probabilities[0] * (values[0] > low), probabilities[-1] * (values[-1] < high)]
        if max(ends) < _NEGLIGIBLE and probabilities.sum() > 1 - 1e-9:
            kept = probabilities >= _NEGLIGIBLE
            return _values(values[kept], probabilities[kept], description)
    return FromScipy(distribution, True, description)


def _values(values: Any, chances: Any, description: Description | None = None) -> Atoms:
    points = np.array([_finite("a value", value) for value in values])
    if len(points) == 0 or len(np.unique(points)) < len(points):
        raise ValueError(f"the values are [{listing(points)}]; give each one once")
    probabilities = _probabilities(chances, len(points))
    order = np.argsort(points)
    table = {"values": points.tolist(), "probabilities": probabilities.tolist()}
    return Atoms(points[order], probabilities[order], description or table)


def read_description(description: Any) -> Law:
    """The law that plain data describes, from `Law.describe` or written by hand."""
    if is_number(description):
        return read_law(description)
    if not isinstance(description, Mapping):
        raise TypeError(f"{description!r} is no table; give a distribution and its parameters")
    keys = dict(description)
    if keys.keys() == {"value"}:
        return _values([keys["value"]], None)
    if "distribution" in keys:
        return read_law(distribution(keys.pop("distribution"), **keys))
    for key, value in keys.items():
        if not isinstance(value, list):
            raise ValueError(f"{key} is {value!r}; name a distribution, or list the categories")
    if keys.keys() - {"probabilities"} == {"categories"}:
        return _categories(keys["categories"], keys.get("probabilities"))
    if keys.keys() - {"probabilities"} == {"values"}:
        return _values(keys["values"], keys.get("probabilities"))
    if keys.keys() == {"quantiles"} and len(keys["quantiles"]) == len(TABLE_SCORES):
        return Tabulated(np.sort([_finite("a quantile", value) for value in keys["quantiles"]]))
    raise ValueError(
        f"its keys are [{listing(keys)}]; give a distribution with its parameters, "
        "or categories or values with their probabilities"
    )


def _named(name: Any, parameters: dict[str, Any]) -> Any:
    from scipy import stats

    if name == "lognormal":
        _only(name, parameters, ["mean", "median", "std", "cov", "error_factor", "low", "high"])
        return lognormal(**parameters)
    if name == "uniform" and not parameters.keys() & {"loc", "scale", "mean"}:
        _only(name, parameters, ["low", "high"])
        low = _finite("low", parameters.get("low"))
        return stats.uniform(low, _above("high", parameters.get("high"), low) - low)
    families = {
        key: family
        for key, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if not isinstance(name, str) or _FAMILIES.get(name, name) not in families:
        choices = ["normal", "lognormal", "gumbel", "weibull", *families]
        raise ValueError(f"distribution is {name!r}; {suggestion(name, choices)} of scipy.stats")
    if name in _FAMILIES or parameters.keys() & {"mean", "std", "cov"}:
        return _by_moments(name, families[_FAMILIES.get(name, name)], parameters)
    known = _parameter_names(families[name])
    _only(name, parameters, known)
    for missing in (key for key in known[: known.index("loc")] if key not in parameters):
        raise ValueError(f"{name} lacks {missing}; its parameters are {listing(known, most=9)}")
    for key, value in parameters.items():
        if not isinstance(value, numbers.Real | list):
            raise TypeError(f"{key} is {value!r}; pass a number")
    return families[name](**parameters)


def _by_moments(name: str, family: Any, parameters: dict[str, Any]) -> Any:
    is_positive = family.name in ("gamma", "weibull_min")
    own = listing(_parameter_names(family), most=9)
    if not is_positive and (family.numargs or not np.isfinite(family.std())):
        raise ValueError(f"a mean and a deviation do not fix a {name}; its parameters are {own}")
    if name in _FAMILIES and parameters.keys() & {"shape", "c", "loc", "scale"}:
        raise ValueError(f"a {name} takes mean, and std or cov; for {own}, name it {family.name!r}")
    _only(name, parameters, ["mean", "std", "cov", "low", "high"])
    if "mean" not in parameters or len(parameters) != 2:
        raise ValueError(f"a {name} needs mean, and one of std and cov")
    mean = _above("mean", parameters["mean"], 0 if is_positive else -math.inf)
    if "cov" in parameters:
        if mean == 0:
            raise ValueError("cov gives no deviation where the mean is 0; pass std")
        std = _above("cov", parameters["cov"], 0) * abs(mean)
    else:
        std = _above("std", parameters["std"], 0)
    if family.name == "gamma":
        return family((mean / std) ** 2, scale=std / mean * std)
    if family.name == "weibull_min":
        shape = _weibull_shape(std / mean)
        return family(shape, scale=mean / math.gamma(1 + 1 / shape))
    scale = std / float(family.std())
    return family(mean - scale * float(family.mean()), scale)


def _weibull_shape(cov: float) -> float:
    from scipy.optimize import brentq
    from scipy.special import gammaln

    if not _WEIBULL_COVS[0] <= cov <= _WEIBULL_COVS[1]:
        raise ValueError(
            f"std over mean is {cov:g}, and a weibull takes from {_WEIBULL_COVS[0]:g} to "
            f"{_WEIBULL_COVS[1]:g}; check their units"
        )

    def excess(t: float) -> float:  # t is one over the shape
        return float(gammaln(1 + 2 * t) - 2 * gammaln(1 + t)) - math.log1p(cov**2)

    return 1 / float(brentq(excess, 0, 10, xtol=1e-18))


def _only(name: str, parameters: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in parameters:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}; {suggestion(key, known)}")
