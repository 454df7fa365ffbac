"""The `threads=` of an analysis, for the parts that it reaches only through its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fsens._base.runtime import thread_count

_LIMIT: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def limited_threads(threads: int | None) -> Iterator[None]:
    token = _LIMIT.set(_LIMIT.get() if threads is None else threads)
    try:
        yield
    finally:
        _LIMIT.reset(token)


def inherited_thread_count(threads: int | None = None) -> int:
    """As `thread_count`, but by default the limit of the analysis that is under way."""
    return thread_count(_LIMIT.get() if threads is None else threads)
