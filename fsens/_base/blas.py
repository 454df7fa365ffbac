"""Keeps BLAS to one thread while fsens calls it.

Its sums depend on the number of its threads, and those spin beside the kernels' own when idle.
Most builds have one setting for the whole process, which the last caller to leave puts back.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_callers: dict[Any, int] = {}
_before: dict[Any, int] = {}

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@cache
def _libraries() -> list[tuple[Any, bool]]:
    """Each, and whether every thread has its own setting."""
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded first
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [(each, any(v in ("mkl", "openmp") for v in each.info().values())) for each in found]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. Keep the user's model outside it."""
    settings = [(library, is_local and threading.get_ident()) for library, is_local in _libraries()]
    with _lock:
        for setting in settings:
            _callers[setting] = _callers.get(setting, 0) + 1
            if (threads := setting[0].get_num_threads() or 1) > 1:
                _before[setting] = threads
                _set_threads(setting[0], 1)
    try:
        yield
    finally:
        with _lock:
            for setting in settings:
                if others := _callers.pop(setting) - 1:
                    _callers[setting] = others
                # A limit that the user has set meanwhile stands.
                elif (threads := _before.pop(setting, 1)) > 1 == setting[0].get_num_threads():
                    _set_threads(setting[0], threads)


def _set_threads(library: Any, threads: int) -> None:
    # From threadpoolctl 3.8, the public method claims OpenBLAS for one thread and ignores the rest.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)
