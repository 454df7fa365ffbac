"""Threads for work that spends its time in BLAS or in kernels of one thread."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from fsens._base.blas import one_blas_thread

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 8  # more would wait for the interpreter, and each holds memory of its own


def map_on_threads(function: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    if min(threads, len(items)) <= 1:
        return list(map(function, items))
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(min(threads, _MOST_THREADS), thread_name_prefix="fsens")
    try:
        results = list(pool.map(one_blas_thread()(function), items))
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C need not wait for them
        raise
    pool.shutdown()
    return results
