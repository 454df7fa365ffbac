import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fsens
from fsens import PDD, Inputs
from fsens._inputs.joint import marginal_laws
from fsens._pdd import surrogate

FIXTURE = Path(__file__).parent / "fixtures" / "pdd_v1.json"
ANGLES = Inputs(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
NORMALS = Inputs(dict.fromkeys("abcd", stats.norm()))
RHO = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])

_V1, _V2, _V13 = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
FIRST = np.array([_V1, _V2, 0]) / (_V1 + _V2 + _V13)
TOTAL = np.array([_V1 + _V13, _V2, _V13]) / (_V1 + _V2 + _V13)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def cubic(x):
    a, b, c = x.T
    return 2 + a - 3 * b**2 + a**3 * c**3 + 0.5 * b * c**2


def true_error(pdd, model):
    x = pdd.inputs.sample(2**14, design="sobol", rng=9)
    return np.sqrt(np.mean((pdd(x) - model(x)) ** 2)) / model(x).std()


class Counted:
    def __init__(self, model):
        self.model, self.rows = model, []

    def __call__(self, x):
        self.rows += map(tuple, x)
        return self.model(x)


def surrogate_notes(pdd):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fsens.SensitivityWarning)
        result = fsens.analyze_model(pdd, pdd.inputs, 500, rng=1, index="delta")
    return [note for note in result.notes if "surrogate" in note]


@pytest.mark.parametrize(("order", "runs"), [(4, 61), (6, 127), (8, 217)])
def test_example_3_takes_the_papers_runs_each_once(order, runs):
    model = Counted(ishigami)
    pdd = PDD.fit(model, ANGLES, variate=2, order=order)
    assert pdd.evaluations == len(model.rows) == len(set(model.rows)) == runs


def test_example_3_at_order_8():
    pdd = PDD.fit(ishigami, ANGLES, variate=2, order=8)
    assert_allclose(pdd.sobol().first, FIRST, atol=0.005)
    assert_allclose(pdd.sobol().total, TOTAL, atol=0.005)
    assert_allclose(pdd.sobol().second, TOTAL[2] * np.fliplr(np.diag([1, 0, 1])), atol=0.005)
    delta = fsens.analyze_model(pdd, ANGLES, 10**5, rng=1, index="delta")["delta"].value
    assert_allclose(delta, [0.2632, 0.4249, 0.2103], atol=0.02)  # by numerical integration


LAWS = [
    stats.norm(10, 0.1),
    stats.uniform(-1, 3),
    stats.lognorm(0.3),
    stats.gamma(4),
    stats.poisson(2),
    stats.bernoulli(0.3),
    {2: 0.2, 3: 0.5, 7: 0.3},
    [5],
]


@given(
    st.lists(st.sampled_from(LAWS), min_size=1, max_size=4),
    st.integers(1, 4),
    st.integers(1, 4),
    st.integers(0, 99),
)
def test_any_polynomial_inside_the_truncation_is_recovered(laws, variate, order, seed):
    rng, d = np.random.default_rng(seed), len(laws)
    inputs = Inputs({f"v{i}": law for i, law in enumerate(laws)})
    powers = [rng.integers(order + 1, size=d) * (rng.permutation(d) < variate) for _ in range(6)]
    weights = rng.normal(size=(6, 2))

    def polynomial(x):
        return np.prod(x[:, None] ** np.array(powers), axis=2) @ weights

    model = Counted(polynomial)
    pdd = PDD.fit(model, inputs, variate=variate, order=order)
    x = inputs.sample(50, rng=seed)
    assert_allclose(pdd(x), polynomial(x), atol=1e-10 * np.abs(polynomial(x)).max())
    assert pdd.evaluations == len(model.rows) == len(set(model.rows))
    assert np.isfinite(inputs.logpdf(np.array(model.rows))).all()


