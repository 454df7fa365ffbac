"""Parquet, .npy and Excel files, whole and in blocks."""

import datetime
import gzip
import sys
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command import analyzed, delta, refusal
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from saved import plain, read

from fsens._cli import runs
from fsens._files import Hints, blocks, npy, open_table, parquet
from fsens._files.blocks import FileBlocks, Selection

TABLE = {"a": [1.234, None, 2.0], "n": [1, 2, 3], "kind": ["x", "y, z", None]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(npy, "BLOCK_BYTES", 40_000)
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 7000)
    monkeypatch.setattr(runs, "MOST_VALUES_AT_ONCE", 1000)
    monkeypatch.setattr(blocks, "sample_size", lambda columns: 10_000)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("runs.xlsx")
    return "runs.xlsx"


@settings(max_examples=60)
@given(
    arrays.arrays(
        st.sampled_from(["<f8", ">f8", "<f4", "<f2", "<i4", ">u2"]),
        arrays.array_shapes(min_dims=1, max_dims=2, max_side=9),
    ),
    st.sampled_from("CF"),
)
def test_npy_of_any_type_and_order(monkeypatch, array, order):
    monkeypatch.setattr(npy, "BLOCK_BYTES", 50)
    np.save("runs.npy", np.asarray(array, order=order))
    found = np.array(list(read("runs.npy").values()), dtype=float).T
    np.testing.assert_array_equal(found, array.reshape(len(array), -1))


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_npy_with_names_and_packed():
    array = np.array([(1.5, "b", True), (2.5, "a", False)], [("α", "f8"), ("s", "U2"), ("on", "?")])  # noqa: RUF001
    np.save("runs.npy", array)
    Path("runs.gz").write_bytes(gzip.compress(Path("runs.npy").read_bytes()))
    assert read("runs.npy") == read("runs.gz") == {n: array[n].tolist() for n in array.dtype.names}


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}], dtype=object), "pickled"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros((0, 2)), "shape"),
        (np.zeros((9, 2), dtype=complex), "complex"),
        (np.zeros((1, 100_001), dtype="i1"), "100,000 columns"),
    ],
)
def test_npy_refusals(array, cause):
    np.save("runs.npy", array)
    assert cause in refusal("analyze", "runs.npy", "--output", "0")


@pytest.mark.parametrize("fields", [501, 5000])
def test_npy_with_many_fields(fields):
    array = np.arange(2.0 * fields).view([(f"column {i}", "f8") for i in range(fields)])
    with warnings.catch_warnings(action="ignore"):  # of the format's version
        np.save("runs.npy", array)
    assert read("runs.npy") == {name: array[name].tolist() for name in array.dtype.names}


def test_a_second_array_in_one_npy_gets_a_note():
    with open("runs.npy", "wb") as file:
        np.save(file, np.eye(3))
        file.flush()
        assert open_table(["runs.npy"], Hints()).notes == []
        np.save(file, np.eye(2))
    (note,) = open_table(["runs.npy"], Hints()).notes
    assert "Read the first array" in note


def test_parquet(monkeypatch):
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 3)
    pl.DataFrame(TABLE).write_parquet("runs.parquet")
    assert read("runs.parquet") == TABLE
    frame = pd.DataFrame(TABLE, index=[5, 3, 9]).astype({"kind": "category", "n": "Int8"})
    frame.assign(on=[True, False, True], day=pd.to_datetime([2, 1, None], unit="D")).to_parquet("p")
    found = read("p")
    assert found.pop("on") == [True, False, True]
    later, earlier, missing = found.pop("day")
    assert (later, missing) == (2 * earlier, None)
    assert found == TABLE
    frame.assign(trace=[[1], [2], []]).to_parquet("p")
    assert "--ignore 'trace'" in refusal("analyze", "p", "--output", "a")


@pytest.mark.parametrize("values", [[4, None, 8, 4], [1.5, None, 3.0, 1.5], ["u", None, "v", "u"]])
def test_nulls_in_a_dictionary_are_missing(monkeypatch, values):
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 1)
    pq.write_table(pa.table({"k": pa.array(values).dictionary_encode()}), "p", row_group_size=2)
    assert read("p") == {"k": values}


