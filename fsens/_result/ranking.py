"""A result in ranked order: what the tables and the plots are drawn from."""

import re
from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.checks import listing
from fsens._divergence import VARIANCE_INDICES
from fsens._result.estimate import Estimate, ResultData, index_name


def output_labels(result: ResultData) -> tuple[str, ...]:
    """A label for each column of `by_output`."""
    return (f"({listing(result.outputs)})",) if result.joint_output else result.outputs


def question(index: str, output: str) -> str:
    """That which a ranking by the index answers."""
    openings = {
        "evppi": "What to learn before choosing among",
        "sobol_second": "What acts together on",
    }
    return f"{openings.get(index, 'What moves')} {output}"


def are_in_order(result: ResultData) -> bool:
    """Whether the outputs follow each other: along a dimension, or by a number in their names."""
    if (grid := result._output_grid) is not None:
        kinds = [c.values.dtype.kind for name, c in grid.coords.items() if name in grid.dims]
        return len(grid.dims) == 1 and all(kind in "iufmM" for kind in kinds)
    pieces = [re.split(r"(\d+(?:\.\d+)?)", name) for name in result.outputs]
    if len({tuple(own[::2]) for own in pieces}) > 1:
        return False
    numbers = [tuple(map(float, own[1::2])) for own in pieces]
    return numbers in (sorted(numbers), sorted(numbers, reverse=True))


def by_output(array: Array) -> Array:
    """One of a result's arrays as (k, m), also where it is (k,)."""
    return array.reshape(len(array), -1)


@dataclass(frozen=True)
class Ranking:
    """The inputs of one output, the most influential first."""

    output: str
    positions: Array  # in result.names
    names: list[str]
    indices: dict[str, Estimate]
    p_value: Floats
    significant: Array


def rank(result: ResultData, output: int, index: str | None = None) -> Ranking:
    """Rank by `index`, or by the first that was asked for."""
    value = by_output(result[index_name(result, index)].value)[:, output]
    order = np.lexsort((by_output(result.p_value)[:, output], -value))

    def ranked(array: Array) -> Array:
        return by_output(array)[:, output][order]

    return Ranking(
        output_labels(result)[output],
        order,
        [result.names[i] for i in order],
        {
            name: Estimate(ranked(estimate.value), ranked(estimate.low), ranked(estimate.high))
            for name, estimate in result.indices.items()
        },
        ranked(result.p_value),
        ranked(result.significant),
    )


def output_weights(result: ResultData, index: str | None = None) -> Floats | None:
    """For a mean over the outputs. In a series or a field, a share counts by its variance."""
    is_share = index_name(result, index) in VARIANCE_INDICES and any(result._variances)
    grid = result._output_grid
    is_one_quantity = (
        are_in_order(result) if grid is None else bool(grid.dims) and "output" not in grid.dims
    )
    return np.array(result._variances) if is_share and is_one_quantity else None


def overall_order(result: ResultData, index: str | None = None) -> Array:
    """The positions of the inputs, by falling mean index over the outputs."""
    values = by_output(result[index_name(result, index)].value)
    return np.argsort(-np.average(values, 1, output_weights(result, index)), kind="stable")