def test_moments_of_a_narrow_normal_at_order_ten():
    law = stats.norm(10, 0.1)
    pdd = PDD.fit(lambda x: ((x[:, 0] - 10) / 0.1) ** 10, Inputs({"a": law}), order=10)
    assert (pdd.mean, pdd.variance) == pytest.approx((945, 654_729_075 - 945**2), rel=1e-10)


def grid_moments(model, to_inputs, nodes):
    """Mean, variance and Sobol' indices under the copula RHO, by a full Gauss-Hermite grid."""
    t, w = special.roots_hermitenorm(nodes)
    w /= w.sum()
    white = np.stack(np.meshgrid(t, t, t, indexing="ij"), axis=-1).reshape(-1, 3)

    def values(order):
        z = white @ np.linalg.cholesky(RHO[np.ix_(order, order)]).T
        return model(to_inputs(z[:, np.argsort(order)])).reshape(nodes, nodes, nodes)

    mean = values([0, 1, 2]) @ w @ w @ w
    variance = (values([0, 1, 2]) - mean) ** 2 @ w @ w @ w
    first = [(values(np.roll([0, 1, 2], -i)) @ w @ w - mean) ** 2 @ w for i in range(3)]
    others = [(values(np.roll([0, 1, 2], 2 - i)) @ w - mean) ** 2 @ w @ w for i in range(3)]
    second = np.zeros((3, 3))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        second[i, j] = second[j, i] = (others[k] - first[i] - first[j]) / variance
    return mean, variance, np.array(first) / variance, 1 - np.array(others) / variance, second


@pytest.mark.parametrize("how", ["fit", "from_data"])
def test_correlated_normals_are_exact(how):
    means, stds = np.array([1, -2, 0.5]), np.array([0.5, 2, 1])
    inputs = Inputs(dict(zip("abc", map(stats.norm, means, stds), strict=True)), correlation=RHO)
    x = inputs.sample(200, rng=1)
    if how == "fit":
        pdd = PDD.fit(cubic, inputs, variate=2, order=3)
    else:
        pdd = PDD.from_data(x, cubic(x), inputs, variate=2, order=3)
    assert true_error(pdd, cubic) < 1e-12
    sobol = pdd.sobol()
    found = (pdd.mean, pdd.variance, sobol.first, sobol.total, sobol.second)
    for value, exact in zip(found, grid_moments(cubic, lambda z: means + stds * z, 8), strict=True):
        assert_allclose(value, exact, rtol=1e-10)


def test_other_correlated_laws_are_sampled():
    laws = [stats.uniform(0, 2), stats.lognorm(0.2), stats.uniform(-1, 2)]
    pdd = PDD.fit(cubic, Inputs(dict(zip("abc", laws, strict=True)), correlation=RHO), order=3)

    def to_inputs(z):
        return np.column_stack(
            [2 * special.ndtr(z[:, 0]), np.exp(z[:, 1] / 5), 2 * special.ndtr(z[:, 2]) - 1]
        )

    sobol = pdd.sobol()
    found = (pdd.mean, pdd.variance, sobol.first, sobol.total, sobol.second)
    for value, exact in zip(found, grid_moments(cubic, to_inputs, 40), strict=True):
        assert_allclose(value, exact, atol=0.002)


def test_categories_are_never_truncated():
    inputs = Inputs({"steel": {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.4}, "load": stats.norm()})
    slopes = np.array([3, -1, 2, 0])
    pdd = PDD.fit(lambda x: slopes[x[:, 0].astype(int)] * x[:, 1], inputs, order=1)
    assert pdd.variance == pytest.approx(0.9 + 0.2 + 1.2)
    assert_allclose(pdd.sobol().first, [0, 0.7**2 / 2.3], atol=1e-12)
    assert_allclose(pdd(pd.DataFrame({"load": [2.0, 1.0], "steel": ["c", "a"]})), [4, 3])
    with pytest.raises(ValueError, match=r"'steel' is 0\.5 in row 0"):
        pdd([[0.5, 1]])


