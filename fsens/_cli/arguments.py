"""The flags of each command."""

import argparse
import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NoReturn

from fsens._base.checks import ON_INVALID, suggestion
from fsens._base.runtime import VERSION
from fsens._design.dependence import DESIGNS as TABLE_DESIGNS
from fsens._divergence import DEFAULT_INDICES, INDEX_NAMES, OTHER_INDICES
from fsens._estimators.registry import METHODS, NEEDING_MODEL
from fsens._inputs import DESIGNS
from fsens._inputs.design import DEFAULT_ORDER, DEFAULT_VARIATE
from fsens._result.names import printable

_ANALYZE_EXAMPLES = """\
examples:
  fsens analyze runs.csv --output deflection
  fsens analyze runs.csv --output stress,mass --ignore run --report report.html
  fsens analyze runs.csv --output stress --group loads=wind,snow --group steel=E,fy
  fsens analyze runs.csv --output stress --above 250 --failed
  fsens analyze design.csv results/*.csv
  fsens analyze -p params.txt -X inputs.txt -Y outputs.txt

A COLUMN is a name, or a position counted from 0 (-1 is the last). Give several with commas,
with spaces, or by repeating the flag. Wildcards need quotes, as in --ignore 'out_*'."""
_SAMPLE_EXAMPLES = """\
examples:
  fsens sample study.toml -n 1000 -o design.csv
  fsens sample --extend -n 4000 -o design.csv
  fsens sample study.toml -n 12 --above 250 -o design.csv
  fsens sample --extend -n 20 --above 250 -o design.csv --results results/*.csv
  fsens sample study.toml --design quadrature --variate 2 --order 4 -o design.csv

study.toml has a table for each input:
  [inputs.load]
  distribution = "normal"  # or lognormal, gumbel, weibull, gamma, uniform, or SciPy's name
  mean = 2000
  std = 300                # or cov = 0.15
  low = 0                  # low and high cut it, and may be left out

  [inputs.support]
  categories = ["welded", "bolted"]"""
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_LISTS = ("output", "inputs", "ignore", "categorical", "given", "group", "index", "missing")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fsens: error: {printable(message)} (see `{self.prog} --help`)\n")

    def refuse(self, word: str) -> NoReturn:
        flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
        guess = suggestion(word.partition("=")[0], flags).partition("choose from")[0]
        self.error(f"unrecognized argument {word}{'; ' * bool(guess)}{guess.strip()}")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="fsens",
        description="Find which inputs of a model move the distribution of its output.",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    analyze = commands.add_parser(
        "analyze",
        help="rank the inputs of runs that exist",
        usage="%(prog)s FILE [RESULTS ...] [--output COLUMN ...] [options]",
        description="Rank the inputs in a table of runs by how far each moves an output.",
        epilog=_ANALYZE_EXAMPLES,
    )
    sample = commands.add_parser(
        "sample",
        help="write a design for an outside solver to run",
        usage="%(prog)s STUDY -n RUNS -o DESIGN [options]",
        description="Write a design: a CSV file with a numbered row of inputs for each run.",
        epilog=_SAMPLE_EXAMPLES,
    )
    _analyze_flags(analyze)
    _sample_flags(sample)
    for each in (parser, analyze, sample):
        each.add_argument("--version", action="version", version=f"fsens {VERSION}")

    options, rest = parser.parse_known_args(
        _with_limits_joined(["analyze", *argv[1:]] if "analyse" in argv[:1] else argv)
    )
    command = {None: parser, "sample": sample}.get(options.command, analyze)
    for word in rest:
        if command is not analyze or (word.startswith("-") and word != "-"):
            command.refuse(word)
    if command is parser:
        parser.print_help(sys.stderr)
        parser.exit(2)
    if command is analyze:
        _gather_files(options, rest)
    else:
        options.column, options.missing = (
            [_decoded(word) for word in chain(*uses)] for uses in (options.column, options.missing)
        )
    return options


def _with_limits_joined(argv: Sequence[str]) -> list[str]:
    """argparse would take a limit such as -1e-3 for a flag."""
    words: list[str] = []
    for word in argv:
        if words[-1:] in (["--above"], ["--below"]) and not word.startswith("--"):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _gather_files(options: argparse.Namespace, rest: Sequence[str]) -> None:
    """A list of columns swallows the file names after it, as in --output y runs.csv."""
    options.files += rest
    words = [word for name in _LISTS for given in getattr(options, name) for word in given[1:]]
    folders = not options.files and not any(_is_file(word, False, False) for word in words)
    for name in _LISTS:
        uses = []
        for given in getattr(options, name):
            stop = len(given)
            while stop > 1 and _is_file(
                given[stop - 1], bool(options.files or options.x_file), folders
            ):
                stop -= 1
            options.files += given[stop:]
            uses.append([_decoded(word) for word in given[:stop]])
        setattr(options, name, uses if name == "group" else list(chain(*uses)))


