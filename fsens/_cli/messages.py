"""The library's errors and notes, in the words of the command line."""

import re

from fsens._result.names import printable

_FLAGS = {
    "above": "--above",
    "below": "--below",
    "bandwidth": "--bandwidth",
    "categorical": "--categorical",
    "checks": "--checks",
    "clusters": "--cluster",
    "confidence": "--confidence",
    "design": "--design",
    "given": "--given",
    "groups": "--group",
    "index": "--index",
    "inputs": "-p",
    "joint_output": "--joint-output",
    "method": "--method",
    "on_invalid": "--on-invalid",
    "order": "--order",
    "threads": "--threads",
    "variate": "--variate",
    "weights": "--weights",
}
_KEYWORD = "|".join(_FLAGS)
# The first branch steps over quoted names, which are the user's own.
_ASSIGNMENT = re.compile(
    rf"""(?<!\w)'[^']*'|\b({_KEYWORD})=(?:True|"([^"]*)"|\[([^]]*)]|([\w.]*\w))?"""
)
_SUBJECT = re.compile(rf"^({_KEYWORD})(?= (is|holds|names|has|gives) )")


def with_flags(text: str) -> str:
    """`text` with, for example, --on-invalid drop in place of on_invalid="drop"."""

    def flag(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        return f"{_FLAGS[match[1]]} {match[2] or match[3] or match[4] or ''}".rstrip()

    # To `fsens analyze`, --design adaptive would only say what the runs are.
    text = text.replace('design="adaptive", or fsens sample', "fsens sample")
    return _SUBJECT.sub(lambda match: _FLAGS[match[1]], _ASSIGNMENT.sub(flag, text))


def complaint(error: BaseException) -> str:
    """One line that is safe to print."""
    if isinstance(error, MemoryError):
        return "out of memory; choose fewer columns, or save the runs as Parquet or .npy"
    if isinstance(error, OSError) and error.strerror:
        return printable(
            f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        )
    return printable(with_flags(str(error)))
