from fsens._base.arrays import Array, Floats

def multiply(
    x: Floats, basis_arrays: tuple[Array, ...], factors: Array, values: Floats, isa: int
) -> None: ...
def correlate(
    x: Floats,
    basis_arrays: tuple[Array, ...],
    factors: Array,
    weights: Floats,
    sums: Floats,
    isa: int,
) -> None: ...
def choose(
    gram: Floats,
    least_new: Floats,
    code_lengths: Floats,
    with_residual: Floats,
    residual: float,
    floor: float,
    freedom: float,
    chosen: Array,
    factor: Floats,
    projections: Floats,
    gains: Floats,
) -> int: ...
def evaluate(
    x: Floats,
    basis_arrays: tuple[Array, ...],
    term_arrays: tuple[Array, ...],
    y: Floats,
    isa: int,
    threads: int,
) -> None: ...
