"""Named inputs with their laws and their dependence."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsens._base.arrays import Floats
from fsens._base.checks import is_number, listing
from fsens._data.columns import Column, Key, as_keys, check_names, position, read_columns
from fsens._inputs.dependence import dependent, log_copula, read_correlation
from fsens._inputs.design import SamplingDesign, Seed, read_seed
from fsens._inputs.joint_statements import read_joint
from fsens._inputs.laws import Atoms, Law
from fsens._inputs.salib import salib_distribution
from fsens._inputs.statements import read_law


@contextmanager
def about_input(name: str | tuple[str, ...]) -> Iterator[None]:
    """Put the input's name in front of any complaint about it."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"input {name!r}: {error}") from None


class Inputs:
    """The joint distribution of a model's inputs.

    Parameters
    ----------
    laws : dict
        For each name, a SciPy distribution (frozen or of the newer kind, continuous or discrete),
        a list of equally likely categories, a dict from category to probability, or a number for a
        constant. For a tuple of names, ``scipy.stats.dirichlet``, ``multivariate_normal``, or a
        table of equally likely rows, such as draws from a posterior.
    correlation : (d, d) matrix, or dict from a pair of names to a number, optional
        The correlation of a Gaussian copula, that is, of the inputs' normal scores.

    Notes
    -----
    Samples are float64 arrays. Categories that are all numbers or booleans appear there as
    themselves; if any is text, each appears as its position in the list: 0, 1, 2, ...

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Inputs({"load": stats.norm(500, 75), "solver": ["direct", "iterative"]})
    >>> inputs.sample(8, design="sobol", rng=1).shape
    (8, 2)
    """

    def __init__(self, laws: Mapping[Any, Any], *, correlation: Any = None) -> None:
        if not isinstance(laws, Mapping):
            raise TypeError(f"laws is a {type(laws).__name__}; pass a dict of named distributions")
        if not laws:
            raise ValueError("laws is empty; give at least one input")
        if "bounds" in laws and isinstance(laws.get("names"), list | tuple | np.ndarray):
            raise TypeError("laws is a SALib problem; pass it to Inputs.from_salib")
        entries = [_read_entry(*pair) for pair in laws.items()]
        self._names = tuple(name for names, _, _ in entries for name in names)
        check_names(self._names, "laws")
        self._laws = tuple(law for _, own, _ in entries for law in own)
        matrix = read_correlation(correlation, self._names)
        for names, _, own in entries:
            if own is not None:
                matrix = np.eye(len(self)) if matrix is None else matrix.copy()
                inside = np.ix_(*[list(map(self._names.index, names))] * 2)
                if len(dependent(matrix[inside])):
                    raise ValueError(f"{names} has a covariance; drop its pairs from correlation")
                matrix[inside] = own
                matrix = read_correlation(matrix, self._names)
        for name in (self._names[i] for i in dependent(matrix) if self._laws[i].joint):
            raise ValueError(f"{name!r} has a joint distribution; leave it out of correlation")
        self._correlation = matrix

    @classmethod
    def from_salib(cls, problem: Mapping[str, Any]) -> "Inputs":
        """The inputs of a SALib problem or `ProblemSpec`, from its names, bounds and dists."""
        if not isinstance(problem, Mapping) or problem.get("bounds") is None:
            raise TypeError("problem has no bounds; pass a SALib problem with names and bounds")
        bounds, names, kinds = problem["bounds"], problem.get("names"), problem.get("dists")
        names = (
            [f"x{i + 1}" for i in range(len(bounds))] if names is None else list(map(str, names))
        )
        kinds = ["unif"] * len(bounds) if kinds is None else kinds
        counts = {"names": len(names), "dists": len(kinds), "num_vars": problem.get("num_vars")}
        for key, count in counts.items():
            if count not in (None, len(bounds)):
                raise ValueError(
                    f"problem has {len(bounds)} bounds, but its {key} says {count}; "
                    "give each input one entry"
                )
        check_names(names, "problem")
        laws = {}
        for name, kind, row in zip(names, kinds, bounds, strict=True):
            with about_input(name):
                laws[name] = salib_distribution(kind, row)
        return cls(laws)

    @property
    def names(self) -> tuple[str, ...]:
        """The names, in the order of the columns."""
        return self._names

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        linked = "" if self._correlation is None else "; correlated"
        return f"<Inputs {listing(self._names, most=12)}{linked}>"

    def sample(self, n: int, *, design: str = "random", rng: Seed = None) -> Floats:
        """Draw an (n, d) array of inputs.

        `design` is "random", "lhs" (a Latin hypercube) or "sobol" (scrambled, and most even when
        n is a power of two). `rng` is a seed or a NumPy generator.
        """
        rows = sampling_design(self, n, design, rng)
        x = np.empty((len(rows), len(self)))
        step = max(2**10, 2**21 // len(self))
        for start in range(0, len(x), step):
            x[start : start + step] = rows.rows(start, start + step)
        return x

    def logpdf(self, x: ArrayLike, columns: Key | Iterable[Key] | None = None) -> Floats:
        """The log of the joint density at each row of `x`, with shape (n,).

        With `columns` it is the marginal density of those inputs, and `x` holds just them, in that
        order. A discrete input contributes its probability.
        """
        keys = range(len(self)) if columns is None else as_keys(columns)
        chosen = [position(key, self._names, "columns") for key in keys]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"columns is {columns!r}; name at least one input, and each once")
        points = read_points(self, x, chosen)
        laws = [self._laws[i] for i in chosen]
        total = np.zeros(len(points))
        for law, column in zip(laws, points.T, strict=True):
            if "rows" in law.joint or (law.joint and sum(bool(own.joint) for own in laws) > 1):
                raise ValueError("rows have no density, and shares only singly; pass columns=")
            total += law.logpdf(column)
        if self._correlation is not None:
            correlation = self._correlation[np.ix_(chosen, chosen)]
            if len(dependent(correlation)):
                with np.errstate(divide="ignore", invalid="ignore"):
                    joint = total + log_copula(laws, points, correlation)
                total = np.where(np.isfinite(total), joint, total)
        return np.where(np.isnan(points).any(axis=1), np.nan, total)


