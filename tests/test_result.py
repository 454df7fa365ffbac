import csv
import dataclasses
import json
import pickle
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from results import HOSTILE_NAMES, hostile, made, unbounded

import fsens
from fsens._result.digits import rounded
from fsens._result.names import printable, width
from fsens._result.spreadsheet import write_csv

FIXTURE = Path(__file__).parent / "fixtures" / "result_v1.json"


def row_of(result, name):
    (line,) = (line for line in str(result).splitlines() if line.startswith(f"{name} "))
    return line


def test_the_table_is_ranked_and_the_arrays_are_not():
    result = made([0.1, 0.4, 0.0], notes=("A doubt.",))
    text = str(result)
    assert text.index("x2") < text.index("x1") < text.index("x3") < text.index("Note: A doubt.")
    assert " ".join(row_of(result, "x2").split()) == (
        "x2 0.400 [0.390, 0.410] 0.800 [0.790, 0.810] <0.0001"
    )
    assert result["delta"].value.tolist() == [0.1, 0.4, 0.0]
    assert text.isascii()


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((0.41234, 0.3991, 0.4251), ("0.412", "0.399", "0.426")),
        ((0.41234, 0.33, 0.4912), ("0.41", "0.33", "0.50")),
        ((0.41234, 0.41201, 0.41268), ("0.4123", "0.4120", "0.4127")),
        ((0, 0, 0), ("0", "0", "0")),
        ((0.41234, 0.41234, 0.41234), ("0.412", "0.412", "0.412")),
        ((123.4, 71.0, np.inf), ("120", "70", "inf")),
        ((np.inf, np.inf, np.inf), ("inf", "inf", "inf")),
        ((3.21e12, 2.6e12, 3.9e12), ("3.2e+12", "2.6e+12", "3.9e+12")),
        ((3.21e-12, 0, 3.9e-12), ("3e-12", "0", "4e-12")),
        ((0.0004, 0, 0.032), ("0.00", "0.00", "0.04")),
    ],
)
def test_only_supported_digits_are_shown(numbers, texts):
    assert rounded(*numbers) == texts


@given(st.lists(st.floats(1e-9, 1e9), min_size=3, max_size=3, unique=True))
def test_a_shown_interval_holds_the_true_one(numbers):
    low, value, high = sorted(numbers)
    shown_value, shown_low, shown_high = map(float, rounded(value, low, high))
    assert shown_low <= low + 1e-6 * high
    assert shown_high >= high * (1 - 1e-6)
    assert shown_low <= shown_value <= shown_high


def test_holm_steps_down_and_stops_at_the_first_failure():
    # The limits are 0.05 / 4, / 3, / 2 and / 1: 0.03 fails, so 0.04 is not tried.
    result = made([0.3] * 4, p_value=[0.04, 0.012, 0.03, 0.016])
    assert result.significant.tolist() == [False, True, False, True]
    assert "noise" in row_of(result, "x1")
    assert "noise" not in row_of(result, "x2")
    assert "4 tests" in str(result)
    assert made([0.3] * 4, p_value=[0.04, 0.012, 0.03, 0.016], confidence=0.9).significant.all()


def test_every_output_counts_as_a_test():
    result = made([[0.3, 0.3], [0.3, 0.3]], p_value=[[0.02, 0.9], [0.001, 0.9]])
    assert result.significant.tolist() == [[False, False], [True, False]]


def test_many_inputs_leave_out_only_noise():
    delta = np.zeros(340)
    delta[100:160] = 0.2
    text = str(made(delta))
    assert all(f"\nx{i + 1} " in text for i in range(100, 160))
    assert "280 more that may be noise" in text
    assert len(text.splitlines()) < 75


def test_many_outputs_share_a_summary():
    delta = np.zeros((20, 500))
    delta[3, :250], delta[3, 77] = 0.2, 0.6
    result = made(delta)
    assert len(str(result).splitlines()) < 30
    assert row_of(result, "x4").split()[-5:] == ["0.600", "[0.590,", "0.610]", "y78", "250"]


