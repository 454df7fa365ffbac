"""Whether a design on disk can take more runs."""

import csv
import io
import os
from argparse import Namespace

import numpy as np

from fsens._base.arrays import Floats
from fsens._files import read_text
from fsens._files.design import ADAPTIVE, RUN, DesignRecord, read_record, record_path
from fsens._inputs import Inputs
from fsens._inputs.design import GROWING_DESIGNS
from fsens._inputs.joint import category_labels, sampling_design

_RESTORE = "restore the file that `fsens sample` wrote, and keep results in another"
_COMPARED_RUNS = 1000
_ROUNDING = 1e-4  # of an input's range; a spreadsheet may have saved fewer digits


def extendable_record(options: Namespace) -> DesignRecord:
    path = options.output
    record = read_record(path) if os.path.isfile(path) else None
    if record is None:
        lacking = "a design" if path == "-" else f"{path} and {record_path(path)}"
        raise ValueError(f"--extend needs {lacking}; name one that `fsens sample` wrote, with -o")
    if not options.results and (
        record.chosen_from
        or options.above is not None
        or options.below is not None
        or options.design == ADAPTIVE
    ):
        raise ValueError(
            f"the next runs of {path} are chosen from the results so far; name their files after "
            "--results"
        )
    if type(record.seed) is not int or not (options.results or record.design in GROWING_DESIGNS):
        raise ValueError(
            f"{path} is a design of the kind {record.design}, whose rows depend on their number; "
            "only --design random and sobol can be extended"
            + ", unless --results chooses the runs"
            * (record.design == "lhs")
        )
    for flag in ("design", "seed", "variate", "order", "checks"):
        if getattr(options, flag) not in (None, ADAPTIVE, getattr(record, flag)):
            raise ValueError(f"--{flag} differs from that of {path}, which --extend keeps; drop it")
    return record


def rows_held(path: str, record: DesignRecord) -> list[list[str]]:
    """The cells of each run in the file."""
    try:
        header, *rows = list(filter(None, csv.reader(io.StringIO(read_text(path))))) or [[]]
    except csv.Error as error:
        raise ValueError(f"{path} is not CSV ({error}); {_RESTORE}") from None
    if header != [RUN, *record.names]:
        raise ValueError(f"{path} has other columns than its record; {_RESTORE}")
    if not rows or any(
        row[0] != str(i) or len(row) != len(header) for i, row in enumerate(rows, 1)
    ):
        raise ValueError(f"the runs of {path} are cut short, or do not count from 1; {_RESTORE}")
    return rows


def check_drawn(path: str, record: DesignRecord, rows: list[list[str]]) -> None:
    """They must be the first that the record's seed gives."""
    inputs, compared = record.inputs(), rows[:_COMPARED_RUNS]
    drawn = sampling_design(inputs, _COMPARED_RUNS, record.design, record.seed)
    columns = drawn.rows(0, _COMPARED_RUNS).T
    for i, (values, labels) in enumerate(zip(columns, category_labels(inputs), strict=True), 1):
        if labels is None and not _agree([row[i] for row in compared], values):
            raise ValueError(
                f"{record.names[i - 1]!r} of {path} is not what its seed gives here, so new runs "
                f"would not continue it; {_RESTORE}, or use the NumPy and SciPy that drew it"
            )


def values_held(path: str, inputs: Inputs, rows: list[list[str]]) -> Floats:
    """As `Inputs.sample` gives them."""
    x = np.empty((len(rows), len(inputs)))
    for i, labels in enumerate(category_labels(inputs)):
        has_words = any(isinstance(label, str) for label in (labels or {}).values())
        numbers = {str(label): number for number, label in (labels or {}).items()}
        for run, row in enumerate(rows):
            try:
                x[run, i] = numbers[row[i + 1]] if has_words else float(row[i + 1])
            except (KeyError, ValueError):
                x[run, i] = np.nan
    for run, i in np.argwhere(~np.isfinite(x)):
        raise ValueError(
            f"run {run + 1} of {path} has {rows[run][i + 1]!r} for {inputs.names[i]!r}; {_RESTORE}"
        )
    return x


def _agree(cells: list[str], values: Floats) -> bool:
    try:
        written = np.array(cells, dtype=np.float64)
    except ValueError:
        return False
    return np.allclose(written, values[: len(cells)], _ROUNDING, _ROUNDING * np.ptp(values))
