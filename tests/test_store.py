import errno
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import studies
from hypothesis import given
from hypothesis import strategies as st
from studies import UNIFORM, Logged, forked, wait_until

import fsens
from fsens._model import run_model

X = np.random.default_rng(1).random((300, 3))
Y = (3.1 * X[:, 0] + 1.3 * X[:, 1])[:, None]


def run(model, store, x=X, **options):
    return run_model(model, x, names=["a", "b", "c"], store=store, **options).values


@pytest.fixture
def model(tmp_path):
    return Logged(tmp_path / "log")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study" / "store"


@pytest.mark.parametrize("rng", [1, None])
@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
def test_a_finished_study_is_answered_without_a_run(model, store, rng, design):
    first, again = (
        fsens.analyze_model(model, UNIFORM, 512, rng=rng, design=design, store=store)
        for _ in range(2)
    )
    assert again.to_dict() == first.to_dict()
    assert len(model.begun()) == 512
    assert len(os.listdir(store)) == 1


def test_a_surrogate_is_fitted_again_without_a_run(model, store):
    first, again = (
        fsens.PDD.fit(model, UNIFORM, variate=2, order=3, store=store) for _ in range(2)
    )
    np.testing.assert_array_equal(again(X), first(X))
    assert len(model.begun()) == first.evaluations
    with pytest.raises(ValueError, match="another study"):
        fsens.PDD.fit(model, UNIFORM, variate=2, order=4, store=store)


def test_another_question_can_be_asked_of_the_same_runs(model, store):
    fsens.analyze_model(model, UNIFORM, 500, store=store)
    result = fsens.analyze_model(model, UNIFORM, 500, store=store, index="hellinger")
    assert list(result.indices) == ["hellinger"]
    assert len(model.begun()) == 500


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_study_killed_twenty_times_ends_as_one_left_alone(model, store, vectorized):
    n, model.micros = 12_000, 200

    def study():
        return fsens.analyze_model(model, UNIFORM, n, rng=1, store=store, vectorized=vectorized)

    for pause in np.random.default_rng(1).uniform(0, 0.3, 20):
        child = forked(study)
        time.sleep(pause)
        child.kill()
        child.join()
    before, model.micros = len(model.begun()), 0
    resumed = study()
    assert len(model.begun()) - before < n
    assert len(model.begun()) - n <= 20 * 0.5 / 2e-4
    assert resumed.to_dict() == fsens.analyze_model(model, UNIFORM, n, rng=1).to_dict()


def test_a_kill_costs_a_slow_model_one_run(model, store):
    model.micros = 260_000
    child = forked(lambda: run(model, store, vectorized=False))
    wait_until(lambda: len(model.begun()) >= 4)
    child.kill()
    child.join()
    model.micros = 0
    np.testing.assert_array_equal(run(model, store, vectorized=False), Y)
    assert len(model.begun()) <= len(X) + 1


@pytest.mark.parametrize("error", [ArithmeticError, KeyboardInterrupt])
def test_runs_before_an_error_are_kept(store, error):
    seen, errors = [], [error]

    def model(row):
        if len(seen) == 128 and errors:
            raise errors.pop()
        seen.append(row[0])
        return 3.1 * row[0] + 1.3 * row[1]

    with pytest.raises((RuntimeError, KeyboardInterrupt)):
        run(model, store, vectorized=False)
    np.testing.assert_array_equal(run(model, store, vectorized=False), Y)
    assert len(seen) == len(X)


def test_runs_under_way_when_another_fails_are_kept(store):
    seen, broken = [], [True]

    def model(row):
        if row[0] == X[1, 0] and broken:
            raise ArithmeticError
        time.sleep(0.1 * len(broken))
        seen.append(row[0])
        return 3.1 * row[0] + 1.3 * row[1]

    with ThreadPoolExecutor(4) as pool, pytest.raises(RuntimeError, match="row 1 "):
        run(model, store, vectorized=False, executor=pool)
    assert seen
    broken.clear()
    np.testing.assert_array_equal(run(model, store, vectorized=False), Y)
    assert len(seen) == len(X)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [50, 4500, 20_000])
@pytest.mark.parametrize("workers", [0, 2])
def test_a_full_disk_loses_no_run(store, room, workers):
    import resource

    x = np.random.default_rng(2).random((5000, 3))
    seen = []

    def model(row):
        seen.append(row[0])
        return row[0]

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with ThreadPoolExecutor(2) as pool, pytest.raises(OSError, match="to resume") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            run(model, store, x, vectorized=False, executor=pool if workers else None)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    np.testing.assert_array_equal(run(model, store, x, vectorized=False), x[:, :1])
    assert len(seen) == len(x)


@given(st.floats(0, 1, exclude_max=True), st.sampled_from(["cut", "flip"]))
def test_a_damaged_log_gives_no_wrong_number(tmp_path_factory, where, damage):
    folder = tmp_path_factory.mktemp("damaged")
    model = Logged(folder / "log")
    run(model, folder)
    (log,) = folder.glob("*.runs")
    data = bytearray(log.read_bytes())
    at = int(where * len(data))
    if damage == "cut":
        del data[at:]
    else:
        data[max(at, 20)] ^= 0x10
    log.write_bytes(data)
    np.testing.assert_array_equal(run(model, folder), Y)
    assert len(X) < len(model.begun()) <= 2 * len(X)


