"""Text files give the values that were saved, or an error that names the cause."""

import csv
import gzip
import tarfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from saved import CELLS, ENCODINGS, LINES, PACKERS, read, save

from fsens._files import Hints, limits, open_table, records

STUDIES = ["steel_fatigue", "solver_replicates", "renewables_policy", "tied_output"]
NAMES = ["E", "load", "Rp0.2", "renew req %", "a, b", "Höhe [µm]", "x;y", "T", 'say "y"', "m"]
COLUMNS = [
    st.floats(-1e9, 1e9).filter(lambda x: x == 0 or abs(x) > 1e-200),
    st.integers(-2000, 2000).map(float),
    st.integers(0, 99_999).map(lambda i: i / 100),
    st.sampled_from(["steel", "cast iron", "béton", "none", "a,b", "S355"]),
]
CLEAN = {"a": [1.5, 2.5, -3.0], "b": [10.0, 20.0, 30.0], "y": [0.25, 0.5, 1000.0]}
BODY = "1.5,10,0.25\n2.5,20,0.5\n-3,30,1e3\n"


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    count = draw(st.integers(5, 12))
    kinds = [draw(st.sampled_from(COLUMNS)) for _ in names[:-1]] + [COLUMNS[0]]
    columns = [draw(st.lists(kind, min_size=count, max_size=count)) for kind in kinds]
    columns[-1][0] = 0.25  # shows which mark is the decimal one
    return dict(zip(names, columns, strict=True))


def as_rows(table):
    runs = zip(*table.values(), strict=True)
    return [list(table), *([str(cell).removesuffix(".0") for cell in run] for run in runs)]


@settings(max_examples=100)
@given(
    tables(),
    st.sets(st.sampled_from([*CELLS, *LINES])),
    st.sampled_from(",;\t| "),
    st.sampled_from(ENCODINGS),
    st.sampled_from(list(PACKERS)),
    st.booleans(),
)
def test_any_mix_of_habits_reads_as_the_clean_table(
    file, table, changes, delimiter, encoding, packer, quote_all
):
    assume(encoding != "cp1252" or "typographic minus" not in changes)
    path = file(save(as_rows(table), changes, delimiter, encoding, packer, quote_all))
    assert read(path, names=(list(table)[-1],)) == table


@settings(max_examples=50)
@given(tables(), st.data(), st.sampled_from(["oops", "12..5", "1O0", "see log", "<0.1", "5 kg"]))
def test_a_stray_word_is_an_error_with_its_line(file, table, data, word):
    rows = as_rows(table)
    numeric = [i for i, column in enumerate(table.values()) if isinstance(column[0], float)]
    row = data.draw(st.integers(1, len(rows) - 1))
    rows[row][data.draw(st.sampled_from(numeric))] = word
    with pytest.raises(ValueError, match=f"line {row + 1}: .* but '{word}' is not one"):
        read(file(save(rows)), names=(list(table)[-1],))


@settings(max_examples=300)
@given(st.text('1,;.\n\n\t "#a-e', max_size=50) | st.binary(max_size=50))
def test_any_content_is_read_or_refused(file, content):
    with suppress(ValueError):
        assert len({len(column) for column in read(file(content)).values()}) == 1


@pytest.mark.parametrize("name", STUDIES)
def test_real_studies_read_alike_however_they_are_saved(file, real_study, name):
    path = real_study(f"{name}.csv")
    expected = pd.read_csv(path).to_dict("list")
    found = read(path)
    assert list(found) == list(expected)
    for column, values in expected.items():
        assert found[column] == pytest.approx(values)
    first_rows = {column: values[:99] for column, values in found.items()}
    with path.open(newline="") as source:
        rows = list(csv.reader(source))[:100]
    ways = [{"changes": [change]} for change in [*CELLS, *LINES]]
    ways += [{"encoding": encoding} for encoding in ENCODINGS]
    ways += [{"delimiter": delimiter} for delimiter in "\t; "]
    ways += [{"delimiter": ";", "changes": ["decimal commas", "units", "title", "index"]}]
    for way in ways:
        assert read(file(save(rows, **way))) == first_rows, way


