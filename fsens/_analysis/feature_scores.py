"""A score function for scikit-learn's feature selection."""

import math
from typing import Any

import numpy as np

from fsens._analysis.driver import analyze_runs
from fsens._analysis.options import check_options
from fsens._base.arrays import Floats
from fsens._data.columns import Column, Keys, as_keys
from fsens._data.containers import as_array, split_columns
from fsens._data.objects import are_digits
from fsens._data.pairing import pairing_notes
from fsens._data.runs import Runs, read_runs
from fsens._divergence import Divergence


def feature_scores(
    X: Any,
    y: Any,
    *,
    index: str | Divergence = "delta",
    categorical: Keys | None = None,
    design: str = "auto",
    threads: int | None = None,
) -> tuple[Floats, Floats]:
    """Scores and p-values of features, for `SelectKBest`, `SelectFdr` and their kin.

    Parameters
    ----------
    X : (n, d) array, sparse matrix or data frame
    y : (n,) or (n, m) array
        Numbers or class labels. Whole numbers are labels if they take at most sqrt(n) values.
        Several columns count as one vector.
    index : name or Divergence
        The score. Set options with `functools.partial`.
    categorical, design, threads
        As in `analyze`.

    Returns
    -------
    scores, p_values : (d,) arrays

    Examples
    --------
    >>> X = np.random.default_rng(1).normal(size=(1000, 3))
    >>> scores, p_values = feature_scores(X, abs(X[:, 1]) > 1)
    >>> int(scores.argmax())
    1
    """
    if not isinstance(index, str | Divergence):
        raise TypeError(f"index is {index!r}; pass one name or Divergence, to be the score")
    labelled = [*as_keys(() if categorical is None else categorical), *_coded_targets(y)]
    runs = read_runs(X.toarray() if hasattr(X, "toarray") else X, y, None, labelled)
    runs = Runs(runs.inputs, tuple(map(_as_target, runs.outputs)), flat_output=True)
    options = check_options(
        runs.names, index=index, joint_output=len(runs.outputs) > 1, design=design, threads=threads
    )
    result = analyze_runs(runs, options, pairing_notes(X=X, y=y))
    (estimate,) = result.indices.values()
    return np.array(estimate.value), np.array(result.p_value)


def _coded_targets(y: Any) -> list[int]:
    """The columns of `y` that hold digits as text, by their positions from the end."""
    columns = [as_array(values, "y") for values in split_columns(y, "y").values]
    return [i - len(columns) for i, values in enumerate(columns) if are_digits(values)]


def _as_target(column: Column) -> Column:
    values = column.values
    whole = np.array_equal(values, np.rint(values))
    few = whole and len(np.unique(values)) <= math.sqrt(len(values))
    return column.as_categories() if few else column
