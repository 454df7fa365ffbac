"""`fsens analyze` gives what `fsens.analyze` gives, and refuses bad input in one line."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import analyzed, delta, refusal, run

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
BEAM = Path(__file__).parent.parent / "examples" / "beam.csv"
FSENS = [sys.executable, "-P", "-m", "fsens"]


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """A small study, which is also saved as runs.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(200, 2)).round(6), columns=["a", "b"])
    frame["c"] = rng.integers(0, 3, 200)
    frame["y"] = (3 * frame.a + frame.b).round(6)
    frame["z"] = (frame.b + frame.c).round(6)
    frame.to_csv("runs.csv", index=False)
    return frame


def test_the_example_ranks_as_its_model_says():
    result = analyzed(BEAM, "--output", "deflection")
    values = delta(result)
    assert sorted(values, key=values.get, reverse=True)[:3] == ["load", "height", "support"]
    assert not result["significant"][result["names"].index("paint")]


@pytest.mark.parametrize(
    ("flags", "inputs", "outputs", "options"),
    [
        ("--output y", "abcz", "y", {}),
        ("--output y --output z", "abc", ["y", "z"], {}),
        ("--output y,z --joint-output", "abc", ["y", "z"], {"joint_output": True}),
        ("--output y z --inputs b, a", "ba", ["y", "z"], {}),
        ("--output -1 --ignore 0 --ignore Y", "bc", "z", {}),
        ("--output y --index hellinger,delta", "abcz", "y", {"index": ["hellinger", "delta"]}),
        ("--output y --index alpha(0.5) neyman", "abcz", "y", {"index": ["alpha(0.5)", "neyman"]}),
        ("--output z --categorical c --threads 1", "abcy", "z", {"categorical": ["c"]}),
        ("--output y --given a --inputs b", "ba", "y", {"given": ["a"]}),
        ("--output y --confidence 80%", "abcz", "y", {"confidence": 0.8}),
        ("--output y --group g=a,b --group c", "abc", "y", {"groups": {"g": [0, 1], "c": [2]}}),
        ("--output y --group g=a b h=c", "abc", "y", {"groups": {"g": [0, 1], "h": [2]}}),
        ("--output y --group a,b --group c", "abc", "y", {"groups": {"a+b": [0, 1], "c": [2]}}),
        ("--output y --group g=a --group b", "ab", "y", {"groups": {"g": [0], "b": [1]}}),
        (
            "--output y --inputs a --method kde-mc --bandwidth 0.5",
            "a",
            "y",
            {"method": "kde-mc", "bandwidth": 0.5},
        ),
    ],
)
def test_flags_are_the_options_of_analyze(frame, flags, inputs, outputs, options):
    expected = fsens.analyze(frame[list(inputs)], frame[outputs], **options).to_dict()
    found = analyzed("runs.csv", *flags.split())
    assert len(found.pop("notes")) == len(found["note_details"])
    del expected["notes"]  # they are in other words
    own = [note for note in found["note_details"] if note["code"] != "output_as_input"]  # y or z
    assert found | {"note_details": own} == expected


def test_the_file_may_come_last(frame):
    assert analyzed("--output", "y", "z", "runs.csv") == analyzed("runs.csv", "--output", "y,z")


