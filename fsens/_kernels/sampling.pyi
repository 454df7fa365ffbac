from fsens._base.arrays import Array, Floats

layers: int
cell_bits: int
cell_terms: int

def draw(
    tiling_arrays: tuple[Array, ...],
    tile_rows: int,
    ziggurat_arrays: tuple[Array, ...],
    pool: Array,
    start: int,
    x: Floats,
    threads: int,
) -> None: ...
def look_up(table: Floats, low: float, high: float, u: Floats, x: Floats) -> None: ...
def copy(source: Floats, target: Floats, threads: int) -> bool: ...
