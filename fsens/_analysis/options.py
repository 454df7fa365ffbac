"""The user's options, checked before any work is done."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from fsens._base.checks import one_of, read_confidence, read_on_invalid
from fsens._base.runtime import thread_count
from fsens._data.columns import Keys, positions
from fsens._data.limit import Limit
from fsens._design.dependence import DESIGNS
from fsens._divergence import DEFAULT_INDICES, Index, read_indices
from fsens._estimators.protocol import Options
from fsens._estimators.registry import DEFAULT_METHOD, METHODS, all_methods, method_named


def check_options(
    names: Sequence[str],
    *,
    index: Index = DEFAULT_INDICES,
    groups: Mapping[str, Keys] | None = None,
    given: Keys | None = None,
    joint_output: bool = False,
    method: str = DEFAULT_METHOD,
    confidence: float = 0.95,
    on_invalid: str = "raise",
    threads: int | None = None,
    inputs: Any = None,
    design: str = "auto",
    limit: Limit | None = None,
    **method_options: Any,
) -> Options:
    """Check the options of an analysis of the inputs called `names`.

    `method_options` are those that only some methods take. None stands for one left out.
    """
    one_of("method", method, tuple(METHODS))
    passed = {name: value for name, value in method_options.items() if value is not None}
    for name in passed:
        _check_method_takes(method, name)
    confidence = read_confidence(confidence)
    thread_count(threads)
    fixed = () if given is None else positions(given, names, "given")
    indices = read_indices("target" if limit and index is DEFAULT_INDICES else index)
    others = tuple(name for name, f in indices.items() if f is None)
    if not limit or tuple(indices) != ("target",):  # which the default method gives for any
        for name in others:
            _check_method_gives(method, name)
        if limit and "densities" in passed:
            raise ValueError(
                "densities describe the output, and not whether it fails; leave out index=, or "
                "above= and below="
            )
    if limit and "evppi" in others:
        raise ValueError(
            "index 'evppi' compares the benefits of options, and takes no limit; leave out above= "
            "and below=, and take the cost of a failure from each benefit"
        )
    return Options(
        tuple(filter(None, indices.values())),
        (_pairs if "sobol_second" in others else _groups)(groups, names, fixed),
        fixed,
        bool(joint_output) or "evppi" in others,
        method,
        confidence,
        read_on_invalid(on_invalid),
        threads,
        inputs,
        passed,
        others,
        tuple(indices),
        one_of("design", design, DESIGNS),
        limit=limit,
    )


def _check_method_gives(method: str, index: str) -> None:
    if index not in method_named(method).other_indices:
        givers = " or ".join(
            f'method="{name}"'
            for name, other in all_methods().items()
            if index in other.other_indices and not other.choose
        )
        remedy = f"pass {givers}" if givers else "choose another"
        raise ValueError(f"method {method!r} does not give the index {index!r}; {remedy}")


def _check_method_takes(method: str, option: str) -> None:
    if option not in method_named(method).options:
        takers = (
            f'method="{name}"' for name, other in all_methods().items() if option in other.options
        )
        pronoun = "them" if option.endswith("s") else "it"
        raise ValueError(
            f"method {method!r} takes no {option}; drop {pronoun} or pass {' or '.join(takers)}"
        )


def _pairs(
    groups: Mapping[str, Keys] | None, names: Sequence[str], given: tuple[int, ...]
) -> dict[str, tuple[int, ...]]:
    found = _groups(groups, names, given)
    if groups is None and len(found) > 1:
        return {f"{a}:{b}": found[a] + found[b] for a, b in combinations(found, 2)}
    for name, group in found.items():
        if len(group) != 2:
            raise ValueError(
                f"index 'sobol_second' is for pairs of inputs, and {name!r} is no pair; give each "
                "group two inputs, or leave out groups for all pairs"
            )
    return found


def _groups(
    groups: Mapping[str, Keys] | None, names: Sequence[str], given: tuple[int, ...]
) -> dict[str, tuple[int, ...]]:
    if groups is None:
        if len(given) == len(names):
            raise ValueError("given holds every input; leave out those whose index you want")
        return {name: (i,) for i, name in enumerate(names) if i not in given}
    if not isinstance(groups, Mapping) or not groups:
        raise TypeError(f"groups is {groups!r}; pass a dict such as {{'loads': ['PH', 'PV']}}")
    members = {
        str(name): positions(keys, names, f"group {name!r}") for name, keys in groups.items()
    }
    for name, group in members.items():
        if not group:
            raise ValueError(f"group {name!r} is empty; give it at least one input")
        for i in set(group) & set(given):
            raise ValueError(f"{names[i]!r} is in group {name!r} and in given; keep it in one")
    return members
