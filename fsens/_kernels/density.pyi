from typing import TypeAlias

from fsens._base.arrays import Array, Floats

_Lattice: TypeAlias = tuple[tuple[int, ...], Floats, Floats]  # shape, origin, scale

data_multiple: int
ratio_block: int
summary_block: int

def summarise(data: Floats, weights: Floats | None, out: Floats, isa: int) -> None: ...
def collect_columns(
    columns: tuple[Floats, ...], at: Floats, out: Floats, isa: int, threads: int
) -> None: ...
def spread(
    lattice: _Lattice,
    spline: Floats,
    data: Floats,
    weights: Floats | None,
    rounder: float,
    grids: Floats,
    isa: int,
) -> None: ...
def convolve(grid: Floats, taps: Floats, out: Floats, isa: int, threads: int) -> None: ...
def interpolate(
    lattice: _Lattice,
    spline: Floats,
    grid: Floats,
    points: Floats,
    out: Floats,
    isa: int,
    threads: int,
) -> None: ...
def add_direct(
    data: Floats,
    weights: Floats,
    points: Floats,
    scale: Floats,
    parabolic: bool,
    out: Floats,
    isa: int,
    threads: int,
) -> None: ...
def add_direct_single(
    data: Array, weights: Array, points: Array, out: Floats, isa: int, threads: int
) -> None: ...
def sum_cells(
    shape: tuple[int, ...],
    starts: Array,
    moments: Floats,
    data: Floats,
    weights: Floats,
    radius: float,
    points: Floats,
    out: Floats,
    isa: int,
    threads: int,
) -> None: ...
def sum_terms(
    log_ratios: Floats, limit: float, terms: Floats, sums: Floats, isa: int, threads: int
) -> int: ...
def sum_normal_terms(
    columns: tuple[Floats, ...],
    forms: Floats,
    before_count: int,
    constant: float,
    limit: float,
    terms: Floats,
    sums: Floats,
    isa: int,
    threads: int,
) -> int: ...
