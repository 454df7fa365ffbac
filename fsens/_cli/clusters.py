"""A run number that repeats: its rows are the steps or replicates of one run."""

from argparse import Namespace

import numpy as np

from fsens._analysis.losses import FEWEST_RUNS
from fsens._base.notes import Note
from fsens._estimators.registry import method_named
from fsens._files import Table
from fsens._files.ids import read_ids, says_run
from fsens._files.table import are_whole


def numbers_clusters(
    table: Table, key: int, is_variable: bool, options: Namespace, notes: list[Note]
) -> bool:
    """Whether the run numbers in column `key` repeat, and are to be taken as the clusters."""
    try:
        ids = read_ids(table, key, whole=False)  # of a large file, the first block must do
    except (ValueError, TypeError):
        return False  # its faults matter only if it is used
    name, present = table.names[key], ids.values[np.isfinite(ids.values)]
    count, rows = len(np.unique(present)), len(ids.values)
    # "case" or "task" may as well name an input, and then has few values.
    is_sure = says_run(name) or options.run is not None
    if not (2 if is_sure else FEWEST_RUNS) <= count < len(present) or not are_whole(present):
        return False
    first = "first " if rows < table.rows else ""
    found = f"{name!r} repeats: it has {count:,} values in the {first}{rows:,} rows."
    if "clusters" not in method_named(options.method).options:
        remedy = f"use the default method with --cluster {name!r}"
    elif is_variable or not is_sure or count < FEWEST_RUNS or len(present) < rows:
        remedy = f"pass --cluster {name!r}"
    else:
        text = (
            f"{found} The rows of each were taken as one run, as --cluster {name!r} does. "
            "If they are independent, rename the column or list it in --inputs."
        )
        notes.append(Note(text, "repeated_run_numbers"))
        return True
    text = (
        f"{found} Every row counted as an independent run. If rows with one value are steps or "
        f"replicates of one run, the intervals and p-values claim too much; {remedy}."
    )
    notes.append(Note(text, "repeated_run_numbers"))
    return False
