"""The `fsens` command."""

import gc
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial

from fsens._cli.messages import complaint

BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports SIGINT and SIGPIPE
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if argv is None:  # the process is the command's own
        # Once loaded, SciPy's OpenBLAS would spin for 2^28 cycles on the kernels' cores.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's code
    try:
        try:
            _run(sys.argv[1:] if argv is None else argv, is_own_process=argv is None)
        finally:
            sys.stdout.flush()
            if argv is None:  # the process ends, and would first search all modules for garbage
                gc.freeze()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _abandon_output()
        return PIPE_CLOSED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"fsens: error: {complaint(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _abandon_output()
        return BAD_INPUT
    return 0


def _run(argv: Sequence[str], *, is_own_process: bool) -> None:
    with _uncollected() if is_own_process else nullcontext():
        from fsens._cli.arguments import parse

        options = parse(argv)
        if options.command == "sample":
            from fsens._cli.sample import sample

            command = partial(sample, options)
        else:
            from fsens._cli.analyze import analyze

            command = partial(analyze, options, argv)
    command()


@contextmanager
def _uncollected() -> Iterator[None]:
    """Imports make many objects and no garbage, so searching them again and again is wasted."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _abandon_output() -> None:
    """Python flushes standard output as it exits, and would report the same failure again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
