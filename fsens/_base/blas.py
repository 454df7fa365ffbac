"""Keeps BLAS to one thread while fsens calls it.

Its sums depend on the number of its threads, and those spin beside the kernels' own when idle.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


class _Limit:
    """The limit holds for the whole process, so the last caller to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.callers = threading.Lock(), 0
        self.before: list[int] = []  # each library's threads

    def after_fork(self) -> None:
        self.lock = threading.Lock()


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.after_fork)


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded first
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. Keep the user's model outside it."""
    libraries = _libraries()
    with _LIMIT.lock:
        if not _LIMIT.callers:
            _LIMIT.before = [library.get_num_threads() for library in libraries]
            for library in libraries:
                library.set_num_threads(1)
        _LIMIT.callers += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.callers -= 1
            if not _LIMIT.callers:
                for library, threads in zip(libraries, _LIMIT.before, strict=True):
                    library.set_num_threads(threads)
