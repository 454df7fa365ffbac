"""fsens in the shape of a SALib analysis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fsens._analysis.analyze import analyze as _analyze
from fsens._base.checks import import_extra, listing, one_of
from fsens._base.notes import Note, warn
from fsens._data.columns import check_names
from fsens._data.containers import split_columns
from fsens._data.dask_sources import holds_dask
from fsens._divergence import DEFAULT_INDICES, read_indices
from fsens._estimators.registry import DEFAULT_METHOD, METHODS
from fsens._estimators.variance import NoVariance

if TYPE_CHECKING:
    from fsens._result.salib import Analysis

__all__ = ["analyze"]

_SALIB_METHODS = ("all", "delta", "sobol")


def analyze(
    problem: Mapping[str, Any],
    X: Any,
    Y: Any,
    num_resamples: int | None = None,
    conf_level: float = 0.95,
    print_to_console: bool = False,
    seed: Any = None,
    y_resamples: int | None = None,
    method: str | None = None,
    bootstrap_savedf: Any = None,
    bins_specs: Any = None,
    **options: Any,
) -> "Analysis":
    """Analyse the runs of any SALib sampler. `ProblemSpec.analyze` accepts this function.

    Parameters
    ----------
    problem : dict or ProblemSpec
        Its names are used, and its groups if it has any.
    X : (n, d) array or data frame
        Columns that have the problem's names are matched by name, and others by position.
    Y : (n,) array
    conf_level : float
        The level of the intervals.
    print_to_console : bool
    method : str, optional
        As in SALib, "all" adds the first-order Sobol' indices "S1", "sobol" gives only those, and
        "delta" leaves them out. The default is "all", unless `index` says what is wanted.
        A method of `fsens.analyze` will do too.
    num_resamples, seed, y_resamples, bootstrap_savedf, bins_specs
        Accepted from calls written for SALib, and unused: fsens draws no bootstrap.
    **options
        Options of `fsens.analyze`, such as `index`.

    Returns
    -------
    SALib.util.ResultDict
        It holds "names", and for each index its values and "<index>_conf", the distance to the
        farther end of the interval. Its `result` attribute is the whole `fsens.Result`.

    Examples
    --------
    >>> problem = {"names": ["a", "b"], "bounds": [[0, 1], [0, 1]]}
    >>> X = np.random.default_rng(1).random((2000, 2))
    >>> analyze(problem, X, X[:, 0] ** 2 + 0.1 * X[:, 1]).to_df()["delta"].idxmax()
    'a'
    """
    import_extra("SALib", "salib", "fsens.salib.analyze")
    from fsens._result.salib import Analysis

    if not isinstance(problem, Mapping) or problem.get("names") is None:
        raise TypeError("problem has no names; pass a SALib problem, then X and Y")
    one_of("method", method or DEFAULT_METHOD, (*_SALIB_METHODS, *METHODS))
    names = [str(name) for name in problem["names"]]
    options = {"groups": _groups(problem, names), "confidence": conf_level, **options}
    if method in METHODS:
        options["method"] = method
    X, notes = _in_order(X, names)
    Y = Y if options.get("joint_output") else _one_output(Y)
    has_s1 = method in ("all", "sobol") or (method is None and "index" not in options)
    if has_s1 and (obstacle := _obstacle_to_s1(options)):
        if method == "sobol":
            raise ValueError(f"S1 is not given with {obstacle}; use fsens.PDD.from_data")
        if method == "all":
            text = f"S1 is not given with {obstacle}. For it, use fsens.PDD.from_data."
            notes.append(Note(text, "option_ignored"))
        has_s1 = False
    if bootstrap_savedf is not None:
        text = f"{bootstrap_savedf} was not written, since fsens draws no bootstrap."
        notes.append(Note(text, "option_ignored"))

    asked = [f or name for name, f in read_indices(options.pop("index", DEFAULT_INDICES)).items()]
    index = ["sobol_first"] if method == "sobol" else [*asked, *["sobol_first"] * has_s1]
    try:
        result = _analyze(X, Y, names=names, index=index, **options)
    except NoVariance:
        if method is not None or not has_s1:
            raise
        result = _analyze(X, Y, names=names, index=asked, **options)
    warn(*notes)
    analysis = Analysis.of(replace(result, notes=(*notes, *result.notes)))
    if print_to_console:
        print(analysis.to_df().to_string())
    return analysis


def _in_order(X: Any, names: list[str]) -> tuple[Any, list[Note]]:
    """The columns of `X` in the order of `names`, if it has those names; and any doubt of it."""
    is_lazy = holds_dask(X) and not isinstance(X, Mapping)
    if is_lazy and not hasattr(X, "columns"):
        return X, []
    raw = split_columns(X._meta if is_lazy else X, "x")
    if not raw.is_named or raw.names == names:
        return X, []
    if set(names) <= set(raw.names):
        check_names([name for name in raw.names if name in names], "X")
        places = [raw.names.index(name) for name in names]
        if is_lazy:
            return X[[X.columns[i] for i in places]], []
        return {raw.names[i]: raw.values[i] for i in places}, []
    if any(own != name and own in names for own, name in zip(raw.names, names, strict=False)):
        text = (
            f"The columns of X ({listing(raw.names)}) have only some of the problem's names "
            f"({listing(names)}), and were taken by position. Rename them to match by name."
        )
        return X, [Note(text, "columns_by_position", inputs=names)]
    return X, []


def _one_output(Y: Any) -> Any:
    if isinstance(Y, Mapping):
        columns = list(Y.values())
    elif holds_dask(Y):
        by_position = getattr(Y, "iloc", Y)
        columns = [Y] if Y.ndim != 2 else [by_position[:, i] for i in range(Y.shape[1])]
    else:
        columns = split_columns(Y, "y").values
    if len(columns) != 1:
        raise ValueError(
            f"Y has {len(columns)} columns; pass one at a time, as ProblemSpec.analyze does, "
            "or pass them all to fsens.analyze"
        )
    return columns[0]


def _obstacle_to_s1(options: Mapping[str, Any]) -> str | None:
    if options.get("joint_output"):
        return "joint_output"
    return next((o for o in ("groups", "given") if options.get(o) is not None), None)


def _groups(problem: Mapping[str, Any], names: list[str]) -> dict[str, list[str]] | None:
    labels = problem.get("groups")
    if labels is None or len(labels) == 0 or list(labels) == names:
        return None
    if len(labels) != len(names):
        raise ValueError(
            f"problem has {len(names)} names and {len(labels)} groups; give each input its group"
        )
    groups: dict[str, list[str]] = {}
    for label, name in zip(labels, names, strict=True):
        groups.setdefault(str(label), []).append(name)
    return groups