def test_shapes_follow_the_model():
    x = ANGLES.sample(5, rng=1)
    one = PDD.fit(cubic, ANGLES)
    assert (one(x).shape, one(x[:1]).shape, one(x[0]).shape, one(x[:0]).shape) == (
        (5,),
        (1,),
        (),
        (0,),
    )
    assert isinstance(one.mean, float)
    two = PDD.fit(lambda row: {"sum": row.sum(), "b": row[1]}, ANGLES, vectorized=False)
    assert (two.outputs, two(x[0]).shape, two.mean.shape) == (("sum", "b"), (2,), (2,))
    assert_allclose(two.sobol().total, [[1 / 3, 0], [1 / 3, 1], [1 / 3, 0]], atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(two.sobol())).second, np.zeros((3, 3, 2)), atol=1e-12)
    with pytest.raises(ValueError, match="2 columns"):
        one(x[:, :2])


def test_a_constant_has_no_sobol_indices():
    pdd = PDD.fit(lambda x: np.full(len(x), 0.1), ANGLES)
    assert (pdd.mean, pdd.variance) == (0.1, 0)
    with pytest.warns(fsens.SensitivityWarning, match="constant"):
        assert np.isnan(pdd.sobol().first).all()


def test_a_store_spares_every_run_of_a_second_fit(tmp_path):
    model = Counted(ishigami)
    with ThreadPoolExecutor(2) as executor:
        first = PDD.fit(model, ANGLES, order=4, executor=executor, store=tmp_path / "runs")
    second = PDD.fit(model, ANGLES, order=4, store=tmp_path / "runs")
    assert len(model.rows) == 61
    assert first.variance == second.variance


def exponential(x):
    return np.exp(x @ [0.5, 0.4, 0.3, 0.2])


@pytest.mark.parametrize(
    ("model", "inputs", "variate", "order"),
    [(ishigami, ANGLES, 2, order) for order in range(2, 11)]
    + [
        (exponential, NORMALS, *truncation)
        for truncation in [(1, 2), (2, 2), (2, 5), (3, 3), (4, 3)]
    ],
)
def test_the_error_estimate_is_of_the_right_size(model, inputs, variate, order):
    pdd = PDD.fit(model, inputs, variate=variate, order=order)
    assert 0.5 < pdd.error / true_error(pdd, model) < 4


def test_checks_measure_what_no_grid_can_see():
    def model(x):
        return x[:, 0] + x[:, 0] * x[:, 1] * x[:, 2]

    pdd = PDD.fit(model, NORMALS, order=2, checks=400)
    assert pdd.evaluations == 33 + 400
    assert pdd.error == pytest.approx(np.sqrt(0.5), abs=0.1)


def test_only_doubtful_surrogates_carry_a_note():
    assert not surrogate_notes(PDD.fit(ishigami, ANGLES, variate=2, order=8))
    assert not surrogate_notes(PDD.fit(lambda x: x.sum(axis=1), ANGLES, variate=1, order=2))
    assert "is poor" in surrogate_notes(PDD.fit(ishigami, ANGLES, variate=2, order=4))[0]
    assert "is poor" in surrogate_notes(PDD.fit(ishigami, ANGLES, variate=1, order=8))[0]
    assert "interactions" in surrogate_notes(PDD.fit(ishigami, ANGLES, variate=1, order=11))[0]
    assert "other inputs" in surrogate.surrogate_notes(PDD.fit(cubic, ANGLES, checks=9), NORMALS)[0]


@pytest.mark.parametrize(
    ("d", "options", "message"),
    [
        (50, {"variate": 3, "order": 8}, f"{1 + 50 * 8 + 1225 * 8**2 + 19600 * 8**3} terms"),
        (40, {"variate": 4, "order": 1}, f"{1 + 80 + 780 * 4 + 9880 * 8 + 91390 * 16} runs"),
        (900, {"variate": 900, "order": 9}, "over 1e308 terms"),
        (2, {"order": 51}, "limit is 50"),
        (2, {"order": 0}, "order is 0"),
        (2, {"variate": 1.5}, "variate is 1.5"),
    ],
)
def test_limits_are_refused_before_any_run(d, options, message):
    inputs = Inputs(dict.fromkeys(map(str, range(d)), marginal_laws(NORMALS)[0]))
    with pytest.raises(ValueError, match=message):
        PDD.fit(pytest.fail, inputs, **options)


