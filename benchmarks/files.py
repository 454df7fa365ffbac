"""Files, from the shell to the printed table."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from harness import GIB, best_time, memory_row, run, speed_row

CSV_ROWS = 10**6
LARGE_ROWS = 10**8
BLOCK_ROWS = 10**6


def python(*arguments):
    subprocess.run([sys.executable, "-P", *arguments], check=True, stdout=subprocess.DEVNULL)


def csv(folder):
    x = np.random.default_rng(1).normal(size=(7, CSV_ROWS))
    columns = {f"x{i + 1}": column for i, column in enumerate(x)} | {"y": x[0] + x[1] * x[2]}
    path = str(folder / "runs.csv")
    pyarrow.csv.write_csv(pa.table(columns), path)
    speed_row(
        "`fsens analyze`, CSV of 1e6 rows by 8 columns, 17 digits",
        "a script that only calls `pandas.read_csv`",
        best_time(lambda: python("-m", "fsens", "analyze", path, "--output", "y")),
        best_time(lambda: python("-c", f"import pandas; pandas.read_csv({path!r})")),
        target=1.5,
    )


def blocks():
    """Three inputs and an output, in rows that are sorted by the first input."""
    rng = np.random.default_rng(1)
    for first in range(0, LARGE_ROWS, BLOCK_ROWS):
        block = rng.random((BLOCK_ROWS, 4))
        block[:, 0] = (first + np.arange(BLOCK_ROWS) + block[:, 0]) / LARGE_ROWS
        block[:, 3] = block[:, 0] + block[:, 1]
        yield block


def write_npy(path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (LARGE_ROWS, 4)}
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks():
            block.tofile(file)


def write_parquet(path):
    schema = pa.schema([(f"x{i + 1}", pa.float64()) for i in range(4)])
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for block in blocks():
            writer.write_table(pa.table(list(block.T), schema=schema))


def analyze(path):
    from fsens._cli import main

    return main(["analyze", path, "--output", "x4"])


def large(folder, suffix, write):
    path = folder / f"runs{suffix}"
    write(path)
    outcome = run(analyze, str(path))
    path.unlink()
    if outcome.value:
        raise SystemExit(f"fsens refused {path}")
    memory_row(
        f"`fsens analyze`, {suffix} of 1e8 rows by 4 columns", "1 GiB", outcome.peak_bytes, GIB
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        csv(Path(name))
        large(Path(name), ".npy", write_npy)
        large(Path(name), ".parquet", write_parquet)
