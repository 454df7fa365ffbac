"""The files that `fsens analyze` was given, opened and with names for their columns."""

import os
from argparse import Namespace
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsens._base.checks import counted, quoted
from fsens._files import STANDARD_INPUT, Files, Hints, Table, open_table
from fsens._files.design import KIND, QUADRATURE, RUN, DesignRecord, read_record
from fsens._files.ids import read_ids, run_column
from fsens._files.parquet import ParquetTable
from fsens._files.study import read_salib_problem, read_study
from fsens._files.table import are_whole, name_key
from fsens._files.text import TextTable
from fsens._inputs import Inputs
from fsens._inputs.description import describe
from fsens._inputs.joint import with_laws_of


@dataclass(frozen=True)
class Sources:
    """The table of the inputs and those of the outputs, which may be one and the same."""

    design: Table
    results: tuple[Table, ...]
    record: DesignRecord | None  # of `fsens sample`
    problem: dict[str, Any] | None  # of SALib, or only the names of a study
    study: Inputs | None

    @property
    def apart(self) -> bool:
        return self.design is not self.results[0]

    @property
    def tables(self) -> tuple[Table, ...]:
        return (self.design, *self.results) if self.apart else self.results

    @property
    def planned(self) -> tuple[str, ...]:
        """The names of the inputs, if a record or a parameter file states them."""
        return self.record.names if self.record else tuple((self.problem or {}).get("names", ()))

    @property
    def categorical(self) -> list[str]:
        study = self.record.study if self.record else describe(self.study) if self.study else {}
        return [name for name, law in study.get("inputs", {}).items() if "categories" in law]

    def laws(self) -> Inputs:
        """Those of the `planned` inputs. A file that was named wins over the design's record."""
        if self.problem is None:
            assert self.record is not None
            return self.record.inputs()
        named = self.study or Inputs.from_salib(self.problem)
        return named if self.record is None else with_laws_of(self.record.inputs(), named)

    @property
    def is_quadrature(self) -> bool:
        return self.record is not None and self.record.design == QUADRATURE


def paths_of(options: Namespace) -> list[str]:
    if options.x_file or options.y_file:
        paths = [options.x_file, *options.files, options.y_file]
        paths = [path for path in paths if path is not None]
        if len(paths) != 2:
            raise ValueError("pass the inputs' file with -X and the outputs' file with -Y")
    else:
        paths = options.files
    if not paths:
        raise ValueError("name a file of runs, as in `fsens analyze runs.csv --output y`")
    if paths.count(STANDARD_INPUT) > 1:
        raise ValueError("standard input can be read only once; name a file for the other")
    return paths


def open_sources(paths: list[str], options: Namespace) -> Sources:
    sheets = options.sheet or [None]
    asked = [*options.output, *options.inputs]
    hints = Hints(
        delimiter=options.delimiter,
        decimal=options.decimal,
        encoding=options.encoding,
        header=options.header,
        sheet=sheets[0],
        missing=(*options.missing, *(part for word in options.missing for part in word.split(","))),
        names=(*asked, *(part for word in asked for part in word.split(","))),
        run=options.run,
        failures=options.failed,
        short_rows=options.on_invalid == "drop" or options.failed,
        threads=options.threads,
    )
    record = read_record(paths[0])
    problem, study = _read_parameters(options.paramfile)
    solved = replace(
        hints, failures=True, short_rows=options.on_invalid != "raise" or options.failed
    )
    design = open_table(paths[:1], solved if record and len(paths) == 1 else hints)
    results = [design]
    if len(paths) > 1:
        key = run_column(design.names)
        numbered = options.run is not None or key is not None
        expected = hints.names or (() if key is None else (design.names[key],))  # in the header
        theirs = replace(solved if numbered else hints, sheet=sheets[-1], names=expected)
        files = Files(paths[1:], theirs)
        results = _result_tables(files, len(paths) - 1, design, options.run)
        if design.named and all(design.names == table.names for table in results):
            if len(set(paths)) < len(paths) or not isinstance(design, TextTable | ParquetTable):
                raise ValueError(
                    f"{design.source} and {results[0].source} have the same columns; "
                    "pass the inputs in the first file and the outputs in the second"
                )
            design = open_table(paths, hints)  # parts of one table
            results = [design]
    if problem is not None:
        _name_inputs(design, problem["names"], design is results[0], options.paramfile)
    for table in results:
        if not table.named and table is not design:
            _name_outputs(table, design)
    if len(results) > 1:
        _name_after_files(results, design)
    if record is not None and not {RUN, *record.names} <= set(design.names):
        record = None  # left by an earlier design of this name
    is_marked = any(KIND in table.names for table in (design, *results))
    if is_marked and (record is None or record.design != QUADRATURE):
        raise ValueError(
            f"{design.source} holds quadrature points, which are no random sample and need the "
            "record that `fsens sample` wrote beside the design (design.csv.json); restore it, or "
            "name the design first: `fsens analyze design.csv results.csv`"
        )
    return Sources(design, tuple(results), record, problem, study)


