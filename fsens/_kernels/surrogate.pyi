from fsens._base.arrays import Array, Floats

RUN_PADDING: int
RATIO_OCTAVES: int
RATIO_BITS: int

def fill_matrix(
    arrays: tuple[Array, ...],
    points: Floats,
    runs: Floats,
    is_lower: bool,
    matrix: Floats,
    isa: int,
    threads: int,
) -> None: ...
def differentiate(
    arrays: tuple[Array, ...],
    runs: Floats,
    weights: Floats,
    inverse: Floats,
    sums: Floats,
    isa: int,
    threads: int,
) -> None: ...
def factorise(matrix: Floats, level: float, diagonal: Floats, isa: int, threads: int) -> bool: ...
def invert(factor: Floats, isa: int, threads: int) -> Floats: ...
def add_predictions(
    arrays: tuple[Array, ...],
    points: Floats,
    runs: Floats,
    weights: Floats,
    sums: Floats,
    isa: int,
    threads: int,
) -> None: ...
def add_mixtures(
    arrays: tuple[Array, ...],
    points: Floats,
    is_second: Array,
    runs: Floats,
    weights: Floats,
    sums: Floats,
    isa: int,
    threads: int,
) -> None: ...
def improve_sides(
    process: tuple[Floats, Floats, Array, float, float, int],
    signs: Floats,
    targets: Floats,
    is_second: Array,
    evidence: Floats,
    rounds: int,
    isa: int,
    threads: int,
) -> None: ...
def count_cells(
    components: list[list[Floats]],
    loadings: Floats,
    shifts: Floats,
    edges: Floats,
    counts: Array,
    also_unshifted: Array,
    isa: int,
    threads: int,
) -> None: ...
def add_interpolated(
    tables: Floats, start: float, step: float, places: Floats, sums: Floats, isa: int
) -> None: ...
def integrate(
    counts: Array,
    weights: Floats,
    kink: float,
    terms: Array | None,
    found: Floats,
    isa: int,
    threads: int,
) -> None: ...
def plain_indices(
    counts: Array,
    weights: Floats,
    kink: float,
    terms: Array | None,
    cells: Array,
    found: Floats,
    isa: int,
    threads: int,
) -> None: ...
