"""A `Surrogate` as a file: JSON with a version, so that loading one runs no code.

A new fit is read from its own document too, so it is the same before and after it is saved.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.formats import (
    check_version,
    field_in,
    heading,
    json_or_none,
    numbers_in,
    records_in,
    require,
    texts_in,
)
from fsens._base.notes import read_notes
from fsens._estimators.surrogate.stored import StoredFit
from fsens._inputs import Inputs
from fsens._inputs.description import describe, from_description

FORMAT = "fsens.Surrogate"
FORMAT_VERSION = 2
UNKNOWN_LAW = {"distribution": "normal", "mean": 0, "std": 1}  # only says that these are numbers

_CHECKED_RUNS = 16  # whose predictions are kept, to tell a file that has lost digits
_CHECK_TOLERANCE = 1e-5  # of a standard deviation; machines differ by a hundredth of that
_NOTES_VERSION = 3  # notes are kept as in that version of a result


def opening(inputs: Inputs, are_stated: bool) -> dict[str, Any]:
    """The first keys. The inputs are a list, since an editor may sort the keys of a table."""
    description = describe(inputs)
    return heading(FORMAT, FORMAT_VERSION) | {
        "inputs": list(inputs.names),
        "distributions": list(description["inputs"].values()),
        "correlation": description["correlation"],
        "distributions_stated": are_stated,
    }


class Stored:
    """What a document says."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        names, laws = texts_in(document, "inputs"), records_in(document, "distributions")
        require(len(set(names)) == len(names) == len(laws), "inputs")
        require("correlation" in document, "correlation")
        self.inputs = from_description({**document, "inputs": dict(zip(names, laws, strict=True))})
        self.are_stated = field_in(document, "distributions_stated", bool)
        self.outputs, self.flat = texts_in(document, "outputs"), field_in(document, "flat", bool)
        m = len(self.outputs)
        require(0 < len(set(self.outputs)) == m and not (self.flat and m > 1), "outputs")
        self.x = numbers_in(document, "x", None, len(names))
        require(len(self.x) > 0, "x")
        self.levels = numbers_in(document, "levels", m)
        self.left_out_error = numbers_in(document, "left_out_error", m, least=0)
        self.error = numbers_in(document, "error", m, least=0)
        self.fits = [StoredFit(own, len(names), m) for own in records_in(document, "fits")]
        fitted = [output for fit in self.fits for output in fit.outputs]
        require(len(set(fitted)) == len(fitted), "fits")
        self.crashed, self.y = np.empty((0, len(names))), None  # version 1 kept neither
        if document["version"] > 1:
            self.y = np.array(field_in(document, "y", list), dtype=np.float64)
            require(self.y.shape == (len(self.x), m), "y")
            if field_in(document, "crashed", list):
                self.crashed = numbers_in(document, "crashed", None, len(names))
        self.notes = read_notes({**document, "version": _NOTES_VERSION})

    def predict(self, x: Floats) -> Floats:
        """(points, outputs). An output with no fit keeps its level."""
        y = np.tile(self.levels, (len(x), 1))
        for fit in self.fits:
            y[:, fit.outputs] = fit.values(fit.latent(x)).T
        return y

    def checks(self) -> list[Floats]:
        """For each fit, its latent values and its outputs at a few of the runs."""
        x = self.x[:: max(len(self.x) // _CHECKED_RUNS, 1)][:_CHECKED_RUNS]
        latents = [fit.latent(x) for fit in self.fits]
        return [np.array([z, fit.values(z)]) for fit, z in zip(self.fits, latents, strict=True)]


def read(text: str | bytes, source: str) -> Stored:
    document = json_or_none(text)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        is_pdd = isinstance(document, dict) and document.get("format") == "fsens.pdd"
        remedy = "open it with PDD.load" if is_pdd else "pass a file that Surrogate.save wrote"
        raise ValueError(f"{source} is not a whole saved Surrogate; {remedy}")
    check_version(source, document.get("version"), FORMAT_VERSION)
    try:
        with np.errstate(all="ignore"):
            stored = Stored(document)
            _compare(stored.checks(), field_in(document, "checks", list))
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"{source} is damaged ({error}); restore it, or fit and save the surrogate again"
        ) from error
    return stored


def _compare(found: Sequence[Floats], kept: Sequence[Any]) -> None:
    require(len(found) == len(kept), "checks")
    for own, other in zip(found, kept, strict=True):
        expected = numbers_in({"checks": other}, "checks", *own.shape)
        y = expected[1]
        unit = np.ptp(y, axis=1, keepdims=True) + _CHECK_TOLERANCE * np.abs(y)
        if not (np.abs(own - expected) <= _CHECK_TOLERANCE * np.array([1 + 0 * y, unit])).all():
            raise ValueError("it no longer predicts what it did, as when its numbers are rounded")