@pytest.mark.parametrize(
    "text",
    [
        "sep=,\na,b,y\n" + BODY,
        "Study 7,,\n,,\na,b,y\n" + BODY,
        "Author,Ann,\nDate,today,\na,b,y\n[mm],[1],[kN]\n" + BODY,
        "inputs,,output\na,b,y\n" + BODY,
        "inputs,inputs,output\na,b,y\nmm,1,kN\n" + BODY,
        "a,b,y\nmm,,\n" + BODY,
        "a,b,y\n-,,-\n" + BODY,
        "a,b,y\n(mm),(1),(-)\n" + BODY,
        "# a,b,y\n" + BODY,
        "# made by a solver\n# a b y\n# mm kN s\n" + BODY.replace(",", " "),
        "% Model: beam\n% a    b    y\n" + BODY.replace(",", "   "),
        "a b\ty\n" + BODY.replace(",", " \t"),
        "a, b, y\n" + BODY.replace(",", ", "),
        "a,b,y\r" + BODY.replace("\n", "\r"),
        "a,b,y\n" + BODY.replace("\n", ",\n") + ",,,\n\x1a",
        "a,b,y,\n" + BODY,
        "a,b,y\n1.5,10,0.25\na,b,y\n2.5,20,0.5\n\ufeffa,b,y\n-3,30,1e3\n",
        "a,b,y\n" + BODY + "Total,60,1000.75\n",
        "a,b,y\n" + BODY + "End of export\n",
        "```csv\na,b,y\n" + BODY + "```\n",
        "| a | b | y |\n|---|---|---|\n|1.5|10|0.25|\n|2.5|20|0.5|\n|-3|30|1e3|\n",
        '"a" "b" "y"\n"1" 1.5 10 0.25\n"2" 2.5 20 0.5\n"3" -3 30 1e3\n',
        ",Unnamed: 0,a,b,y\n0,7,1.5,10,0.25\n1,8,2.5,20,0.5\n2,9,-3,30,1e3\n",
        "a;b;y\n1,5;10;0,25\n2,5;20;0,5\n-3;30;1.000,0\n",
        "a;b;y\n1,5;10;0.25\n2,5;20;0.5\n3-;30;1000\n",
        'a,b,y\n1.5 mm,10%,$0.25\n2.5 mm,20%,$0.50\n-3 mm,30%,"$1,000.00"\n',
        "a,b,y\n\uff11.\uff15,10,0.25\n+2.5,2.0+001,.5\n(3),3Q1,1 000\n",
    ],
)
def test_layouts(file, text):
    assert read(file(text)) == CLEAN


def test_names_with_blanks_in_aligned_columns(file):
    body = BODY.replace(",", "   ")
    assert list(read(file("E [GPa] b y (mm)\n" + body))) == ["E [GPa]", "b", "y (mm)"]
    assert list(read(file("wind load  b  tip sag\n" + body))) == ["wind load", "b", "tip sag"]


def test_a_frame_as_pandas_prints_it(file):
    table = dict(zip(["wind load", "b", "tip sag"], CLEAN.values(), strict=True))
    assert read(file(pd.DataFrame(table).to_string())) == table


def test_no_header(file):
    expected = dict(zip(["x1", "x2", "x3"], CLEAN.values(), strict=True))
    assert read(file(BODY)) == read(file("Results\n" + BODY)) == expected
    assert read(file("0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n"))["x1"] == [0.5, 3.5]
    assert read(file("0,1\n1,0\n1,1\n"))["x1"] == [0, 1, 1]
    assert read(file("nan nan\n1 2\n3 4\n"))["x1"] == [None, 1, 3]


def test_one_column(file):
    assert read(file("tip sag\n1.5\n2.5\n")) == {"tip sag": [1.5, 2.5]}
    assert read(file("y\n1,5\n2,5\n")) == {"y": [1.5, 2.5]}
    assert read(file("1,5\n2,5\n"), decimal=",") == {"x1": [1.5, 2.5]}


def test_numbers_as_names(file):
    assert list(read(file("E,0.1,0.2\n" + BODY))) == ["E", "0.1", "0.2"]
    assert list(read(file("0.1,0.2,0.3\n" + BODY), header=1)) == ["0.1", "0.2", "0.3"]
    assert list(read(file("% solids,b,y\n" + BODY))) == ["% solids", "b", "y"]


@pytest.mark.parametrize(
    "word",
    [
        "",
        "NA",
        "N/A",
        "n/a",
        "NaN",
        "nan",
        "-nan(ind)",
        "NULL",
        "None",
        "<NA>",
        "#N/A",
        "#DIV/0!",
        "#WERT!",
        "1.#QNAN",
        "-",
        "?",
        ".",
        "*****",
    ],
)
@pytest.mark.parametrize("row", range(3))
def test_missing_values_keep_their_row(file, word, row):
    cells = ["1.5", "2.5", "3.5"]
    cells[row] = word
    expected = [None if i == row else i + 1.5 for i in range(3)]
    text = "a,b\n" + "".join(f"{cell},1\n" for cell in cells)
    assert read(file(text)) == {"a": expected, "b": [1, 1, 1]}


def test_more_missing_values(file):
    path = file("a,b\n-999.0,1\n2,diverged\n3,2\n4,5\n")
    assert read(path, missing=("-999", "diverged")) == {"a": [None, 2, 3, 4], "b": [1, None, 2, 5]}


