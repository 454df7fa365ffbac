"""The tables of an analysis with a limit: how likely failure is, and where it is likeliest."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from statistics import NormalDist

import numpy as np

from fsens._result.digits import rounded
from fsens._result.estimate import ResultData
from fsens._result.ranking import rank
from fsens._result.tables import MOST_TABLES, RankedTable, level

_MOST_ROWS = 20


def chances(result: ResultData) -> list[tuple[float, float, float]]:
    """The probability and its ends, for each output."""
    found = result.probability
    if found is None:
        return []
    return list(
        zip(*(np.ravel(a).tolist() for a in (found.value, found.low, found.high)), strict=True)
    )


def probability_texts(value: float, low: float, high: float) -> tuple[str, str, str]:
    """Each has its own exponent, since the ends may lie decades apart. They are rounded outward."""
    error = (high - low) / 4
    digits = (
        math.floor(math.log10(value)) - math.floor(math.log10(error)) + 1 if value and error else 2
    )
    digits = min(max(digits, 2), 6)

    def text(number: float, rounding: str) -> str:
        kept = float(Context(digits, rounding).plus(Decimal(f"{number:.12g}")))
        if 0 < kept < 1e-3:
            return f"{kept:.{digits - 1}e}".replace("e-0", "e-")
        return f"{kept:#.{digits}g}" if 0 < kept < 1 else f"{kept:g}"

    return text(value, ROUND_HALF_EVEN), text(low, ROUND_FLOOR), text(high, ROUND_CEILING)


def reliability_texts(value: float, low: float, high: float) -> tuple[str, str, str]:
    """The normal score beyond which that probability lies."""
    return rounded(
        *(
            0 - NormalDist().inv_cdf(p) if 0 < p < 1 else math.copysign(math.inf, 0.5 - p)
            for p in (value, high, low)
        )
    )


def _cells(value: float, low: float, high: float) -> list[str]:
    if (low, high) == (0, 1):
        return ["unknown", "[0, 1]", "", ""]
    chance, index = probability_texts(value, low, high), reliability_texts(value, low, high)
    best = (chance[0], index[0]) if 0 < value < 1 else ("every run" if value else "none seen", "")
    return [best[0], f"[{chance[1]}, {chance[2]}]", best[1], f"[{index[1]}, {index[2]}]"]


def probability_tables(result: ResultData) -> list[RankedTable]:
    """One, or none without a limit. Of many outputs, the likeliest to fail come first."""
    found = chances(result)
    order = list(range(len(found)))
    if len(found) > MOST_TABLES:
        order.sort(key=lambda o: -found[o][0])
    rows = [[result.outputs[o], *_cells(*found[o])] for o in order[: _MOST_ROWS + 1]]
    interval = f"{level(result)} interval"
    header = ["event", "probability", interval, "reliability index", interval]
    kinds = ["text"] * 5
    table = RankedTable("Probability of failure", header, kinds, rows, [True] * len(rows), "")
    return [table.head(_MOST_ROWS)] if rows else []


def point_tables(result: ResultData, output: int) -> list[RankedTable]:
    """One with a column for each way in which that output fails, or none if none is known."""
    if result.joint_output or not result._failure_points or not result._failure_points[output]:
        return []
    points = sorted(result._failure_points[output], key=lambda point: -point.share)
    ranked = (name for name in rank(result, output).names if name in points[0].values)
    rows = [
        ["share of the probability", *(f"{point.share:.0%}" for point in points)],
        ["distance in normal scores", *(f"{point.distance:.2f}" for point in points)],
    ]
    for name in dict.fromkeys([*ranked, *points[0].values]):
        values = (point.values.get(name, "") for point in points)
        rows.append(
            [
                name,
                *(f"{float(f'{v:.5g}'):.9g}" if isinstance(v, float) else str(v) for v in values),
            ]
        )
    caption = f"Likeliest {'points' if points[1:] else 'point'} of {result.outputs[output]}"
    header = ["way to fail", *(str(k + 1) for k in range(len(points)))]
    kinds = ["text"] * len(header)
    return [RankedTable(caption, header, kinds, rows, [True] * len(rows), "").head(2 + _MOST_ROWS)]


def with_failures(
    result: ResultData, by_output: list[list[RankedTable]]
) -> list[list[RankedTable]]:
    """The probabilities, then each output's tables and its points. A set shares one caption."""
    sets = [probability_tables(result)]
    for output, own in enumerate(by_output):
        sets += [own, point_tables(result, output) if len(result.outputs) <= MOST_TABLES else []]
    return list(filter(None, sets))
