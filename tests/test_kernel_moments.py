import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fsens._base import runtime
from fsens._kernels.moments import add_powers, fit_pieces


@pytest.mark.parametrize("rows", [0, 1, 13, 20_001])
def test_sums_of_powers_match_numpy_on_any_number_of_threads(isa, rows):
    rng = np.random.default_rng(rows)
    cells, y = rng.integers(37, size=(3, rows + 5), dtype=np.uint16), rng.normal(size=rows)
    one, two = np.ones((2, 3, 37, 4))
    fourth = add_powers(cells, y / 2 + 1, 2, 2, one, runtime.isa(), 1)
    add_powers(cells, y / 2 + 1, 2, 2, two, runtime.isa(), 2)
    expected = [[np.bincount(line[:rows], y**p, 37) for p in range(4)] for line in cells]
    assert_allclose(one - 1, np.swapaxes(expected, 1, 2), atol=1e-10)
    assert fourth == pytest.approx(np.sum(y**4))
    assert_array_equal(one, two)


@pytest.mark.parametrize("folds", [1, 5])
def test_pieces_leave_what_refitting_without_each_run_or_fold_does(isa, folds):
    rng = np.random.default_rng(folds)
    cell, fold = np.arange(300) % 13, rng.integers(folds, size=300)
    scores, piece = np.append(np.sort(rng.normal(size=12)), 0), np.arange(13) // 4
    t, y = scores[cell], np.sin(cell) + rng.normal(size=300)
    sums = np.array([np.bincount(13 * fold + cell, y**p).reshape(-1, 13) for p in range(4)])
    (means,), (misfit,) = fit_pieces(sums, scores, piece[None, :12], runtime.isa())

    def predicted(run, is_used):
        rows = is_used & (piece[cell] == piece[cell[run]])
        return np.polyval(np.polyfit(t[rows], y[rows], int(cell[run] < 12)), t[run])

    unit = fold if folds > 1 else np.arange(300)
    fitted = np.array([predicted(run, True) for run in range(300)])
    held_out = np.array([predicted(run, unit != unit[run]) for run in range(300)])
    assert_allclose(means[cell], fitted, atol=1e-9)
    left, fitted_noise, _, pieces = misfit
    assert left == pytest.approx((y - fitted) @ (y - held_out))
    assert (fitted_noise, pieces) == pytest.approx(((y - fitted) @ (fitted - held_out), 3))


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        add_powers(np.zeros((2, 5), np.uint16), np.zeros(6), 1, 0, np.zeros((2, 3, 4)), 0, 1)
    with pytest.raises(ValueError, match="do not fit"):
        fit_pieces(np.ones((4, 1, 3)), np.zeros(3), np.zeros((1, 4), np.intp), 0)