def _read_parameters(path: str | None) -> tuple[dict[str, Any] | None, Inputs | None]:
    if not path:
        return None, None
    if not path.lower().endswith(".toml"):
        return read_salib_problem(path), None
    study = read_study(path)
    return {"names": list(study.names), "groups": list(study.names)}, study


def _result_tables(files: Files, count: int, design: Table, asked: str | None) -> list[Table]:
    """One table for each kind of result. Files of one kind are read end to end."""
    with suppress(ValueError):  # a job may leave an empty file; other faults come again below
        if count > 1 and _fills_design(first := files.table([0]), design, asked):
            return [first, *(files.table([i]) for i in range(1, count))]
    return [files.table(group) for group in files.by_header()]


def _fills_design(results: Table, design: Table, asked: str | None) -> bool:
    """Whether `results` pair row by row with all the design, so that no more rows can follow."""
    if results.rows != design.rows or asked is not None:
        return False
    if not results.named:
        return not _begins_with_runs(results, design)
    is_numbered = run_column(results.names) is not None or results.index() is not None
    design_is_numbered = run_column(design.names) is not None or design.index() is not None
    return not (is_numbered and design_is_numbered) and not set(results.names) & set(design.names)


def _name_inputs(table: Table, names: list[str], has_outputs: bool, paramfile: str) -> None:
    if table.named:
        if absent := [name for name in names if name not in table.names]:
            raise ValueError(
                f"{paramfile} names {quoted(absent)}, which {table.source} does not; "
                "give them the same names"
            )
        return
    spare = len(table.names) - len(names)
    if spare < 0 or (spare > 0) != has_outputs:
        raise ValueError(
            f"{paramfile} has {counted(len(names), 'parameter')} and {table.source} has "
            f"{counted(len(table.names), 'column')}; pass the inputs with -X, one column for each "
            "parameter, and the outputs with -Y"
        )
    table.names = (*names, *_output_names(spare))


def _name_outputs(results: Table, design: Table) -> None:
    """Results with no header are y1, y2, ..., after the run number if they begin with one."""
    count = len(results.names)
    key = run_column(design.names)
    if key is not None and _begins_with_runs(results, design):
        results.names = (design.names[key], *_output_names(count - 1))
    else:
        results.names = _output_names(count)


def _begins_with_runs(results: Table, design: Table) -> bool:
    if len(results.names) == 1 or run_column(design.names) is None:
        return False
    first = read_ids(results, 0).values
    finite = first[np.isfinite(first)]
    return are_whole(finite) and 2 * len(np.unique(finite)) > len(finite)


def _name_after_files(results: list[Table], design: Table) -> None:
    """Outputs with no name, or with one that another file has too, take their file's."""
    shared = set(map(name_key, design.names))
    uses = Counter(name for table in results for name in table.names)
    stems = [os.path.basename(table.source).partition(".")[0] for table in results]
    if len(set(stems)) < len(stems):
        stems = [table.source for table in results]
    for table, stem in zip(results, stems, strict=True):
        key = run_column(table.names)
        own = [n for i, n in enumerate(table.names) if i != key and name_key(n) not in shared]
        renamed = {
            name: stem if len(own) == 1 else f"{stem}.{name}"
            for name in own
            if uses[name] > 1 or not table.named
        }
        table.names = tuple(renamed.get(name, name) for name in table.names)


def _output_names(count: int) -> tuple[str, ...]:
    return ("y",) if count == 1 else tuple(f"y{i + 1}" for i in range(count))
