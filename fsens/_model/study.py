"""What a store's runs belong to: a few named entries, each of which must agree."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from fsens._base.arrays import Array
from fsens._inputs.rounding import DrawRounding, same_numbers

Study: TypeAlias = Mapping[str, Any]  # each entry is plain JSON, or is `Rounded`

_GOLDEN = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio: Knuth's multiplicative hash


@runtime_checkable
class Rounded(Protocol):
    """An entry whose last digits may differ on another machine."""

    def to_json(self) -> Any: ...

    def difference(self, stored: Any) -> str | None:
        """How it differs by more than rounding from `stored`, which may be any JSON."""


@dataclass(frozen=True)
class GrowingCount:
    """The runs of a design whose first rows do not depend on how many follow. Any count agrees."""

    n: int

    def to_json(self) -> int:
        return self.n

    def difference(self, stored: Any) -> None:
        return None


def as_json(study: Study) -> dict[str, Any]:
    plain = {key: own.to_json() if isinstance(own, Rounded) else own for key, own in study.items()}
    return dict(json.loads(json.dumps(plain)))


def holds_digest(study: Study, stored: Mapping[str, Any]) -> bool:
    """Whether `stored` has a digest in place of a rounded entry, as version 1 did."""
    rounded = (key for key, entry in study.items() if isinstance(entry, Rounded))
    return any(isinstance(stored.get(key), str) for key in rounded)


def difference(study: Study, stored: Mapping[str, Any]) -> str | None:
    """Why `stored` is another study, if it is."""
    keys, details = [], []
    for key, entry in study.items():
        if isinstance(entry, Rounded):
            if detail := entry.difference(stored.get(key)):
                keys.append(key)
                details.append(detail)
        elif entry != stored.get(key):
            keys.append(key)
    return "; ".join([f"it differs in {' and '.join(keys)}", *details]) if keys else None


class GivenRows:
    """A design that no seed draws, such as a quadrature.

    It is known by one sum of each column, with weights that look random so that order counts.
    """

    def __init__(self, x: Array, names: Sequence[str]) -> None:
        self._x, self._names = x, names

    def to_json(self) -> list[float]:
        weights = np.arange(1, len(self._x) + 1, dtype=np.uint64) ** 2 * np.uint64(_GOLDEN)
        return [float(np.sum(column * (weights / 2.0**64 - 0.5))) for column in self._x.T]

    def difference(self, stored: Any) -> str | None:
        if isinstance(stored, str):
            return None if stored == self._digest() else "its points are others"
        sums = self.to_json()
        if not isinstance(stored, list) or len(stored) != len(sums):
            return "its points have other inputs"
        for i, (name, ours, theirs) in enumerate(zip(self._names, sums, stored, strict=True)):
            if ours != theirs:
                column = self._x[:, [i]]
                tolerance = float(np.linalg.norm(DrawRounding(column).tolerance(column)))
                if not same_numbers(ours, theirs, absolute=tolerance):
                    return f"its points have other values of {name!r}"
        return None

    def _digest(self) -> str:
        """What version 1 kept. It changes if rounding carries a value over a millionth's edge."""
        digest = hashlib.sha256()
        for column in self._x.T:
            span = np.ptp(column) or 1.0
            digest.update(np.rint((column - column.min()) / span * 1e6).astype("<i8").tobytes())
            digest.update(f"{span:.6e} {round(column.min() / span * 1e6)}".encode())
        return digest.hexdigest()[:32]
