"""A design on disk: a plain CSV for the solver, and beside it a record of how it was made."""

import csv
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import IO, Any

from fsens._base.arrays import Floats
from fsens._base.atomic import atomic_write
from fsens._base.formats import check_version, heading, json_or_none
from fsens._files import read_text
from fsens._files.spelling import is_missing_label, numeral
from fsens._files.table import name_key
from fsens._inputs import DESIGNS, Inputs
from fsens._inputs.blocks import design_to_assume
from fsens._inputs.description import from_description
from fsens._inputs.joint import category_labels, marginal_laws

FORMAT = "fsens.Design"
FORMAT_VERSION = 2  # only a record of chosen runs needs it; any other is written as version 1
RUN = "run"
QUADRATURE, ADAPTIVE = "quadrature", "adaptive"
# Quadrature points carry this column, which stays with them when the record does not.
KIND = "fsens_design"


@dataclass(frozen=True, kw_only=True)
class DesignRecord:
    design: str
    runs: int
    seed: int | None = None
    variate: int | None = None
    order: int | None = None
    checks: int | None = None
    study: dict[str, Any]  # the description of the inputs
    chosen_from: int | None = None  # from this run on, they are no sample of the inputs

    @property
    def kind(self) -> str:
        """What all the runs are analysed as. `design` is that of the first."""
        kind = ADAPTIVE if self.chosen_from else self.design
        has_rows = any("rows" in law for law in self.study["inputs"].values())
        return design_to_assume(marginal_laws(self.inputs()), kind) if has_rows else kind

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.study["inputs"])

    def inputs(self) -> Inputs:
        return from_description(self.study)


def record_path(design: str) -> str:
    return design + ".json"


def write_design(
    path: str, record: DesignRecord, inputs: Inputs, blocks: Iterable[Floats], kept: int = 0
) -> None:
    """The record lands between the last row and the CSV's own landing: no design lacks one.

    The blocks follow the `kept` runs that the file holds, if any.
    """
    with atomic_write(path) as table:
        if kept:
            table.write(read_text(path).rstrip("\n") + "\n")
        write_rows(table, record, inputs, blocks, kept)
        table.flush()
        with atomic_write(record_path(path)) as file:
            fields = heading(FORMAT, FORMAT_VERSION if record.chosen_from else 1) | asdict(record)
            if not record.chosen_from:
                del fields["chosen_from"]
            file.write(json.dumps(fields, indent=1) + "\n")


def write_rows(
    file: IO[str], record: DesignRecord, inputs: Inputs, blocks: Iterable[Floats], kept: int = 0
) -> None:
    for name in inputs.names:
        if name_key(name) in (RUN, name_key(KIND)):
            raise ValueError(f"a design has a column {name!r} of its own; rename that input")
    for name, labels in zip(inputs.names, category_labels(inputs), strict=True):
        for label in (labels or {}).values():
            if isinstance(label, str) and is_missing_label(label.strip()):
                raise ValueError(f"the category {label!r} of {name!r} reads as missing; rename it")
    marked = record.design == QUADRATURE
    writer = csv.writer(file, lineterminator="\n")
    if not kept:
        writer.writerow([RUN, *inputs.names, *[KIND] * marked])
    first = kept + 1
    for block in blocks:
        cells = [_cells(*pair) for pair in zip(block.T, category_labels(inputs), strict=True)]
        cells += [[QUADRATURE] * len(block)] * marked
        writer.writerows(zip(range(first, first + len(block)), *cells, strict=True))
        first += len(block)


def _cells(values: Floats, labels: dict[float, Any] | None) -> list[str]:
    if labels is not None and any(isinstance(label, str) for label in labels.values()):
        return [str(labels[value]) for value in values.tolist()]
    return [numeral(value) for value in values.tolist()]


def read_record(design: str) -> DesignRecord | None:
    """The record beside `design`, if `fsens sample` left one."""
    path = record_path(design)
    if not os.path.isfile(path):
        return None
    text = read_text(path)
    if FORMAT not in text:  # someone else's file
        return None
    damaged = ValueError(f"{path} is damaged; restore it, or run `fsens sample` again as before")
    if not isinstance(fields := json_or_none(text), dict) or "version" not in fields:
        raise damaged
    check_version(path, fields["version"], FORMAT_VERSION)
    first = fields.get("chosen_from")
    is_chosen = fields["version"] > 1 or fields.get("design") == ADAPTIVE
    if (is_chosen or first is not None) and not (type(first) is int and first > 0):
        raise damaged
    match fields:
        case {"design": design, "runs": int(runs), "study": {"inputs": dict(laws)} as study} if (
            design in (*DESIGNS, QUADRATURE, ADAPTIVE)
            and all(isinstance(law, dict) for law in laws.values())
        ):
            options = {key: fields.get(key) for key in ("seed", "variate", "order", "checks")}
            return DesignRecord(
                design=design, runs=runs, study=dict(study), chosen_from=first, **options
            )
    raise damaged
