"""The generating functions f of the paper's Table 1, and the user's own."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Floats
from fsens._base.checks import is_number, suggestion

Generator: TypeAlias = Callable[[Floats], ArrayLike]


def _power(t: Floats, a: float) -> Floats:
    return 4 * (1 - t ** ((1 - a) / 2)) / (1 - a * a)


# The functions of t and of one parameter. _estimators/summands.py maps each to a kernel.
_FAMILIES: dict[str, Callable[[Floats, float], Floats]] = {
    "forward_kl": lambda t, _: t * np.log(t),
    "reverse_kl": lambda t, _: -np.log(t),
    "total_variation": lambda t, _: np.abs(t - 1),
    "hellinger": lambda t, _: (np.sqrt(t) - 1) ** 2,
    "pearson": lambda t, _: t * t - 1,
    "neyman": lambda t, _: 1 / t - t,
    "jeffreys": lambda t, _: (t - 1) * np.log(t),
    "triangular": lambda t, _: (t - 1) ** 2 / (t + 1),
    "alpha": _power,
    "vajda": lambda t, a: np.abs(t - 1) ** a,
}

# name: family, scale, f(0), f*(0)
_NAMED: dict[str, tuple[str, float, float, float]] = {
    "delta": ("total_variation", 0.5, 0.5, 0.5),
    "mutual_information": ("reverse_kl", 1, math.inf, 0),
    "squared_loss_mi": ("neyman", 1, math.inf, -1),
    "forward_kl": ("forward_kl", 1, 0, math.inf),
    "reverse_kl": ("reverse_kl", 1, math.inf, 0),
    "total_variation": ("total_variation", 1, 1, 1),
    "hellinger": ("hellinger", 1, 1, 1),
    "pearson": ("pearson", 1, -1, math.inf),
    "neyman": ("neyman", 1, math.inf, -1),
    "jeffreys": ("jeffreys", 1, math.inf, math.inf),
    "triangular": ("triangular", 1, 1, 1),
}
INDEX_NAMES = tuple(_NAMED)
# These are no f-divergences. A method declares which of them it gives.
VARIANCE_INDICES = ("sobol_first", "sobol_second", "sobol_total", "shapley")
INDICES_WITH_UNITS = ("evppi", "mu_star")  # those of the output; the others lie in [0, 1]
OTHER_INDICES = (*VARIANCE_INDICES, "target", *INDICES_WITH_UNITS)
DEFAULT_INDICES = ("delta", "mutual_information")


def _evaluate(family: str, parameter: float, scale: float, t: Floats) -> Floats:
    return scale * _FAMILIES[family](t, parameter)


class Divergence:
    """An f-divergence, given by a convex function `f` with f(1) = 0.

    `f` takes and returns arrays. Its argument is the paper's ratio t = f_Y f_X / f_XY.

    >>> le_cam = Divergence(lambda t: (1 - t) ** 2 / (2 * t + 2), name="le_cam")
    >>> le_cam.range
    (0.0, 1.0)
    """

    def __init__(self, f: Generator, *, name: str = "custom") -> None:
        if not callable(f):
            raise TypeError(f"f is {f!r}; pass a function of an array, or give index= a name")
        if not isinstance(name, str) or not name or name in _NAMED:
            raise ValueError(f"name is {name!r}; pass text that is not a built-in index's name")
        self._name, self._f = name, f
        self._family: str | None = None
        self._parameter, self._scale = 0.0, 1.0
        _check_generator(self)
        self._at_zero = _limit(self, lambda small: self(small))  # f(0)
        self._at_infinity = _limit(self, lambda small: small * self(1 / small))  # f*(0)

    @classmethod
    def _built_in(
        cls, name: str, family: str, scale: float, limits: tuple[float, float], parameter: float = 0
    ) -> "Divergence":
        self = cls.__new__(cls)
        self._name, self._f = name, partial(_evaluate, family, parameter, scale)
        self._family, self._parameter, self._scale = family, parameter, scale
        self._at_zero, self._at_infinity = map(float, limits)
        return self

    @classmethod
    def alpha(cls, a: float) -> "Divergence":
        """The alpha divergence, f(t) = 4 (1 - t^((1 - a) / 2)) / (1 - a^2), for a other than ±1."""
        a = _parameter(a)
        if abs(a) == 1:
            limit = "reverse_kl" if a > 0 else "forward_kl"
            raise ValueError(f"alpha is undefined at a = {a:g}; its limit there is {limit!r}")
        limits = (4 / (1 - a * a) if a < 1 else math.inf, 0 if a > -1 else math.inf)
        return cls._built_in(f"alpha({a:g})", "alpha", 1, limits, a)

    @classmethod
    def vajda(cls, a: float) -> "Divergence":
        """Vajda's chi^a divergence, ``f(t) = |t - 1|^a``, for a >= 1."""
        a = _parameter(a)
        if a < 1:
            raise ValueError(f"vajda is not convex at a = {a:g}; pass a >= 1")
        return cls._built_in(f"vajda({a:g})", "vajda", 1, (1, 1 if a == 1 else math.inf), a)

    @property
    def name(self) -> str:
        """The key of this index in a result."""
        return self._name

    @property
    def range(self) -> tuple[float, float]:
        """The least and greatest value of the index: 0 and f(0) + f*(0), by Proposition 2."""
        return 0.0, self._at_zero + self._at_infinity

    def __call__(self, t: ArrayLike) -> Floats:
        """f(t), for t > 0."""
        with np.errstate(all="ignore"):
            return np.asarray(self._f(np.array(t, dtype=np.float64)), dtype=np.float64)

    def __repr__(self) -> str:
        return f"<Divergence {self._name}>"