@pytest.mark.parametrize(
    "words",
    [
        ["a, b", "10% of x", "\x1b[2Jred"],
        ["a, b,10% of x,\x1b[2Jred"],
        ["a,", "b", "10%", "of", "x", "2"],
        ["A, B", "10%_of_X", "2"],
    ],
)
def test_awkward_names(frame, words):
    names = ["a, b", "10% of x", "\x1b[2Jred", "tip sag [mm]", "a"]
    frame.set_axis(names, axis=1).to_csv("runs.csv", index=False)
    arguments = ["runs.csv", "--output", "tip sag", "--inputs", *words]
    assert analyzed(*arguments)["names"] == names[:3]
    assert "\x1b" not in run("analyze", *arguments)[1]
    assert "\\x1b[2Jred" in refusal("analyze", "runs.csv", "--output", "nothing")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze", "name a file"),
        ("analyze run.csv --output y", "no such file as run.csv; did you mean runs.csv"),
        ("analyze . --output y", "is a folder"),
        ("analyze runs.csv", "--output; runs.csv has 'a', 'b', 'c', 'y', 'z'"),
        ("analyze runs.csv --output yy", "--output names 'yy'.*did you mean 'y'"),
        ("analyze runs.csv --output 5", "--output names '5'"),
        ("analyze runs.csv --output y --inputs a,q", "--inputs names 'q'"),
        ("analyze runs.csv --output y --inputs a,y", "both an input and in --output"),
        ("analyze runs.csv --output y --ignore a b c z", "no column .* is left"),
        ("analyze runs.csv --output y --index helinger", "did you mean 'hellinger'"),
        ("analyze runs.csv --output y --confidence 95", "--confidence is 95"),
        ("analyze runs.csv --output y --threads 0", "--threads is 0"),
        ("analyze runs.csv --output y --threads two", "--threads: 'two'"),
        ("analyze runs.csv --output y --bandwidth 1", "pass --method kde-mc"),
        ("analyze runs.csv --output y --given a b c z", "--given holds every input"),
        ("analyze runs.csv --output y --group g=", "--group 'g' is empty"),
        ("analyze runs.csv --output y --jsn", "did you mean '--json'"),
        ("analyze runs.csv --output y --\x1b[2J", "unrecognized"),
        ("analyze runs.csv runs.csv --output y", "the same columns"),
        ("analyze runs.csv --output y --csv runs.csv", "would overwrite runs.csv"),
        ("analyze runs.csv --output y --save out --csv ./out", "both name"),
        ("analyze runs.csv --output y --save no/r.json", "there is no folder"),
        ("analyze runs.csv --output y --report .", "name of a file"),
        ("analyze runs.csv --output y --plot p.doc", "png"),
        ("rank runs.csv", "invalid choice"),
    ],
)
def test_bad_input(frame, arguments, message):
    before = Path("runs.csv").read_bytes()
    assert re.search(message, refusal(*arguments.split()))
    assert os.listdir() == ["runs.csv"]
    assert Path("runs.csv").read_bytes() == before


def test_invalid_runs(frame):
    frame.loc[[3, 17], "y"] = [np.nan, np.inf]
    frame.to_csv("runs.csv", index=False)
    message = refusal("analyze", "runs.csv", "--output", "y")
    assert re.search("runs.csv, lines 5, 19: column 'y' has 2 .*--on-invalid drop", message)
    result = analyzed("runs.csv", "--output", "y", "--on-invalid", "drop")
    assert result["n"] == 198
    assert "Left out 2 of 200" in result["notes"][0]
    assert analyzed("runs.csv", "--output", "z", "--ignore", "y")["n"] == 200
    frame[:3].to_csv("runs.csv", index=False)
    assert "too few runs" in refusal("analyze", "runs.csv", "--output", "z")


def test_a_stray_word_matters_only_in_a_column_that_is_used(frame):
    frame.astype({"c": str}).assign(c=lambda f: f.c.where(f.index != 7, "x")).to_csv("runs.csv")
    assert "line 9" in refusal("analyze", "runs.csv", "--output", "y")
    assert analyzed("runs.csv", "--output", "y", "--ignore", "c")["names"] == ["a", "b", "z"]
    assert analyzed("runs.csv", "--output", "y", "--categorical", "c")["n"] == 200


def test_columns_that_tell_nothing_are_left_out_with_a_note(frame):
    frame.assign(remark="", folder=[f"case_{i}" for i in range(200)]).to_csv("runs.csv")
    result = analyzed("runs.csv", "--output", "y,z")
    assert result["names"] == ["a", "b", "c"]
    assert "'remark'" in result["notes"][0]
    assert "'folder'" in result["notes"][1]


def test_inputs_and_outputs_in_two_files(frame):
    expected = analyzed("runs.csv", "--output", "y,z")
    frame[["a", "b", "c"]].to_csv("x.csv")
    frame[["y", "z"]].to_csv("y.tsv", sep="\t", index=False)
    assert analyzed("x.csv", "y.tsv") == expected
    assert "inputs first" in refusal("analyze", "y.tsv", "x.csv", "--output", "y")
    frame[["y", "z"]][::-1].to_csv("y.csv")  # the unnamed index joins them
    assert analyzed("x.csv", "y.csv") == expected
    frame[["a", "y"]][::-1].to_csv("y.csv", index=False)
    assert "'a' is not what the inputs' file has" in refusal("analyze", "x.csv", "y.csv")
    frame[["y"]][1:].to_csv("y.csv", index=False)
    assert "200 runs and y.csv has 199" in refusal("analyze", "x.csv", "y.csv")


