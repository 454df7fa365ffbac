from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._estimators.copula.cells import Cells
from fsens._estimators.copula.clusters import ClusteredCells
from fsens._estimators.copula.fits import Curves
from fsens._estimators.copula.variational import Terms

FIT: np.dtype[np.void]
INDEX: np.dtype[np.void]
TRACE: np.dtype[np.void]
MODELS: tuple[int, int, int, int]
RATIO_OCTAVES: int
RATIO_NODE_SHIFT: int
RATIO_NODES: int
TRACE_COUNT: int
AXIS_LIMIT: int
NEIGHBOUR_COUNT: int
KNOT_COUNT: int
UNIT_LIMIT: int

class CellFinder:
    def __init__(
        self, values: Sequence[Array], edges: Sequence[Floats], cells: Sequence[Array], isa: int
    ) -> None: ...
    def find(self, start: int, rows: int, cells: Array, threads: int) -> bool: ...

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
def fit(
    counts: Array,
    tables: Array,
    offsets: Array,
    axes: Sequence[Cells],
    divergences: Sequence[Terms],
    given: int,
    inputs: int,
    first_half: Array | None,
    narrowest: Array | None,
    clusters: ClusteredCells | None,
    curves: Curves | None,
    profile: Floats | None,
    ratios: Array | None,
    isa: int,
    threads: int,
) -> tuple[Array, Array, Array]: ...
def evaluate_features(
    variables: Sequence[tuple[int, Array, Array, Array | None]], terms: Array, rows: Array, isa: int
) -> Array: ...
def flip_signs(sums: Array, fitted: float, isa: int) -> Array: ...
def label_keys(keys: Array, isa: int) -> Array: ...
def join_labels(one: Array, other: Array, isa: int) -> Array: ...
def group_rows(labels: Array, isa: int) -> Array: ...
def design_effect(values: Array, labels: Array, isa: int) -> float: ...
def find_positions(
    values: Array, knots: Floats, levels: Floats, positions: Array, isa: int
) -> bool: ...
def hash_cells(points: Array, cells: float, shift: float, isa: int) -> Array: ...
def select_terms(
    gram: Floats, moments: Floats, n: float, least_gain: float, most: int, isa: int
) -> Array: ...
def grow_tree(ranks: Array, depth: int, isa: int) -> Array: ...
