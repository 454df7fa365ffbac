"""BLAS keeps to one thread inside fsens, and gets its threads back."""

from concurrent.futures import ThreadPoolExecutor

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


def on_a_thread(job):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job).result()


def threads_under_fsens():
    with one_blas_thread():
        return blas_threads()


def test_the_limit_holds_on_any_thread_inside_the_users_own(three_threads):
    assert on_a_thread(threads_under_fsens) == {1}
    assert blas_threads() == {3}


def test_the_last_to_leave_may_be_another_thread(three_threads):
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as pool:
        first.__enter__()
        pool.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert pool.submit(blas_threads).result() == {1}
        pool.submit(second.__exit__, None, None, None).result()
    assert blas_threads() == {3}


def test_a_users_limit_works_on_another_thread_afterwards():
    def limited():
        with threadpoolctl.threadpool_limits(5, user_api="blas"):
            return blas_threads()

    threads_under_fsens()
    assert on_a_thread(limited) <= {5}


def test_a_users_limit_that_ends_meanwhile_is_not_put_back(three_threads):
    own, theirs = one_blas_thread(), threadpoolctl.threadpool_limits(2, user_api="blas")
    with theirs:
        own.__enter__()
    own.__exit__(None, None, None)
    assert blas_threads() == {3}
