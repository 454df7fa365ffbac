"""Keeps BLAS to one thread while fsens calls it.

Its sums depend on the number of its threads, and those spin beside the kernels' own when idle.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any


class _Limit:
    """The limit holds for the whole process, so the last caller to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.callers, self.undo = threading.Lock(), 0, ExitStack()

    def after_fork(self) -> None:
        self.lock = threading.Lock()


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.after_fork)


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded first
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. Keep the user's model outside it."""
    libraries = _libraries()
    with _LIMIT.lock:
        if not _LIMIT.callers:
            _LIMIT.undo.enter_context(libraries.limit(limits=1))
        _LIMIT.callers += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.callers -= 1
            if not _LIMIT.callers:
                _LIMIT.undo.close()