Index: TypeAlias = str | Divergence | Iterable[str | Divergence]


# The rest of fsens uses these functions, since a method of `Divergence` would be public.


def limit_at_zero(f: Divergence) -> float:
    """f(0)."""
    return f._at_zero


def slope_at_infinity(f: Divergence) -> float:
    """f*(0), the limit of f(t) / t."""
    return f._at_infinity


def closed_form(f: Divergence) -> tuple[str, float, float] | None:
    """The family, parameter and scale of a built-in f; None for the user's own."""
    return None if f._family is None else (f._family, f._parameter, f._scale)


def has_fixed_name(f: Divergence) -> bool:
    """Whether its name alone rebuilds it exactly."""
    return f._family is not None and not f._parameter


def _parameter(a: float) -> float:
    most = 15  # beyond it, powers of an ordinary density ratio overflow
    if not is_number(a):
        raise TypeError(f"a is {a!r}; pass a number")
    if not abs(float(a)) <= most:
        raise ValueError(f"a is {a!r}; pass a number between -{most} and {most}")
    return float(a)


def _check_generator(f: Divergence) -> None:
    t = np.exp(np.linspace(-12, 12, 961))
    middle = len(t) // 2
    t[middle] = 1.0
    try:
        values = f(t)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"f of {f.name!r} failed on an array ({error}); write it with NumPy functions"
        ) from error
    if values.shape != t.shape:
        raise TypeError(f"f of {f.name!r} must return one value for each element of its argument")
    if not np.isfinite(values).all():
        where = t[~np.isfinite(values)][0]
        raise ValueError(f"f of {f.name!r} is not finite at t = {where:.3g}; it must be for t > 0")
    size = np.abs(values[middle - 40 : middle + 41]).max()
    if abs(values[middle]) > 1e-9 * size:
        raise ValueError(f"f of {f.name!r} is {values[middle]:g} at t = 1; subtract that from f")
    slopes = np.diff(values) / np.diff(t)
    rounding = 1e-12 * (np.abs(values[1:]) + size) / np.diff(t)
    concave = np.diff(slopes) < -(rounding[1:] + rounding[:-1])
    if concave.any():
        where = t[1:-1][concave]
        nearest = where[np.abs(np.log(where)).argmin()]
        raise ValueError(f"f of {f.name!r} is not convex near t = {nearest:.3g}; pass a convex f")
    if slopes[-1] - slopes[0] <= rounding[0] + rounding[-1]:
        raise ValueError(f"f of {f.name!r} is linear, so its index is always 0; pass a curved f")


def _limit(f: Divergence, function: Callable[[Floats], Floats]) -> float:
    """The limit of `function` at 0, or infinity where it does not settle."""
    with np.errstate(all="ignore"):
        values = function(np.geomspace(1e-10, 1e-150, 15, dtype=np.float64))
    values = values[np.isfinite(values)]  # the user's formula may overflow on the way
    size = np.abs(f([0.5, 2.0])).max()
    if len(values) < 2 or abs(values[-1] - values[-2]) > 1e-6 * size:
        return math.inf
    return float(values[-1])


def read_indices(index: Index) -> dict[str, Divergence | None]:
    """What an `index=` argument asks for, by name. None stands for one of `OTHER_INDICES`."""
    wanted = [index] if isinstance(index, str) or not isinstance(index, Iterable) else list(index)
    if not wanted:
        raise ValueError("index is empty; name at least one, such as 'delta'")
    chosen: dict[str, Divergence | None] = {}
    for item in wanted:
        f = None if isinstance(item, str) and item in OTHER_INDICES else _divergence(item)
        name = str(item) if f is None else f.name
        if not _are_same(chosen.setdefault(name, f), f):
            raise ValueError(f"two indices are named {name!r}; give each its own name=")
    return chosen


def _are_same(f: Divergence | None, g: Divergence | None) -> bool:
    if f is None or g is None:
        return f is g
    return f is g or (g._family is not None and f._parameter == g._parameter)


def divergences(index: Index) -> tuple[Divergence, ...]:
    """The divergences that `index` names, each once, where no other index will do."""
    chosen = read_indices(index)
    for name, f in chosen.items():
        if f is None:
            raise ValueError(f"index {name!r} is no f-divergence; pass one, such as 'delta'")
    return tuple(filter(None, chosen.values()))


def _divergence(item: object) -> Divergence:
    if isinstance(item, Divergence):
        return item
    if not isinstance(item, str):
        raise TypeError(f"index holds {item!r}; pass names, or wrap a function: Divergence(f)")
    if item in _NAMED:
        family, scale, at_zero, at_infinity = _NAMED[item]
        return Divergence._built_in(item, family, scale, (at_zero, at_infinity))
    family, _, rest = item.partition("(")
    if family in ("alpha", "vajda") and rest.endswith(")"):
        try:
            a = float(rest[:-1])
        except ValueError:
            raise ValueError(f"index {item!r} needs a number, as in '{family}(2)'") from None
        return Divergence.alpha(a) if family == "alpha" else Divergence.vajda(a)
    choices = (*INDEX_NAMES, *OTHER_INDICES, "alpha(a)", "vajda(a)")
    raise ValueError(f"unknown index {item!r}; {suggestion(item, choices)}")
