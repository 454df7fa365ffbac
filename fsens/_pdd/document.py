"""A PDD as a file: JSON with a version, so that loading one runs no code."""

import json
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fsens._base.atomic import PathLike, atomic_write
from fsens._base.formats import check_version, json_or_none, texts_in
from fsens._base.notes import Note, notes_record, read_notes
from fsens._inputs.description import describe, from_description
from fsens._pdd.accuracy import EVIDENCE, Accuracy
from fsens._pdd.expansion import Expansion, Family, Term
from fsens._pdd.logarithm import Logarithm
from fsens._pdd.scales import SCALES

FORMAT = "fsens.pdd"
FORMAT_VERSION = 3  # 2 added scales, logarithms and notes, and 3 the details of the notes


@dataclass(frozen=True, eq=False)
class Record:
    """All that a surrogate is. It pickles, which SciPy's distributions need not."""

    inputs: dict[str, Any]  # their description
    outputs: tuple[str, ...]
    flat: bool  # the model returns one number for each run
    expansion: Expansion
    evaluations: int
    accuracy: Accuracy
    # A pickle of release 0.1.0 lacks these, and gets the defaults.
    scales: tuple[str, ...] = ()  # of SCALES, one for each input; none means that all are values
    logarithms: tuple[Logarithm | None, ...] = ()  # likewise for the outputs
    notes: tuple[Note, ...] = ()  # on the runs that it was fitted to


def write(record: Record, path: PathLike) -> None:
    expansion = record.expansion
    document = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        **record.inputs,
        "outputs": record.outputs,
        "flat": record.flat,
        "evaluations": record.evaluations,
        "error": record.accuracy.error.tolist(),
        "evidence": record.accuracy.evidence,
        **notes_record(record.notes),
        "scales": record.scales,
        "logarithms": [logarithm and asdict(logarithm) for logarithm in record.logarithms],
        "families": [
            {
                "centre": family.centre,
                "steps": family.steps.tolist(),
                "contrast": family.is_contrast,
            }
            for family in expansion.families
        ],
        "terms": expansion.terms,
        "coefficients": expansion.coefficients.tolist(),
    }
    with atomic_write(path) as file:
        file.write(json.dumps(document, allow_nan=False) + "\n")


def read(path: PathLike) -> Record:
    name = os.fspath(path)
    with open(name, "rb") as file:
        document = json_or_none(file.read())
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name!r} is not a whole saved PDD; pass a file that PDD.save wrote")
    check_version(repr(name), document.get("version"), FORMAT_VERSION)
    try:
        return _record(document)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{name!r} is damaged ({cause}); save the PDD again") from error


def _record(document: dict[str, Any]) -> Record:
    inputs = from_description(document)
    outputs = tuple(map(str, document["outputs"]))
    families = [
        Family(
            float(_numbers(family["centre"], ())),
            _numbers(family["steps"] or np.empty((0, 3)), (len(family["steps"]), 3)),
            bool(family["contrast"]),
        )
        for family in document["families"]
    ]
    terms = [_term(factors, families) for factors in document["terms"]]
    if len(families) != len(inputs) or terms[0] != () or len(set(terms)) < len(terms):
        raise ValueError("its terms do not fit its inputs")
    if document["evidence"] not in EVIDENCE or not outputs or (document["flat"] and outputs[1:]):
        raise ValueError("its outputs are not described")
    if document["version"] == 1:
        document = document | {"scales": [], "logarithms": [], "notes": []}
    scales, notes = texts_in(document, "scales"), read_notes(document)
    logarithms = tuple(map(_logarithm, document["logarithms"]))
    if len(scales) not in (0, len(inputs)) or not set(scales) <= set(SCALES):
        raise ValueError("its scales do not fit its inputs")
    if len(logarithms) not in (0, len(outputs)):
        raise ValueError("its logarithms do not fit its outputs")
    return Record(
        describe(inputs),
        outputs,
        bool(document["flat"]),
        Expansion(families, terms, _numbers(document["coefficients"], (len(terms), len(outputs)))),
        int(document["evaluations"]),
        Accuracy(_numbers(document["error"], (len(outputs),)), document["evidence"]),
        scales,
        logarithms,
        notes,
    )


def _logarithm(fields: Any) -> Logarithm | None:
    if fields is None:
        return None
    numbers = _numbers([fields[name] for name in ("sign", "low", "high", "error")], (4,))
    logarithm = Logarithm(*numbers.tolist())
    if abs(logarithm.sign) != 1 or logarithm.low > logarithm.high:
        raise ValueError("a logarithm is not described")
    return logarithm


def _numbers(values: Any, shape: tuple[int, ...]) -> Any:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"an array is not {shape} finite numbers")
    return array


def _term(factors: Any, families: list[Family]) -> Term:
    term = tuple((int(i), int(degree)) for i, degree in factors)
    inputs = [i for i, _ in term]
    known = all(i >= 0 and 1 <= degree <= families[i].degree for i, degree in term)
    if not known or inputs != sorted(set(inputs)):
        raise ValueError(f"the term {factors} is not in its basis")
    return term