def _read_entry(key: Any, stated: Any) -> tuple[tuple[str, ...], list[Law], Floats | None]:
    """Its names, their laws, and any correlation among them."""
    if not isinstance(key, tuple):
        with about_input(str(key)):
            return (str(key),), [read_law(stated)], None
    if not is_number(stated):
        with suppress(TypeError, ValueError):  # a tuple can be the name of one input, too
            return _read_entry(str(key), stated)
    with about_input(names := tuple(map(str, key))):
        return names, *read_joint(names, stated)


# The rest of fsens uses these functions, since a method of `Inputs` would be public.


def marginal_laws(inputs: Inputs) -> tuple[Law, ...]:
    return inputs._laws


def copula_correlation(inputs: Inputs) -> Floats | None:
    """The correlation matrix of the normal scores, or None for independent inputs."""
    return inputs._correlation


def subset(inputs: Inputs, places: Sequence[int]) -> Inputs:
    """Those inputs, in that order."""
    laws, matrix = {inputs._names[i]: inputs._laws[i] for i in places}, inputs._correlation
    return Inputs(laws, correlation=None if matrix is None else matrix[np.ix_(places, places)])


def with_laws_of(inputs: Inputs, others: Inputs) -> Inputs:
    """With the laws of `others`, and their correlations, for the names that both have."""
    ours = [i for i, name in enumerate(inputs._names) if name in others._names]
    theirs = [others._names.index(inputs._names[i]) for i in ours]
    laws = dict(zip(inputs._names, inputs._laws, strict=True))
    for names in (inputs._laws[i].joint.get("joint", ()) for i in ours):
        if not set(names) <= set(others._names):
            raise ValueError(f"{listing(names)} have a joint distribution; state all anew, or none")
    laws |= {others._names[i]: others._laws[i] for i in theirs}
    matrix, new = (
        np.eye(len(own)) if own._correlation is None else own._correlation.copy()
        for own in (inputs, others)
    )
    matrix[np.ix_(ours, ours)] = new[np.ix_(theirs, theirs)]
    return Inputs(laws, correlation=matrix)


