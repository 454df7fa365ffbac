"""What a store's runs belong to: a few named entries, each of which must agree."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

Study: TypeAlias = Mapping[str, Any]  # each entry is plain JSON, or is `Rounded`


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
