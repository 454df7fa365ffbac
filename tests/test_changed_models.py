"""A store tells a changed model whose outputs recur, and an error tells which run failed."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fsens
from fsens._model.runner import run_model

X = np.random.default_rng(7).random((400, 6))
SHAPES = {
    "plane": lambda limit: lambda x: x[:, 0] + x[:, 1] / 2 > limit,
    "ball": lambda limit: lambda x: 4 * ((x[:, :3] - 0.5) ** 2).sum(axis=1) > limit + 0.5,
    "clipped": lambda limit: lambda x: np.maximum(x[:, 0] + x[:, 3] / 2 - limit, 0),
    "beside a number": lambda limit: lambda x: np.c_[x[:, 2], x[:, 0] + x[:, 1] / 2 > limit],
}


def run(model, store, **options):
    return run_model(model, X, names="abcdef", store=store, **options).values


@pytest.mark.parametrize("limit", [1.1, 1.3])
@pytest.mark.parametrize("shape", SHAPES)
def test_another_limit_is_refused_and_other_code_resumes(shape, limit, tmp_path):
    make, rows = SHAPES[shape], []
    first = run(make(1.2), tmp_path)
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="this model returns"):
        run(make(limit), tmp_path, executor=pool)
    again = run(lambda x: rows.append(len(x)) or make(1.2)(x), tmp_path)
    np.testing.assert_array_equal(again, first)
    assert 1 <= sum(rows) <= 17


def test_a_whole_number_is_a_setting_unless_it_counts(tmp_path):
    limit, calls = 250, 0

    def model(x):
        nonlocal calls
        calls += 1
        return 300 * x[:, 0] > limit

    run(model, tmp_path)
    before = calls
    run(model, tmp_path)
    assert calls == before
    limit = 230
    with pytest.raises(ValueError, match="this model returns"):
        run(model, tmp_path)


def test_a_random_yes_or_no_is_not_taken_for_another_model(tmp_path):
    noise = np.random.default_rng(0)
    run(lambda x: noise.random(len(x)) < 0.5, tmp_path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(10):
            run(lambda x: noise.random(x.shape[0]) < 0.5, tmp_path)
    assert [w.message.note.code for w in caught] == ["model_changed"] * 10


@pytest.mark.parametrize("bad", [lambda: 1 / 0, lambda: np.nan, lambda: None, lambda: [1, 2]])
def test_an_error_holds_its_row_and_inputs(bad):
    with pytest.raises((RuntimeError, ValueError)) as caught:
        run(lambda row: bad() if row[0] == X[57, 0] else 1.0, None, vectorized=False)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.row, copy.inputs) == (57, dict(zip("abcdef", X[57], strict=True)))


def test_a_models_masked_rows_are_missing():
    from scipy import stats

    inputs = fsens.Inputs({"a": stats.uniform(), "b": stats.uniform()})
    with pytest.raises(ValueError, match="non-finite") as caught:
        fsens.analyze_model(lambda x: list(np.ma.masked_greater(x, 0.9)), inputs, 99, rng=0)
    assert max(caught.value.inputs.values()) > 0.9
