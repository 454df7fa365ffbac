"""A quadrature design is no sample. Its results fit a PDD, and the PDD is sampled."""

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import counted
from fsens._base.notes import Note
from fsens._cli.roles import Roles
from fsens._cli.runs import join, read_outputs
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._files.blocks import as_runs
from fsens._files.design import DesignRecord
from fsens._files.table import Table
from fsens._inputs import Inputs
from fsens._inputs.joint import category_labels, sample_columns
from fsens._model.traits import OutputError, model_traits
from fsens._pdd.quadrature import Quadrature
from fsens._pdd.surrogate import pdd_from_quadrature, surrogate_notes

SAMPLES = 100_000  # delta's sampling error is then about 0.002, below that of most surrogates
# A spreadsheet keeps as few digits as it shows. Another design is off by a good part of the range.
_POINT_TOLERANCE = 1e-3


def sample_surrogate(
    record: DesignRecord, asked: Inputs, roles: Roles, notes: list[Note], errors: list[OutputError]
) -> Runs:
    """Under the laws that are `asked` for.

    `notes` and `errors` are added to: the second gets the surrogate's error in each output.
    """
    design = roles.inputs.table
    if roles.clusters is not None:
        raise ValueError(
            "the runs of a quadrature form no clusters; list each once, and pass no --cluster"
        )
    if roles.counts_failures:
        raise ValueError("--failed needs a random design, not quadrature points; drop it")
    inputs = record.inputs()
    if category_labels(asked) != category_labels(inputs):
        raise ValueError(
            "the file after -p has other categories than the design; list the same ones in the "
            "same order, with a probability of 0 for any that cannot occur"
        )
    quadrature = Quadrature(
        inputs, variate=record.variate or 0, order=record.order or 0, checks=record.checks
    )
    outputs = []
    for part in roles.outputs:
        if part.run_numbers is None:
            raise ValueError(
                f"{part.selection.table.source} has no run numbers; give it a column called run"
            )
        columns = read_outputs(roles, part, notes)
        match = join(roles, part, columns, notes)
        order = np.argsort(match.runs.values)
        _check_points(design, match.runs, order, inputs, quadrature.points)
        if gaps := match.gaps():
            raise ValueError(
                f"a quadrature needs every one of its {counted(design.rows, 'run')}, and there "
                f"are {'; '.join(gaps)}; run those again"
            )
        outputs += [column.take(match.rows[order]) for column in columns]
    for column in outputs:
        if column.levels is not None:
            raise ValueError(
                f"{column.name!r} holds labels, which no polynomial fits; choose with --output"
            )
    y = np.column_stack([column.values for column in outputs])
    pdd = pdd_from_quadrature(quadrature, y, [column.name for column in outputs])
    text = (
        f"The {design.rows:,} runs fitted a PDD surrogate (variate {record.variate}, order "
        f"{record.order}), which was then sampled."
    )
    notes.append(Note(text, "surrogate_used", is_doubt=False))
    notes.extend(surrogate_notes(pdd, asked))
    errors.extend(model_traits(pdd, inputs).errors)

    x = asked.sample(SAMPLES, rng=0)
    drawn = {column.name: column for column in sample_columns(inputs, x)}
    chosen = [design.names[i] for i in roles.inputs.columns]
    for name in roles.named.intersection(chosen).difference(drawn):
        raise ValueError(f"{name!r} is not an input of the surrogate; leave it out")
    predicted = np.reshape(pdd(x), (SAMPLES, -1)).T
    sampled = [Column(c.name, values) for c, values in zip(outputs, predicted, strict=True)]
    return as_runs([drawn[name] for name in chosen if name in drawn], sampled)


def _check_points(
    design: Table, runs: Column, order: Array, inputs: Inputs, points: Floats
) -> None:
    remedy = "restore the file, or run `fsens sample` again with the same study and flags"
    if not np.array_equal(runs.values[order], np.arange(len(points)) + 1):
        raise ValueError(f"{design.source} must hold the runs 1 to {len(points)}; {remedy}")
    for name, labels, expected in zip(inputs.names, category_labels(inputs), points.T, strict=True):
        if labels is None:
            (column,) = design.read([design.names.index(name)])
            close = np.abs(column.values[order] - expected) <= _POINT_TOLERANCE * np.ptp(expected)
            if not close.all():
                raise ValueError(
                    f"{design.where(np.sort(order[~close]))}: {name!r} is not at the quadrature's "
                    f"point, so the design was changed or rounded; {remedy}"
                )
