"""The runs of an analysis, and the parts of them that the design is judged from."""

from functools import cached_property

import numpy as np

from fsens._base.arrays import Array
from fsens._data.runs import Runs
from fsens._estimators.copula.cells import LEAST_IN_CATEGORY, placing_rows
from fsens._estimators.copula.ranks import Ranked, counts_rows, lots, probes

HEAD_ROWS = 2**12
# A correlation of random rows lies within this many standard errors of 0 about a quarter of the
# time, and one of an even design nearly always.
_NEAR_ZERO, _CHANCE_OF_NEAR_ZERO = 0.3, 0.236
# A test that changes how the rows are treated has this level, or asks so many standard errors.
CERTAIN, PROOF = 1e-4, 3.5


class Study:
    """`runs` are all n runs, or a sample of them in their order."""

    def __init__(self, runs: Runs, n: int) -> None:
        self.runs, self.n = runs, n
        self.inputs = range(len(runs.inputs))
        rows = placing_rows(len(runs), n)
        self.is_sampled = not isinstance(rows, slice)
        self.sample = [Ranked.of(c) for c in (runs.take(rows) if self.is_sampled else runs).columns]
        self._whole: dict[int, Ranked] = {}

    def whole(self, column: int) -> Ranked:
        if not self.is_sampled:
            return self.sample[column]
        if column not in self._whole:
            self._whole[column] = Ranked.of(self.runs.columns[column])
        return self._whole[column]

    def positions(self, column: int, rows: Array | slice = slice(None)) -> Array:
        """Nearly the ranks of those rows, with no sorting."""
        return self.sample[column].positions(self.runs.columns[column].values[rows])

    @cached_property
    def varied(self) -> list[int]:
        """The inputs that vary, but for those that only number or name the rows."""

        def is_varied(v: Ranked) -> bool:
            is_name = v.values.is_categorical and v.values.counts.max() < LEAST_IN_CATEGORY
            return len(v.values) > 1 and not is_name and not counts_rows(v)

        return [i for i in self.inputs if is_varied(self.sample[i])]

    @cached_property
    def probes(self) -> list[int]:
        return [self.varied[k] for k in probes([self.sample[i] for i in self.varied])]

    @cached_property
    def lots(self) -> Array:
        return lots([self.whole(i) for i in probes(self.sample)[:3]])

    @cached_property
    def points(self) -> Array:
        """The positions of the probes in the sample's rows, one line for each."""
        columns = (self.sample[i] for i in self.probes)
        return np.array([v.positions(v.column.values) for v in columns])

    def points_in(self, rows: Array | slice) -> Array:
        return np.array([self.positions(i, rows) for i in self.probes])

    @cached_property
    def head(self) -> Array:
        """The points of the first rows. A random sample would hide their order and evenness."""
        return self.points_in(slice(HEAD_ROWS)) if self.is_sampled else self.points

    @cached_property
    def is_even(self) -> bool:
        return self.are_even(self.head)

    def are_even(self, points: Array) -> bool:
        centred = points - points.mean(axis=1, keepdims=True) if len(points) > 1 else None
        if centred is None or _is_near_zero(centred, np.arange(len(centred))).mean() < 0.5:
            return False  # a quick look, at too few pairs to be sure of the opposite
        return self.p_value_of_evenness(points) < CERTAIN

    def p_value_of_evenness(self, points: Array) -> float:
        """That of so many correlations near 0 between the probes' polynomials there (18)."""
        from scipy.special import bdtrc

        centred = points - points.mean(axis=1, keepdims=True)
        bases = []
        for line, i in zip(centred, self.probes, strict=True):
            degree = min(3, len(self.sample[i].values) - 1, len(line) - 1)
            bases.append(
                np.linalg.qr(np.vander(line.astype(np.float64), degree + 1, True))[0].T[1:]
            )
        owner = np.repeat(np.arange(len(bases)), [len(basis) for basis in bases])
        near_zero = _is_near_zero(np.vstack(bases), owner)
        return float(bdtrc(near_zero.sum() - 1, len(near_zero), _CHANCE_OF_NEAR_ZERO))


def _is_near_zero(centred: Array, owner: Array) -> Array:
    """For the correlation of each two lines that have different owners."""
    products = centred @ centred.T
    sizes = np.sqrt(products.diagonal())
    is_near = np.abs(products) * centred.shape[1] ** 0.5 < _NEAR_ZERO * sizes[:, None] * sizes
    return np.asarray(is_near[owner[:, None] < owner])