@pytest.mark.parametrize("options", [{}, {"variate": 2, "order": 10}])
def test_regression_needs_fewer_runs_than_terms(options):
    x = ANGLES.sample(150, rng=1)
    pdd = PDD.from_data(x, ishigami(x), ANGLES, **options)
    assert pdd.evaluations == 150
    assert_allclose(pdd.sobol().total, TOTAL, atol=0.002)
    assert 0.5 < pdd.error / true_error(pdd, ishigami) < 4


def test_regression_finds_three_inputs_among_forty():
    inputs = Inputs(dict.fromkeys(map(str, range(40)), marginal_laws(ANGLES)[0]))
    x = inputs.sample(200, rng=1)
    total = PDD.from_data(x, ishigami(x), inputs).sobol().total
    assert_allclose(total, np.pad(TOTAL, (0, 37)), atol=0.002)


@pytest.mark.parametrize("runs", [40, 100, 3000])
def test_regression_recovers_a_polynomial_with_every_term(runs):
    weights = np.random.default_rng(1).normal(size=(3, 4, 4))

    def dense(x):
        powers = x[:, :, None] ** np.arange(4)
        return np.einsum("nip,niq,ipq->n", powers, np.roll(powers, 1, axis=1), weights)

    x = ANGLES.sample(runs, rng=1)
    assert true_error(PDD.from_data(x, dense(x), ANGLES, variate=2, order=3), dense) < 1e-10


@pytest.mark.parametrize("repeats", [1, 4])
def test_regression_is_not_fooled_by_noise(repeats):
    x = np.repeat(NORMALS.sample(60, rng=1), repeats, axis=0)
    pdd = PDD.from_data(x, np.repeat(np.random.default_rng(2).normal(size=60), repeats), NORMALS)
    assert pdd.error > 0.9
    assert "is poor" in surrogate.surrogate_notes(pdd)[0]


def test_regression_on_frames_with_many_outputs_and_gaps():
    inputs = Inputs({"load": stats.t(8), "steel": ["soft", "hard"]})
    load, hard = inputs.sample(80, rng=1).T
    x = pd.DataFrame({"steel": np.where(hard, "hard", "soft"), "run": range(80), "load": load})
    y = pd.DataFrame({"sag": load * (1 + hard), "cost": 3 * hard, "same": 1.0})
    y.loc[3, "sag"] = np.nan
    with pytest.raises(ValueError, match=r"'sag'.*on_invalid"):
        PDD.from_data(x, y, inputs)
    pdd = PDD.from_data(x, y, inputs, on_invalid="drop")
    assert (pdd.outputs, pdd.evaluations) == (("sag", "cost", "same"), 80)
    assert_allclose(pdd.variance, [2.5 * 8 / 6, 2.25, 0], rtol=1e-8)


def test_bad_data():
    x = ANGLES.sample(20, rng=1)
    with pytest.raises(ValueError, match="19 rows for 20 runs"):
        PDD.from_data(x, x[1:, 0], ANGLES)
    with pytest.raises(ValueError, match="4 distinct runs"):
        PDD.from_data(x[:4], x[:4, 0], ANGLES)
    with pytest.raises(ValueError, match=r"'b'.*check the units"):
        PDD.from_data(x * [1, 180 / np.pi, 1], x[:, 0], ANGLES)
    with pytest.raises(ValueError, match="labels"):
        PDD.from_data(x, ["a", "b"] * 10, ANGLES)
    with pytest.raises(TypeError, match=r"fsens\.Inputs"):
        PDD.from_data(x, x[:, 0], {"a": stats.norm()})
    with pytest.raises(ValueError, match=f"{41**4} terms"):
        PDD.from_data(NORMALS.sample(20), x[:, 0], NORMALS, variate=4, order=40)