def _decoded(word: str) -> str:
    """In the C locale, Python leaves the bytes of a UTF-8 name undecoded."""
    return word.encode(errors="surrogateescape").decode(errors="replace")


def _is_file(word: str, has_files: bool, folders: bool) -> bool:
    if word == "-":
        return not has_files
    return (
        os.path.exists(word)
        and (folders or not os.path.isdir(word))
        and ("." in word or not has_files)
    )


def _analyze_flags(parser: _Parser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="CSV or other text, Excel, .npy, NetCDF, Parquet or a folder of its parts; - is "
        "standard input. With more than one, the first holds the inputs and the rest the outputs",
    )

    def also(group: Any, dest: str, *flags: str) -> None:
        hidden = argparse.SUPPRESS
        group.add_argument(*flags, nargs="+", action="append", dest=dest, help=hidden)

    group = parser.add_argument_group("columns")
    _many(group, "-o", "--output", help="the outputs (default with two files: all of the second)")
    _many(group, "--inputs", help="the inputs (default: all other columns)")
    _many(group, "--ignore", help="columns to leave out")
    _many(group, "--categorical", help="numeric columns whose values are labels, with no order")
    only = "keep only these runs, as in converged=True; the others count as having no result"
    group.add_argument("--only", metavar="COLUMN=VALUE", type=_decoded, help=only)
    also(group, "output", "--outputs")
    also(group, "inputs", "--input")
    group.add_argument(
        "--run",
        metavar="COLUMN",
        help="the run numbers that join two files (default: run, id, ...), or the "
        "dimension of the runs in NetCDF",
    )
    group.add_argument(
        "--cluster",
        metavar="COLUMN",
        help="rows with one value in it are not independent, such as the time steps of one run "
        "(default: a run number that repeats)",
    )
    weights = "how much each run counts: a likelihood, or a ratio of densities"
    group.add_argument("--weights", metavar="COLUMN", help=weights)

    title = "failure: its probability, and what drives it (the default index is then target)"
    flag = parser.add_argument_group(title).add_argument
    flag("--above", type=_limit, metavar="LIMIT", help="the output exceeds this")
    flag("--below", type=_limit, metavar="LIMIT", help="the output is under this")
    flag("--failed", action="store_true", help="the output is missing, or says `failed`")

    group = parser.add_argument_group("analysis")
    _many(
        group,
        "--index",
        metavar="NAME",
        help=f"{', '.join((*INDEX_NAMES, *OTHER_INDICES))}, alpha(a) or vajda(a) "
        f"(default: {' and '.join(DEFAULT_INDICES)})",
    )
    _many(group, "--group", metavar="NAME=A,B", help="rank groups of inputs, not single ones")
    also(group, "group", "--groups")
    _many(group, "--given", help="inputs to hold fixed, for the conditional index of the others")
    flag = group.add_argument
    flag("--joint-output", action="store_true", help="take the outputs as one vector")
    flag(
        "--design",
        choices=TABLE_DESIGNS,
        default="auto",
        help="what the runs are; random says that they are "
        "independent (default: as their record says, or else as they show)",
    )
    flag(
        "--method",
        choices=[name for name in METHODS if name not in NEEDING_MODEL],
        default="auto",
        help="(default: auto, which takes surrogate for few runs, and else copula)",
    )
    flag(
        "--bandwidth",
        type=_bandwidth,
        metavar="B",
        help="for kde-mc: a rule's name, a factor on Scott's rule, or widths with commas",
    )
    flag(
        "--confidence",
        type=_level,
        default=0.95,
        metavar="LEVEL",
        help="of the intervals (default: 0.95)",
    )
    flag(
        "--on-invalid",
        choices=ON_INVALID,
        help="stop at a run with a missing value, or leave it out (default: raise; but the "
        "missing and failed runs of a design are left out, with a note)",
    )
    flag("--threads", type=_whole, metavar="N", help="(default: all cores)")

    flag = parser.add_argument_group("what to write").add_argument
    flag("--json", action="store_true", help="print JSON in place of the table")
    flag("--report", metavar="PAGE.html", help="a self-contained page with the ranking and plots")
    flag("--plot", metavar="PICTURE", help="the ranking as .png, .svg or .pdf")
    flag("--csv", metavar="TABLE.csv", help="the ranking for a spreadsheet")
    flag("--save", metavar="RESULT.json", help="the result, for fsens.load")

    _reading_flags(parser)

    flag = parser.add_argument_group("SALib's files").add_argument
    flag("-p", "--paramfile", metavar="FILE", help="the problem, or a study.toml")
    flag("-X", "--model-input-file", dest="x_file", metavar="FILE", help="the inputs")
    flag("-Y", "--model-output-file", dest="y_file", metavar="FILE", help="the outputs")
    flag("-c", "--column", nargs=1, action="append", dest="output", metavar="N", help="of -Y")


