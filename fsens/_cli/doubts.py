"""Notes on what the columns look like, where a file does not say what they are."""

import re
from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import quoted
from fsens._base.notes import Note
from fsens._data.columns import Column
from fsens._data.runs import Runs, random_rows
from fsens._files.table import are_whole, name_key
from fsens._files.words import FEW_LEVELS

_QUADRATURE_ROWS = 2**14  # enough to see the pattern
_REGRESSION_ROWS, _REGRESSION_COLUMNS = 2000, 100  # these take some milliseconds
# Shares of a column's variance. Inputs are seldom correlated beyond 0.9, and seldom follow outputs.
_EXPLAINED, _EXPLAINED_AFTER_OUTPUT = 0.85, 0.3
_LOG_ODDS = 9.0  # an independent column passes for explained less than once in exp(9) tries
_FAMILY = re.compile(r"(out(put)?|resp(onse)?|obj(ective)?|metric|result)s?(?=[ .:/])|\D+(?=\d+$)")


def other_output_notes(runs: Runs, header: Sequence[str]) -> list[Note]:
    """A note on inputs that are named like an output, or that the other inputs determine."""
    place = {name: i for i, name in enumerate(header)}
    inputs = sorted(runs.inputs, key=lambda column: place[column.name])
    first_output = min(place[column.name] for column in runs.outputs)
    ahead = sum(place[column.name] < first_output for column in inputs)
    if ahead == 0 or (ahead == 1 and _counts_rows(inputs[0].values)):
        inputs, ahead = inputs[::-1], len(inputs)  # this file has its outputs first
    shares = _explained_shares(runs, inputs[-_REGRESSION_COLUMNS:])
    families = {_family(column.name) for column in runs.outputs} - {None}
    kin = [column.name for column in inputs if _family(column.name) in families]
    suspects = set(kin if len(kin) + 1 < len(inputs) else ())  # not where all are P1, P2, ...
    for i, column in enumerate(inputs):
        follows_output = i >= ahead or (i > 0 and inputs[i - 1].name in suspects)
        share, is_continuous = shares.get(column.name, (0, False))
        # Few-valued inputs are often nested in each other.
        is_determined = is_continuous and share > _EXPLAINED
        if is_determined or (follows_output and share > _EXPLAINED_AFTER_OUTPUT):
            suspects.add(column.name)
    if not suspects:
        return []
    names = sorted(suspects, key=place.__getitem__)
    if len(suspects) == 1:
        found, pronoun = "was ranked as an input, but looks like another output", "it"
    else:
        found, pronoun = "were ranked as inputs, but look like other outputs", "them"
    text = f"{quoted(names, 10)} {found}. If so, list {pronoun} in --ignore or --output."
    return [Note(text, "output_as_input", inputs=names)]


def _family(name: str) -> str | None:
    match = _FAMILY.match(name_key(name))
    return match[0] if match else None


def _counts_rows(values: Floats) -> bool:
    return are_whole(values) and bool((np.diff(values) >= 0).all())


def _explained_shares(runs: Runs, columns: Sequence[Column]) -> dict[str, tuple[float, bool]]:
    """Adjusted R^2 of each column's ranks on those before it and their squares, if significant.

    With it comes whether the column has many values.
    """
    rows = np.arange(len(runs))
    if runs.clusters is not None:
        rows = np.sort(np.unique(runs.clusters.values, return_index=True)[1])
    rows = rows[random_rows(len(rows), _REGRESSION_ROWS)]
    n, terms, tested = len(rows), [np.ones(len(rows))], {}
    for column in columns:
        values = column.values[rows]
        present = np.isfinite(values)
        _, codes, counts = np.unique(values[present], return_inverse=True, return_counts=True)
        # A counter follows any input that the runs were sorted by.
        if len(counts) < 2 or (len(counts) == n and _counts_rows(values)) or 2 * len(terms) > n:
            continue
        ranks = np.zeros(n)
        ranks[present] = (np.cumsum(counts) - counts / 2)[codes] / present.sum() - 0.5
        if column.levels is None:
            tested[column.name] = len(terms), len(counts) > min(FEW_LEVELS, n / 2)
        terms += [ranks, ranks**2]
    if not tested:
        return {}
    residuals = np.diag(np.linalg.qr(np.column_stack(terms), mode="r")) ** 2
    shares = {}
    for name, (j, is_continuous) in tested.items():
        unexplained, k = max(residuals[j] / (n * np.var(terms[j])), 1e-300), j - 1
        # Bartlett's statistic, against the bound of Laurent and Massart on chi-squared's tail.
        bound = k + 2 * np.sqrt(k * _LOG_ODDS) + 2 * _LOG_ODDS
        if -(n - 2 - k / 2) * np.log(unexplained) > bound:
            shares[name] = 1 - unexplained * (n - 1) / (n - j), is_continuous
    return shares


def quadrature_notes(runs: Runs) -> list[Note]:
    """A note if the runs look like quadrature points that have lost their marks.

    In those, each input has a central value, which it keeps in far more runs than any other.
    """
    numeric = [column.values for column in runs.inputs if column.levels is None]
    centred = 0
    for column in numeric:
        _, counts = np.unique(column[:_QUADRATURE_ROWS], return_counts=True)
        centre, (second, most) = counts.argmax(), np.sort(np.append(counts, 0))[-2:]
        centred += bool(0 < centre < len(counts) - 1 and most > max(counts.sum() / 4, 1.4 * second))
    # All but one, which may be the run number. Few-valued counts may also peak in the middle.
    if centred < max(2, len(numeric) - 1) or all(are_whole(c[:_QUADRATURE_ROWS]) for c in numeric):
        return []
    text = (
        "Most runs keep some inputs at a central value, as a quadrature or a one-at-a-time design "
        "does. They were taken as a random sample, which gives wrong indices for such a design. "
        "If `fsens sample` made it, name it first: `fsens analyze design.csv results.csv`."
    )
    return [Note(text, "quadrature_as_sample")]
