"""Whether a design on disk can take more runs."""

import csv
import io
import os
from argparse import Namespace

import numpy as np

from fsens._base.arrays import Floats
from fsens._files import read_text
from fsens._files.design import RUN, DesignRecord, read_record, record_path
from fsens._inputs.design import GROWING_DESIGNS
from fsens._inputs.joint import category_labels, sampling_design

_COMPARED_RUNS = 1000
_ROUNDING = 1e-4  # of an input's range; a spreadsheet may have saved fewer digits


def extendable_record(options: Namespace) -> DesignRecord:
    path = options.output
    record = read_record(path) if os.path.isfile(path) else None
    if record is None:
        lacking = "a design" if path == "-" else f"{path} and {record_path(path)}"
        raise ValueError(f"--extend needs {lacking}; name one that `fsens sample` wrote, with -o")
    if record.design not in GROWING_DESIGNS or type(record.seed) is not int:
        raise ValueError(
            f"{path} is a design of the kind {record.design}, whose rows depend on their number; "
            "only --design random and sobol can be extended"
        )
    for flag in ("design", "seed", "variate", "order", "checks"):
        if getattr(options, flag) not in (None, getattr(record, flag)):
            raise ValueError(f"--{flag} differs from that of {path}, which --extend keeps; drop it")
    return record


def runs_held(path: str, record: DesignRecord) -> int:
    """How many runs the file has, which must be the first that its record gives."""
    remedy = "restore the file that `fsens sample` wrote, and keep results in another"
    try:
        header, *rows = list(filter(None, csv.reader(io.StringIO(read_text(path))))) or [[]]
    except csv.Error as error:
        raise ValueError(f"{path} is not CSV ({error}); {remedy}") from None
    if header != [RUN, *record.names]:
        raise ValueError(f"{path} has other columns than its record; {remedy}")
    if not rows or any(
        row[0] != str(i) or len(row) != len(header) for i, row in enumerate(rows, 1)
    ):
        raise ValueError(f"the runs of {path} are cut short, or do not count from 1; {remedy}")
    inputs, compared = record.inputs(), rows[:_COMPARED_RUNS]
    drawn = sampling_design(inputs, _COMPARED_RUNS, record.design, record.seed)
    columns = drawn.rows(0, _COMPARED_RUNS).T
    for i, (values, labels) in enumerate(zip(columns, category_labels(inputs), strict=True), 1):
        if labels is None and not _agree([row[i] for row in compared], values):
            raise ValueError(
                f"{header[i]!r} of {path} is not what its seed gives here, so new runs would not "
                f"continue it; {remedy}, or use the NumPy and SciPy that drew it"
            )
    return len(rows)


def _agree(cells: list[str], values: Floats) -> bool:
    try:
        written = np.array(cells, dtype=np.float64)
    except ValueError:
        return False
    return np.allclose(written, values[: len(cells)], _ROUNDING, _ROUNDING * np.ptp(values))
