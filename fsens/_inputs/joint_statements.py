"""The ways to state several inputs at once, in Python and in plain data."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import listing
from fsens._data.columns import read_columns
from fsens._inputs.blocks import beta_law
from fsens._inputs.laws import TABLE_SCORES, Atoms, Law, Normal, Tabulated, normal_cdf
from fsens._inputs.statements import read_law

_FEWEST_SMOOTH = 100  # distinct values of a column of rows, for it to stand for a continuous input
_SMOOTHING = 2  # in scores, over the root of their number


def read_joint(names: Sequence[str], stated: Any) -> tuple[list[Law], Floats | None]:
    """The laws of the members, and their correlation if they are normal."""
    kind, joint, correlation = type(stated).__name__, {"joint": list(names)}, None
    if kind == "multivariate_normal_frozen":
        spreads = np.sqrt(np.diag(stated.cov))
        if not (np.isfinite([stated.mean, spreads]).all() and spreads.all()):
            raise ValueError("pass finite means, and variances above 0; a constant is a number")
        laws: list[Law] = list(map(Normal, stated.mean.tolist(), spreads.tolist()))
        correlation = stated.cov / np.outer(spreads, spreads)
    elif kind == "dirichlet_frozen":
        alpha = np.array(stated.alpha, dtype=np.float64).tolist()
        laws = [read_member(joint | {"alpha": alpha, "share": k}) for k in range(len(alpha))]
    elif hasattr(stated, "rvs") or np.isscalar(stated):
        raise TypeError(
            "several inputs take scipy.stats.dirichlet(alpha), "
            "scipy.stats.multivariate_normal(mean, cov), or a table of rows to draw from; "
            "for another distribution, pass rows from its rvs"
        )
    else:
        columns = {column.name: column for column in read_columns(stated, "rows")[0]}
        lacking = [name for name in names if name not in columns]
        if lacking and list(columns) != [f"rows{i + 1}" for i in range(len(columns))]:
            raise ValueError(f"the rows lack {listing(lacking)}; they have {listing(columns)}")
        laws = []
        for column in columns.values() if lacking else map(columns.__getitem__, names):
            if column.levels not in (None, (False, True)):
                raise TypeError(f"the column {column.name!r} holds labels; pass numbers")
            laws.append(read_member(joint | {"rows": column.values.tolist()}))
    if len(laws) != len(names) or not names:
        raise ValueError(f"there are {len(names)} names for {len(laws)} variables; name each once")
    return laws, correlation


def read_member(description: Mapping[str, Any]) -> Law:
    """From the `joint` of a law."""
    match description:
        case {"joint": list(), "alpha": list(alpha), "share": int(k)} if 0 <= k < len(alpha):
            if len(alpha) < 2 or not all(0 < own < np.inf for own in alpha):
                raise ValueError(f"alpha is {alpha}; pass two or more finite numbers above 0")
            law = copy(beta_law(alpha[k], np.delete(alpha, k).sum()))
        case {"joint": list(), "rows": list(rows)}:
            if not rows or not np.isfinite(x := np.array(rows, dtype=np.float64)).all():
                raise ValueError("the rows are empty, or have gaps; pass rows of finite numbers")
            values, counts = np.unique(x, return_counts=True)
            if len(values) == 1:
                return read_law(float(x[0]))
            law = Atoms(values, counts.astype(np.float64), {})
            if len(values) >= _FEWEST_SMOOTH:
                from scipy.ndimage import gaussian_filter1d

                # Unsmoothed, the gaps between the rows would pass for structure.
                steps = _SMOOTHING / len(values) ** 0.5 / (TABLE_SCORES[1] - TABLE_SCORES[0])
                quantiles = np.quantile(x, normal_cdf(TABLE_SCORES), method="hazen")
                law = Tabulated(np.sort(gaussian_filter1d(quantiles, steps)))
        case _:
            raise ValueError("it is no member of a joint distribution; list those under names")
    law.joint = dict(description)
    return law


def read_joint_description(description: Mapping[str, Any]) -> tuple[tuple[str, ...], Any]:
    """An entry of `Inputs`, from a table of a study that has `names`."""
    from scipy import stats

    names, size = description["names"], len(description)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f'names is {names!r}; list them, as in names = ["a", "b"]')
    match description:
        case {"rows": rows} if size == 2 and np.array(rows, dtype=object).ndim == 2:
            return tuple(names), rows
        case {"distribution": "dirichlet", "alpha": list(alpha)} if size == 3:
            return tuple(names), stats.dirichlet(alpha)
        case {"distribution": "multivariate_normal", "mean": m, "covariance": c} if size == 4:
            return tuple(names), stats.multivariate_normal(m, c)
    raise ValueError(
        'beside names, give distribution = "dirichlet" and alpha, or distribution = '
        '"multivariate_normal", mean and covariance, or rows: equally long lists, or a file'
    )