@pytest.mark.parametrize("origin", [2**62, -(2**62), 2**64 - 100])
@pytest.mark.parametrize("suffix", ["npy", "parquet"])
def test_large_integers_keep_their_distances_across_blocks(monkeypatch, suffix, origin):
    monkeypatch.setattr(npy, "BLOCK_BYTES", 16)
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 2)
    steps = [5, 6, 0, 1, 9, 7]
    values = np.array([origin + step for step in steps])
    np.save("runs.npy", values)
    pq.write_table(pa.table({"x1": values}), "runs.parquet")
    assert np.diff(read(f"runs.{suffix}")["x1"]).tolist() == np.diff(steps).tolist()
    assert plain(open_table([f"runs.{suffix}"], Hints()).read([0], [0])[0]) == values.tolist()


def test_a_folder_of_parquet_parts():
    Path("runs").mkdir()
    Path("runs/_SUCCESS").touch()
    parts = {2: {"a": [1, 2], "s": [None, None]}, 10: {"s": ["x"], "a": [0.5]}}
    parts[3] = {"a": [], "s": []}
    for number, part in parts.items():
        pq.write_table(pa.table(part), f"runs/part.{number}.parquet")
    assert read("runs") == {"a": [1, 2, 0.5], "s": [None, None, "x"]}
    assert open_table(["runs"], Hints()).where([2]) == f"{Path('runs/part.10.parquet')}, row 1"
    pq.write_table(pa.table({"a": ["one"], "s": ["x"]}), "runs/more.parquet")
    assert "in different parts" in refusal("analyze", "-o", "a", "runs")
    pq.write_table(pa.table({"a": [1]}), "runs/more.parquet")
    assert "has the column 's'" in refusal("analyze", "runs", "-o", "a")


def test_columns_in_the_names_of_folders():
    frame = pd.DataFrame({"y": [1.5, 2.5, 3.5], "n": [2, 10, 10], "mesh": ["a/b", "a/b", None]})
    frame.to_parquet("runs", partition_cols=["n", "mesh"], index=False)
    found = read("runs")
    assert list(found) == list(frame)
    assert set(zip(*found.values(), strict=True)) == {
        (1.5, 2, "a/b"),
        (2.5, 10, "a/b"),
        (3.5, 10, None),
    }


def test_parquet_parts_named_one_by_one():
    frame = sorted_study(200)
    frame.to_parquet("whole")
    frame[:50].to_parquet("1")
    frame[50:].to_parquet("2")
    assert analyzed("1", "2", "-o", "y") == analyzed("whole", "-o", "y")


def test_dates_and_durations_in_a_workbook_are_days():
    start, hours = datetime.datetime(2021, 3, 1), [6, 30, 12]
    spans = [datetime.timedelta(hours=h) for h in hours]
    rows = [
        [start + span, span, datetime.time(h % 24), h] for h, span in zip(hours, spans, strict=True)
    ]
    day, span, clock, _ = (
        found := read(workbook(runs=[["day", "span", "clock", start], *rows]))
    ).values()
    assert (span, clock) == ([0.25, 1.25, 0.5], [0.25, 0.25, 0.5])
    assert np.diff(day).tolist() == np.diff(span).tolist()
    assert list(found)[-1].startswith("2021-03-01")
    with pytest.raises(ValueError, match="row 3: column 'a' holds numbers"):
        read(workbook(runs=[["a", "y"], [1.5, 1], [start, 2], [2.5, 3], [3.5, 4]]))


def test_text_that_begins_with_a_hash_in_a_workbook():
    labels = ["#3 bar", "mesh", "# 4", "#mesh", "mesh"]
    rows = [["kind", "y"], *([label, i] for i, label in enumerate(labels)), ["# checked"]]
    assert read(workbook(runs=rows)) == {"kind": labels, "y": [0, 1, 2, 3, 4]}
    assert read(workbook(runs=[["a", "y"], [1, 2], ["#3", 4], [5, 6]]))["a"] == [1, 5]


