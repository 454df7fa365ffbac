"""method="surrogate": its indices, intervals and notes, from about a hundred runs."""

import warnings

import numpy as np
import pytest
from command import analyzed, run
from models import DECAYING, MODELS, SLOPES, normal_index
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tolerances import worst_delta_error

import fsens
from fsens._inputs.fitted.correlation import sparse_correlation

UNIFORM, NORMAL = stats.uniform(), stats.norm()
RULE = 0.009  # three times the error in delta of the quadrature, with an exact surrogate
DELTA = {"method": "surrogate", "index": "delta"}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fsens.SensitivityWarning")


def laws(law, count, **keywords):
    return fsens.Inputs({f"x{i + 1}": law for i in range(count)}, **keywords)


def normal_delta(correlations):
    return [normal_index(lambda t: abs(t - 1) / 2, rho) for rho in correlations]


def assert_covers(estimate, exact):
    """The exact values are themselves good to 0.001."""
    assert_array_equal((estimate.low - 0.001 <= exact) & (exact <= estimate.high + 0.001), True)


def assert_finds(estimate, exact, tolerance):
    assert_allclose(estimate.value, exact, atol=tolerance)
    assert_covers(estimate, exact)
    assert np.mean(estimate.high - estimate.low) / 2 < 3 * tolerance


def noted(words, *arguments, **keywords):
    with pytest.warns(fsens.SensitivityWarning) as caught:
        result = fsens.analyze(*arguments, **DELTA | keywords)
    assert any(words in str(warning.message) for warning in caught)
    return result


@pytest.mark.parametrize(
    ("name", "inputs", "tolerance"),
    [
        ("linear", laws(NORMAL, 6), RULE),
        ("correlated", laws(NORMAL, 6, correlation=DECAYING), RULE),
        ("heavy_tail", laws(NORMAL, 4), RULE),
        ("dominant", laws(NORMAL, 4), RULE),
        ("zero_inflated", laws(NORMAL, 4), RULE),
        ("oscillating", laws(UNIFORM, 3), 0.01),
        ("ishigami", laws(UNIFORM, 4), 0.02),
    ],
)
def test_smooth_models_from_128_runs(name, inputs, tolerance):
    model = MODELS[name]
    x, y = model.draw(np.random.default_rng(1), 128)
    result = fsens.analyze(x, y, method="surrogate", inputs=inputs)
    assert_finds(result["delta"], model.delta, tolerance)
    assert_allclose(result["mutual_information"].value, model.mutual_information, 0.06, 0.004)
    assert_array_equal(result.p_value < 0.01, np.array(model.delta) > 0)
    assert "cross-validation it predicts" in result.notes[0]


@pytest.mark.parametrize("name", ["correlated", "iman", "switch", "failure", "sobol_g"])
def test_laws_from_the_runs_beat_the_default_method_and_cover(name):
    model, errors, misses = MODELS[name], [], []
    for seed in range(3):
        x, y = model.draw(np.random.default_rng(seed), 128)
        own, plain = (fsens.analyze(x, y, **k)["delta"] for k in (DELTA, {"index": "delta"}))
        errors.append([own.value - model.delta, plain.value - model.delta])
        misses += list((own.low > model.delta) | (own.high < model.delta))
    own, plain = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert own < 0.8 * plain
    assert np.mean(misses) <= 0.1


def test_a_good_fit_raises_no_warning():
    x = np.random.default_rng(0).random((50, 3))
    with warnings.catch_warnings(action="error"):
        result = fsens.analyze(x, x[:, 0] + x[:, 1], method="surrogate")
    assert "over 99.99%" in str(result)


def test_a_latin_hypercube_tells_its_laws():
    lognormal = stats.lognorm(1)
    x = laws(lognormal, 3).sample(100, design="lhs", rng=2)
    result = fsens.analyze(x, x[:, 0] ** 2 / x[:, 1], **DELTA)
    assert_finds(result["delta"], normal_delta(np.array([2, 1, 0]) / np.sqrt(5)), 0.008)
    assert "estimated from the runs" in result.notes[0]


