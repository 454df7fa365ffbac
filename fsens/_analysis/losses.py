"""What the user is told of the runs that were left out."""

from collections.abc import Iterator, Sequence

import numpy as np

from fsens._base.checks import counted, listing, quoted
from fsens._base.notes import Note
from fsens._data.gaps import RunCounts, gaps_of, worst_columns
from fsens._data.runs import Runs

FEWEST_RUNS = 5
_MOST_COUNTS_SHOWN = 12


class TooFewRuns(ValueError):
    """More runs would mend it."""


def enough_runs(valid: Runs, offered: int, to_blame: Sequence[tuple[str, int]] = ()) -> Runs:
    if len(valid) < FEWEST_RUNS:
        left = f"only {len(valid)} of {offered} runs are valid" if len(valid) < offered else ""
        remedy = f"pass at least {FEWEST_RUNS}, and some hundreds for a firm ranking"
        if to_blame and offered >= FEWEST_RUNS:
            left += f", for lack of values in {gaps_of(to_blame)}"
            remedy = "leave out such columns, or fill their gaps"
        raise TooFewRuns(f"too few runs: {left or f'there are {offered}'}; {remedy}")
    if valid.clusters is not None and np.ptp(valid.clusters.values) == 0:
        raise ValueError(
            f"clusters gives all {len(valid)} valid runs one label, so none is independent of "
            "another; pass at least two distinct labels, or leave clusters out"
        )
    return valid


def loss_notes(runs: Runs, counts: RunCounts, why_shared: str) -> Iterator[Note]:
    """`why_shared` says why outputs had to share their runs, if that cost them any."""
    if counts.used < counts.offered:
        yield Note(
            f"Left out {counts.offered - counts.used} of {counts.offered} runs that hold missing "
            f"or non-finite values. The gaps are in {gaps_of(worst_columns(runs, counts.gaps))}.",
            "runs_left_out",
        )
    if counts.kept.min() < counts.used:
        names: dict[int, list[str]] = {}
        for column, kept in zip(runs.outputs, counts.kept.tolist(), strict=True):
            names.setdefault(kept, []).append(repr(column.name))
        each = [f"{kept} for {listing(names[kept])}" for kept in sorted(names)]
        if len(each) > _MOST_COUNTS_SHOWN:
            each[_MOST_COUNTS_SHOWN - 1 :] = [f"up to {max(names)} for the others"]
        yield Note(
            f"Each output kept the runs in which it has a value: {'; '.join(each)}. "
            "Its indices hold for those runs only.",
            "runs_left_out",
            outputs=[
                c.name for c, k in zip(runs.outputs, counts.kept, strict=True) if k < counts.used
            ],
        )
    if why_shared and (lost := counts.usable - counts.kept).any():
        losers = [runs.outputs[o].name for o in np.flatnonzero(lost)]
        yield Note(
            f"Gaps in other outputs cost {quoted(losers)} up to "
            f"{counted(int(lost.max()), 'run')}, since {why_shared}. To keep those runs, analyse "
            "each output alone.",
            "runs_left_out",
            outputs=losers,
        )
