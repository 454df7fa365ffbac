"""Which inputs can be fixed. A small index only proposes one: they must pass a check together."""

from collections.abc import Container, Iterator
from itertools import compress
from statistics import NormalDist

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import in_words
from fsens._data.runs import Runs, random_rows
from fsens._estimators.surrogate.kept import Surrogate
from fsens._result import Result
from fsens._result.failures import chances
from fsens._result.ranking import by_output
from fsens._result.tables import MOST_TABLES

# An index is small under the usual limit for screening, and well under the leading input's: for a
# rare event every delta is small.
_NEGLIGIBLE, _SHARE_OF_LEADER = 0.05, 0.25
_OF_TOTAL = 4  # fixing errs by twice the total index on average, and by this at the tip of a V
_SCREENING = ("sobol_total", "sobol_first", "shapley", "target", "delta", "mu_star")
_OF_TAIL = 0.2  # a share of this over the squared reliability index moves a probability by a tenth
_FITTED, _TESTED = 400, 2**14  # runs
_MOST_NAMED = 20


def fixing_advice(
    result: Result, runs: Runs | None = None, cases: Runs | None = None
) -> Iterator[str]:
    """Paragraphs. `cases` show how the inputs are distributed."""
    if not (indices := [name for name in _SCREENING if name in result]):
        yield "These indices cannot tell. Ask for delta or sobol_total too."
        return
    small = np.logical_and.reduce([_is_small(result, name) for name in indices])
    members = [(result._members or {}).get(name, (name,)) for name in result.names]
    stuck = {c.name for c in runs.inputs if np.ptp(c.values) == 0} if runs else set()  # not tried
    small &= [stuck.isdisjoint(own) for own in members]
    dependent = _dependent(result, cases)
    linked = small & np.array([not dependent.isdisjoint(own) for own in members])
    small &= ~linked

    def named(rows: Array) -> str:
        return in_words(compress(result.names, rows), _MOST_NAMED)

    # With independent inputs, the total indices add to at least that of their group.
    most, fixed = _most_lost(result), np.zeros_like(small)
    totals, surer = np.ones((len(small), 1)), small & ~by_output(result.significant).any(axis=1)
    if "sobol_total" in result:
        totals = _OF_TOTAL * by_output(result["sobol_total"].high)
        order = np.lexsort((totals.max(axis=1), ~small))
        proven = order[small[order] & (totals[order].cumsum(axis=0) < most).all(axis=1)]
        surer = np.isin(np.arange(len(small)), proven) if len(proven) else surer
    for rows in filter(np.any, [small, surer][: 1 + (small != surer).any()]):
        lost = float(totals[rows].sum(axis=0).max())
        if lost >= most and runs and cases:
            lost = _lost(runs, cases, {name for own in compress(members, rows) for name in own})
        if lost < most:
            fixed, their = rows, "their medians" if rows.sum() > 1 else "its median"
            whose = "any output's" if len(result.outputs) > 1 else "the output's"
            share = f"{np.ceil(round(1000 * lost, 6)) / 10 or 0.1:g}% of {whose} variance"
            yield f"{named(rows)} can be fixed at {their}: the squared error stays under {share}."
            break
    else:
        yield "No input is known to be safe to fix."
    if (unsure := small & ~fixed).any():
        remedy = "more runs may tell" if "sobol_total" in result else "sobol_total may tell"
        yield (
            f"The effect of {named(unsure)} looks small, but these runs do not show that "
            f"fixing is safe; {remedy}."
        )
    if linked.any():
        yield (
            f"Keep {named(linked)}: where inputs depend on each other, a small index may only mean "
            "that the others stand in for one."
        )


def _is_small(result: Result, index: str) -> Array:
    """For all outputs that vary. A tail needs more than the check of the variance shows."""
    value, high = by_output(result[index].value), by_output(result[index].high)
    value, high = (a[:, high.any(axis=0) | ~high.any()] for a in (value, high))
    leader = _SHARE_OF_LEADER * value.max(axis=0)
    limit = leader if index == "mu_star" else np.minimum(_NEGLIGIBLE, leader)
    small = (high < limit) | ((value < limit / 2) & (result.probability is None))
    return np.asarray(small.all(axis=1))


def _most_lost(result: Result) -> float:
    rarest = min((min(p, 1 - p) for p, *_ in chances(result) if 0 < p < 1), default=0.25)
    return min(_NEGLIGIBLE, _OF_TAIL / (NormalDist().inv_cdf(rarest) ** 2 + 1e-9))


def _dependent(result: Result, cases: Runs | None) -> set[str]:
    """Those that a note names, and those that all others predict, as with shares that add up."""
    names = {n for note in result.notes if note.code == "dependent_inputs" for n in note.inputs}
    if cases is None or len(cases) < 2 * len(cases.inputs):
        return names
    x = np.array([c.values for c in cases.take(random_rows(len(cases), _TESTED)).inputs], float)
    x = np.ldexp(x, -np.frexp(np.abs(x).max(axis=1, keepdims=True))[1])  # squares may overflow
    x -= x.mean(axis=1, keepdims=True)
    x /= np.linalg.norm(x, axis=1, keepdims=True) + 1e-300
    (d, n), inverse = x.shape, np.linalg.inv(x @ x.T + 1e-9 * np.eye(len(x)))
    by_chance = (d + 4 * np.sqrt(2 * d)) / min(n, result.effective_n)
    explained = x.any(axis=1) * (1 - 1 / inverse.diagonal())
    return names | set(compress(cases.names, explained > by_chance + _NEGLIGIBLE))


def _lost(runs: Runs, cases: Runs, names: set[str]) -> float:
    """How far fixing those moves a fit to the runs, plus what it misses, over the variance."""
    runs, cases = runs.valid("drop"), cases.take(random_rows(len(cases), _TESTED))
    runs = runs.take(np.random.default_rng(0).permutation(random_rows(len(runs), _TESTED)))
    if len(runs.outputs) > MOST_TABLES or not len(runs):
        return 1.0

    def table(rows: Runs, fixed: Container[str] = ()) -> dict[str, Array]:
        found = {}
        for c in rows.inputs:
            x = (
                np.full(len(rows), np.sort(c.values)[len(rows) // 2])
                if c.name in fixed
                else c.values
            )
            found[c.name] = np.array(list(map(str, c.levels)))[x.astype(np.intp)] if c.levels else x
        return found

    worst = 0.0
    for y in (c.values / np.ptp(c.values) for c in runs.outputs if np.ptp(c.values)):
        try:
            fit = Surrogate.from_data(table(runs.take(slice(_FITTED))), y[:_FITTED])
            missed = max(fit.error**2 * y.var(), np.mean((fit(table(runs)) - y) ** 2))
            free, held = fit(table(cases)), fit(table(cases, names))
        except ValueError:  # too few runs, or a category that the fit has not seen
            return 1.0
        # A mean of n squared normal errors has a relative standard error of sqrt(2 / n).
        lost = (np.mean((held - free) ** 2) + missed) * (1 + 2 * np.sqrt(2 / len(y)))
        if (worst := max(worst, float(lost / (free.var() + 1e-300)))) >= _NEGLIGIBLE:
            break
    return worst
