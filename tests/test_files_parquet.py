"""Parquet files and folders are read as pandas reads them."""

import datetime
import decimal
import shutil
import uuid
from glob import glob
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from command import analyzed, delta, refusal
from hypothesis import given, settings
from hypothesis import strategies as st
from saved import plain, read

from fsens._files import Hints, open_table, parquet

RUNS = 120
A, B, NOISE = np.random.default_rng(0).random((3, RUNS))
STUDY = pd.DataFrame({"a": A, "b": B, "y": A + 0.2 * NOISE})
SHUFFLED = np.random.default_rng(1).permutation(RUNS)
SEEDS = st.integers(0, 2**32)

PANDAS_TYPES = [
    *("float64", "float32", "Float64", "Int8", "UInt32", "Int64", "int64[pyarrow]", "boolean"),
    *("string", "category", "object", "datetime64[us]", "timedelta64[ms]"),
]
ARROW_TYPES = [
    *(pa.float32(), pa.int16(), pa.uint64(), pa.bool_(), pa.decimal128(30, 2), pa.null()),
    *(pa.large_string(), pa.dictionary(pa.int8(), pa.string()), pa.binary(1), pa.date32()),
    *(pa.time32("ms"), pa.timestamp("ms", "Asia/Tokyo"), pa.duration("s")),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def expected():
    STUDY.to_parquet("plain")
    return delta(analyzed("plain", "-o", "y"))


def few_values(rng, rows):
    return [None if rng.random() < 0.2 else int(n) for n in rng.integers(0, 4, rows)]


def random_series(rng, rows):
    kind, values = rng.choice(PANDAS_TYPES), few_values(rng, rows)
    if kind in ("string", "category", "object"):
        values = [[None, "1.1", "1.10", "é/x"][n or 0] for n in values]
    if kind == "boolean":
        values = [n if n is None else n > 1 for n in values]
    return pd.Series(values, dtype=kind)


def random_index(rng, rows):
    name = rng.choice([None, "case", "load"])
    start, step = int(rng.integers(-3, 3)), int(rng.choice([1, 1, -1, 5]))
    return [
        pd.RangeIndex(rows, name=name),
        pd.RangeIndex(start, start + step * rows, step, name=name),
        pd.Index(rng.permutation(rows), name=name),
        pd.Index([f"r{i}" for i in rng.permutation(rows)], name=name),
        pd.MultiIndex.from_arrays(rng.integers(0, 3, (2, rows)), names=["i", "j"]),
    ][rng.integers(5)]


def assert_same(own, series):
    """Times may count in any unit and from any origin."""
    right = [None if pd.isna(value) else value for value in series.astype(object)]
    if any(isinstance(v, datetime.date | datetime.time | datetime.timedelta) for v in right):
        own, right = (pd.factorize(pd.Series(v), sort=True)[0].tolist() for v in (own, right))
    assert own == [float(v) if isinstance(v, decimal.Decimal) else v for v in right]


@settings(max_examples=60)
@given(SEEDS, st.integers(1, 9), st.sampled_from([None, True]), st.booleans())
def test_random_frames_are_what_pandas_reads(monkeypatch, seed, rows, index, in_parts):
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 8)
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: random_series(rng, rows) for name in "abc"})
    frame.index = random_index(rng, rows)
    shutil.rmtree("runs", ignore_errors=True)
    Path("runs").mkdir()
    cut = rows // 2 * in_parts
    paths = ["runs/1", "runs/2"][not cut :]
    for path, part in zip(paths[::-1], [frame.iloc[cut:], frame.iloc[:cut]], strict=False):
        part.to_parquet(path, index=index, row_group_size=4)
    right = pd.concat(map(pd.read_parquet, paths))
    found, table = read("runs"), open_table(["runs"], Hints())
    if right.index.names == [None]:
        labels = range(rows) if table.has_default_index else plain(table.index())
        assert list(labels) == list(right.index)
    else:
        right = right.reset_index()
    assert set(found) == set(right)
    for name, series in right.items():
        assert_same(found[name], series)


@settings(max_examples=30)
@given(SEEDS, st.sampled_from(["hive", None]), st.integers(0, 2))
def test_random_tables_in_folders_are_what_pandas_reads(seed, flavor, depth):
    rng, rows = np.random.default_rng(seed), 12
    columns = {"row": np.arange(rows)}
    for name in "abc":
        kind, values = ARROW_TYPES[rng.integers(len(ARROW_TYPES))], few_values(rng, rows)
        if kind in (pa.large_string(), pa.binary(1)) or pa.types.is_dictionary(kind):
            values = [n if n is None else "wxyz"[n] for n in values]
        if kind in (pa.bool_(), pa.null()):
            values = [None if n is None or kind == pa.null() else n > 1 for n in values]
        columns[name] = pa.array(values, kind)
    words = [["1.1", "1.10", "2"], ["01", "1"], ["fine", "a b"], [3, -20], [0.5, 2.0]]
    keys = ["folder", "folder2"][:depth]
    for key in keys:
        columns[key] = rng.permutation(np.resize(words[rng.integers(len(words))], rows))
    shutil.rmtree("runs", ignore_errors=True)
    table = pa.table(columns)
    scheme = ds.partitioning(table.select(keys).schema, flavor=flavor) if keys else None
    ds.write_dataset(table, "runs", format="parquet", partitioning=scheme)
    right = pd.read_parquet("runs", partitioning=scheme).set_index("row", drop=False)
    found = read("runs")
    assert set(found) == set(right)
    for name, series in right.loc[found["row"]].items():
        assert_same(found[name], series)