def test_saving_and_pickling_keep_every_bit(tmp_path):
    class Rising(stats.rv_continuous):  # a local class does not pickle
        def _cdf(self, x):
            return x**2

        def _ppf(self, u):
            return np.sqrt(u)

    inputs = Inputs({"a": Rising(a=0, b=1), "b": ["x", "y", "z"], "c": stats.norm()})
    pdd = PDD.fit(lambda x: np.column_stack([cubic(x), np.exp(x[:, 2])]), inputs, order=2)
    pdd.save(tmp_path / "pdd.json")
    x = inputs.sample(50, rng=1)
    for copy in (PDD.load(tmp_path / "pdd.json"), pickle.loads(pickle.dumps(pdd))):
        assert_array_equal(copy(x), pdd(x))
        assert_array_equal(copy.sobol().total, pdd.sobol().total)
        assert (repr(copy), surrogate.surrogate_notes(copy, inputs)) == (
            repr(pdd),
            surrogate.surrogate_notes(pdd),
        )


def test_a_file_of_version_1_still_loads():
    """It holds load * (1 + hard), for a normal(2, 1) load and two equally likely steels."""
    pdd = PDD.load(FIXTURE)
    assert pdd.inputs.names == ("load", "steel")
    assert (pdd.mean, pdd.variance) == pytest.approx((3, 5 * 2.5 - 9))
    assert_allclose(pdd({"steel": ["soft", "hard"], "load": [7, 7]}), [7, 14])


def test_a_file_of_version_2_still_loads():
    """It holds -a / b, and log a + log b, for lognormal inputs with a sigma of 0.5."""
    pdd = PDD.load(FIXTURE.with_name("pdd_v2.json"))
    assert_allclose(pdd([3.0, 0.5]), [-6, np.log(1.5)])
    assert_allclose(pdd.mean, [-np.exp(0.25), 0], atol=1e-4)
    assert "cover only" in surrogate.surrogate_notes(pdd)[0]


def test_a_file_of_version_3_loads_and_is_what_is_written(tmp_path):
    path = FIXTURE.with_name("pdd_v3.json")
    pdd = PDD.load(path)
    (note,) = surrogate.surrogate_notes(pdd)
    assert (note.code, note.inputs) == ("extrapolation", ("a",))
    pdd.save(tmp_path / "pdd.json")
    assert json.loads((tmp_path / "pdd.json").read_text()) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a whole saved PDD"),
        ({"version": 4}, "upgrade fsens"),
        ({"terms": [[], [[0, 99]]]}, "damaged"),
        ({"terms": [[], [[7, 1]]]}, "damaged"),
        ({"coefficients": [[1.0]]}, "damaged"),
        ({"scales": ["score"]}, "damaged"),
        ({"scales": ["score", "root"]}, "damaged"),
        ({"logarithms": [None]}, "damaged"),
        ({"logarithms": [None, {"sign": 0, "low": 0, "high": 1, "error": 0}]}, "damaged"),
        ({"notes": "one"}, "damaged"),
        ({"version": 3}, "damaged .'note_details'"),
        ({"families": None}, "damaged"),
        ({"inputs": {"load": {"distribution": "os.system"}}}, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    document = json.loads(FIXTURE.with_name("pdd_v2.json").read_text())
    (tmp_path / "pdd").write_text(json.dumps(document | change))
    with pytest.raises(ValueError, match=message):
        PDD.load(tmp_path / "pdd")


def test_a_file_cut_short_is_refused(tmp_path):
    (tmp_path / "pdd").write_bytes(FIXTURE.read_bytes()[:-20])
    with pytest.raises(ValueError, match="not a whole"):
        PDD.load(tmp_path / "pdd")
