import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fsens._base import runtime
from fsens._kernels.moments import add_powers


@pytest.mark.parametrize("rows", [0, 1, 13, 20_001])
def test_sums_of_powers_match_numpy_on_any_number_of_threads(isa, rows):
    rng = np.random.default_rng(rows)
    cells, y = rng.integers(37, size=(3, rows + 5), dtype=np.uint16), rng.normal(size=rows)
    one, two = np.ones((2, 3, 37, 4))
    fourth = add_powers(cells, y, one, runtime.isa(), 1)
    add_powers(cells, y, two, runtime.isa(), 2)
    expected = [[np.bincount(line[:rows], y**p, 37) for p in range(4)] for line in cells]
    assert_allclose(one - 1, np.swapaxes(expected, 1, 2), atol=1e-10)
    assert fourth == pytest.approx(np.sum(y**4))
    assert_array_equal(one, two)


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        add_powers(np.zeros((2, 5), np.uint16), np.zeros(6), np.zeros((2, 3, 4)), 0, 1)