def sampling_design(
    inputs: Inputs, n: int, design: str = "random", rng: Seed = None
) -> SamplingDesign:
    """The rows that `Inputs.sample` would give, to be drawn block by block."""
    return SamplingDesign(inputs._laws, inputs._correlation, n, design, read_seed(rng))


def category_labels(inputs: Inputs) -> tuple[dict[float, Any] | None, ...]:
    """For each input with categories, the label of each number that a sample may hold."""
    return tuple(
        dict(zip(law.values.tolist(), law.labels, strict=True))
        if isinstance(law, Atoms) and law.labels is not None
        else None
        for law in inputs._laws
    )


def sample_columns(inputs: Inputs, x: Floats) -> tuple[Column, ...]:
    """A sample as the named columns of an analysis."""
    columns = []
    for name, law, values in zip(inputs._names, inputs._laws, x.T, strict=True):
        if isinstance(law, Atoms) and law.labels is not None:
            labels = law.labels
            has_text = any(isinstance(label, str) for label in labels)
            levels = tuple(sorted(labels, key=str)) if has_text else labels
            codes = np.array([*map(levels.index, labels), np.nan])
            columns.append(Column(name, codes[law.positions(values)], levels))
        else:
            columns.append(Column(name, values))
    return tuple(columns)


def _numbers(inputs: Inputs, i: int, column: Column) -> Floats:
    """A column of input i, which may hold labels, as the numbers that a sample would hold."""
    if column.levels is None:
        return np.asarray(column.values, dtype=np.float64)
    known = {label: number for number, label in (category_labels(inputs)[i] or {}).items()}
    for level in column.levels:
        if isinstance(level, str | bytes) and level not in known:
            remedy = f"its categories are {listing(known)}" if known else "pass numbers"
            raise ValueError(f"input {inputs._names[i]!r} holds {level!r}; {remedy}")
    return column.by_level([known.get(level, level) for level in column.levels])


def read_points(inputs: Inputs, x: Any, chosen: Iterable[int] | None = None) -> Floats:
    """The user's points as an (n, k) array. Named columns are matched by name."""
    wanted = list(range(len(inputs)) if chosen is None else chosen)
    names = [inputs._names[i] for i in wanted]
    if isinstance(x, np.ndarray | list | tuple) and np.ndim(x) == 1 and len(x) == len(names):
        x = x[None] if isinstance(x, np.ndarray) else [x]
    plain = type(x) is np.ndarray and x.dtype.kind in "fiub"
    if plain and x.ndim == 2 and x.shape[1] == len(names):
        return np.require(x, np.float64, "A")
    columns, _ = read_columns(x, "x")
    by_name = {column.name: column for column in columns}
    unnamed = list(by_name) == [f"x{i + 1}" for i in range(len(columns))]
    if by_name.keys() >= set(names) and (not unnamed or _has_labels(x)):
        columns = [by_name[name] for name in names]
    elif len(columns) != len(names) or not unnamed:
        raise ValueError(
            f"x has {len(columns)} columns ({listing(by_name)}); "
            f"pass one for each of the {len(names)} inputs {listing(names, most=12)}"
        )
    return np.array([_numbers(inputs, *pair) for pair in zip(wanted, columns, strict=True)]).T


def check_inputs(inputs: object) -> Inputs:
    if not isinstance(inputs, Inputs):
        raise TypeError(
            f"inputs is a {type(inputs).__name__}; pass an fsens.Inputs (for a dict of "
            "distributions, pass fsens.Inputs(the_dict); for a SALib problem, "
            "fsens.Inputs.from_salib(problem))"
        )
    return inputs


def law_positions(inputs: Inputs, names: Sequence[str]) -> list[int] | None:
    """Where each column's law stands: by name, or else by position. None if neither fits."""
    known = check_inputs(inputs).names
    if set(names) <= set(known):
        return [known.index(name) for name in names]
    fits = len(names) == len(known) and set(names).isdisjoint(known)
    return list(range(len(names))) if fits else None


def _has_labels(x: Any) -> bool:
    return isinstance(x, Mapping) or any(isinstance(c, str) for c in getattr(x, "columns", ()))