def test_labels(file):
    text = (
        "ion,on,tag,grade,y\nNa,Yes,#1,6061,1\nnone,yes,#2,steel,2\nNA,no,#1,iron,3\nK,no,#1,iron,4"
    )
    assert read(file(text)) == {
        "ion": ["Na", "none", None, "K"],
        "on": ["yes", "yes", "no", "no"],
        "tag": ["#1", "#2", "#1", "#1"],
        "grade": ["6061", "steel", "iron", "iron"],
        "y": [1, 2, 3, 4],
    }
    assert read(file("tag,y\n#1,1\n#2,2\n#1,3\n"))["tag"] == ["#1", "#2", "#1"]
    assert read(file("a,b\nx,u\ny,v\n")) == {"a": ["x", "y"], "b": ["u", "v"]}
    assert read(file("s,y\nb\u00e9ton,1\nbe\u0301ton ,2\n"))["s"] == ["béton", "béton"]


@pytest.mark.parametrize("delimiter", [",", "\t", " ", "|"])
@pytest.mark.parametrize("plain", [2, 300])
def test_labels_that_begin_as_comments_do(file, delimiter, plain):
    labels = ["#3", "%wt", *["mesh", "bar"] * plain, "#fff", "#4x", "#fff", "%wt"]
    lines = [f"{label} {i}.5" for i, label in enumerate(labels)]
    lines[3:3] = ["#mesh 7", "#mesh 8", "#once 9", "#a remark", "#a remark"]
    text = "\n".join(["kind y", *lines]).replace(" ", delimiter)
    assert read(file(text)) == {"kind": labels, "y": [i + 0.5 for i in range(len(labels))]}


def test_unnamed_last_columns(file):
    text = "a,b,y,,\n1.5,10,0.25,7,checked\n2.5,20,0.5,8,\n-3,30,1e3,9,\n"
    assert read(file(text)) == CLEAN | {"x4": [7, 8, 9]}
    with pytest.raises(ValueError, match="line 5 has 5 values"):  # a decimal comma shifts a line
        read(file(text + "1,5,10,0.25,7,\n"))


@pytest.mark.parametrize("delimiter", ",;\t")
def test_lines_that_are_wholly_quoted(file, delimiter):
    lines = ('a,""b"",y\n' + BODY).replace(",", delimiter).splitlines()
    assert read(file("".join(f'"{line}"\r\n' for line in lines))) == CLEAN


def test_one_quoted_column_stays_one(file):
    assert read(file('"m, kg"\n"1,5"\n"2,5"\n"3,5"\n'), decimal=",") == {"m, kg": [1.5, 2.5, 3.5]}


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_tar_archive_is_named(file, tmp_path, mode):
    with tarfile.open(tmp_path / "all", mode) as archive:
        archive.add(file(BODY), "runs.csv")
    with pytest.raises(ValueError, match="is a tar archive"):
        read(tmp_path / "all")


def test_rows_beyond_the_first_estimate(file, monkeypatch):
    monkeypatch.setattr(records, "BATCH_CELLS", 16)
    expected = [0.123456789012345] * 20 + list(range(300))
    assert read(file("a,y\n" + "".join(f"{a},1\n" for a in expected)))["a"] == expected


def test_a_late_decimal_comma(file):
    assert read(file("a;y\n" + "1;2\n" * 500 + "1,5;2\n"))["a"][-1] == 1.5


def test_thousands_need_evidence_or_a_flag(file):
    path = file("a\ty\n1,234\t1\n999\t2\n")
    with pytest.raises(ValueError, match=r"line 2 holds '1,234'.*--decimal"):
        read(path)
    assert read(path, decimal=".")["a"] == [1234, 999]
    assert read(path, decimal=",")["a"] == [1.234, 999]
    assert read(file("a;y\n1.234;0,5\n999;2\n"))["a"] == [1234, 999]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("a,y\n1,2\n#3,4\n5,6\n", "comments: .*line 3"),
        ("a,y\nfirst,second\n1,2\n5,6\n", "line 2 .* for units"),
        ("s,y\nx,2\nx,3\nMean,2.5\n", "totals .*line 4"),
        ('a,y\n"1,234",2.5\n3,3\n', "read as 1234"),
        ("s,y\nx,2\n#3 bar,4\nz,6\n", "'#3 bar' for runs"),
        ("a,y,\n1,2,\n3,4,new\n5,6,\n7,8,\n", "no name and few values: .*line 3"),
        ("t,y\n2021-03-04,1\n5/3/21 9:30,2\n6 March 2021,3\n", "dates or times as text"),
        ("```csv\ns,y\nr1,2\nr2,3\n```\n", "remarks below the table: .*line 5"),
        (",a,y\n1,2,3\n1,3,4\n", "first column .* has no name"),
        ("Höhe,y\n1,2\n".encode("cp1252"), "--encoding"),
    ],
)
def test_a_guess_leaves_a_note(file, content, note):
    table = open_table([str(file(content))], Hints(names=("y",)))
    table.read(range(len(table.names)))
    assert len(table.notes) == 1
    assert pd.Series(table.notes).str.contains(note).all()