def test_excel():
    rows = [["Study"], [], [None, *TABLE], [None, "mm", "-", "-"]]
    rows += [[None, *run] for run in zip(*TABLE.values(), strict=True)]
    assert read(workbook(notes=[["See the next sheet"]], runs=rows)) == TABLE
    rows[5][1] = "oops"
    with pytest.raises(ValueError, match="sheet 'runs', row 6: column 'a'"):
        read(workbook(runs=rows))
    text = [["a", "y"], ["#DIV/0!", "1,5"], ["2", 2.5], [3, 3]]
    assert read(workbook(runs=text)) == {"a": [None, 2, 3], "y": [1.5, 2.5, 3]}


def test_the_sheet_is_named_or_holds_the_output():
    path = workbook(first=[["a", "y"], [1, 2], [3, 4]], second=[["a", "z"], [5, 6], [7, 8]])
    assert read(path, sheet="second") == read(path, names=("z",)) == {"a": [5, 7], "z": [6, 8]}
    assert "'first', 'second'; choose one with --sheet" in refusal("analyze", path, "-o", "a")
    assert "did you mean 'second'" in refusal("analyze", path, "--sheet", "secnd")


def test_a_hidden_sheet_is_read_only_if_it_is_asked_for():
    path = workbook(old=[["a", "y", "z"], [1, 2, 0], [3, 4, 0]], new=[["a", "y"], [5, 6], [7, 8]])
    book = openpyxl.load_workbook(path)
    book["old"].sheet_state = "hidden"
    book.save(path)
    assert read(path) == read(path, names=("y",)) == {"a": [5, 7], "y": [6, 8]}
    assert read(path, sheet="old")["a"] == read(path, names=("z",))["a"] == [1, 3]