@pytest.mark.parametrize(
    ("shape", "digits"),
    [(lambda z: z / 3 + 2 * (np.roll(z, 1) > 0.3), 9), (lambda z: z.clip(0), 9), (lambda z: z, 1)],
    ids=["two modes", "a point mass", "written with few digits"],
)
def test_laws_of_other_shapes(shape, digits):
    def draw(n, seed):
        x = np.random.default_rng(seed).normal(size=(n, 2))
        x[:, 0] = shape(x[:, 0])
        return x.round(digits), x[:, 0] + x[:, 1] / 2

    exact = fsens.analyze(*draw(200_000, 0), index="delta")["delta"].value
    for seed in (1, 2):
        assert_finds(
            fsens.analyze(*draw(128, seed), **DELTA)["delta"], exact, worst_delta_error(128)
        )


def test_the_runs_need_not_follow_the_laws():
    x = np.random.default_rng(3).uniform(-4, 4, (80, 3))
    result = fsens.analyze(x, np.exp(x[:, 0] + x[:, 1] / 2), inputs=laws(NORMAL, 3), **DELTA)
    assert_finds(result["delta"], normal_delta(np.array([2, 1, 0]) / np.sqrt(5)), 0.008)


def test_noise_is_kept():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(200, 3))
    y = 2 * x[:, 0] + x[:, 1] + rng.normal(size=200) / 2
    result = fsens.analyze(x, y, inputs=laws(NORMAL, 3), **DELTA)
    assert_finds(result["delta"], normal_delta(np.array([2, 1, 0]) / np.sqrt(5.25)), 0.025)


def test_a_jump_gets_a_process_for_each_side():
    """Given x1, y is x2 or x2 + 1, each with no mass in common with the other: delta is 2 p q."""
    x = np.random.default_rng(5).random((128, 3))
    y = x[:, 1] + (x[:, 0] > 0.3)
    result = fsens.analyze(x, y, inputs=laws(UNIFORM, 3), **DELTA)
    assert_allclose(result["delta"].value, [0.42, 1, 0], atol=0.015)
    assert "jump in 'x1'" in result.notes[0]


def test_the_interval_allows_for_a_curve_that_the_surrogate_rounds_off():
    """Given x1 = a, max(x1, x2) has the mass a at a, and the density 1 above, where the whole has
    2 y. So delta is the mean of a + max(1/2 - a, 0)^2, which is 13/24."""
    for seed in range(3):
        x = np.random.default_rng(seed).random((128, 2))
        result = fsens.analyze(x, x.max(axis=1), inputs=laws(UNIFORM, 2), **DELTA)
        assert_finds(result["delta"], [13 / 24] * 2, 0.06)


def test_what_no_surrogate_sees_is_left_to_the_runs():
    rng = np.random.default_rng(6)
    x = rng.random((300, 2))
    y = x[:, 0] ** 2 * rng.choice([-1, 1], 300)
    result = noted("relies on the runs", x, y)
    assert_allclose(result["delta"].value, fsens.analyze(x, y)["delta"].value, atol=0.03)


def test_a_polynomial_wins_where_few_terms_tell_the_whole():
    """Sixty runs let the PDD find Ishigami's terms in most samples; the process serves the rest."""
    model, wins = MODELS["ishigami"], 0
    for seed in range(3):
        x, y = model.draw(np.random.default_rng(seed), 60)
        result = fsens.analyze(x, y, inputs=laws(UNIFORM, 4), **DELTA)
        assert_covers(result["delta"], model.delta)
        if "PDD" in result.notes[0]:
            assert_allclose(result["delta"].value, model.delta, atol=0.015)
            wins += 1
    assert wins >= 1


def test_false_alarms_keep_their_level():
    rng, p_values = np.random.default_rng(7), []
    for signal in np.linspace(0, 5, 8):
        x = rng.random((60, 10))
        result = fsens.analyze(
            x, signal * abs(x[:, 0] - x[:, 1]) + rng.normal(size=60) / 5, **DELTA
        )
        p_values += list(result.p_value[2:])
    assert np.sum(np.array(p_values) < 0.05) <= stats.binom.isf(0.05, len(p_values), 0.05)


def test_pure_noise_gives_no_index():
    rng = np.random.default_rng(8)
    result = noted("relies on the runs", rng.random((100, 5)), rng.normal(size=100))
    assert not result["delta"].low.any()


