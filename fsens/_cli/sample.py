"""`fsens sample`: write a design for an outside solver."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace

from fsens._base.arrays import Floats
from fsens._base.checks import counted
from fsens._cli.extending import check_drawn, extendable_record, rows_held, values_held
from fsens._cli.targets import check_targets
from fsens._data.limit import Limit, read_limit
from fsens._files import limits
from fsens._files.design import (
    ADAPTIVE,
    QUADRATURE,
    DesignRecord,
    record_path,
    write_design,
    write_rows,
)
from fsens._files.study import read_salib_problem, read_study
from fsens._inputs import Inputs
from fsens._inputs.description import describe, fingerprint
from fsens._inputs.design import DEFAULT_ORDER, DEFAULT_VARIATE
from fsens._inputs.joint import sampling_design
from fsens._pdd.quadrature import Quadrature
from fsens._result.names import printable

BLOCK_VALUES = 2**18
MOST_CHOSEN = 2**10  # the time to choose them grows with their square
BYTES_PER_CELL = 20  # of a double with all its digits


def sample(options: Namespace) -> None:
    limit = read_limit(options.above, options.below)
    if options.extend:
        return _extend(options, limit)
    if options.results:
        raise ValueError("--results chooses more runs for a design that exists; pass --extend too")
    if (options.study is None) == (options.paramfile is None):
        raise ValueError("name one study, as in `fsens sample study.toml -n 1000 -o design.csv`")
    path = options.output
    is_file = path != "-" and (os.path.isfile(path) or not os.path.exists(path))
    if path != "-":
        check_targets({"-o": path}, [options.study or options.paramfile])
    if is_file:
        _check_new(path, options.force)
    inputs = _stated_inputs(options)

    fits_pdd = any(value is not None for value in (options.variate, options.order, options.checks))
    kind = options.design or (QUADRATURE if fits_pdd else ADAPTIVE if limit else "random")
    if limit and kind != ADAPTIVE:
        raise ValueError(f"--above and --below are for --design adaptive, not {kind}")
    if kind in (QUADRATURE, ADAPTIVE) and not is_file:
        raise ValueError(f"{kind} points need a record beside them; pass -o design.csv")
    if kind == QUADRATURE:
        record, blocks = _quadrature(inputs, options)
        how = f"variate {record.variate}, order {record.order}"
    elif fits_pdd:
        raise ValueError(f"--variate, --order and --checks are for --design quadrature, not {kind}")
    else:
        record, blocks = _drawn(inputs, kind, options.runs, options.seed, limit=limit)
        how = f"seed {record.seed}"

    if is_file:
        write_design(path, record, inputs, blocks)
    elif path == "-":
        write_rows(sys.stdout, record, inputs, blocks)
    else:
        with open(path, "w", encoding="utf-8", newline="") as pipe:
            write_rows(pipe, record, inputs, blocks)
    summary = (
        f"Wrote {counted(record.runs, 'run')} of {counted(len(inputs), 'input')} ({kind}, {how})"
    )
    place = f" to {path}; keep {record_path(path)} beside it" if is_file else ""
    print(printable(f"{summary}{place}."), file=sys.stderr)


def _stated_inputs(options: Namespace) -> Inputs:
    if options.study is not None:
        return read_study(options.study)
    return Inputs.from_salib(read_salib_problem(options.paramfile))


def _extend(options: Namespace, limit: Limit | None) -> None:
    path = options.output
    old = extendable_record(options)
    inputs = old.inputs()
    if (options.study or options.paramfile) and (
        differs := fingerprint(_stated_inputs(options)).difference(fingerprint(inputs).to_json())
    ):
        raise ValueError(f"{path} was drawn for other inputs: {differs}; leave out the study")
    kept = len(rows := rows_held(path, old))
    if not options.runs or options.runs <= kept:
        raise ValueError(f"{path} holds {counted(kept, 'run')}; pass a larger total with -n")
    if options.results:
        from fsens._cli.choosing import chosen_rows

        if options.runs - kept > MOST_CHOSEN:
            raise ValueError(
                f"-n is {options.runs:,}, and at most {MOST_CHOSEN:,} runs are chosen at once; "
                "pass a smaller total, since small batches learn most"
            )
        x, aim = chosen_rows(inputs, values_held(path, inputs, rows), options, limit, old.seed or 0)
        first = min(old.chosen_from or options.runs, kept + 1)
        record, how = replace(old, runs=options.runs, chosen_from=first), f", chosen for {aim}"
        blocks: Iterable[Floats] = [x]
    else:
        check_drawn(path, old, rows)
        (record, blocks), how = _drawn(inputs, old.design, options.runs, old.seed, kept), ""
    write_design(path, record, inputs, blocks, kept)
    added = (
        f"Added runs {kept + 1:,} to {record.runs:,} to {path}{how}; the others are as they were."
    )
    print(printable(added), file=sys.stderr)


def _check_new(path: str, force: bool) -> None:
    for each in (path, record_path(path)):
        if os.path.exists(each) and not force:
            raise ValueError(
                f"{each} exists, and results of its runs would not match a new design; "
                "pass another name to -o, --extend to add runs, or --force to replace it"
            )


def _drawn(
    inputs: Inputs,
    kind: str,
    runs: int | None,
    seed: int | None,
    kept: int = 0,
    limit: Limit | None = None,
) -> tuple[DesignRecord, Iterable[Floats]]:
    if not runs:
        raise ValueError("say how many runs to draw, as in -n 1000")
    most = limits.MOST_TEXT_BYTES // (BYTES_PER_CELL * (len(inputs) + 1))
    if runs > most:
        raise ValueError(
            f"-n is {runs:,}, and a design of these inputs holds at most {most:,} runs; "
            "for more, call fsens.analyze_model from Python"
        )
    seed = int.from_bytes(os.urandom(4)) if seed is None else seed
    record = DesignRecord(design=kind, runs=runs, seed=seed, study=describe(inputs))
    if kind == ADAPTIVE:
        from fsens._cli.choosing import first_rows

        return replace(record, chosen_from=1), [first_rows(inputs, runs, limit, seed)]
    design = sampling_design(inputs, runs, kind, seed)
    step = max(1, BLOCK_VALUES // len(inputs))
    blocks = (design.rows(start, start + step) for start in range(kept, runs, step))
    return record, blocks


def _quadrature(inputs: Inputs, options: Namespace) -> tuple[DesignRecord, Iterable[Floats]]:
    if options.runs is not None or options.seed is not None:
        raise ValueError("--variate and --order fix the points of a quadrature; drop -n and --seed")
    variate = min(DEFAULT_VARIATE, len(inputs)) if options.variate is None else options.variate
    order = DEFAULT_ORDER if options.order is None else options.order
    settings = {"variate": variate, "order": order, "checks": options.checks}
    points = Quadrature(inputs, **settings).points
    record = DesignRecord(design=QUADRATURE, runs=len(points), study=describe(inputs), **settings)
    return record, [points]
