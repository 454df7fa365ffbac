"""A short text by which a store tells one model from another."""

import dis
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

# These bound the work on a model that holds a large object, such as a mesh.
_DEEPEST, _MOST_TRAITS, _MOST_VALUES = 6, 10_000, 10_000


def model_digest(model: object) -> str:
    """Changes with the model's code, its bound arguments and the numbers that it refers to.

    It ignores what a model uses to count or log its calls. A change is only a reason to compare
    the model with a stored run, so a needless one costs that run.
    """
    traits = islice(_traits(model, _DEEPEST, set()), _MOST_TRAITS)
    return hashlib.sha256("\n".join(traits).encode(errors="replace")).hexdigest()[:16]


def _traits(value: object, depth: int, seen: set[int]) -> Iterator[str]:
    if isinstance(value, float):
        yield value.hex()
    elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield np.asarray(value).flat[:_MOST_VALUES].tobytes().hex()
    elif isinstance(value, np.ufunc):
        yield value.__name__
    elif depth and id(value) not in seen and not isinstance(value, type | ModuleType):
        seen.add(id(value))
        if isinstance(value, FunctionType):
            yield _code_text(value.__code__)
        for argument in _bound_arguments(value):
            if isinstance(argument, int | str):
                yield repr(argument)
            yield from _traits(argument, depth - 1, seen)
        for part in _parts(value):
            yield from _traits(part, depth - 1, seen)


def _bound_arguments(value: object) -> list[object]:
    if isinstance(value, partial):
        return [*value.args, *value.keywords.values()]
    if isinstance(value, FunctionType):
        return [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
    return []


def _parts(value: object) -> list[object]:
    if isinstance(value, partial):
        return [value.func]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        named = {name: value.__globals__.get(name) for name in value.__code__.co_names}
        # The functions of libraries would only lead further away.
        parts = [
            part
            for part in named.values()
            if not isinstance(part, FunctionType) or part.__module__ == value.__module__
        ]
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                named[name] = cell.cell_contents
                parts.append(named[name])
        # A whole number is a setting, such as a limit, unless it is assigned to, as a count is.
        assigned = {step.argval for step in dis.get_instructions(value) if "STORE" in step.opname}
        whole = (v for k, v in named.items() if type(v) is int and k not in assigned)
        return [*parts, *(float(number % 2**53) for number in whole)]
    if isinstance(value, dict | tuple):
        return list(islice(value.values() if isinstance(value, dict) else value, _MOST_VALUES))
    attributes = list(getattr(value, "__dict__", {}).values())
    return [type(value).__call__, *attributes] if callable(value) else attributes


def _code_text(code: object) -> str:
    """The same for any file name and line numbers."""
    if isinstance(code, CodeType):
        return repr((code.co_code, code.co_names, [_code_text(each) for each in code.co_consts]))
    return repr(sorted(map(repr, code)) if isinstance(code, frozenset) else code)
