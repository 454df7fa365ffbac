"""The scanner against Python's own `float` and `csv`."""

import csv
import io
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fsens._kernels.text as kernel
from fsens._files import records
from fsens._files.spelling import number


def cells_of(text, delimiter):
    found = []
    for batch in records.split(text, delimiter):
        for line, first, count in zip(batch.lines, batch.firsts, batch.counts, strict=True):
            found.append((line, [text[a:b] for a, b in batch.spans[first : first + count]]))
    return found


def parsed(words, mark="."):
    text = "\n".join(words).encode()
    return np.concatenate([records.numbers(text, b.spans, mark) for b in records.split(text, ";")])


@pytest.mark.parametrize("style", ["%r", "%.6g", "%.17g", "%.18e", "%.25E", "%+.30f"])
def test_numbers_are_the_nearest_double(style):
    rng = np.random.default_rng(1)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-25, 250, 20_000)
    words = [style % value for value in values.tolist()]
    found, expected = parsed(words), np.array([float(word) for word in words])
    called = ~np.isnan(found)
    assert called.mean() > 0.99
    np.testing.assert_array_equal(found[called], expected[called])


def test_numbers_near_halfway_between_doubles_are_right_or_left_to_python():
    rng = np.random.default_rng(2)
    words = ["9007199254740993", "1e23", "4.9e-324", "1.7976931348623159e308", "1e-400", "1e9999"]
    with localcontext(prec=60):
        for low in (rng.uniform(1, 10, 3000) * 10.0 ** rng.integers(-280, 280, 3000)).tolist():
            halfway = (Decimal(low) + Decimal(np.nextafter(low, np.inf))) / 2
            words += [f"{halfway:.{digits}e}" for digits in (16, 17, 18, 19, 40)]
    for word, value in zip(words, parsed(words), strict=True):
        assert (number(word, ".") if np.isnan(value) else value) == float(word)


def plain_lines(text, delimiter, width, room, threads=1):
    cells = np.zeros((width, room))
    offset, rows = records.read_plain_lines(text, 0, delimiter, ".", cells, 0, threads)
    return offset, cells[:, :rows].T


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("between,end", [(",", "\n"), (" ; ", " \r\n"), ("  ", "\n"), ("\t", "\n")])
def test_plain_lines_are_read_up_to_the_first_other(between, end, threads):
    rng = np.random.default_rng(3)
    values = rng.normal(size=(40_000, 3)) * 10.0 ** rng.integers(-6, 6, (40_000, 3))
    lines = [(between.join(map(repr, row)) + end).encode() for row in values.tolist()]
    delimiter = between.strip(" ") or " "
    for rows, other, room in [
        (40_000, b"", 50_000),
        (31_001, b"", 31_001),
        (20_000, b"#" + lines[0], 50_000),
        (9_999, b"\n", 50_000),
        (0, lines[0].replace(b".", b"x"), 50_000),
    ]:
        text = b"".join([*lines[:rows], other, *lines[rows:]])
        offset, found = plain_lines(text, delimiter, 3, room, threads)
        assert offset == sum(map(len, lines[:rows]))
        np.testing.assert_array_equal(found, values[:rows])


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from(["1", "-2.5", ".5e1", "12345678.9", *'e+,,, \t"\r\n\n\n'])),
    st.sampled_from(", \t"),
    st.integers(1, 3),
)
def test_plain_lines_are_read_as_any_others_would_be(pieces, delimiter, width):
    text = "".join(pieces).encode()
    offset, found = plain_lines(text, delimiter, width, 99)
    general = cells_of(text, delimiter)[: len(found)]
    assert [line for line, _ in general] == list(range(1, text[:offset].count(b"\n") + 1))
    assert found.tolist() == [list(map(float, cells)) for _, cells in general]


def test_a_file_whose_size_has_changed_is_read_whole():
    for size in (0, 3, 6, 9):
        assert kernel.read(io.BytesIO(b"abcdef"), size) == b"abcdef"


def test_fortran_exponents_commas_and_quotes():
    assert parsed(["1.0D+03", "-2.5d-1", '"7"', "5.", ".5"]).tolist() == [1000, -0.25, 7, 5, 0.5]
    assert parsed(["1,5", "-1,25E2"], ",").tolist() == [1.5, -125]


@pytest.mark.parametrize("word", [".", "-", "e5", "1e", "1e+", "1.2.3", "1,5", "0x10", "1 2", '"'])
def test_other_words_are_not_numbers(word):
    assert np.isnan(parsed([word])).all()


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.text('ab1 ,;"\né', max_size=6), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_cells_are_those_of_the_csv_module(rows, delimiter, end):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator=end, quoting=csv.QUOTE_ALL).writerows(rows)
    expected, line = [], 1
    for row in rows:
        if any(row):
            expected.append(
                (line, [('"' + cell.replace('"', '""') + '"').encode() for cell in row])
            )
        line += 1 + "".join(row).count("\n")
    assert cells_of(file.getvalue().encode(), delimiter) == expected


@settings(max_examples=200)
@given(st.text("a1. \t\n", max_size=40))
def test_blanks_cut_as_str_split_does(text):
    lines = enumerate(text.encode().split(b"\n"), 1)
    assert cells_of(text.encode(), " ") == [(i, line.split()) for i, line in lines if line.split()]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(b'"",, \t\r\n#1.e-\0\xff'), max_size=30), st.sampled_from(", \t"))
def test_any_bytes_give_spans_in_order_inside_the_text(values, delimiter):
    text = bytes(values)
    for batch in records.split(text, delimiter):
        edges = batch.spans.ravel()
        assert (np.diff(edges, prepend=0, append=len(text)) >= 0).all()
        assert len(records.numbers(text, batch.spans, ".")) == batch.counts.sum()


def test_batches_end_between_records(monkeypatch):
    text = b"".join(b"%d,%d,x\r\n\n" % (i, i) for i in range(50))
    whole = cells_of(text, ",")
    monkeypatch.setattr(records, "BATCH_CELLS", 7)
    assert cells_of(text, ",") == whole
    assert [line for line, _ in whole] == list(range(1, 100, 2))
    with pytest.raises(records.LongRecord):
        cells_of(b"1,2,3,4,5,6,7,8", ",")


def test_an_open_quote_swallows_no_lines():
    text = b'# a,"b\n1,2"\n"3,4\n5,6\n'
    assert [line for line, _ in cells_of(text, ",")] == [1, 2, 3, 4]


def test_words_get_one_code_each():
    text = b"a,b,a,,b"
    (batch,) = records.split(text, ",")
    known = {b"": 0}
    assert records.word_codes(text, batch.spans, known).tolist() == [1, 2, 1, 0, 2]
    assert list(known) == [b"", b"a", b"b"]


def test_threads_change_no_bit():
    text = " ".join(map(repr, np.random.default_rng(3).normal(size=50_000).tolist())).encode()
    (batch,) = records.split(text, " ")
    found = {records.numbers(text, batch.spans, ".", threads).tobytes() for threads in (1, 2, 3, 8)}
    assert len(found) == 1


def test_a_number_of_up_to_19_digits_is_always_called():
    """One in two thousand lies too near the middle of two doubles for the quick way."""
    rng = np.random.default_rng(0)
    words = [f"{x:.16g}" for x in rng.normal(size=40_000) * 10.0 ** rng.integers(-200, 200, 40_000)]
    words += [str(2**53 + 1), str(2**53 + 3), "-9007199254740993.0"]  # exactly in the middle
    assert parsed(words).tolist() == list(map(float, words))
