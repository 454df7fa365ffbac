"""The worth of information, and the shares of groups, pairs and series, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from command import analyzed
from scipy import stats

import fsens

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")


def covers(estimate, truth):
    return np.all((estimate.low <= truth) & (truth <= estimate.high))


def normal_worth(mean, deviation):
    """That of learning a normal gain."""
    z = abs(mean) / deviation
    return deviation * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def test_evppi_of_groups_of_any_size():
    x = np.random.default_rng(0).normal(size=(10_000, 20))
    slopes = 1000 * np.append(0.85 ** np.arange(19), 0)
    benefits = np.c_[0 * x[:, 0], x @ slopes + 300] + 9000 * x[:, 19:]
    groups = {"one": [0], "three": [1, 2, 3], "ten": list(range(10)), "alike": [19]}
    result = fsens.analyze(x, benefits, index="evppi", groups=groups)
    truth = [normal_worth(300, np.linalg.norm(slopes[g])) for g in list(groups.values())[:3]]
    assert result["evppi"].value[:3] == pytest.approx(truth, rel=0.05)
    assert covers(result["evppi"], np.append(truth, 0))
    assert result.significant.tolist() == [True, True, True, False]
    assert covers(result.evpi, normal_worth(300, np.linalg.norm(slopes)))
    assert "Learning everything is worth" in str(result)


def test_what_an_input_tells_of_others_is_part_of_its_worth():
    z = np.random.default_rng(1).normal(size=(4000, 3))
    x = np.c_[z[:, 0], 0.6 * z[:, 0] + 0.8 * z[:, 1], z[:, 2]]
    found = fsens.analyze(x, np.c_[x[:, 1], x[:, 2]], index="evppi")["evppi"]
    assert found.value == pytest.approx(normal_worth(0, np.array([0.6, 1, 1])), rel=0.1)


def test_three_options_and_a_category():
    rng = np.random.default_rng(2)
    x = {"case": rng.choice(list("abc"), 3000), "noise": rng.normal(size=3000)}
    benefits = np.array([6 * (x["case"] == case) + x["noise"] for case in "abc"]).T
    found = fsens.analyze(x, benefits, index="evppi")["evppi"]
    assert found.value == pytest.approx([4, 0], abs=0.15)
    assert covers(found, np.array([4, 0]))


def test_nothing_is_worth_learning_if_one_option_always_wins():
    x = np.random.default_rng(3).random((500, 2))
    result = fsens.analyze(x, np.c_[x[:, 0], 3 + x[:, 1]], index="evppi")
    assert result["evppi"].value.tolist() == [0, 0] == [result.evpi.value, result.evpi.low]


def test_evppi_from_the_command_line_is_saved_with_the_worth_of_everything(tmp_path):
    x = np.random.default_rng(4).normal(size=(600, 2))
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "old": x[:, 1], "new": x.sum(axis=1)})
    table.to_csv(tmp_path / "runs.csv", index=False)
    flags = "--output", "old,new", "--index", "evppi", "--save", tmp_path / "result.json"
    analyzed(tmp_path / "runs.csv", *flags, method=())
    result = fsens.load(tmp_path / "result.json")
    assert covers(result["evppi"], np.array([normal_worth(0, 1), 0]))
    assert covers(result.evpi, normal_worth(0, 1))


@pytest.mark.parametrize(
    ("outputs", "options", "message"),
    [
        (1, {"index": "evppi"}, "an output for each option"),
        (2, {"index": "evppi", "above": 1}, "takes no limit"),
        (2, {"index": "evppi", "given": [0]}, "takes no given"),
        (1, {"index": "sobol_second", "groups": {"g": [0, 1, 2]}}, "'g' is no pair"),
        (2, {"index": ["evppi", "shapley"], "method": "auto"}, "ask for each alone"),
    ],
)
def test_refusals(outputs, options, message):
    x = np.random.default_rng(0).random((50, 3))
    with pytest.raises(ValueError, match=message):
        fsens.analyze(x, x[:, :outputs], **options)


def ishigami(n):
    x = np.random.default_rng(5).uniform(-np.pi, np.pi, (n, 3))
    return x, np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


FIRST, SECOND, BOTH = 0.3139, 0.4424, 0.2437  # of x1, of x2, and of x1 with x3


def test_the_share_of_a_group():
    groups = {"13": [0, 2], "12": [0, 1], "2": [1], "all": [0, 1, 2]}
    found = fsens.analyze(*ishigami(4000), index="sobol_first", groups=groups)["sobol_first"]
    truth = np.array([FIRST + BOTH, FIRST + SECOND, SECOND, 1])
    assert found.value == pytest.approx(truth, abs=0.02)
    assert covers(found, truth - 1e-9)


def test_a_jump_across_two_inputs_belongs_to_their_group():
    x = np.random.default_rng(6).random((4000, 3))
    y = (x[:, 0] > x[:, 1]) + 3**0.5 * x[:, 2]
    found = fsens.analyze(x, y, index="sobol_first", groups={"g": [0, 1]})["sobol_first"]
    assert found.value == pytest.approx(0.5, abs=0.03)
    assert covers(found, 0.5)


@pytest.mark.parametrize(("n", "method"), [(4000, "copula"), (150, "copula"), (150, "surrogate")])
def test_the_shares_of_pairs(n, method):
    inputs = fsens.Inputs(dict.fromkeys(["x1", "x2", "x3"], stats.uniform(-np.pi, 2 * np.pi)))
    result = fsens.analyze(*ishigami(n), index="sobol_second", method=method, inputs=inputs)
    assert result.names == ("x1:x2", "x1:x3", "x2:x3")
    assert result["sobol_second"].value == pytest.approx([0, BOTH, 0], abs=0.02)
    assert covers(result["sobol_second"], np.array([0, BOTH, 0]))
    assert result.significant.tolist() == [False, True, False]


def series(n, steps=12):
    """The first input rules the many quiet steps, and the second the one loud one."""
    x = np.random.default_rng(7).normal(size=(n, 3))
    slopes = np.zeros((3, steps))
    slopes[0], slopes[1, -1] = 1, 6
    return x, x @ slopes, np.sum(slopes**2, axis=1) / np.sum(slopes**2)


def test_the_share_of_a_whole_series_leads_its_summary(tmp_path):
    x, y, truth = series(4000)
    whole = fsens.analyze(x, y, index="sobol_first", joint_output=True)["sobol_first"]
    assert whole.value == pytest.approx(truth, abs=0.02)
    assert covers(whole, truth)
    fsens.analyze(x, y, index="sobol_first").save(tmp_path / "each.json")
    header, first = str(fsens.load(tmp_path / "each.json")).splitlines()[3:5]
    assert "sobol_first of all" in header
    assert (first.split()[0], float(first.split()[1])) == ("x2", pytest.approx(0.75, abs=0.03))


def test_a_surrogate_weighs_the_outputs_by_their_variances_under_the_stated_distributions():
    x, y, _ = series(60, steps=2)
    inputs = fsens.Inputs({"a": stats.norm(), "b": stats.norm(0, 0.25), "c": stats.norm()})
    found = fsens.analyze(
        x, y, index="sobol_total", joint_output=True, method="surrogate", inputs=inputs
    )
    assert found["sobol_total"].value == pytest.approx([2 / 4.25, 2.25 / 4.25, 0], abs=0.02)