def test_a_record_cut_short_loses_only_itself(store):
    sizes = []

    def model(x):
        sizes.append(len(x))
        return x[:, 0]

    run(model, store)
    last = sizes[-1]
    (log,) = store.iterdir()
    os.truncate(log, log.stat().st_size - 3)
    for _ in range(2):
        np.testing.assert_array_equal(run(model, store), X[:, :1])
    assert sum(sizes) == len(X) + last


@pytest.mark.parametrize("rng", [1, None])
def test_two_processes_on_one_store_do_no_harm(model, store, rng):
    model.micros = 200

    def study(**options):
        return fsens.analyze_model(model, UNIFORM, 1000, rng=rng, store=store, **options)

    children = [forked(study), forked(lambda: study(vectorized=False))]
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0]
    begun = len(model.begun())
    result = study()
    assert len(model.begun()) == begun
    assert result["delta"].value.argsort().tolist() == [2, 1, 0]
    if rng:
        assert result.to_dict() == fsens.analyze_model(model, UNIFORM, 1000, rng=1).to_dict()


WIDER = fsens.Inputs.from_salib({"names": ["a", "b", "c"], "bounds": [[0, 2]] * 3})


@pytest.mark.parametrize("change", [{"rng": 2}, {"design": "lhs"}, {"inputs": WIDER}], ids=list)
def test_a_store_from_another_study_is_refused_and_left_alone(model, store, change):
    study = {"inputs": UNIFORM, "n": 100, "rng": 1, "store": store}
    fsens.analyze_model(model, **study)
    before = {path: path.read_bytes() for path in store.iterdir()}
    with pytest.raises(ValueError, match=f"another study: it differs in {next(iter(change))};"):
        fsens.analyze_model(model, **study | change)
    assert {path: path.read_bytes() for path in store.iterdir()} == before
    assert len(model.begun()) == 100


def test_given_rows_may_round_differently_but_not_differ(model, store):
    run(model, store)
    np.testing.assert_array_equal(run(model, store, np.nextafter(X, 2)), Y)
    for other in (X[::-1], X + np.array([0, 1e-3, 0]), X * 2):
        with pytest.raises(ValueError, match="another study"):
            run(model, store, other)


def test_a_seed_that_now_draws_other_rows_is_refused(model, store, monkeypatch):
    fsens.analyze_model(model, UNIFORM, 100, rng=1, store=store)
    monkeypatch.setattr("fsens._inputs.SamplingDesign.rows", lambda self, start, stop: X[:100])
    with pytest.raises(ValueError, match="inputs of row 0 differ"):
        fsens.analyze_model(model, UNIFORM, 100, rng=1, store=store)


def test_a_mended_model_resumes_and_another_model_is_refused(model, store):
    with pytest.raises(RuntimeError):
        run(studies.fails_above, store)
    with pytest.raises(ValueError, match=r"another study: on row 0 .* this model returns"):
        run(lambda x: x[:, 2], store)
    np.testing.assert_allclose(run(model, store), Y)
    assert len(model.begun()) < len(X)


def scaled(x, factor=1):
    return factor * x[:, 0]


class Scaled:
    def __init__(self, factor):
        self.settings = {"factors": np.array([factor])}

    def __call__(self, x):
        return scaled(x, self.settings["factors"][0])


@pytest.mark.parametrize(
    "make",
    [Scaled, lambda k: partial(scaled, factor=int(k)), lambda k: lambda x: scaled(x, k)],
    ids=["object", "partial", "closure"],
)
def test_the_same_code_with_another_parameter_is_refused(make, store):
    run(make(2.0), store)
    np.testing.assert_array_equal(run(make(2.0), store), 2 * X[:, :1])
    with pytest.raises(ValueError, match="another study"):
        run(make(3.0), store)


def test_a_changed_random_model_resumes_with_a_warning(store):
    noise = np.random.default_rng(1)
    first = run(lambda x: noise.random(len(x)), store)
    with pytest.warns(fsens.SensitivityWarning, match="model has changed"):
        np.testing.assert_array_equal(run(lambda x: noise.random(x.shape[0]), store), first)


def test_failed_runs_are_stored_and_can_be_dropped_later(store):
    rows = []

    def model(x):
        rows.append(len(x))
        return np.where(x[:, 0] > 0.9, np.nan, x[:, 1])

    with pytest.raises(ValueError, match="non-finite"):
        run(model, store)
    assert np.isnan(run(model, store, on_invalid="drop")).sum() == np.sum(X[:, 0] > 0.9)
    assert sum(rows) == len(X)


def test_a_file_is_not_taken_for_a_store(model, tmp_path):
    path = tmp_path / "thesis.tex"
    path.write_text("years of work")
    with pytest.raises(ValueError, match="is a file; pass a folder"):
        run(model, path)
    assert path.read_text() == "years of work"


@pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
def test_a_store_of_version_1_is_still_read(store):
    shutil.copytree(Path(__file__).parent / "fixtures" / "store_v1", store)
    rows = []

    def model(x):
        rows.append(len(x))
        return {"sum": x[:, 0] + x[:, 1], "c": x[:, 2]}

    result = fsens.analyze_model(model, UNIFORM, 64, store=store)
    assert sum(rows) <= 1  # another Python compiles other code, so one run is compared
    assert result.to_dict() == fsens.analyze_model(model, UNIFORM, 64, rng=1).to_dict()


def test_a_store_of_a_later_version_is_refused(model, store):
    store.mkdir(parents=True)
    (store / "later.runs").write_bytes(b"fsens store 3\n")
    with pytest.raises(ValueError, match=r"version 3 .* upgrade fsens"):
        run(model, store)
