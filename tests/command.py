"""Run the command line in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout

from fsens._cli import main


def run(*arguments):
    """The exit status, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


def analyzed(*arguments, method=("--method", "copula")):
    """By the quickest method, which is also that of `fsens.analyze`, unless the flags name one."""
    status, out, err = run("analyze", *method, "--json", *arguments)
    assert (status, err) == (0, ""), err
    return json.loads(out)


def refusal(*arguments):
    """The one line with which the command refuses."""
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert err.startswith("fsens: error: ")
    assert err.removesuffix("\n").isprintable()
    return err


def delta(result):
    return dict(zip(result["names"], result["indices"]["delta"]["value"], strict=True))
