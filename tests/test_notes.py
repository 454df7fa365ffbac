"""Notes that code can read: their codes, what they concern, and where those survive."""

import ast
import copy
import dataclasses
import html
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from command import analyzed
from results import made
from scipy import stats

import fsens
from fsens import Note

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
ROOT = Path(__file__).resolve().parent.parent
NORMALS = fsens.Inputs(dict.fromkeys("ab", stats.norm()))
NOTES = (
    Note("A doubt.", "infinite_index", inputs=["x2"], outputs=["y1"]),
    Note("A remark.", "lines_skipped", is_doubt=False),
)


def details(notes):
    return [(str(note), note.code, note.inputs, note.outputs, note.is_doubt) for note in notes]


def only(notes, code):
    (note,) = (note for note in notes if note.code == code)
    return note


def codes_in_source():
    """What is passed as `code` to `Note`, and to the functions that are named after it."""
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "fsens").rglob("*.py"))
    nodes = [node for tree in trees for node in ast.walk(tree)]
    places = {"Note": 1}
    for node in nodes:
        if isinstance(node, ast.FunctionDef) and "note" in node.name.lower():
            names = [each.arg for each in node.args.args if each.arg != "self"]
            if "code" in names:
                places[node.name] = names.index("code")
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        if (place := places.get(ast.unparse(call.func).rpartition(".")[2])) is not None:
            by_name = [each.value for each in call.keywords if each.arg == "code"]
            for code in call.args[place : place + 1] + by_name or [ast.Constant("unknown")]:
                for each in (code.body, code.orelse) if isinstance(code, ast.IfExp) else [code]:
                    if isinstance(each, ast.Constant):
                        yield each.value
                    else:  # only passed on, or this test would miss it
                        assert ast.unparse(each) in ("code", "note.code"), ast.unparse(call)


def test_the_manual_lists_every_code_once():
    tables = (ROOT / "docs" / "notes.md").read_text("utf-8").split("| Code |", 1)[1]
    listed = re.findall(r"^\| `([a-z_]+)` \|", tables, re.MULTILINE)
    assert sorted(listed) == sorted(set(codes_in_source()))


def test_notes_survive_files_pickles_and_copies(tmp_path):
    result = made([0.1, 0.4], notes=NOTES)
    result.save(tmp_path / "r.json")
    pickles = [pickle.loads(pickle.dumps(result, protocol)) for protocol in range(6)]
    copies = [copy.copy(result), copy.deepcopy(result), dataclasses.replace(result, n=5)]
    for again in (fsens.load(tmp_path / "r.json"), *pickles, *copies):
        assert details(again.notes) == details(NOTES)


def test_a_dict_holds_notes_as_plain_text_with_their_details_beside_them():
    record = made([0.1, 0.4], notes=NOTES).to_dict()
    assert record["notes"] == ["A doubt.", "A remark."]
    assert {type(text) for text in record["notes"]} == {str}
    expected = {"code": "infinite_index", "inputs": ["x2"], "outputs": ["y1"], "is_doubt": True}
    assert record["note_details"][0] == expected


def test_a_data_set_has_a_code_for_each_note():
    pytest.importorskip("xarray")
    attrs = made([0.1, 0.4], notes=NOTES).to_xarray().attrs
    assert attrs["note_codes"].splitlines() == ["infinite_index", "lines_skipped"]


