"""BLAS keeps to one thread inside fsens, and gets its threads back."""

import numpy as np
import pytest
import threadpoolctl

from fsens._base.blas import one_blas_thread


def blas_threads():
    return {i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"}


@pytest.fixture
def three_threads():
    with one_blas_thread():  # loads every BLAS
        np.eye(2) @ np.eye(2)
    if not blas_threads():
        pytest.skip("this BLAS has no limit on its threads")
    with threadpoolctl.threadpool_limits(3, user_api="blas"):
        yield


def test_overlapping_calls_leave_the_limit_as_it_was(three_threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert blas_threads() == {1}
    second.__exit__(None, None, None)
    assert blas_threads() == {3}


def test_an_error_lifts_the_limit(three_threads):
    with pytest.raises(KeyError), one_blas_thread():
        raise KeyError
    assert blas_threads() == {3}