def test_a_constant_output_is_no_inputs_peak():
    value, high = np.zeros((2, 9)), np.full((2, 9), 0.3)
    value[0, 3], high[:, 0] = 0.2, 0
    result = made(value, indices={"delta": fsens.Estimate(value, 0 * value, high)})
    assert "y4" in row_of(result, "x1")
    assert re.search(r"\[0\.0+, 0\.30*] +y2", row_of(result, "x2"))


def test_few_outputs_are_ranked_each_by_itself():
    first, second = str(made([[0.5, 0.1], [0.2, 0.3]])).split("Output y2")
    assert first.index("x1") < first.index("x2")
    assert second.index("x2") < second.index("x1")


def test_many_indices_do_not_widen_the_table():
    estimate = made([0.5, 0.0])["delta"]
    text = str(made([0.5, 0.0], indices={f"index_{i}": estimate for i in range(10)}))
    assert all(f"index_{i}" in text for i in range(10))
    assert max(map(len, text.splitlines())) <= 110


def test_a_vector_output_and_given_inputs_are_named():
    text = str(made([0.5, 0.2], outputs=["u", "v"], joint_output=True, given=("E",)))
    assert "(u, v)" in text
    assert "given E" in text


def test_an_unknown_index_says_what_there_is():
    result = made([0.5])
    with pytest.raises(KeyError, match=r"'hellinger'.*'delta'.*index="):
        result["hellinger"]
    with pytest.raises(ValueError, match="is an input"):
        result["x1"]
    assert "delta" in result
    assert "hellinger" not in result
    assert list(result) == ["delta", "mutual_information"]


def test_a_divergence_finds_its_index():
    estimate = made([0.5])["delta"]
    assert made([0.5], indices={"alpha(0.5)": estimate})[fsens.Divergence.alpha(0.5)] is estimate


def test_to_dict_is_strict_json():
    record = json.loads(json.dumps(unbounded().to_dict(), allow_nan=False))
    assert record["names"] == ["x1", "x2", "x3"]
    assert record["indices"]["pearson"]["high"] == [0.6, None, None]


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_to_frame_has_a_row_for_each_input_and_output(backend):
    import narwhals as nw

    frame = made([[0.5, 0.1], [0.0, 0.3]]).to_frame(backend=backend)
    assert type(frame).__module__.startswith(backend)
    rows = nw.from_native(frame).select("input", "output", "delta", "significant").rows()
    assert rows == [
        ("x1", "y1", 0.5, True),
        ("x2", "y1", 0.0, False),
        ("x1", "y2", 0.1, True),
        ("x2", "y2", 0.3, True),
    ]


def test_an_index_cannot_overwrite_another_column():
    with pytest.raises(ValueError, match="'p_value'"):
        made([0.5], indices={"p_value": made([0.5])["delta"]}).to_frame()


@pytest.mark.parametrize(
    "result",
    [
        unbounded(),
        hostile(),
        made([[1 / 3], [0.1]]),
        made([[1 / 3, 0.2, 0.1]], names=["lone \udc80 surrogate"]),
        made([0.5, 0.2], outputs=["u", "v"], joint_output=True),
    ],
    ids=["unbounded", "hostile", "one column", "one input", "joint"],
)
def test_saving_and_pickling_lose_nothing(result, tmp_path):
    result.save(tmp_path / "r.json")
    for copy in fsens.load(tmp_path / "r.json"), pickle.loads(pickle.dumps(result)):
        np.testing.assert_equal(vars(copy) | {"indices": 0}, vars(result) | {"indices": 0})
        assert copy.p_value.shape == result.p_value.shape
        for index in result:
            np.testing.assert_equal(vars(copy[index]), vars(result[index]))


def test_version_one_loads_whole():
    result = fsens.load(FIXTURE)
    assert result["pearson"].high.tolist() == [[np.inf, 0.0625], [0.5, 2.0]]
    written = result.to_dict() | {"version": 1, "written_by": "fsens 0.1.0"}
    assert json.loads(FIXTURE.read_text()).items() <= written.items()


