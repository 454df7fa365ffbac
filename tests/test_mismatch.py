"""Whether runs contradict their stated distributions: misses and false alarms."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import fsens
from fsens._data.columns import Column
from fsens._inputs.joint import sample_columns
from fsens._inputs.mismatch import contradicted, mismatch_note

LAWS = {
    "a": stats.norm(),
    "b": stats.uniform(),
    "count": stats.poisson(2),
    "kind": {"p": 0.6, "q": 0.37, "r": 0.03},
}
PLAIN = fsens.Inputs(LAWS)
LINKED = fsens.Inputs(LAWS, correlation={("a", "count"): 0.7})
NORMAL = fsens.Inputs({"a": stats.norm(), "b": stats.norm()})


def named(inputs, x, effective_n=None, weights=None):
    return contradicted(inputs, sample_columns(inputs, x), effective_n or len(x), weights)


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
@pytest.mark.parametrize("inputs", [PLAIN, LINKED])
def test_runs_of_the_distributions_pass_even_when_rounded(inputs, design):
    for seed, n in enumerate([20, 100, 1000, 30_000]):
        x = inputs.sample(n, design=design, rng=seed)
        assert named(inputs, x) == named(inputs, x.round(1)) == []


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("a", stats.norm(0.4)),
        ("a", stats.norm(0, 1.4)),
        ("a", stats.norm(0, 0.1)),
        ("b", stats.uniform(0, 0.8)),
        ("b", stats.bernoulli(0.5)),
        ("count", stats.poisson(3)),
        ("kind", {"p": 0.45, "q": 0.52, "r": 0.03}),
    ],
)
def test_only_the_input_that_differs_is_named(name, law):
    assert named(PLAIN, fsens.Inputs(LAWS | {name: law}).sample(1000, rng=1)) == [name]


def test_another_dependence_names_both_inputs():
    assert named(PLAIN, LINKED.sample(200, rng=1)) == ["a", "count"]
    assert named(LINKED, PLAIN.sample(200, rng=1)) == ["a", "count"]


def test_a_slight_difference_passes_however_many_runs_show_it():
    x = np.random.default_rng(0).multivariate_normal([0.02, 0], [[1, 0.02], [0.02, 1]], 10**6)
    assert named(NORMAL, x) == []


def test_the_slow_input_of_a_chain_passes():
    for seed in range(10):
        steps = np.random.default_rng(seed).normal(size=(2, 3000))
        x = [lfilter([np.sqrt(1 - r**2)], [1, -r], steps[i]) for i, r in enumerate([0.98, 0.5])]
        assert named(NORMAL, np.transpose(x)[1000:], effective_n=2000 / 3) == []


def test_weights_can_restore_the_distributions():
    x = NORMAL.sample(2000, rng=1) + np.array([1, 0])
    note = mismatch_note(NORMAL, sample_columns(NORMAL, x), len(x))
    assert (note.inputs, note.is_doubt) == (("a",), True)
    assert "weights=" in note
    assert named(NORMAL, x, weights=np.exp(-x[:, 0])) == []
    assert named(NORMAL, x, weights=np.exp(-x[:, 0] / 2)) == ["a"]


def test_unknown_labels_and_names_contradict():
    kind = Column("kind", np.arange(100.0) % 2, ("p", "z"))
    assert contradicted(PLAIN, [kind, Column("other", np.ones(100))], 100) == ["kind"]
    assert contradicted(NORMAL, [kind], 100) == ["a", "b"]