@pytest.mark.parametrize("name", [None, "run", "member"])
@pytest.mark.parametrize("order", [SHUFFLED, slice(None, None, -1)], ids=["shuffled", "reversed"])
@pytest.mark.parametrize("start", [0, 1])
def test_an_index_in_the_metadata_joins_two_files(name, order, start, expected):
    study = STUDY.set_axis(pd.RangeIndex(start, start + RUNS, name=name))
    study[["a", "b"]].to_parquet("x")
    study[["y"]].iloc[order].to_parquet("y")
    assert pq.read_schema("x").names == ["a", "b"]
    found = analyzed("x", "y")
    assert delta(found) == expected
    assert ("another order" in str(found["notes"])) == (name is None)


@pytest.mark.parametrize("name", [None, "member"])
@pytest.mark.parametrize("prefix", ["", "r"])
def test_an_index_of_text_joins_two_files(name, prefix, expected):
    study = STUDY.set_axis(pd.Index([f"{prefix}{i}" for i in range(RUNS)], name=name))
    study[["a", "b"]].to_parquet("x")
    study[["y"]].sort_index().to_parquet("y")
    assert delta(analyzed("x", "y", "--inputs", "a", "b")) == expected


def test_a_named_range_is_an_input_and_moves_no_position():
    study = STUDY.set_axis(pd.RangeIndex(10, 10 + 5 * RUNS, 5, name="cells"))
    study.to_parquet("runs")
    found = analyzed("runs", "-o", "-1")
    assert found["names"] == ["a", "b", "cells"]
    assert found == analyzed("runs", "-o", "2") == analyzed("runs", "-o", "y")


def test_an_index_that_a_folder_has_lost_is_not_made_up():
    study = STUDY.assign(mesh=np.where(A > 0.5, "fine", "coarse")).rename_axis("cells")
    study.to_parquet("runs", partition_cols=["mesh"])
    found = analyzed("runs", "-o", "y")
    assert found["names"] == ["a", "b", "mesh"]
    assert "index 'cells' of runs was not stored" in str(found["notes"])


@pytest.mark.parametrize("flavor", ["hive", None])
@pytest.mark.parametrize("pattern", ["runs", "runs/*", "runs/*/*"])
def test_folders_keep_their_column_however_they_are_named(flavor, pattern):
    study = pd.DataFrame({"mesh": ["1.1", "1.10", "1.1"], "y": [1, 2, 3]})
    options = {"partitioning": ["mesh"], "partitioning_flavor": flavor}
    ds.write_dataset(pa.table(study), "runs", format="parquet", **options)
    table = open_table(sorted(glob(pattern)), Hints())
    assert table.names == ("y", "mesh")
    assert dict(zip(*map(plain, table.read([0, 1])), strict=True)) == {
        1: "1.1",
        2: "1.10",
        3: "1.1",
    }
    assert len(table.notes) == (flavor is None)


def test_the_folders_and_the_range_of_results_are_no_outputs(expected):
    np.save("x.npy", STUDY[["a", "b"]])
    for job, rows in enumerate([slice(50), slice(50, None)]):
        Path(f"jobs/{job}").mkdir(parents=True)
        STUDY[["y"]].rename_axis("step")[rows].to_parquet(f"jobs/{job}/out")
    assert list(delta(analyzed("x.npy", "jobs")).values()) == list(expected.values())


def test_files_that_are_named_one_by_one_may_lie_anywhere():
    for job in "12":
        Path(job).mkdir()
        STUDY.to_parquet(f"{job}/out")
    assert open_table(["1/out", "2/out"], Hints()).names == ("a", "b", "y")


def test_many_codes_that_look_like_numbers_can_be_labels():
    STUDY.assign(code=[f"1.{i % 30}" for i in range(RUNS)]).to_parquet("runs")
    (codes,) = open_table(["runs"], Hints()).read([3], [3])
    assert len(codes.levels) == 30


def test_extension_types_are_read_or_passed_over(expected):
    ids = [uuid.UUID(int=7**i % 2**128) for i in range(RUNS)]
    table = pa.table({"id": pa.array([own.bytes for own in ids], pa.uuid()), "y": STUDY.y})
    pq.write_table(table.take(SHUFFLED), "y")
    STUDY[["a", "b"]].assign(id=ids).to_csv("x.csv", index=False)
    assert delta(analyzed("x.csv", "y")) == expected
    tensor = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((RUNS, 2)))
    pq.write_table(pa.table(STUDY).add_column(0, "stress", tensor), "runs")
    assert delta(analyzed("runs", "-o", "y", "--ignore", "stress")) == expected
    assert "--ignore 'stress'" in refusal("analyze", "runs", "-o", "y")
    months = pd.PeriodIndex(["1970-03", None], freq="M")
    pd.DataFrame(
        {"month": months, "bin": pd.arrays.IntervalArray.from_breaks([0, 1, 3])}
    ).to_parquet("p")
    assert read("p") == {"month": [2, None], "bin": ["0 to 1", "1 to 3"]}


def test_what_is_sound_but_cannot_be_used_is_named():
    pl.DataFrame({"n": pl.Series([1, 2], dtype=pl.Int128), "y": [1, 2]}).write_parquet("wide")
    message = refusal("analyze", "wide", "-o", "y")
    assert "64-bit integers" in message
    assert "damaged" not in message
    pq.write_table(pa.table([A, B, NOISE], names=["a", "a", "y"]), "twice")
    assert "more than one column named 'a'" in refusal("analyze", "twice", "-o", "y")
