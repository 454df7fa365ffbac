"""Random, Latin hypercube and Sobol' designs, of which any rows can be drawn by themselves."""

import inspect
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

import fsens._kernels.sampling as kernel
from fsens._base.arrays import Array, Floats
from fsens._base.blas import one_blas_thread
from fsens._base.cached import cached_property
from fsens._base.checks import one_of, whole_number
from fsens._base.runtime import steps
from fsens._base.thread_limit import inherited_thread_count
from fsens._inputs.blocks import blocks_of, members_of
from fsens._inputs.dependence import dependent
from fsens._inputs.laws import FromScipy, Law, Normal, Uniform, normal_quantile
from fsens._inputs.quantile_table import quantile_table

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"
DESIGNS = ("random", "lhs", "sobol")
GROWING_DESIGNS = ("random", "sobol")  # their first rows are the same for any n
DEFAULT_VARIATE, DEFAULT_ORDER = 2, 3  # of a quadrature, as in the paper's Example 4

# Changing any of these changes the rows that a seed gives, and so orphans stored studies.
_TILE_VALUES = 2**17  # a tile has its own random stream; 1 MiB of it stays in cache
_FEWEST_TILE_ROWS = 2**8
_SOBOL_BITS = 32
_FEISTEL_ROUNDS = 4  # enough to pass for a random permutation (Luby and Rackoff)

# The first rows come from SciPy itself, which takes as long as making a table of its quantiles.
_DIRECT_ROWS = 2**12
_CONVERTED_AT_ONCE = 2**15  # the temporaries stay in cache

_TILE_STREAM, _STRATA_STREAM, _SOBOL_STREAM = range(3)
_OPEN_INTERVAL = (2.0**-54, 1 - 2.0**-53)

_LAYER_STEPS = 2.0**52  # across a layer of the ziggurat
_ONE_STEP = 1 << 9  # in a random word, above the layer's eight bits and the sign


def read_seed(rng: Any) -> int:
    """One integer that stands for `rng`. A generator is advanced; None gives a fresh seed."""
    remedy = "pass a whole number of at least 0, a numpy.random.Generator, or None"
    try:
        generator = np.random.default_rng(rng)
    except TypeError as error:
        raise TypeError(f"rng is {rng!r}; {remedy}") from error
    except ValueError as error:
        raise ValueError(f"rng is {rng!r}; {remedy}") from error
    return int(generator.integers(2**63))


def sobol_engine(dimensions: int, seed: Sequence[int], bits: int) -> Any:
    from scipy.stats import qmc

    keyword = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"
    return qmc.Sobol(dimensions, bits=bits, **{keyword: np.random.default_rng(seed)})