def test_merged_cells_of_an_index_hold_for_each_run():
    levels = [["fine", "coarse"], [10, 20], [0.5, 1.5, 2.5]]
    index = pd.MultiIndex.from_product(levels, names=["mesh", "n", "load"])
    frame = pd.DataFrame({"y": np.arange(12) ** 0.5 // 0.25}, index)
    frame.to_excel("runs.xlsx", startrow=2, startcol=1)
    assert read("runs.xlsx") == frame.reset_index().to_dict("list")


def test_merged_titles_and_remarks_make_no_runs():
    rows = [["Study"], [], ["a", "b", "y"], [None, "mm", "kN"], [1, 2, 4], [None, 5, 6], ["See me"]]
    book = openpyxl.load_workbook(path := workbook(runs=rows))
    for cells in ("A1:C2", "A3:A4", "A7:C30"):
        book["runs"].merge_cells(cells)
    book.save(path)
    assert read(path) == {"a": [1, None], "b": [2, 5], "y": [4, 6]}


def random_table(rng):
    rows, width = rng.choice([8, 20, 100]), rng.integers(1, 5)
    kinds = [
        lambda: rng.random(rows),
        lambda: rng.normal(size=rows),
        lambda: rng.lognormal(0, 2, rows).round(2),
        lambda: rng.poisson(0.5, rows) * 1.0,
        lambda: np.append(np.resize([-1.0, 1.0], rows - 1), 0),
    ]
    return np.column_stack([kinds[rng.integers(len(kinds))]() for _ in range(width)])


def rows_read(values):
    np.savetxt("runs.csv", values, delimiter=",", header=",".join("abcde"[: values.shape[1]]))
    return open_table(["runs.csv"], Hints()).rows


def test_totals_with_no_label_are_no_run_and_a_run_is_no_total():
    rng = np.random.default_rng(0)
    for _ in range(80):
        values = random_table(rng)
        assert rows_read(values) == len(values)
        values = np.column_stack([values, rng.uniform(1, 2, len(values))])
        assert rows_read(np.vstack([values, values.sum(axis=0)])) == len(values)


@pytest.mark.parametrize(
    "last", [[None, 10, 4.0], ["Summe", 2.5, 4.0], [None, None, 4.01], [None, 5, 4]]
)
def test_totals_in_a_workbook(last):
    runs = [["u", 1, 1.5], ["v", 2, 0.5], ["u", 3, 1.0], ["v", 4, 1.0]]
    path = workbook(runs=[["kind", "a", "y"], *runs, last])
    assert read(path)["y"] == [1.5, 0.5, 1, 1]
    assert "totals" in open_table([path], Hints()).notes[0]


def test_formulas_that_were_never_computed_are_named():
    path = workbook(runs=[["a", "y"], *([i, f"=A{i}*2"] for i in range(2, 12))])
    assert "formula" in refusal("analyze", path, "--output", "y")


@pytest.mark.parametrize("suffix", ["npy", "parquet", "xlsx"])
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(suffix, data):
    frame, path = pd.DataFrame(TABLE), Path(f"runs.{suffix}")
    if not path.exists():
        writers = {"parquet": frame.to_parquet, "xlsx": frame.to_excel}
        writers.get(suffix, lambda path: np.save(path, np.eye(3)))(path)
    content = bytearray(path.read_bytes())
    Path("cut").write_bytes(content[: data.draw(st.integers(8, len(content) - 1))])
    with pytest.raises(ValueError, match="cut"):
        read("cut")
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    Path("changed").write_bytes(content)
    with suppress(ValueError, TypeError):
        read("changed")


@pytest.mark.parametrize(("suffix", "module"), [("parquet", "pyarrow"), ("xlsx", "openpyxl")])
def test_a_missing_extra_is_named(monkeypatch, suffix, module):
    frame = pd.DataFrame(TABLE)
    (frame.to_parquet if suffix == "parquet" else frame.to_excel)(f"runs.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert f"pip install {module}" in refusal("analyze", f"runs.{suffix}", "--output", "a")


def sorted_study(n=50_000):
    rng = np.random.default_rng(1)
    a, b = np.sort(rng.normal(size=n)), rng.normal(size=n)
    kind = np.where(a > 1, "late", rng.choice(["x", "y"], n))
    return pd.DataFrame({"a": a, "b": b, "kind": kind, "y": a + b / 2 + (kind == "x")})


def test_blocks_hold_every_run_once_and_the_sample_spans_a_sorted_file(small_blocks):
    frame = sorted_study()
    frame.loc[7, "kind"] = "rare"
    frame.to_parquet("x.parquet", row_group_size=3001)
    np.save("y.npy", frame[["y"]])
    x, y = (open_table([path], Hints()) for path in ("x.parquet", "y.npy"))
    source = FileBlocks(Selection(x, (0, 2)), [Selection(y, (0,))], "raise")
    rows = source.total(lambda block: Counter(zip(*map(plain, block.columns), strict=True)))
    assert rows == Counter(zip(frame.a, frame.kind, frame.y, strict=True))
    a, kind = source.sample().inputs
    assert kind.levels == ("late", "rare", "x", "y")
    shares = np.linspace(0.01, 0.99, 9)
    below = np.mean(a.values[:, None] <= np.quantile(frame.a, shares), axis=0)
    assert below == pytest.approx(shares, abs=1.63 / np.sqrt(len(a.values)))  # Kolmogorov's bound


def test_blocks_give_the_result_of_the_rows_in_memory(request):
    frame = sorted_study()
    frame.loc[40_000, "y"] = np.nan
    frame.to_parquet("runs.parquet")
    arguments = ["runs.parquet", "--output", "y"]
    whole = analyzed(*arguments, "--on-invalid", "drop")
    request.getfixturevalue("small_blocks")
    in_blocks = analyzed(*arguments, "--on-invalid", "drop")
    assert in_blocks["n"] == whole["n"] == 49_999
    assert delta(in_blocks) == pytest.approx(delta(whole), abs=0.002)
    assert "row 40001: column 'y' has at least 1" in refusal("analyze", *arguments)
