"""Outputs such as -1 or 1e30, which solvers write in place of the result of a failed run."""

import math
import re
from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing
from fsens._base.notes import Note
from fsens._data.columns import Column

# Rows to look at, as fractions of all. Steps of the golden ratio resonate with no design, and these
# many see a placeholder in 1% of the runs 99 times in 100.
_LOOKED_AT = np.sort(np.arange(512) * (math.sqrt(5) - 1) / 2 % 1)
_MOST_READ_WHOLE = 2048  # from here on, those fractions fall on distinct rows

_USUAL = re.compile(r"-[129]|-10+|10{3,}|-(\d)\1+(\.\1+)?|-?9{2,}(\.9+)?|-999\.25")
_INTEGER_LIMITS = {-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1}
_HUGE = 9e18  # the limits of int64, and the fill values of floats
_MOST_KINDS = 3  # of placeholders at one end, such as -1 and -2 for two ways to fail

# Gaps are measured in the width of the nearest other values. A tail as heavy as 1/y leaves one of
# g widths below a cap that k runs reach with a chance of about (1 + g)^-k.
_FALSE_ALARMS = 1e-4
_LEAST_GAP = 3
_FEWEST_REPEATS = 3  # two equal values may be rounding
_FEW_VALUES, _LEAST_GAP_IF_FEW = 10, 50  # the values of a discrete output may lie anywhere


def placeholder_notes(outputs: Sequence[Column]) -> list[Note]:
    """A note if a value that is often a placeholder lies far from the rest of an output."""
    n = len(outputs[0].values)
    rows = slice(None) if n <= _MOST_READ_WHOLE else (_LOOKED_AT * n).astype(np.intp)
    found = {
        column.name: f"{column.name!r} {finding}"
        for column in outputs
        if column.levels is None and (finding := _finding(column.values[rows]))
    }
    text = (
        f"The output {listing(found.values(), most=3)}. If such a value marks failed runs, it "
        'distorts the result: replace it with NaN, and pass on_invalid="drop".'
    )
    return [Note(text, "placeholder_values", outputs=found)] if found else []


def _finding(values: Array) -> str | None:
    values = values[np.isfinite(values)]
    for sign, extreme in ((1, values.argmin), (-1, values.argmax)) if len(values) else ():
        if _is_usual(values.item(extreme())):
            distinct, counts = np.unique(sign * values.astype(np.float64), return_counts=True)
            if kinds := _far_kinds(distinct.tolist(), counts, sign):
                marks = " or ".join(_digits(sign * value) for value in distinct[:kinds])
                share = float(f"{100 * counts[:kinds].sum() / len(values):.1g}")
                return (
                    f"is {marks} in about {min(share, 99):g}% of the runs, and otherwise no "
                    f"{'less' if sign > 0 else 'more'} than about {sign * distinct[kinds]:.3g}"
                )
    return None


def _is_usual(value: float) -> bool:
    return abs(value) > _HUGE or value in _INTEGER_LIMITS or bool(_USUAL.fullmatch(_digits(value)))


def _digits(value: float) -> str:
    return f"{value:.7g}" if value % 1 or abs(value) > _HUGE else f"{value:.0f}"  # float32 has 7


def _far_kinds(distinct: list[float], counts: Array, sign: int) -> int:
    """How many of the least values are placeholders. The output's own are `sign` times these."""
    usual = [_is_usual(sign * value) for value in distinct[: _MOST_KINDS + 1]]
    if all(usual):
        return 0
    kinds = usual.index(False)
    mark, others = distinct[kinds - 1], distinct[kinds:]
    repeats, gap = int(counts[:kinds].sum()), others[0] - mark
    if len(others) < 2:
        return 0
    if len(others) < _FEW_VALUES:
        size = max(abs(others[0]), abs(others[-1]))
        return kinds * (sign > 0 > mark and gap > _LEAST_GAP_IF_FEW * size)
    nearest = max(_FEW_VALUES, len(others) // 10)
    width = others[nearest - 1] - others[0]
    is_far = gap > width * max(_LEAST_GAP, _FALSE_ALARMS ** (-1 / repeats))
    # The only negative value needs less of a gap, as long as it is no mere step of a count.
    is_alone_below_zero = sign > 0 and mark < 0 <= others[0] and repeats >= _FEWEST_REPEATS
    step = width / (nearest - 1)
    return kinds * (is_far or (is_alone_below_zero and gap > _LEAST_GAP * step))
