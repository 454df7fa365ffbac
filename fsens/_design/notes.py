"""What the diagnosis says of the runs, each with what to do."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._base.runtime import isa
from fsens._data.ranks import LEAST_IN_CATEGORY, MOST_CATEGORIES, Ranked, counts_rows, positions
from fsens._data.runs import random_rows
from fsens._design.dependence import Dependence
from fsens._design.evidence import LAST_DIGITS
from fsens._design.ranked_runs import RankedRuns
from fsens._kernels import copula as kernels

_NOTABLE_CORRELATION = 0.2
_SINGLE_ROUNDING = 2.0**-20  # as LAST_DIGITS, in single precision
_SHARED = "share input values, as repeats, replicates and Saltelli designs do"
_CAUSES = {
    "antithetic": "mirror each other, as antithetic pairs do",
    "chain": "follow from the rows before, as in a chain or a time series",
    "clusters": "come in the clusters that were declared",
    "near_repeats": "nearly repeat each other",
    "time_steps": "are the time steps of one run",
}


def about_columns(ranked: RankedRuns, effective_n: int) -> Iterator[Note]:
    inputs, outputs = ranked.sample[: len(ranked.inputs)], ranked.sample[len(ranked.inputs) :]
    pooled = [
        v
        for v in ranked.sample
        if v.values.is_categorical
        and len(v.values) > 1
        and (v.values.counts.min() < LEAST_IN_CATEGORY or len(v.values) > MOST_CATEGORIES)
    ]
    if pooled:
        yield Note(
            f"The rarest categories of {quoted(v.column.name for v in pooled)} have too few runs "
            "to be told apart, and count as one. Merge them in a way that makes sense, or leave "
            "out a column of labels.",
            "rare_categories",
            inputs=[v.column.name for v in pooled if v in inputs],
            outputs=[v.column.name for v in pooled if v in outputs],
        )
    counters = [v.column.name for v in inputs if len(v) > 20 and counts_rows(v)]
    if counters:
        yield Note(
            f"{quoted(counters)} looks like a run number. If it is, leave it out: its index only "
            "tells whether the output drifts with the order of the runs.",
            "run_number",
            inputs=counters,
        )
    pairs = _dependent_inputs([v for v in inputs if len(v.values) > 1], effective_n)
    if pairs:
        named = listing((f"{one!r} and {other!r}" for one, other in pairs), most=3)
        yield Note(
            f"Some inputs depend on each other ({named}). The index of each "
            "includes what it carries of the others; hold one fixed with given= to separate them.",
            "dependent_inputs",
            inputs=dict.fromkeys(chain(*pairs)),
        )
    rounded = [v.column.name for v in outputs if _differs_by_rounding(v)]
    if rounded:
        yield Note(
            f"Many values of {quoted(rounded)} differ only in their last digits. If that is "
            "rounding error, the table shows it as an effect of the inputs: round the output to "
            "the digits that mean something, and analyse it again.",
            "rounding_error",
            outputs=rounded,
        )


def about_dependence(
    found: Dependence, rows: int, effective_n: int, *, is_guess: bool
) -> Iterator[Note]:
    if found.labels is not None:
        overrule = ' If they are independent, pass design="random".'
        yield Note(
            f"Some rows {_CAUSES.get(found.kind, _SHARED)}. They were treated as dependent: the "
            f"{rows:,} rows count as about {effective_n:,} independent runs, and the intervals "
            f"allow for that.{overrule * (is_guess and found.kind != 'clusters')}",
            "dependent_rows",
            is_doubt=is_guess or found.kind != "chain" or effective_n < rows,
        )
    if found.may_be_chain:
        yield Note(
            "Neighbouring rows are alike, which was put down to sorting, so their order played no "
            'part. If each run follows from the one before, pass design="chain".',
            "sorted_rows",
            is_doubt=False,
        )


def _differs_by_rounding(output: Ranked) -> bool:
    """Whether many runs take a few values that lie within rounding error of each other."""
    values = output.values
    if values.is_categorical or not 1 < len(values) < values.n:
        return False
    distinct = values.distinct / 2  # halved against overflow
    is_single = output.column.values.dtype == np.float32
    slack = np.abs(distinct).max() * (_SINGLE_ROUNDING if is_single else LAST_DIGITS)
    ends = np.searchsorted(distinct, distinct + slack, side="right")
    total = np.append(0, np.cumsum(values.counts))
    near, kinds = total[ends] - total[:-1], ends - np.arange(len(values))
    # A heavy tail also crowds values together, but rounding leaves few distinct ones.
    start = int(np.argmax(near * (kinds > 1) * (near >= 4 * kinds)))
    own = values.counts[start : ends[start]]
    is_whole = bool((values.distinct == np.rint(values.distinct)).all())
    return (
        bool(own.sum() - own.max() >= 0.02 * values.n and own.sum() >= 4 * len(own))
        and not is_whole
    )


def _dependent_inputs(inputs: Sequence[Ranked], effective_n: int) -> list[list[str]]:
    """Pairs of inputs whose ranks, or distances from the median, are clearly correlated."""
    most_products = 2e8  # keeps this check far cheaper than the analysis
    kinds = 2 if len(inputs) <= 64 else 1
    rows = min(600, int(most_products / max(kinds * len(inputs), 1) ** 2))
    if len(inputs) < 2 or rows < 50:
        return []
    part = random_rows(len(inputs[0]), rows)
    ranks = positions(inputs, [v.column.values[part] for v in inputs])
    lines = np.concatenate([ranks, np.abs(ranks - 0.5)][:kinds])
    correlation = np.abs(kernels.correlate(lines, isa()))
    noise = math.sqrt(
        2
        * math.log(1000 * correlation.size)
        * (1 / len(part) + 1 / effective_n - 1 / max(len(inputs[0]), effective_n))
    )
    least = max(_NOTABLE_CORRELATION, noise)
    if correlation.max() <= least:
        return []
    correlation = (correlation + correlation.T).reshape(kinds, -1, kinds, len(inputs))
    strongest = np.triu(correlation.max(axis=(0, 2)), 1)
    pairs = np.argwhere(strongest > least).tolist()
    pairs.sort(key=lambda pair: -strongest[pair[0], pair[1]])
    return [[inputs[i].column.name for i in pair] for pair in pairs]
