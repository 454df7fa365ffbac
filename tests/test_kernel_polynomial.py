import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fsens._kernels import polynomial
from fsens._pdd.candidates import every_term
from fsens._pdd.expansion import Basis, Expansion, Family


def functions_of(family, x):
    t, values = x - family.centre, [0 * x, 1 + 0 * x]
    for a, b, c in family.steps:
        contrast = b * (t < a) + c * (t == a)
        values.append(contrast if family.is_contrast else (a * t + b) * values[-1] + c * values[-2])
    return values[1:]


def oracle(families, terms, coefficients, x):
    tables = list(map(functions_of, families, x.T))
    products = [
        np.prod([1 + 0 * x[:, 0], *(tables[i][j] for i, j in term)], axis=0) for term in terms
    ]
    return np.array(products).T @ coefficients


def problem(seed, degrees, variate, outputs, rows):
    """Random recurrences, and a last input of four categories."""
    rng = np.random.default_rng(seed)
    families = [Family(rng.normal(), rng.uniform(-0.6, 0.6, (degree, 3))) for degree in degrees]
    families.append(Family(0.0, np.column_stack([[1, 2, 3], rng.normal(size=(3, 2))]), True))
    terms = [term for term in every_term(families, variate) if not term or rng.random() < 0.7]
    x = np.column_stack([rng.normal(size=(rows, len(degrees))), rng.integers(4, size=rows)])
    return families, terms, rng.normal(size=(len(terms), outputs)), x


@given(
    st.integers(0, 99),
    st.lists(st.integers(0, 5), min_size=1, max_size=3),
    st.integers(1, 4),
    st.integers(1, 3),
    st.integers(0, 100),
)
def test_sums_and_products_match_numpy(isa, seed, degrees, variate, outputs, rows):
    families, terms, coefficients, x = problem(seed, degrees, variate, outputs, rows)
    expected = oracle(families, terms, coefficients, x)
    assert_allclose(Expansion(families, terms, coefficients)(x), expected, rtol=1e-10, atol=1e-11)
    basis = Basis(families)
    products = basis.products(x, basis.factors(terms))
    assert_allclose(products.T @ coefficients, expected, rtol=1e-10, atol=1e-11)
    weights = np.cos(np.arange(rows, dtype=np.float64))
    sums = basis.correlations(x, basis.factors(terms), weights)
    assert_allclose(sums, [products @ weights, np.sum(products**2, axis=1)], rtol=1e-10, atol=1e-11)
    assert basis.terms(basis.factors(terms)) == terms


def test_pivoting_chooses_as_repeated_least_squares_would():
    rng = np.random.default_rng(1)
    values, y, lengths = rng.normal(size=(9, 30)), rng.normal(size=30), rng.random(9)
    values[8] = values[0] + values[1]
    chosen, gains, projections = np.empty(9, np.int32), np.empty(9), np.empty(9)
    pool = (values @ values.T, np.full(9, 1e-9), lengths, values @ y, y @ y, 0.0, 30.0)
    assert polynomial.choose(*pool, chosen, np.empty((10, 9)), projections, gains) == 8

    def left(terms):
        return np.sum((y - np.linalg.lstsq(values[terms].T, y, rcond=None)[0] @ values[terms]) ** 2)

    for step in range(8):
        before = chosen[:step].tolist()
        squares = y @ y - np.sum(projections[:step] ** 2)
        nats = {
            term: np.log(squares / left([*before, term])) * (30 - step) / 2 - lengths[term]
            for term in range(9)
            if np.linalg.matrix_rank(values[[*before, term]]) > step
        }
        assert chosen[step] == max(nats, key=nats.get)
        assert gains[step] == pytest.approx(max(nats.values()))


@pytest.mark.parametrize("outputs", [1, 3])
def test_bits_depend_on_neither_threads_nor_layout_nor_neighbours(isa, outputs):
    *parts, x = problem(1, [8, 8, 8], 2, outputs, 70_001)
    expansion = Expansion(*parts)
    x.flags.writeable = False
    y = expansion(x, 1)
    for threads in (2, 3, 8):
        assert_array_equal(expansion(x, threads), y)
    assert_array_equal(expansion(np.asfortranarray(x)), y)
    assert_array_equal(expansion(x[::-3]), y[::-3])
    assert_array_equal(expansion(x[5:6]), y[5:6])


def test_the_binding_refuses_terms_outside_the_basis():
    *parts, x = problem(1, [2], 2, 1, 4)
    expansion = Expansion(*parts)
    ends, shared, last, coefficients = expansion._strips
    for terms in ((ends + 1, shared, last), (ends, shared - 1, last), (ends, shared, last + 9)):
        with pytest.raises(ValueError, match="do not fit"):
            polynomial.evaluate(
                x, expansion._basis.arrays, (*terms, coefficients), np.empty((4, 1)), 0, 1
            )
