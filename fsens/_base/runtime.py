"""How the kernels run: on which instruction set, on how many threads, and for how long."""

import os
import platform
from functools import cache

from fsens._base.checks import whole_number
from fsens._base.host import cpu_quota, inherits_openmp, keeping_affinity

# libgomp hangs in a forked child that asks for two threads after its parent used two. This is the
# one process that may ask, and it must be found before the kernels load libgomp themselves.
_THREADED_PROCESS = None if inherits_openmp() else os.getpid()

try:
    # Every import of fsens passes here first, so the kernels that load later find OpenMP loaded.
    with keeping_affinity():
        import fsens._kernels.runtime as runtime
    from fsens._version import VERSION as VERSION
except ModuleNotFoundError as error:
    raise ImportError(
        "fsens was imported from its source folder, which holds no compiled kernels; run "
        "`pip install .` there, and start Python in another folder or with `python -P`"
    ) from error

_INSTRUCTION_SETS = ("portable", "avx2", "avx512")  # in the order of the enum in src/isa.h
_MOST_THREADS = 256  # libgomp aborts the process when it cannot start a thread


def instruction_sets() -> tuple[str, ...]:
    """The instruction sets that this machine can run, the fastest last."""
    return _INSTRUCTION_SETS[: runtime.best_isa() + 1]


def isa() -> int:
    """The code of the instruction set to use, which every vector kernel takes."""
    return _code_of(os.environ.get("FSENS_ISA"))


@cache
def _code_of(wanted: str | None) -> int:
    available = instruction_sets()
    wanted = wanted or available[-1]
    if wanted not in available:
        raise ValueError(
            f"FSENS_ISA is {wanted!r}, which this machine cannot run; "
            f"unset it or choose from {', '.join(available)}"
        )
    return available.index(wanted)


def thread_count(threads: int | None = None) -> int:
    """How many threads a kernel may use. Ask at every call: limits change, and are per thread."""
    if threads is not None:
        threads = whole_number("threads", threads, least=1)
    if not runtime.has_met_thread():
        with keeping_affinity():
            runtime.meet_thread()
    if os.getpid() != _THREADED_PROCESS or not runtime.has_openmp():
        return 1
    if threads is None:
        threads = runtime.thread_limit()
        if hasattr(os, "sched_getaffinity"):
            threads = min(threads, len(os.sched_getaffinity(0)))
        if threads > 1:
            threads = min(threads, cpu_quota() or threads)
    return min(threads, _MOST_THREADS)


def steps(count: int, step: float) -> list[slice]:
    """Slices that cover `count` items. One kernel call takes one, so that Ctrl-C is heard."""
    size = max(1, int(step))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def show_config() -> None:
    """Print the version, the instruction set in use, and how many threads a call would take."""
    print(f"fsens            {VERSION}")
    print(f"machine          {platform.machine()}")
    print(f"compiler         {runtime.compiler()}")
    print(f"instruction set  {_INSTRUCTION_SETS[isa()]}")
    print(f"OpenMP           {'yes' if runtime.has_openmp() else 'no'}")
    print(f"threads          {thread_count()}")
