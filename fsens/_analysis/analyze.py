"""From runs that exist to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fsens._analysis.driver import analyze_blocks, analyze_runs
from fsens._analysis.options import check_options
from fsens._data.columns import Keys
from fsens._data.dask import DaskBlocks
from fsens._data.dask_sources import holds_dask
from fsens._data.fields import along_chains, from_xarray, grid_of
from fsens._data.limit import read_limit
from fsens._data.names import similar_label_notes
from fsens._data.pairing import pairing_notes
from fsens._data.runs import read_runs
from fsens._data.weights import with_weights
from fsens._divergence import DEFAULT_INDICES, Index
from fsens._estimators.registry import DEFAULT_METHOD
from fsens._result import Result
from fsens._result.grid import with_grid


def analyze(
    x: Any,
    y: Any,
    *,
    index: Index = DEFAULT_INDICES,
    above: float | None = None,
    below: float | None = None,
    names: Sequence[str] | None = None,
    categorical: Keys | None = None,
    groups: Mapping[str, Keys] | None = None,
    given: Keys | None = None,
    joint_output: bool = False,
    clusters: Any = None,
    weights: Any = None,
    design: str = "auto",
    method: str = DEFAULT_METHOD,
    inputs: Any = None,
    bandwidth: Any = None,
    confidence: float = 0.95,
    on_invalid: str = "raise",
    threads: int | None = None,
) -> Result:
    """Find which inputs move the distribution of an output, from runs that exist.

    Parameters
    ----------
    x : (n, d) array, data frame or dict of columns
        The inputs, one row for each run. Text and yes/no columns are categories.
        Rows are paired with those of `y` by position.
        Dask arrays and frames are counted partition by partition.
    y : (n,) or (n, m) array, series, data frame or dict of columns
        The output, or m outputs. An xarray array or data set may have any dimensions beside that
        of the runs; see `Result.to_xarray`. "chain" and "draw" together are the runs.
    index : name, Divergence, or a list of them
        The indices to estimate. They share one pass over the data. Beside the divergences there
        are "sobol_first", "sobol_second" for pairs, "target" for a yes/no output, and "evppi" for
        outputs that are the benefits of options. "sobol_total" needs a Saltelli design or
        ``method="surrogate"``, "shapley" that method, and "mu_star" a Morris design.
    above, below : float, optional
        The limit beyond which an output has failed. The result then has the `probability` of that,
        and its indices, by default "target", say what drives it. With both, failure lies between
        them if `above` is the lower, and else beyond either.
    names : list of str, optional
        Names for the columns of `x`. Unnamed columns are ``x1``, ``x2``, ...
    categorical : list of names or positions, optional
        Columns of numbers or digits whose values are labels, with no order.
    groups : dict, optional
        One row of the result for each group, such as ``{"loads": ["PH", "PV"]}``.
    given : list of names or positions, optional
        Inputs to hold fixed. The result is the conditional index of the others.
    joint_output : bool
        Treat the columns of `y` as one vector output. A share is then that of their variances' sum.
    clusters : (n,) array, list or series, optional
        A label for each row: numbers, text or dates. Rows with one label are not independent,
        such as the time steps of one run. For the default method.
    weights : (n,) array, list or series, optional
        How much each run counts: a likelihood, or the ratio of the true density to that which the
        run was drawn from. For a rare failure, pass such ratios as they are, without scaling them.
    design : str
        What the runs are: "random" for independent rows, "lhs", "sobol", "halton", "saltelli",
        "morris", "factorial", "chain", or "adaptive" for chosen runs. That is believed.
        With "auto" the runs are tested, and `Result.design` says what was found.
    method : "copula", "surrogate", "auto" or "kde-mc"
        The default works on ranks. "surrogate" fits a surrogate to the runs and samples it.
        "auto" takes the better of those two that needs at most a few seconds, and says which.
        "kde-mc" is the paper's equation 11, taken literally.
    inputs : Inputs, optional
        The distributions of the inputs, by name or else by position: for the exact density in
        "kde-mc", and for "surrogate", which otherwise takes them from the runs. The default method
        only checks that the runs follow them.
    bandwidth : str, float or list of float, optional
        For "kde-mc": a rule's name, a factor on Scott's rule, or one width for each variable.
    confidence : float
        The level of the intervals.
    on_invalid : "raise" or "drop"
        What to do with runs that hold a missing or non-finite value. With "drop", a gap in one
        output leaves the run to the others, unless `joint_output` is set.
    threads : int, optional
        The default follows OMP_NUM_THREADS, CPU affinity and threadpoolctl.

    Returns
    -------
    Result
        Its arrays have shape (k,) for a 1-D `y` and (k, m) for a 2-D one, in column order.

    Notes
    -----
    The default method takes time proportional to n d m, and does not copy float64 or float32
    columns.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(10_000, 3))
    >>> analyze(x, 3 * x[:, 0] + x[:, 1])["delta"].value.round(1)
    array([0.6, 0.1, 0. ])
    """
    clusters, weights = (along_chains(data, x, y) for data in (clusters, weights))
    x, y, fields, notes, are_chains = from_xarray(x, y)
    read = DaskBlocks if any(map(holds_dask, (x, y, clusters))) else read_runs
    runs = read(x, y, names, categorical, clusters)
    options = check_options(
        runs.names,
        index=index,
        limit=read_limit(above, below),
        groups=groups,
        given=given,
        joint_output=joint_output,
        method=method,
        inputs=inputs,
        bandwidth=bandwidth,
        clusters=None if clusters is None else True,  # the labels travel with the runs
        weights=None if weights is None else True,
        design="chain" if are_chains and design == "auto" and clusters is None else design,
        confidence=confidence,
        on_invalid=on_invalid,
        threads=threads,
    )
    if isinstance(runs, DaskBlocks):
        if weights is not None:
            raise TypeError("weighted runs must be in memory; compute x and y first")
        notes += runs.survey(on_invalid)
        options = replace(options, threads=threads or 1)  # Dask fills the cores
        result = analyze_blocks(runs, options, notes)
    else:
        notes += pairing_notes(x=x, y=y, clusters=clusters, weights=weights)
        notes += similar_label_notes(runs.columns)
        runs = runs if weights is None else with_weights(runs, weights)
        result = analyze_runs(runs, options, notes)
    rename = options.limit.name if options.limit else str
    return with_grid(result, grid_of(fields, result.outputs, rename)) if fields else result