def _many(group: Any, *flags: str, help: str, metavar: str = "COLUMN") -> None:
    group.add_argument(*flags, nargs="+", action="append", default=[], metavar=metavar, help=help)


def _reading_flags(parser: _Parser) -> None:
    group = parser.add_argument_group("reading (found from the file, unless you say)")
    flag = group.add_argument
    flag("--delimiter", type=_delimiter, metavar="D", help="one character, or tab or space")
    flag("--decimal", type=_decimal_mark, metavar="{point,comma}", help="the decimal mark")
    flag("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    flag("--header", type=_whole, metavar="LINE", help="the line of the names; 0 for none")
    flag("--sheet", action="append", metavar="NAME", help="of a workbook; twice for two files")
    _many(
        group, "--missing", metavar="WORD", help="more spellings of a missing value, such as -999"
    )


def _sample_flags(parser: _Parser) -> None:
    flag = parser.add_argument
    flag("study", nargs="?", metavar="STUDY", help="a TOML file with each input's distribution")
    flag("-p", "--paramfile", metavar="FILE", help="a SALib parameter file, in place of STUDY")
    flag("-n", "--runs", type=_whole, metavar="RUNS", help="how many; not for quadrature")
    flag("-o", "--output", default="-", metavar="DESIGN", help="(default: standard output)")
    flag(
        "--design",
        choices=[*DESIGNS, "quadrature", "adaptive"],
        help="lhs is a Latin hypercube, quadrature gives the points that fit a PDD surrogate, and "
        "adaptive the first runs of a study that --results continues (default: random; quadrature "
        "with --variate or --order; adaptive with a limit)",
    )
    flag("--seed", type=_whole, metavar="N", help="(default: a new one, which is printed)")
    flag(
        "--variate",
        type=_whole,
        metavar="S",
        help=f"most inputs in a term of the PDD (default: {DEFAULT_VARIATE})",
    )
    flag(
        "--order",
        type=_whole,
        metavar="M",
        help=f"highest degree in each input (default: {DEFAULT_ORDER})",
    )
    flag("--checks", type=_whole, metavar="N", help="more runs, to measure the error of the PDD")
    flag("--extend", action="store_true", help="add runs to the design in -o, up to -n in all")
    flag("--force", action="store_true", help="replace a design that exists")

    group = parser.add_argument_group("choosing the runs from the results so far")
    flag = group.add_argument
    flag("--results", nargs="+", action="extend", metavar="FILE", help="of all runs; with --extend")
    flag("--above", type=_limit, metavar="LIMIT", help="failure is an output beyond this")
    flag(
        "--below", type=_limit, metavar="LIMIT", help="(with neither, the runs narrow the indices)"
    )
    _many(group, "--column", help="the outputs (default: all of the results)")
    flag("--run", metavar="COLUMN", help="the run numbers of the results (default: run, id, ...)")
    _reading_flags(parser)


def _whole(word: str) -> int:
    """Takes 1e6 too."""
    try:
        number = int(word) if word.isdecimal() else float(word)
        if number >= 0 and number == int(number):
            return int(number)
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a count; pass a whole number")


def _limit(word: str) -> float:
    with suppress(ValueError):
        if math.isfinite(limit := float(word)):
            return limit
    raise argparse.ArgumentTypeError(f"{word!r} is no limit; pass a number, such as 2.5e8")


def _level(word: str) -> float:
    try:
        return float(word[:-1]) / 100 if word.endswith("%") else float(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word!r} is no level; pass 0.95 or 95%") from None


def _bandwidth(word: str) -> str | float | list[float]:
    try:
        widths = [float(part) for part in word.replace(",", " ").split()]
    except ValueError:
        return word
    return widths[0] if len(widths) == 1 else widths


def _delimiter(word: str) -> str:
    delimiter = _DELIMITERS.get(word, word)
    if (
        len(delimiter) != 1
        or not delimiter.isascii()
        or delimiter in '"\r\n'
        or delimiter.isalnum()
    ):
        raise argparse.ArgumentTypeError(f"{word!r} is no delimiter; pass one sign, tab or space")
    return delimiter


def _decimal_mark(word: str) -> str:
    if word not in _DECIMAL_MARKS:
        raise argparse.ArgumentTypeError(f"{word!r} is no decimal mark; pass point or comma")
    return _DECIMAL_MARKS[word]