def test_parts_of_one_table(frame):
    frame[:50].to_csv("1.csv", index=False)
    frame[50:].to_csv("2.csv", index=False)
    assert analyzed("1.csv", "2.csv", "--output", "y") == analyzed("runs.csv", "--output", "y")


def test_written_files(frame):
    flags = ["--save", "r.json", "--csv", "r.csv", "--plot", "r.png", "--report", "r.html"]
    result = analyzed("runs.csv", "--output", "y", *flags)
    assert fsens.load("r.json").to_dict() == result
    saved = pd.read_csv("r.csv").set_index("input").delta.to_dict()
    assert saved == pytest.approx(delta(result))
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert "runs.csv" in Path("r.html").read_text(encoding="utf-8")


def test_an_input_is_safe_under_another_name(frame):
    os.link("runs.csv", "twin.csv")
    assert "overwrite" in refusal("analyze", "runs.csv", "--output", "y", "--csv", "twin.csv")


def test_a_missing_extra_is_found_before_the_file_is_read(frame, monkeypatch):
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "pip install matplotlib" in refusal("analyze", "absent.csv", "--plot", "p.png")


def test_help_and_version():
    assert run("--version") == (0, f"fsens {fsens.__version__}\n", "")
    for command, flag in [("analyze", "--on-invalid"), ("analyse", "--json"), ("sample", "--seed")]:
        status, out, _ = run(command, "--help")
        assert status == 0
        assert flag in out
    assert run()[0] == 2


def test_standard_input_in_the_c_locale_with_each_note_once(frame):
    text = frame.assign(c=1).rename(columns={"y": "höhe"}).to_csv(index=False)
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*FSENS, "analyze", "-", "--output", "höhe".encode()]
    done = subprocess.run(command, input=text.encode(), capture_output=True, env=os.environ | plain)
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.count(b"No variation in 'c'") == 1


def test_a_csv_needs_no_extra(frame):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(sys.argv[1:])); from fsens._cli import main;"
        "sys.exit(main(['analyze', 'runs.csv', '--output', 'y', '--csv', 'ranking.csv']))"
    )
    extras = ["pandas", "polars", "pyarrow", "openpyxl", "matplotlib"]
    subprocess.run([sys.executable, "-P", "-c", script, *extras], check=True)
    assert Path("ranking.csv").exists()


def test_a_closed_pipe_is_quiet_and_costs_no_file(frame):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*FSENS, "analyze", "runs.csv", "--output", "y", "--save", "r.json"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert json.loads(Path("r.json").read_text())["n"] == 200


def test_ctrl_c_is_quiet(frame):
    os.mkfifo("pipe")
    process = subprocess.Popen(
        [*FSENS, "analyze", "pipe", "--output", "y"],
        stderr=subprocess.PIPE,
        # A shell starts background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with open("pipe", "w"):  # returns once the command is reading
        process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[1] == b""
    assert process.returncode == 130


def test_real_studies(real_study):
    steel = delta(analyzed(real_study("steel_fatigue.csv"), "--output", "delta_sig"))
    assert max(steel.values()) == steel["sigma_res"] == pytest.approx(0.41, abs=0.03)
    assert min(steel.values()) == steel["Kf"] == pytest.approx(0.18, abs=0.03)
    path = real_study("solver_replicates.csv")
    solvers, runs = delta(analyzed(path, "--output", "thresh p_hungry")), pd.read_csv(path)
    with pytest.warns(fsens.SensitivityWarning):  # test_designs.py checks these values
        expected = fsens.analyze(runs.iloc[:, 1:], runs.iloc[:, 0])["delta"].value
    assert list(solvers.values()) == pytest.approx(expected)
    outputs = "Expen change,Incremental cost,Less than 10%,Greater than 90%"
    policy = analyzed(real_study("renewables_policy.csv"), "--output", outputs)
    assert (policy["n"], np.shape(policy["p_value"])) == (882, (12, 4))
    assert analyzed(real_study("tied_output.csv"), "--output", "Y")["significant"] == [True]