def test_groups_of_correlated_inputs():
    x, y = MODELS["correlated"].draw(np.random.default_rng(9), 64)
    groups = {"first": [0, 1], "middle": [3, 4], "most": [0, 1, 2, 3, 4]}
    across = DECAYING @ SLOPES / np.sqrt(SLOPES @ DECAYING @ SLOPES)
    explained = [
        across[g] @ np.linalg.solve(DECAYING[np.ix_(g, g)], across[g]) for g in groups.values()
    ]
    result = fsens.analyze(
        x, y, groups=groups, inputs=laws(NORMAL, 6, correlation=DECAYING), **DELTA
    )
    assert_finds(result["delta"], normal_delta(np.sqrt(explained)), 0.008)


def test_a_given_input():
    x = np.random.default_rng(10).normal(size=(50, 3))
    result = fsens.analyze(x, x @ [2, 1, 4], given=[2], inputs=laws(NORMAL, 3), **DELTA)
    assert_finds(result["delta"], normal_delta(np.array([2, 1]) / np.sqrt(5)), 0.008)


def test_given_inputs_that_are_correlated_with_the_others():
    """With x3 and x4 fixed, x1 and x2 are still normal, with the covariance `left`."""
    correlation, slopes = DECAYING[:4, :4], SLOPES[:2]
    left = np.linalg.inv(np.linalg.inv(correlation)[:2, :2])
    exact = normal_delta(left @ slopes / np.sqrt(left.diagonal() * (slopes @ left @ slopes)))
    inputs = laws(NORMAL, 4, correlation=correlation)
    result = fsens.analyze_model(lambda x: x @ SLOPES[:4], inputs, 40, rng=1, given=[2, 3], **DELTA)
    assert_finds(result["delta"], exact, 0.01)


def test_a_vector_output():
    x = np.random.default_rng(11).normal(size=(50, 4))
    y = np.column_stack([x[:, 0] + x[:, 1], x[:, 2] + 2 * x[:, 3]])
    groups = {"a": [0], "c": [2]}
    result = fsens.analyze(x, y, joint_output=True, groups=groups, inputs=laws(NORMAL, 4), **DELTA)
    assert_finds(result["delta"], normal_delta(np.sqrt([1 / 2, 1 / 5])), 0.015)


def test_a_field_shares_its_surrogates():
    x, angle = np.random.default_rng(12).normal(size=(50, 3)), np.linspace(0.3, 1.2, 300)
    slopes = np.array([np.cos(angle), np.sin(angle), 0 * angle])
    result = fsens.analyze(x, x @ slopes, inputs=laws(NORMAL, 3), **DELTA)
    assert "2 principal components" in result.notes[0]
    for m in (0, 150, 299):
        assert_allclose(result["delta"].value[:, m], normal_delta(slopes[:, m]), atol=0.012)


def test_categories_are_matched_by_their_labels():
    """The label moves y to a range of its own, so its delta is 2 p q."""
    rng = np.random.default_rng(13)
    x = {"size": rng.random(90), "kind": rng.choice(["a", "b", "c"], 90)}
    inputs = fsens.Inputs({"kind": {"c": 0.5, "a": 0.3, "b": 0.2}, "size": UNIFORM})
    result = fsens.analyze(x, x["size"] + 2 * (x["kind"] == "b"), inputs=inputs, **DELTA)
    assert_allclose(result["delta"].value, [1, 0.32], atol=0.008)


def test_a_category_that_depends_on_another_input():
    rng = np.random.default_rng(14)

    def draw(n):
        hidden, own, other = rng.normal(size=(3, n))
        kind = np.array(["m", "z", "a"])[np.digitize(hidden, [-0.5, 0.5])]
        x = {"kind": kind, "size": 0.8 * hidden + 0.6 * own, "other": other}
        return x, 2 * x["size"] + other

    result = fsens.analyze(*draw(200), **DELTA)
    assert "correlated" in result.notes[0]
    assert_finds(result["delta"], fsens.analyze(*draw(100_000), index="delta")["delta"].value, 0.04)