class SamplingDesign:
    """n rows that are fixed by `seed` and never stored. Any first part stands for the whole."""

    def __init__(
        self, laws: Sequence[Law], correlation: Floats | None, n: int, kind: str, seed: int
    ) -> None:
        self.n = whole_number("n", n, least=1)
        self.kind = one_of("design", kind, DESIGNS)
        self.seed = seed
        self._blocks = list(blocks_of(members_of(laws)))
        sources = {
            i: law
            for block, own in self._blocks
            for i, law in zip(own, block.sources(), strict=True)
        }
        self._laws = laws = [sources.get(i, law) for i, law in enumerate(laws)]
        self._linked = dependent(correlation)
        self._root = np.empty((0, 0))
        if correlation is not None:
            with one_blas_thread():
                root = np.linalg.cholesky(correlation[np.ix_(self._linked, self._linked)])
            self._root = np.ascontiguousarray(root, dtype=np.float64)
        self._scored = [law.drawn_from_scores or i in self._linked for i, law in enumerate(laws)]
        self._affine = list(map(_shift_and_scale, laws, self._scored))
        self._tile_rows = max(_FEWEST_TILE_ROWS, _TILE_VALUES >> (len(laws) - 1).bit_length())
        if kind == "sobol":
            self._origin, self._directions = self._sobol_basis()

    def __len__(self) -> int:
        return self.n

    def rows(self, start: int, stop: int) -> Floats:
        """Rows start to stop, in Fortran order, with the same bits however the design is cut.

        A call costs at least a millisecond, so ask for thousands of rows at a time.
        """
        stop = max(start, min(stop, self.n))
        x = np.empty((len(self._laws), stop - start))
        if stop == start:
            return x.T
        if self.kind == "random":
            self._draw_random(start, x)
        else:
            self._draw_even(start, x)
        for i, column in enumerate(x):
            if self.kind != "random" or self._affine[i] is None:
                self._convert(i, start, column)
        for block, own in self._blocks:
            x[own] = block.combined(x[own])
        return x.T

    def _convert(self, i: int, start: int, column: Floats) -> None:
        """From input i's scores if it is `_scored`, and otherwise its uniform numbers, in place."""
        law = self._laws[i]
        has_table = isinstance(law, FromScipy) and not law.discrete
        direct = max(_DIRECT_ROWS - start, 0) if has_table else len(column)
        for part, is_direct in ((column[:direct], True), (column[direct:], False)):
            for rows in steps(len(part), _CONVERTED_AT_ONCE):
                by = law if is_direct else quantile_table(law)
                part[rows] = (by.from_score if self._scored[i] else by.from_uniform)(part[rows])

    def _stream(self, *key: int) -> "np.random.Generator":
        return np.random.Generator(np.random.SFC64(self._sequence(*key)))

    def _sequence(self, *key: int) -> "np.random.SeedSequence":
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def _tiles(self, start: int, count: int) -> range:
        return range(start // self._tile_rows, -(-(start + count) // self._tile_rows))

    @cached_property
    def _tiling(self) -> tuple[Array, ...]:
        shifts, scales = np.array([pair or (0, 1) for pair in self._affine], np.float64).T.copy()
        linked = self._linked.astype(np.int64)
        return np.array(self._scored, np.uint8), linked, self._root, shifts, scales

    def _draw_random(self, start: int, x: Floats) -> None:
        pool, threads = self._sequence(_TILE_STREAM).pool, inherited_thread_count()
        kernel.draw(self._tiling, self._tile_rows, _ziggurat(), pool, start, x, threads)

    def _draw_even(self, start: int, x: Floats) -> None:
        shuffles = self._shuffles() if self.kind == "lhs" else []
        for tile in self._tiles(start, x.shape[1]):
            first = tile * self._tile_rows
            low, high = max(start, first), min(start + x.shape[1], first + self._tile_rows)
            part, drawn = slice(low - first, high - first), x[:, low - start : high - start]
            even = self._lhs(tile, part, shuffles) if shuffles else self._sobol(tile, part)
            np.clip(even, *_OPEN_INTERVAL, out=drawn)
            for i in np.flatnonzero(self._scored):
                drawn[i] = normal_quantile(drawn[i])
            # From the last row up, in place. A matrix product would round differently for each cut.
            for row in reversed(range(len(self._linked))):
                mixed = drawn[self._linked[row]]
                mixed *= self._root[row, row]
                for other in np.flatnonzero(self._root[row, :row]):
                    mixed += self._root[row, other] * drawn[self._linked[other]]

    def _shuffles(self) -> list[Array]:
        side = math.isqrt(self.n - 1) + 1
        return [
            self._stream(_STRATA_STREAM, i).integers(side, size=(_FEISTEL_ROUNDS, side), dtype="i4")
            for i in range(len(self._laws))
        ]

    def _lhs(self, tile: int, part: slice, shuffles: Sequence[Array]) -> Floats:
        drawn = self._stream(_TILE_STREAM, tile).random((len(shuffles), self._tile_rows))[:, part]
        rows = tile * self._tile_rows + np.arange(part.start, part.stop)
        for column, shuffle in zip(drawn, shuffles, strict=True):
            column += _permuted(rows, shuffle, self.n)
        return drawn / self.n

    def _sobol_basis(self) -> tuple[Array, Array]:
        """Point i is the origin XOR one direction for each bit of i, so no row needs the last."""
        if self.n > 2**_SOBOL_BITS:
            raise ValueError(
                f"n is {self.n}, and a Sobol' design has at most 2**{_SOBOL_BITS} rows; "
                'pass design="random"'
            )
        engine = sobol_engine(len(self._laws), [self.seed, _SOBOL_STREAM], _SOBOL_BITS)
        points = [engine.random(1)[0]]
        for bit in range((self.n - 1).bit_length()):
            engine.fast_forward(2**bit - engine.num_generated)
            points.append(engine.random(1)[0])
        whole = (np.array(points) * 2.0**_SOBOL_BITS).astype(np.uint32)
        return whole[0], whole[1:] ^ whole[0]

    def _sobol(self, tile: int, part: slice) -> Floats:
        points = self._origin[:, None]
        for bit, direction in enumerate(self._directions[:, :, None]):
            if (tile * self._tile_rows) >> bit & 1:
                points = points ^ direction
        for direction in self._directions[: (part.stop - 1).bit_length(), :, None]:
            points = np.hstack([points, points ^ direction])
        return np.asarray((points[:, part] + 0.5) * 2.0**-_SOBOL_BITS)


def _shift_and_scale(law: Law, is_scored: bool) -> tuple[float, float] | None:
    """Of a law whose values are a linear function of what is drawn for it."""
    if isinstance(law, Normal):
        return law.mean, law.std
    return (law.low, law.width) if isinstance(law, Uniform) and not is_scored else None


def _permuted(rows: Array, shuffle: Array, n: int) -> Array:
    """A permutation of range(n) at `rows`: a Feistel network on a square of at least n cells."""
    side = shuffle.shape[1]
    left = rows // side
    right = rows - left * side
    for table in shuffle:
        left += table[right]
        left -= side * (left >= side)
        left, right = right, left
    cells: Array = left * side + right
    outside = np.flatnonzero(cells >= n)
    if len(outside):
        cells[outside] = _permuted(cells[outside], shuffle, n)
    return cells


@cache
def _ziggurat() -> tuple[Array, Array, Array]:
    """The widths, heights and inner limits with which sampling.h draws NumPy's normal numbers.

    NumPy does not export its widths. Each is the number that it draws from a word of one step.
    """
    bits = np.random.SFC64(0)
    generator, state, widths = np.random.Generator(bits), bits.state, np.empty(kernel.layers)
    for layer in range(kernel.layers):
        state["state"]["state"] = np.array([_ONE_STEP + layer, 0, 0, 0], dtype=np.uint64)
        bits.state = state
        widths[layer] = generator.standard_normal()
    # Layer 0 is the base with the tail, layer 1 the top, and the others widen downwards.
    narrower = np.array([widths[-1], 0, *widths[1:-1]])
    heights = np.append(1, np.exp(-0.5 * (_LAYER_STEPS * widths[1:]) ** 2))
    return widths, heights, (_LAYER_STEPS * narrower / widths).astype(np.uint64)
