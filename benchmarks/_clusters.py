"""The figures from which docs/models.md works out the cost of 1e10 rows on 100 workers."""

import pickle
import tracemalloc

import dask.array as da
import distributed
import numpy as np
from harness import best_time
from scipy import stats

import fsens
from fsens._analysis.options import check_options
from fsens._data import dask as dask_blocks
from fsens._data.runs import read_runs, sample_size
from fsens._design.diagnosis import Diagnosis
from fsens._estimators.copula.method import Copula

ROWS, WORKERS, INPUTS = 10**10, 100, 7
PARTITION = 5_000_000
PARTITIONS = ROWS // PARTITION
MB = 1e6


def model(x):
    return x.sum(axis=-1)


def show(figure, value, unit):
    print(f"{figure:<52}{value:>10.3g} {unit}", flush=True)
    return value


def seconds(call):
    return best_time(call, repeats=1)


def one_partition():
    """Seconds on a worker for each partition, and seconds in the caller."""
    x = np.random.default_rng(1).standard_normal((PARTITION, INPUTS))
    runs = read_runs(x, model(x))
    size = sample_size(INPUTS + 1)
    sample, options = runs.take(slice(size)), check_options(runs.names, threads=1)
    method = Copula(options, Diagnosis(sample, ROWS))
    draw = best_time(lambda: dask_blocks._draw(ROWS, size, "raise", 0, runs), repeats=3)
    count = best_time(lambda: method.accumulate(runs.valid("raise")), repeats=3)
    tracemalloc.start()
    counts = method.accumulate(runs.valid("raise"))
    show("memory to count a partition", tracemalloc.get_traced_memory()[1] / MB, "MB")
    tracemalloc.stop()
    show("the counts of a partition", len(pickle.dumps(counts)) / MB, "MB")
    show("the cells, sent to each worker", len(pickle.dumps(method)) / MB, "MB")
    worker = show("check and sample a partition", draw, "s")
    worker += show("check and count a partition", count, "s")
    worker += show("add the counts of two partitions", best_time(lambda: counts + counts), "s")
    caller = seconds(lambda: Copula(options, Diagnosis(sample, ROWS)).estimate(counts))
    return worker, show("place the cells and estimate", caller, "s")


def scheduling(partitions=400):
    """Both passes, on partitions so small that only Dask's own work is left."""
    x = da.ones((partitions * 100, INPUTS), chunks=(100, INPUTS)).persist()
    y = da.ones(partitions * 100, chunks=100).persist()
    distributed.wait([x, y])
    blocks = dask_blocks.DaskBlocks(x, y, None, None)
    blocks.survey("raise")
    spent = seconds(lambda: (blocks.sample(), blocks.total(len)))
    return show("Dask's own work for a partition", spent / partitions, "s")


def whole_job(partitions=8):
    rng = da.random.default_rng(1)
    x = rng.standard_normal((partitions * PARTITION, INPUTS), chunks=(PARTITION, INPUTS))
    x, y = x.persist(), model(x).persist()
    distributed.wait([x, y])
    fsens.analyze(x[:2_000_000], y[:2_000_000])  # the workers import fsens
    show(f"analyze {partitions} partitions on 2 workers", seconds(lambda: fsens.analyze(x, y)), "s")


def model_runs(client):
    inputs = fsens.Inputs({f"x{i}": stats.norm() for i in range(INPUTS)})
    for name, executor in {"the caller": None, "Dask": client}.items():
        spent = seconds(lambda e=executor: fsens.analyze_model(model, inputs, 10**7, executor=e))
        show(f"analyze_model of a sum, run by {name}", 10**7 / spent, "runs/s")


if __name__ == "__main__":
    worker, caller = one_partition()
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    silent = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=silent, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        whole_job()
        show("  predicted, without scheduling", 8 / 2 * worker + caller, "s")
        overhead = scheduling()
        model_runs(client)
    total = PARTITIONS / WORKERS * worker + caller + PARTITIONS * overhead
    show(f"{ROWS:.0e} rows on {WORKERS} workers, without traffic", total, "s")
