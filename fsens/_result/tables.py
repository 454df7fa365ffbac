"""What the ranked tables say, whether they end up as text or as HTML."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._result.digits import p_value_text, rounded
from fsens._result.estimate import Estimate, ResultData
from fsens._result.ranking import output_labels, output_weights, overall_order, rank
from fsens._result.ranks import open_ranks

NOISE = "may be noise"
MOST_TABLES = 8  # more outputs than this share one summary
_FULL_ROWS = 40  # a longer table leaves out what may be noise,
_LEAST_ROWS = 10  # but keeps this many rows at its top


@dataclass(frozen=True)
class RankedTable:
    """Cells of raw text. The first column holds names."""

    caption: str
    header: list[str]
    kinds: list[str]  # of each column: "text" or "number"
    rows: list[list[str]]
    significant: list[bool]  # of each row
    left_out: str

    def head(self, most: int) -> "RankedTable":
        if len(self.rows) <= most:
            return self
        left_out = f"... and more: only the first {most:,} are shown"
        return replace(
            self, rows=self.rows[:most], significant=self.significant[:most], left_out=left_out
        )


def tables(result: ResultData, indices: Sequence[str]) -> list[RankedTable]:
    """A table for each output, or one summary of many."""
    count = len(output_labels(result))
    if count > MOST_TABLES:
        return [summary_table(result, indices)]
    return [output_table(result, output, indices) for output in range(count)]


def output_table(
    result: ResultData, output: int, indices: Sequence[str], *, whole: bool = False
) -> RankedTable:
    ranked = rank(result, output)
    shown = _rows_to_show(ranked.significant, whole)
    rows = []
    for i in shown:
        cells = [ranked.names[i]]
        for index in indices:
            estimate = ranked.indices[index]
            value, low, high = rounded(estimate.value[i], estimate.low[i], estimate.high[i])
            cells += [value, f"[{low}, {high}]"]
        rows.append(
            [*cells, p_value_text(ranked.p_value[i]), "" if ranked.significant[i] else NOISE]
        )
    interval = f"{level(result)} interval"
    return RankedTable(
        f"Output {ranked.output}",
        ["input", *(title for index in indices for title in (index, interval)), "p-value", ""],
        ["text", *["number", "text"] * len(indices), "number", "text"],
        rows,
        ranked.significant[shown].tolist(),
        _left_out(len(ranked.names) - len(shown)),
    )


def summary_table(
    result: ResultData, indices: Sequence[str], *, whole: bool = False
) -> RankedTable:
    order = overall_order(result)
    moved = result.significant.sum(axis=1)[order]
    shown = _rows_to_show(moved > 0, whole)
    first = result[indices[0]]
    rows = []
    for i, count in zip(order[shown], moved[shown], strict=True):
        means = [_mean_text(result[index], i, output_weights(result, index)) for index in indices]
        peak = _peak(first, i)
        value, low, high = rounded(first.value[i, peak], first.low[i, peak], first.high[i, peak])
        at_peak = [value, f"[{low}, {high}]", result.outputs[peak]]
        rows.append([result.names[i], *means, *at_peak, str(count), "" if count else NOISE])
    titles = [
        f"mean {index}" if output_weights(result, index) is None else f"{index} of all"
        for index in indices
    ]
    peak_titles = [f"greatest {indices[0]}", f"{level(result)} interval", "at output"]
    return RankedTable(
        f"{len(result.outputs):,} outputs, {result.outputs[0]} to {result.outputs[-1]}",
        ["input", *titles, *peak_titles, "outputs moved", ""],
        ["text", *["number"] * len(indices), "number", "text", "text", "number", "text"],
        rows,
        (moved[shown] > 0).tolist(),
        _left_out(len(order) - len(shown)),
    )


def _peak(estimate: Estimate, row: int) -> int:
    """The output with the greatest index. A constant one, exactly 0, tells nothing of the input."""
    value, high = estimate.value[row], estimate.high[row]
    return int(np.lexsort((-high, -value, (value == 0) & (high == 0)))[0])


def _mean_text(estimate: Estimate, row: int, weights: Array | None) -> str:
    """One input's mean over the outputs, with the digits that its mean interval supports."""
    parts = (estimate.value, estimate.low, estimate.high)
    return rounded(*(np.average(part[row], weights=weights) for part in parts))[0]


def _rows_to_show(significant: Array, whole: bool) -> Array:
    rows = np.arange(len(significant))
    return rows if whole or len(rows) <= _FULL_ROWS else rows[significant | (rows < _LEAST_ROWS)]


def _left_out(count: int) -> str:
    return f"... and {count:,} more that {NOISE}" if count else ""


def level(result: ResultData) -> str:
    return f"{100 * result.confidence:.10g}%"


def given_clause(result: ResultData) -> str:
    return f", given {listing(result.given, most=10)}" if result.given else ""


def heading(result: ResultData) -> str:
    text = f"Sensitivity from {result.n:,} runs, method {result.method}{given_clause(result)}"
    if (whole := result.evpi) is None:
        return text
    value, low, high = rounded(*map(float, (whole.value, whole.low, whole.high)))
    return f"{text}. Learning everything is worth {value} [{low}, {high}]"


def legend(result: ResultData, shown: Sequence[RankedTable]) -> list[str]:
    """What the marks in the tables mean."""
    if all(all(table.significant) and not table.left_out for table in shown):
        return []
    tests = result.p_value.size
    allowing = f", allowing for {tests:,} tests (Holm)" if tests > 1 else ""
    return [f'"{NOISE}": not significant at {100 * (1 - result.confidence):.8g}%{allowing}.']


def rank_remarks(result: ResultData) -> list[str]:
    """A line for each of a few outputs whose ranking is open."""
    count = len(output_labels(result))
    lines = (" ".join(open_ranks(result, o)) for o in range(count if count <= MOST_TABLES else 0))
    return list(filter(None, lines))


def abridged(result: ResultData, shown: Sequence[RankedTable]) -> bool:
    """Whether the tables hold less than the whole result."""
    return len(output_labels(result)) > MOST_TABLES or any(table.left_out for table in shown)