def test_version_three_loads_and_is_what_is_written():
    path = FIXTURE.with_name("result_v3.json")
    result = fsens.load(path)
    assert result.to_dict() | {"written_by": "fsens 0.1.0"} == json.loads(path.read_text())
    assert [(note.code, note.inputs, note.outputs, note.is_doubt) for note in result.notes] == [
        ("constant_columns", ("snow",), (), True),
        ("surrogate_fit", (), ("sag",), False),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "newer fsens"),
        ({"version": "1"}, "'version'"),
        ({"format": "other"}, "not an fsens result"),
        ({"names": ["load"]}, "'p_value'"),
        ({"names": [1, 2]}, "'names'"),
        ({"p_value": [[0.1, 0.2], [0.3]]}, "'p_value'"),
        ({"p_value": [[0.1, 0.2], [0.3, 7]]}, "'p_value'"),
        ({"p_value": [[0.1, 0.2], [0.3, "0.1"]]}, "'p_value'"),
        ({"p_value": [[0.1, 0.2], [0.3, 10**400]]}, "'p_value'"),
        ({"indices": {}}, "'indices'"),
        ({"indices": {"delta": {"value": [0.1, 0.2]}}}, "'value'"),
        ({"confidence": 95.0}, "'confidence'"),
        ({"n": None}, "'n'"),
    ],
)
def test_a_damaged_file_is_refused_by_name(change, message, tmp_path):
    path = tmp_path / "r.json"
    path.write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(ValueError, match=rf"r\.json.*{message}"):
        fsens.load(path)


@pytest.mark.parametrize(
    "content", [b"", FIXTURE.read_bytes()[:200], b"\x93NUMPY\xff", b"[" * 10**5], ids=len
)
def test_a_file_that_is_not_json_is_refused(content, tmp_path):
    (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(ValueError, match="not JSON"):
        fsens.load(tmp_path / "r.json")


@given(st.text())
def test_printable_text_has_no_control_characters(text):
    assert all(c.isprintable() or c.isspace() for c in printable(text))
    assert len(printable(f"<{text}>").splitlines()) == 1


def test_names_are_inert_in_the_terminal():
    text = str(hostile())
    assert text.replace("\n", "").isprintable()
    assert r"\x1b[2Jred" in text
    rows = [line for line in text.splitlines() if line.endswith("<0.0001")]
    assert len(rows) == len(HOSTILE_NAMES)
    assert len(set(map(width, rows))) == 1


def test_names_are_inert_in_a_notebook():
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(hostile()._repr_html_())
    assert not tags & {"script", "img"}
    assert set(map(printable, HOSTILE_NAMES)) <= set(texts)


def test_names_are_inert_in_a_csv_file(tmp_path):
    write_csv(hostile(), tmp_path / "r.csv")
    with open(tmp_path / "r.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["delta"]) for row in rows] == hostile()["delta"].value.tolist()
    assert rows[2]["input"] == "'=1+2"
    assert rows[0]["output"].startswith("'@")
    assert rows[-1]["input"] == HOSTILE_NAMES[-1]
    assert all(cell.isprintable() for row in rows for cell in row.values())


def test_an_estimate_is_read_by_name(tmp_path):
    x = np.random.default_rng(0).random((400, 2))
    y = {"sag": x[:, 0] + x[:, 1] / 3, "mass": x[:, 1] + x[:, 0] / 3}
    made = fsens.analyze(x, y, names=["load", "width"], above=0.7)
    made.save(tmp_path / "result.json")
    for result in (made, fsens.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(made))):
        whole, mass = result["target"], result.outputs[1]
        assert list(whole["width"].low) == list(whole.low[1])
        assert dataclasses.astuple(whole["load"][mass]) == tuple(
            part[0, 1] for part in (whole.value, whole.low, whole.high)
        )
        assert result.probability[mass].value == pytest.approx(np.mean(y["mass"] > 0.7))
    with pytest.raises(KeyError, match="did you mean 'load'"):
        whole["lode"]
    one = fsens.analyze(x, y["sag"], above=0.7)["target"]["x1"]
    assert isinstance(one.value, float)
    with pytest.raises(KeyError, match="read its value"):
        one["y"]
