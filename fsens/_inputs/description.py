"""Inputs as JSON, and their fingerprint."""

from collections.abc import Mapping
from textwrap import shorten
from typing import Any

from fsens._base.checks import listing
from fsens._inputs.digest import has_digest
from fsens._inputs.joint import Inputs, about_input
from fsens._inputs.joint_statements import read_joint_description, read_member
from fsens._inputs.rounding import same_law, same_numbers
from fsens._inputs.statements import read_description

_OTHER_DIGEST = (
    "an older fsens kept only a digest of the distributions, so the same distributions may need "
    "the kind of processor and the SciPy that made the store"
)


def describe(inputs: Inputs) -> dict[str, Any]:
    """JSON from which `from_description` rebuilds the inputs.

    A continuous law that is not one of SciPy's named ones comes back as a table of quantiles.
    """
    laws = dict(
        zip(inputs._names, (law.joint or law.describe() for law in inputs._laws), strict=True)
    )
    matrix = inputs._correlation
    return {"inputs": laws, "correlation": None if matrix is None else matrix.tolist()}


def from_description(description: Mapping[str, Any]) -> Inputs:
    stated = description.get("inputs")
    if not isinstance(stated, Mapping) or not stated:
        raise ValueError("there are no inputs; give each a name and a distribution")
    laws: dict[str | tuple[str, ...], Any] = {}
    for name, law in stated.items():
        with about_input(name):
            keys = law if isinstance(law, Mapping) else {}
            if "names" in keys:
                name, law = read_joint_description(law)
            else:
                law = read_member(law) if "joint" in keys else read_description(law)
            if laws.setdefault(name, law) is not law:
                raise ValueError("it is stated twice; keep one")
    return Inputs(laws, correlation=description.get("correlation"))


class Fingerprint:
    """Equal for the same names and laws, however a machine or a version of SciPy rounds them."""

    def __init__(self, description: dict[str, Any]) -> None:
        self._description = description

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fingerprint) and self.difference(other.to_json()) is None

    def to_json(self) -> dict[str, Any]:
        return self._description

    def difference(self, stored: Any) -> str | None:
        """How these inputs differ from those that `to_json`, or a store of version 1, recorded."""
        if isinstance(stored, str):
            return None if has_digest(self._description, stored) else _OTHER_DIGEST
        ours = self._description["inputs"]
        theirs = stored.get("inputs") if isinstance(stored, dict) else None
        if not isinstance(theirs, dict):
            return "it has no distributions"
        if list(theirs) != list(ours):
            return f"its inputs are {listing(map(repr, theirs), most=12)}"
        for name, law in ours.items():
            if not same_law(law, theirs[name]):
                shown = shorten(str(theirs[name]), 120, placeholder=" ...")
                return f"its distribution of {name!r} is {shown}"
        if not same_numbers(self._description["correlation"], stored.get("correlation")):
            return "its inputs have another correlation"
        return None


def fingerprint(inputs: Inputs) -> Fingerprint:
    return Fingerprint(describe(inputs))