def test_other_code_pages(file):
    path = file("сила,y\n1,2\n".encode("cp1251"))
    assert list(read(path, encoding="cp1251")) == ["сила", "y"]
    with pytest.raises(ValueError, match="not utf-8"):
        read(path, encoding="utf-8")
    with pytest.raises(ValueError, match="--encoding is 'klingon'"):
        read(path, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a,b,y\n", "no runs"),
        ("a,b,y\n" + BODY + "4.5,4", "line 5 has 2 values.*--on-invalid drop"),
        ("a,b,y\n" + BODY + "1,2,3,4\n" + BODY, "line 5 has 4 values"),
        ("a,b,y\n1,2\n" + BODY, "line 2 has 2 values"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "2 names.*4 values.*decimal commas"),
        ("wind load b y\n" + BODY.replace(",", " "), "4 names.*quotes around names"),
        ("a,y\n" + "".join(f"{i}.5 {'mk'[i % 2]}m,1\n" for i in range(30)), "in one unit"),
        ("a,y\n0,1\n1,2\n0,3\nx,4\n1,5\n", "line 5: column 'a'"),
        ("a,y\n1,x\n2,x\n3,x\n4,0.5\n", "column 'y' holds numbers"),
        ('{"a": [1, 2]}', "JSON"),
        (np.random.default_rng(1).bytes(5000), "not a table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel"),
        (gzip.compress(BODY.encode() * 99)[:-9], "unfinished archive"),
        ("a,y\n1,2\n".encode("utf-16")[:-1], "not utf-16"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_cause(file, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(file(content))


def test_a_short_line_may_count_as_an_invalid_run(file):
    assert read(file("a,b,y\n" + BODY + "7,4"), short_rows=True)["b"] == [10, 20, 30, None]


def test_many_files_keep_their_own_line_numbers(tmp_path):
    texts = ["a,y\r\n1,2\r\n3,4", "", "a,y\n5,6\n7,oops\n"]
    for i, text in enumerate(texts):
        (tmp_path / f"{i}.csv").write_bytes(text.encode())
    table = open_table([str(tmp_path / f"{i}.csv") for i in range(3)], Hints())
    assert table.read([0])[0].values.tolist() == [1, 3, 5, 7]
    with pytest.raises(ValueError, match=r"2\.csv, line 3: "):
        table.read([1])


@pytest.mark.parametrize("header", ["a,b,y", "1,2,3"])
def test_a_long_file_keeps_its_values_and_line_numbers_between_plain_stretches(file, header):
    values = np.random.default_rng(0).normal(size=(150_000, 3))
    lines = [",".join(map(repr, row)) for row in values.tolist()]
    lines[140_000] = "oops," + lines[140_000].partition(",")[2]
    lines[90_000:90_000] = ["# restarted", "", header]
    table = open_table([str(file("\n".join([header, *lines])))], Hints(header=1))
    np.testing.assert_array_equal([c.values for c in table.read([1, 2])], values.T[1:])
    with pytest.raises(ValueError, match="line 140005: "):
        table.read([0])


def test_limits(file, monkeypatch):
    with file("a,y\n").open("ab") as sparse:
        sparse.truncate(limits.MOST_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="more than 4 GiB of text"):
        read(sparse.name)
    with pytest.raises(ValueError, match="more than 100,000 columns"):
        read(file("1," * 200_000))
    with pytest.raises(ValueError, match="a line of more than"):
        read(file(gzip.compress(b"0" * limits.MOST_LINE_BYTES, 1)))
    with pytest.raises(ValueError, match="a line of more than"):
        read(file(b"7" * limits.MOST_LINE_BYTES))
    monkeypatch.setattr(limits, "MOST_VALUES", 8)
    with pytest.raises(ValueError, match="more than 8 values"):
        read(file(BODY))
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 1000)
    with pytest.raises(ValueError, match="GiB of text"):
        read(file(gzip.compress(BODY.encode() * 100)))


def test_a_no_break_space_is_a_space(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("bar\u00a0size,y\nsize\u00a02,1\nsize 2,2\nsize\u202f2,5\n", encoding="utf-8")
    assert read(path) == {"bar size": ["size 2"] * 3, "y": [1, 2, 5]}
