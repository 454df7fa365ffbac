from collections.abc import Sequence
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats

FIT: np.dtype[np.void]
INDEX: np.dtype[np.void]
MODELS: tuple[int, int, int, int]
RATIO_OCTAVES: int
RATIO_NODE_SHIFT: int
RATIO_NODES: int
SCALE_COUNT: int
AXIS_LIMIT: int
NEIGHBOUR_COUNT: int
KNOT_COUNT: int
UNIT_LIMIT: int
LEAST_UNITS: int

class CellFinder:
    def __init__(
        self,
        values: Sequence[Array],
        edges: Sequence[Floats],
        cells: Sequence[Array],
        isa: int,
        threads: int,
    ) -> None: ...
    def find(self, start: int, rows: int, cells: Array, threads: int) -> bool: ...

class FeatureFinder:
    def __init__(
        self,
        variables: Sequence[tuple[int, Array, Array, Array | None]],
        terms: Array,
        rows: Array,
        isa: int,
    ) -> None: ...
    def evaluate(self, weights: Array | None, threads: int) -> Array: ...
    def sum(self, starts: Array, targets: Array | None, threads: int) -> Floats: ...

def count(
    cells: Array,
    rows: int,
    tables: Array,
    sizes: Array,
    offsets: Array,
    counts: Array,
    isa: int,
    threads: int,
) -> None: ...
def measure_boxes(
    x: Array,
    y: Array,
    x_width: Array,
    y_width: Array,
    clusters: Array | None,
    stride: int,
    isa: int,
    threads: int,
) -> Array: ...
def take_cells(cells: Array, rows: Array, isa: int, threads: int) -> Array: ...
def fit(
    fits: Array,
    counts: Any,  # Counts
    fitting: Any,  # Fitting
    narrowest: Array | None,
    curves: Any,  # Curves, or None
    profile: Floats | None,
    ratios: Array | None,
    isa: int,
) -> None: ...
def join_tests(p_values: Floats, isa: int) -> Floats: ...
def p_values(fits: Array, isa: int) -> Floats: ...
def tail_of_binomial(successes: float, trials: float, chance: float, isa: int) -> float: ...
def normal_quantiles(chances: Floats, isa: int) -> Floats: ...
def student_quantile(level: float, freedom: float, isa: int) -> float: ...
def intervals(
    fits: Array,
    shapes: Sequence[tuple[float, float, float]],
    p_value: Floats,
    adjusted: Floats,
    level: float,
    isa: int,
) -> Floats: ...
def select_terms(
    terms: Array, targets: Array, most: int, isa: int, threads: int
) -> tuple[int, Array, Floats]: ...
def flip_signs(sums: Array, fitted: float, isa: int) -> float: ...
def tail_of_trace(
    trace: float, ranks: Sequence[float], leverages: Sequence[float], n: float, isa: int
) -> float: ...
def label_keys(keys: Array, isa: int) -> Array: ...
def join_labels(one: Array, other: Array, isa: int) -> Array: ...
def group_rows(labels: Array, isa: int) -> Array: ...
def design_effect(values: Array, labels: Array, isa: int) -> float: ...
def agreements(labels: Array, lines: Array, isa: int) -> Floats: ...
def first_rows(labels: Array, isa: int) -> Array: ...
def take_values(columns: Sequence[Array], rows: Array, isa: int, threads: int) -> list[Array]: ...
def rank_columns(
    columns: Sequence[Array], isa: int, threads: int
) -> tuple[Array, Floats, Array, list[int]]: ...
def find_positions(
    columns: Sequence[Array], knots: Sequence[tuple[Floats, Floats]], isa: int, threads: int
) -> Array | None: ...
def places_by_row(order: Array, counts: Array) -> Array: ...
def count_collisions(points: Array, cells: float, isa: int) -> tuple[int, int]: ...
def correlate(lines: Array, isa: int) -> Floats: ...
def count_uncorrelated(points: Array, bound: float, isa: int) -> tuple[int, int]: ...
def variogram(lines: Array, lag: int, isa: int) -> Floats: ...
def hash_cells(points: Array, cells: float, shift: float, isa: int) -> Array: ...
