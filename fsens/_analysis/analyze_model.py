"""From a model and the laws of its inputs to a result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from fsens._analysis.adaptive import adaptive_options, run_adaptively
from fsens._analysis.driver import announced, silent_analysis
from fsens._analysis.losses import FEWEST_RUNS
from fsens._analysis.model_error import with_model_error
from fsens._analysis.options import check_options
from fsens._analysis.stopping import read_tolerance, run_until, with_unmet_tolerance
from fsens._base.arrays import Array
from fsens._base.atomic import PathLike
from fsens._base.checks import listing, one_of, whole_number
from fsens._base.thread_limit import limited_threads
from fsens._data.columns import Keys
from fsens._data.limit import read_limit
from fsens._data.runs import Runs
from fsens._divergence import DEFAULT_INDICES, Index
from fsens._estimators.registry import DEFAULT_METHOD, method_named
from fsens._inputs import Inputs, SamplingDesign, Seed
from fsens._inputs.blocks import design_to_assume
from fsens._inputs.description import fingerprint
from fsens._inputs.design import DESIGNS, GROWING_DESIGNS
from fsens._inputs.joint import check_inputs, copula_correlation, marginal_laws, sampling_design
from fsens._model import Model, Runner
from fsens._model.batch import Batch
from fsens._model.blocks import ModelBlocks
from fsens._model.pace import power_of_two
from fsens._model.stages import Stages
from fsens._model.study import GrowingCount
from fsens._model.traits import model_traits
from fsens._result import Result

_DRAWN_VALUES = 2**19  # inputs drawn at a time: 4 MiB, which is also the most that a batch holds


def analyze_model(
    model: Model,
    inputs: Inputs,
    n: int,
    *,
    tol: float | None = None,
    rng: Seed = None,
    design: str = "random",
    vectorized: bool = True,
    executor: Any = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    index: Index = DEFAULT_INDICES,
    above: float | None = None,
    below: float | None = None,
    names: Sequence[str] | None = None,
    categorical: Keys | None = None,
    groups: Mapping[str, Keys] | None = None,
    given: Keys | None = None,
    joint_output: bool = False,
    method: str = DEFAULT_METHOD,
    bandwidth: Any = None,
    densities: Any = None,
    confidence: float = 0.95,
    on_invalid: str = "raise",
    threads: int | None = None,
) -> Result:
    """Run a model n times, and find which inputs move the distribution of its output.

    Parameters
    ----------
    model : callable
        Takes a (k, d) array of inputs, for any k, and returns a (k,) or (k, m) array, or a dict
        or data frame of named outputs. A `Surrogate` or a `PDD` is a model, and the intervals then
        include its error.
    inputs : Inputs
        The distributions of the inputs.
    n : int
        The number of runs; with `tol`, the most.
    tol : float, optional
        Stop once every interval of the first index has at most this half-width, or once more
        runs no longer narrow those of ``method="surrogate"``.
    rng : int or numpy.random.Generator, optional
        The model sees the rows of ``inputs.sample(n, design=design, rng=rng)``, on any executor.
    design : "random", "lhs", "sobol" or "adaptive"
        "adaptive" needs ``method="surrogate"``, and chooses each batch from the runs so far: near
        the limit if there is one, and else where the surrogate is least sure. A batch fills the
        workers, so the rows depend on their number. With a limit, `tol` is the half-width of the
        probability over its value.
    vectorized : bool
        If false, the model takes one (d,) row and returns a number, an (m,) array or a dict.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the model runs. It is left open.
    store : path, optional
        A folder that keeps each finished batch. The same call then resumes after a crash, and
        runs nothing once the study is complete. With ``rng=None`` it takes the store's seed.
        A random, Sobol' or adaptive study can grow to a larger `n`, and runs only the new rows.
    progress : bool, optional
        Show a progress bar. By default it appears after two seconds in a terminal or notebook.
    method : "copula", "surrogate", "auto", "kde-mc" or "mc"
        "surrogate" fits a surrogate to the runs and samples it, and "auto" does so where it helps.
        "mc" is the paper's equation 9, and needs `densities`.
    densities : callable, optional
        From a dict of known inputs to the output's distribution given them. See `linear_normal`.
    above, below : float, optional
        The limit beyond which an output has failed, as in `analyze`.
    index, categorical, groups, given, joint_output, bandwidth, confidence, on_invalid, threads
        As in `analyze`.

    Returns
    -------
    Result

    Raises
    ------
    RuntimeError
        If the model raises an error. The message gives the row and its inputs.

    Notes
    -----
    Each row is run once, and memory does not grow with n.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Inputs({"a": stats.norm(), "b": stats.norm()})
    >>> result = analyze_model(lambda x: 3 * x[:, 0] + x[:, 1], inputs, 10_000, rng=1)
    >>> result["delta"].value.round(1)
    array([0.6, 0.1])
    """
    check_inputs(inputs)
    tol = read_tolerance(tol)
    if names is not None and tuple(names) != inputs.names:
        raise ValueError(f"names differs from those of inputs ({listing(inputs.names)}); drop it")
    options = check_options(
        inputs.names,
        index=index,
        limit=read_limit(above, below),
        groups=groups,
        given=given,
        joint_output=joint_output,
        method=method,
        inputs=inputs,
        bandwidth=bandwidth,
        densities=densities,
        confidence=confidence,
        on_invalid=on_invalid,
        threads=threads,
    )
    if is_adaptive := one_of("design", design, (*DESIGNS, "adaptive")) == "adaptive":
        options = adaptive_options(options)
    if precheck := method_named(options.method).precheck:
        precheck(replace(options, design=design))
    kind = "random" if is_adaptive else design  # of which only the seed is used
    rows = sampling_design(inputs, whole_number("n", n, least=FEWEST_RUNS), kind, rng)
    assumed = design_to_assume(marginal_laws(inputs), design)
    options = replace(options, design=assumed, tolerance=tol, progress=progress, drew_runs=True)
    traits = model_traits(model, inputs)
    model = traits.model or model
    runner = Runner(model, inputs.names, vectorized, executor, store, progress, on_invalid)
    if rng is None and runner.store and "rng" in runner.store.study:
        seed = runner.store.study["rng"]
        rows = SamplingDesign(marginal_laws(inputs), copula_correlation(inputs), n, kind, seed)
    count = GrowingCount(len(rows)) if kind in GROWING_DESIGNS else len(rows)
    study: dict[str, Any] = {"n": count, "design": design, "rng": rows.seed}
    if runner.store:
        study["inputs"] = fingerprint(inputs)
    step = power_of_two(_DRAWN_VALUES // len(inputs))
    samples: list[Runs] = []  # only that of the last stage

    def analyze(batches: Iterator[tuple[Array, Batch]], runs: int) -> Result:
        blocks = ModelBlocks(batches, inputs, traits.outputs, runs, categorical)
        samples[:] = [blocks.sample()]
        return silent_analysis(blocks, options, traits.notes)

    if is_adaptive:
        with limited_threads(threads):
            sampled = run_adaptively(runner, study, analyze, len(rows), options)
    elif tol is None:
        drawn = (rows.rows(start, start + step) for start in range(0, len(rows), step))
        with limited_threads(threads), closing(runner.run(drawn, len(rows), study)) as batches:
            sampled = announced(analyze(batches, len(rows)))
    else:
        with limited_threads(threads), closing(Stages(runner, rows, study, step)) as stages:
            sampled = run_until(stages, analyze, len(rows), tol)
    result = with_model_error(sampled, samples[0], options, traits.errors)
    return result if tol is None else with_unmet_tolerance(sampled, result, tol)
