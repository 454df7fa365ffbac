"""The rows that the sampling kernels give are those of NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fsens import Inputs
from fsens._base.thread_limit import limited_threads
from fsens._inputs.joint import sampling_design
from fsens._inputs.quantile_table import QuantileTable
from fsens._inputs.statements import read_law
from fsens._model.copying import copy_into

TILE = 2**15  # the rows of a tile, for three or four inputs


def test_tiles_hold_the_bits_of_numpys_generator():
    laws = {"a": stats.norm(), "b": stats.uniform(), "c": stats.norm(3, 2), "d": stats.norm()}
    design = sampling_design(Inputs(laws), 8 * TILE, rng=1)
    x = design.rows(0, len(design))
    assert np.abs(x[:, 0]).max() > 4  # so the ziggurat's tail was reached
    for tile, (a, b, c, d) in enumerate(x.reshape(8, TILE, 4).transpose(0, 2, 1)):
        seed = np.random.SeedSequence(design.seed, spawn_key=(0, tile))
        stream = np.random.Generator(np.random.SFC64(seed))
        assert_allclose(a, stream.standard_normal(TILE), rtol=1e-15)
        assert_array_equal(b, stream.random(TILE))
        assert_allclose(c, 3 + 2 * stream.standard_normal(TILE), rtol=0, atol=4e-15)
        assert_allclose(d, stream.standard_normal(TILE), rtol=1e-15)


@pytest.mark.parametrize("kind", ["random", "lhs", "sobol"])
def test_bits_depend_on_neither_threads_nor_cuts(kind):
    laws = {"a": stats.beta(2, 5), "b": stats.norm(1, 2), "c": stats.gamma(3), "d": stats.uniform()}
    inputs = Inputs(laws, correlation={("a", "b"): 0.5, ("b", "d"): -0.3})
    design = sampling_design(inputs, 3 * TILE + 5, kind, rng=1)
    with limited_threads(1):
        whole = design.rows(0, len(design))
    cuts = [0, 1, 4000, 4200, TILE + 300, len(design)]
    with limited_threads(3):
        assert_array_equal(np.vstack(list(map(design.rows, cuts, cuts[1:]))), whole)


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(2, 5),
        stats.beta(0.3, 0.1),
        stats.beta(400, 3, loc=1e6),
        stats.gamma(0.05),
        stats.truncnorm(-1, 2),
        stats.truncnorm(5, 9),
        stats.triang(0.3),
        stats.cauchy(),
        stats.rv_histogram(([1, 0, 5, 1], [0, 1, 2, 2.001, 7]), density=False)(),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_table_gives_the_laws_quantiles(law):
    rng = np.random.default_rng(1)
    tails = np.append(10 ** rng.uniform(-9, -1, 500), 0.5 ** np.arange(1, 30))
    u = np.concatenate([rng.random(5000), tails, 1 - tails, law.cdf([-1e-9, 1e-7]).clip(1e-9)])
    table = QuantileTable(read_law(law))
    x = table.from_uniform(u)
    assert_allclose(x, law.ppf(u), rtol=1e-9)
    assert law.support()[0] <= x.min() <= x.max() <= law.support()[1]
    z = np.linspace(-6, 6, 200)
    assert_allclose(table.from_score(z), read_law(law).from_score(z), rtol=1e-9)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("orders", ["FF", "FC", "CF"])
def test_a_copy_is_exact_and_sees_every_gap(orders, threads):
    source = np.asarray(np.random.default_rng(1).normal(size=(4001, 19)), order=orders[0])
    source[0, :3] = np.finfo(np.float64).max, -0.0, 5e-324
    target = np.zeros((4002, 19), order=orders[1])
    assert copy_into(target[1:], source, threads)
    assert_array_equal(target, np.vstack([np.zeros(19), source]))
    for gap in (np.nan, np.inf, -np.inf):
        source[-1, -1] = gap
        assert not copy_into(target[1:], source, threads)
        assert copy_into(target[2:], source[-2::-1], threads)
    source[-1, -1], source[1, 1] = 0, np.nan
    assert not copy_into(target[1:], source, threads)