def test_a_dependence_that_no_copula_fits_is_left_to_the_runs():
    angle, other = np.random.default_rng(15).uniform(0, 2 * np.pi, (2, 200))
    noted("no Gaussian copula", np.c_[np.cos(angle), np.sin(angle), other], np.cos(angle) + other)


def morris(rng, trajectories, d):
    rows = []
    for start in rng.integers(4, size=(trajectories, d)):
        moved = np.tri(d + 1, d, -1)[:, rng.permutation(d)]
        rows.append((start + 2 * moved) % 4 / 3)
    return np.vstack(rows)


def test_morris_trajectories_serve_if_the_laws_are_given():
    """Of the sum of two uniform inputs, each has delta 1/3."""
    x = morris(np.random.default_rng(16), 20, 3)
    y = np.exp(x[:, 0] + x[:, 1])
    assert_finds(
        fsens.analyze(x, y, inputs=laws(UNIFORM, 3), **DELTA)["delta"], [1 / 3, 1 / 3, 0], 0.01
    )
    noted("Pass the distributions as inputs=", x, y)


def test_runs_that_leave_much_unseen_get_a_note():
    x = np.full((30, 3), 0.5)
    x[np.arange(30), np.arange(30) // 10] = np.tile(np.linspace(0, 1, 10), 3)
    noted("never move together", x, x[:, 0] * x[:, 1] + x[:, 2], inputs=laws(UNIFORM, 3))
    x = np.random.default_rng(17).random((60, 2))
    noted("'x1', 'x2' lies beyond", x, x.sum(axis=1), inputs=laws(stats.uniform(0, 5), 2))


def test_an_infinite_index_gets_a_note():
    x = np.random.default_rng(18).random((40, 2))
    for index, y in (("mutual_information", x[:, 0] ** 2), ("pearson", x.sum(axis=1))):
        noted(f"{index} is likely infinite for 'x1'", x, y, index=index, inputs=laws(UNIFORM, 2))


@pytest.mark.parametrize(("scale", "shift"), [(1e-300, 0), (1e300, 0), (1, 1e7)])
def test_units_play_no_part(scale, shift):
    x = np.random.default_rng(19).random((40, 3))
    y = x[:, 0] + x[:, 1] ** 2
    plain, other = (
        fsens.analyze(s * x + t, s * y + t, **DELTA) for s, t in ((1, 0), (scale, shift))
    )
    assert_allclose(other["delta"].value, plain["delta"].value, atol=0.01)


@pytest.mark.parametrize("n", [5, 9, 30])
def test_awkward_columns(n):
    rng = np.random.default_rng(n)
    a, b = rng.random((2, n))
    x = {"a": a, "b": b, "fixed": np.ones(n), "name": [f"run {i}" for i in range(n)]}
    y = {"sum": a + b, "flat": np.zeros(n), "label": np.array(list("uvw"))[np.arange(n) % 3]}
    delta = fsens.analyze(x, y, **DELTA)["delta"]
    assert ((delta.low >= 0) & (delta.low <= delta.value) & (delta.value <= delta.high)).all()
    assert not delta.value[2].any() and not delta.value[:, 1].any()
    assert_covers(
        fsens.Estimate(*(end[:2, 0] for end in (delta.value, delta.low, delta.high))), 1 / 3
    )


def test_one_input_among_many():
    x = np.random.default_rng(20).normal(size=(60, 150))
    result = fsens.analyze(x, 2 * x[:, 70] + x[:, 9], inputs=laws(NORMAL, 150), **DELTA)
    exact = np.zeros(150)
    exact[[70, 9]] = normal_delta(np.array([2, 1]) / np.sqrt(5))
    assert_finds(result["delta"], exact, 0.008)


def test_of_many_runs_only_some_are_fitted(monkeypatch):
    monkeypatch.setattr("fsens._estimators.surrogate.training.MOST_RUNS", 450)
    inputs = laws(NORMAL, 3)
    result = fsens.analyze_model(lambda x: x @ [2, 1, 0], inputs, 50_000, rng=1, **DELTA)
    assert_finds(result["delta"], normal_delta(np.array([2, 1, 0]) / np.sqrt(5)), 0.004)
    assert "The fit used 450 of the 50,000 runs." in result.notes[0]


def test_the_bits_are_the_same_on_any_number_of_threads():
    x, y = MODELS["iman"].draw(np.random.default_rng(21), 200)
    one, two = (fsens.analyze(x, y, method="surrogate", threads=threads) for threads in (1, 2))
    for name in one.indices:
        assert_array_equal([one[name].value, one[name].high], [two[name].value, two[name].high])


def test_a_sum_is_found_from_an_unlucky_design_of_32_runs():
    inputs = laws(UNIFORM, 3)
    x = inputs.sample(32, rng=3284097479)
    result = fsens.analyze(x, x[:, 0] + x[:, 1], method="surrogate", inputs=inputs)
    assert_allclose(result["delta"].value, [1 / 3, 1 / 3, 0], atol=0.006)


def test_the_command_line_takes_the_laws_from_the_designs_record(tmp_path):
    problem, design, results = (tmp_path / name for name in ("p.txt", "design.csv", "y.csv"))
    problem.write_text("a 0 1\nb 0 1\nc 0 1\n")
    assert run("sample", "-p", problem, "-n", 32, "--seed", 1, "-o", design)[0] == 0
    number, a, b, _ = np.loadtxt(design, delimiter=",", skiprows=1).T
    np.savetxt(results, np.c_[number, a + b], delimiter=",", header="run,y", comments="")
    report = tmp_path / "report.html"
    found = analyzed(design, results, "--method", "surrogate", "--report", report)
    assert_allclose(found["indices"]["delta"]["value"], [1 / 3, 1 / 3, 0], atol=0.006)
    assert "estimated" not in found["notes"][0] and "Gaussian process" in report.read_text("utf-8")


def test_laws_that_do_not_match_are_refused():
    x = {"a": np.arange(20.0), "b": np.tile(["u", "v"], 10)}
    with pytest.raises(ValueError, match="no distribution for 'b'"):
        fsens.analyze(x, x["a"], inputs=fsens.Inputs({"a": NORMAL, "c": NORMAL}), **DELTA)
    with pytest.raises(ValueError, match="'b' holds 'v'"):
        fsens.analyze(x, x["a"], inputs=fsens.Inputs({"a": NORMAL, "b": ["u", "w"]}), **DELTA)
    with pytest.raises(TypeError, match=r"pass an fsens\.Inputs"):
        fsens.analyze(x, x["a"], inputs={"a": NORMAL}, **DELTA)


@pytest.mark.parametrize(
    "correlation",
    [DECAYING, 0.5 + 0.5 * np.eye(6), np.kron(np.eye(2), 0.6 + 0.4 * np.eye(3)), np.eye(6)],
    ids=["chain", "equal", "blocks", "none"],
)
def test_the_fitted_correlations_lie_nearer_than_the_samples(correlation):
    rng, errors = np.random.default_rng(22), []
    for _ in range(30):
        observed = np.corrcoef(np.linalg.cholesky(correlation) @ rng.normal(size=(6, 128)))
        fitted = sparse_correlation(observed, 128)
        errors.append([(np.eye(6) if fitted is None else fitted), observed] - correlation)
    fitted, observed = np.sqrt(np.mean(np.square(errors), axis=(0, 2, 3)))
    assert fitted < observed


def test_notes_have_codes_and_whole_lists():
    rng = np.random.default_rng(23)
    x = rng.random((40, 8))
    y = {"sum": x.sum(axis=1), "noise": rng.normal(size=40)}
    wide = fsens.analyze(x, y, inputs=laws(stats.uniform(0, 5), 8), **DELTA)
    remarks = [(n.code, n.outputs) for n in wide.notes if not n.is_doubt]
    assert remarks == [("surrogate_fit", ("sum",)), ("surrogate_fit", ("noise",))]
    notes = {note.code: note for note in wide.notes}
    assert notes["extrapolation"].inputs == wide.names
    assert notes["surrogate_poor_fit"].outputs == ("noise",)
    y = {"square": x[:, 0] ** 2, "sum": x[:, :3].sum(axis=1)}
    sharp = fsens.analyze(x[:, :3], y, method="surrogate", inputs=laws(UNIFORM, 3))
    (note,) = (note for note in sharp.notes if note.code == "infinite_index")
    assert (note.inputs, note.outputs) == (("x1",), ("square",))
