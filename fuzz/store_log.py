"""A store's log: damaged as by a disk, or made of any payloads with good checksums."""

import json
import tempfile
from pathlib import Path

import atheris
import numpy as np
from harness import fuzz
from scipy import stats

with atheris.instrument_imports(include=["fsens._model", "fsens._inputs"]):
    from fsens._inputs import Inputs, digest
    from fsens._inputs.description import fingerprint
    from fsens._model import log
    from fsens._model.batch import Batch
    from fsens._model.outputs import OutputLayout
    from fsens._model.pace import Pace
    from fsens._model.store import Store
    from fsens._model.study import GivenRows, as_json

digest._MOST_TRIES = 10  # the search reads nothing of the log, and would take all the time

NAMES = ("a", "b")
X = np.random.default_rng(1).random((8, 2))
Y = X**2
LAWS = [
    Inputs({"a": stats.gamma(2.5, 1), "b": ["soft", 7.5]}, correlation={NAMES: 0.5}),
    Inputs({"a": stats.rv_histogram(([1, 2], [0, 1, 2])), "b": stats.poisson(2)}),
]
STUDIES = [
    *({"n": len(X), "rng": 1, "inputs": fingerprint(inputs)} for inputs in LAWS),
    {"inputs": list(NAMES), "n": len(X), "design": GivenRows(X, NAMES)},
]
SEPARATOR = b"\n--\n"
FRAME_HEAD = len(log.frame(b""))
ODD_JSON = [
    *("null", "true", "0", "-1", "1" + "0" * 400, "2.5", "1e308", "NaN", "-Infinity"),
    *('""', '"p"', '"\\ud800"', "[]", "[[]]", "[1.0, 2.0]", "{}", '{"\\ud800": {}}'),
]
FOLDER = tempfile.TemporaryDirectory()


def payloads(study: dict) -> list[bytes]:
    layout = OutputLayout(("p", "q"), False)
    heading = log.heading_bytes(as_json(study), [{"inputs": "0"}], "model")
    frames = [heading.partition(b"\n")[2], log.layout_bytes(layout)]
    for start, stop in [(0, 1), (1, 4), (2, 8)]:
        frames.append(log.batch_bytes(Batch(start, Y[start:stop], layout, 0.5), X[start]))
    return [frame[FRAME_HEAD:] for frame in frames]


def framed(parts: list[bytes]) -> bytes:
    return b"fsens store %d\n" % log.FORMAT_VERSION + b"".join(map(log.frame, parts))


PAYLOADS = [payloads(study) for study in STUDIES]


def resumed(content: bytes, study: dict) -> list[Batch]:
    """Ask of the store what a study asks."""
    Path(FOLDER.name, "first.runs").write_bytes(content)
    batches, row, pace = [], 0, Pace(vectorized=True)
    try:
        store = Store(FOLDER.name)
        np.random.SeedSequence(store.study.get("rng", 0))
        store.begin(study, "model", NAMES, X)
        for timing in store.timings():
            pace.record(*timing)
        while row < len(X):
            if (batch := store.read(row, X[row:])) is None:
                count = pace.size(row, store.gap(row, len(X) - row))
            else:
                count, point = len(batch), store.inputs_run(row)
                assert batch.y.shape == (count, len(set(batch.layout.names)))
                assert point is None or np.allclose(point, X[row], atol=1e-6)
                batches.append(batch)
            assert 0 < count <= len(X) - row
            row += count
    except ValueError as error:
        if "holds the runs of another study" not in str(error) and "upgrade" not in str(error):
            raise
        str(error).encode()  # it must be fit to print
    return batches


def with_payloads(data: bytes, chosen: int) -> bytes:
    return framed(data.split(SEPARATOR))


def with_odd_json(data: bytes, chosen: int) -> bytes:
    """Each two bytes step into the JSON of the first two frames, or put an odd value there."""
    parts = PAYLOADS[chosen]
    node = documents = [json.loads(part) for part in parts[:2]]
    for step, odd in zip(data[::2], data[1::2], strict=False):
        keys = list(node) if isinstance(node, dict) else range(len(node))
        key = keys[step % len(keys)]
        if odd >= 64 and isinstance(node[key], dict | list) and node[key]:
            node = node[key]
            continue
        if odd == 0 and node is not documents:
            del node[key]
        else:
            node[key] = json.loads(ODD_JSON[odd % len(ODD_JSON)])
        node = documents
    return framed([*(json.dumps(each).encode() for each in documents), *parts[2:]])


def with_damage(data: bytes, chosen: int) -> bytes:
    """Each three bytes change a byte, or drop it, or cut the file there."""
    damaged = bytearray(framed(PAYLOADS[chosen]))
    for high, low, change in zip(data[::3], data[1::3], data[2::3], strict=False):
        at = (256 * high + low) % (len(damaged) + 1)
        damaged[at : at + 1 if change else None] = b"" if change < 2 else bytes([change])
    return bytes(damaged)


def check(data: bytes) -> None:
    """Two bytes choose the study, and how the rest makes a log."""
    if len(data) < 2:
        return
    chosen, make = data[0] % len(STUDIES), (with_payloads, with_odd_json, with_damage)[data[1] % 3]
    content = make(data[2:], chosen)
    for batch in resumed(content, STUDIES[chosen]):
        assert batch.y.astype("<f8").tobytes() in content
        if make is with_damage:
            assert np.array_equal(batch.y, Y[batch.start : batch.start + len(batch)])


if __name__ == "__main__":
    examples = [bytes([i, 0]) + SEPARATOR.join(parts) for i, parts in enumerate(PAYLOADS)]
    into_the_laws = b"\x00\xff\x00\xff\x02\xff\x00\xff\x00\xff\x00\x05"
    examples += [bytes([i, kind]) + into_the_laws for i in range(len(STUDIES)) for kind in (1, 2)]
    fuzz(check, examples)