def test_plain_text_becomes_a_note():
    assert details(made([0.1], notes=["Mine."]).notes) == [("Mine.", "unknown", (), (), True)]
    assert fsens.SensitivityWarning("Mine.").note.code == "unknown"


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (lambda own: None, "note_details"),
        (lambda own: [own], "note_details"),
        (lambda own: [own, "code"], "note_details"),
        (lambda own: [own, own | {"code": 3}], "code"),
        (lambda own: [own, own | {"inputs": "x2"}], "inputs"),
        (lambda own: [own, own | {"outputs": [1]}], "outputs"),
        (lambda own: [own, own | {"is_doubt": "no"}], "is_doubt"),
    ],
)
def test_damaged_details_are_refused(change, key, tmp_path):
    record = made([0.1, 0.4], notes=NOTES).to_dict()
    record["note_details"] = change(record["note_details"][0])
    (tmp_path / "r.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match=f"damaged: '{key}'"):
        fsens.load(tmp_path / "r.json")


def test_a_warning_carries_its_note_and_points_at_the_caller():
    pdd = fsens.PDD.fit(lambda x: 0 * x[:, 0], NORMALS)
    with pytest.warns(fsens.SensitivityWarning, match="is constant") as caught:
        pdd.sobol()
    assert caught[0].filename == __file__
    for warning in (caught[0].message, pickle.loads(pickle.dumps(caught[0].message))):
        assert (warning.note.code, warning.note.outputs) == ("constant_columns", ("y",))


def test_a_pdd_keeps_the_codes_of_its_notes(tmp_path):
    x = NORMALS.sample(300, rng=1)
    x = x[np.abs(x[:, 1]) < 1]
    pdd = fsens.PDD.from_data(x, x.sum(axis=1), NORMALS)
    pdd.save(tmp_path / "pdd.json")
    for again in (pdd, fsens.PDD.load(tmp_path / "pdd.json"), pickle.loads(pickle.dumps(pdd))):
        notes = fsens.analyze_model(again, NORMALS, 500, rng=1).notes
        assert only(notes, "extrapolation").inputs == ("b",)


def test_lists_are_whole_where_the_text_is_cut_short():
    x = np.random.default_rng(1).normal(size=(300, 9))
    x[:, 1:] = 1
    y = np.column_stack([np.where(np.arange(300) % 10, x[:, 0] + 50, -999)] * 5 + [x[:, 1]])
    notes = fsens.analyze(x, y, method="kde-mc").notes
    constant, marked = only(notes, "constant_columns"), only(notes, "placeholder_values")
    assert "x9" not in constant and "y5" not in marked
    assert (constant.inputs, constant.outputs) == (tuple(f"x{i}" for i in range(2, 10)), ("y6",))
    assert marked.outputs == ("y1", "y2", "y3", "y4", "y5")


@pytest.mark.parametrize("method", ["copula", "kde-mc"])
def test_methods_share_their_codes(method):
    x = np.random.default_rng(1).normal(size=(300, 2))
    notes = fsens.analyze(x * [1, 0], x[:, 0], method=method).notes
    assert only(notes, "constant_columns").inputs == ("x2",)
    notes = fsens.analyze(x, x * [1, 0], method=method).notes
    assert only(notes, "constant_columns").outputs == ("y2",)


def test_exact_densities_name_the_cells_of_their_notes():
    def analysis(stated, **options):
        densities = fsens.linear_normal(NORMALS, stated)
        options |= {"method": "mc", "densities": densities, "rng": 1}
        return fsens.analyze_model(lambda x: x @ [[1, 1], [1, 0]], NORMALS, 5000, **options)

    notes = analysis([[1, 1], [1, 0]], index="mutual_information").notes
    assert details([only(notes, "infinite_index")])[0][2:4] == (("a",), ("y2",))
    wrong = only(analysis([[3, 1], [3, 0]]).notes, "wrong_densities")
    assert (wrong.inputs, wrong.outputs) == (("a", "b"), ("y1",))


def codes_by_row(*notes, **fields):
    result = made(np.full((3, 2), 0.2), notes=notes, **fields)
    return result.to_frame(notes=True)["notes"].tolist()


@pytest.mark.parametrize(
    ("note", "rows"),
    [
        (Note("", "c"), range(6)),
        (Note("", "c", is_doubt=False), []),
        (Note("", "c", inputs=["x2"]), [1, 4]),
        (Note("", "c", outputs=["y2"]), [3, 4, 5]),
        (Note("", "c", inputs=["x1", "x3"], outputs=["y2"]), [3, 5]),
        (Note("", "c", inputs=["given"]), range(6)),
        (Note("", "c", inputs=["x1", "given"], outputs=["y1"]), [0, 1, 2]),
        (Note("", "constant_columns", inputs=["x1"]), [0, 3]),
        (Note("", "constant_columns", inputs=["x1"], outputs=["y2"]), [0, 3, 4, 5]),
    ],
)
def test_a_frame_shows_which_rows_a_doubt_concerns(note, rows):
    assert codes_by_row(note) == [note.code * (row in rows) for row in range(6)]


def test_a_frame_has_each_code_once_and_only_on_request():
    notes = Note("1", "b", inputs=["x1"]), Note("2", "a"), Note("3", "b", outputs=["y1"])
    assert codes_by_row(*notes) == ["b, a", "a, b", "a, b", "b, a", "a", "a"]
    assert "notes" not in made([0.1], notes=notes).to_frame()
    estimate = made([0.1])["delta"]
    with pytest.raises(ValueError, match="two columns would be called 'notes'"):
        made([0.1], indices={"notes": estimate}).to_frame(notes=True)


def test_a_doubt_about_a_member_concerns_its_groups(tmp_path):
    members = {"loads": ("wind", "snow"), "weather": ("wind", "rain")}
    notes = Note("", "member", inputs=["wind"]), Note("", "group", inputs=["weather"])
    result = made([0.3, 0.2, 0.1], names=[*members, "width"], notes=notes, _members=members)
    result.save(tmp_path / "r.json")
    for each in (result, fsens.load(tmp_path / "r.json")):
        assert each.to_frame(notes=True)["notes"].tolist() == ["member", "member, group", ""]


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_a_doubt_about_one_output_concerns_the_vector(backend):
    pytest.importorskip(backend)
    note = Note("", "c", inputs=["x2"], outputs=["v"])
    result = made([0.1, 0.2], outputs="uv", joint_output=True, notes=[note])
    assert list(map(str, result.to_frame(backend=backend, notes=True)["notes"])) == ["", "c"]


@pytest.mark.parametrize(("flags", "output"), [((), "y"), (("--above", 2), "y > 2")])
def test_the_command_line_keeps_codes_and_knows_a_columns_role(flags, output, tmp_path):
    x = np.random.default_rng(1).random(200)
    # Beside decimal commas, 1.500 may be a fraction or thousands.
    rows = [f"0,{1e4 * v:04.0f};{'Aa'[i % 2]};{i % 3 + 1}.500" for i, v in enumerate(x)]
    (tmp_path / "runs.csv").write_text("\n".join(["x;kind;y", *rows, "total;;"]))
    record = analyzed(tmp_path / "runs.csv", "--output", "y", *flags)
    found = {own.pop("code"): own for own in record["note_details"]}
    assert found["similar_labels"] == {"inputs": ["kind"], "outputs": [], "is_doubt": True}
    assert found["format_guessed"] == {"inputs": [], "outputs": [output], "is_doubt": True}
    assert not found["lines_skipped"]["is_doubt"]


def test_a_note_in_the_words_of_the_command_line_keeps_its_code(tmp_path):
    x = np.random.default_rng(1).random(300)
    runs = np.column_stack([x, np.where(np.arange(300) % 10, x, -999)])
    np.savetxt(tmp_path / "runs.csv", runs, delimiter=",", header="x,y", comments="")
    analyzed(tmp_path / "runs.csv", "--output", "y", "--save", tmp_path / "r.json")
    note = only(fsens.load(tmp_path / "r.json").notes, "placeholder_values")
    assert "--on-invalid drop" in note
    assert note.outputs == ("y",)


def test_the_report_places_each_note_by_its_code_and_not_by_its_words(tmp_path):
    pytest.importorskip("matplotlib")
    from fsens._report.page import write_report

    def report(*notes):
        write_report(made([0.1, 0.4], notes=notes), None, tmp_path / "page.html")
        return html.unescape((tmp_path / "page.html").read_text("utf-8"))

    fit = Note("It fits.", "surrogate_fit", is_doubt=False)
    page = report(fit, *reversed(NOTES), Note("No design.", "unsuitable_design"))
    parts = ["cannot rank", "What to doubt", "A doubt.", "No design.", "What was done", "A remark."]
    places = [page.index(part) for part in (*parts, "How well the surrogate fits", fit)]
    assert places == sorted(places)
    page = report(Note("By cross-validation it does not rank the model's inputs.", "other"))
    assert "cannot rank" not in page and "How well the surrogate" not in page


def test_a_doubt_about_a_member_is_shown_in_the_rows_of_its_groups():
    a, b, c = np.random.default_rng(0).normal(size=(3, 600))
    x, groups = {"a": a, "b": a + b, "c": c}, {"pair": ["a", "b"], "alone": ["c"]}
    with pytest.warns(fsens.SensitivityWarning):
        result = fsens.analyze(x, a + c, groups=groups, index="delta")
    codes = result.to_frame(notes=True)["notes"]
    assert ["dependent_inputs" in own for own in codes] == [True, False]
