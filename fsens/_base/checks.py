"""Checks of single arguments, and the wording that error messages share."""

import importlib
import numbers
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import TypeGuard

ON_INVALID = ("raise", "drop")


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is one real number. True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: object, *, least: int) -> int:
    """`value` as an int; 1e6 counts as whole."""
    if not is_number(value):
        raise TypeError(f"{name} is {value!r}; pass a whole number of at least {least}")
    if not float(value).is_integer() or float(value) < least:
        raise ValueError(f"{name} is {value!r}; pass a whole number of at least {least}")
    return int(value) if isinstance(value, numbers.Integral) else int(float(value))


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; {suggestion(value, choices)}")
    return value


def read_on_invalid(value: object) -> str:
    return one_of("on_invalid", value, ON_INVALID)


def read_confidence(value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"confidence is {value!r}; pass a number between 0 and 1, like 0.95")
    return float(value)


def suggestion(value: object, choices: Sequence[str]) -> str:
    """The remedy for an unknown name: the nearest known one, and the choices."""
    import difflib

    near = difflib.get_close_matches(str(value), choices, n=1)
    guess = f"did you mean {near[0]!r}? " if near else ""
    return f"{guess}choose from {quoted(choices, 16)}"


def listing(items: Iterable[object], most: int = 5) -> str:
    shown = [str(item) for item in items]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def quoted(names: Iterable[object], most: int = 5) -> str:
    return listing(map(repr, names), most)


def in_words(items: Iterable[object], most: int = 5) -> str:
    """A listing for a sentence: "a, b and c", or "a, b and 7 more"."""
    shown = [str(item) for item in items]
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}; install it with `pip install {package}`, "
            f"or install fsens with the extra: fsens[{extra}]"
        ) from error
