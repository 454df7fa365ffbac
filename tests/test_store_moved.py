"""A store on another machine, or under another SciPy: rounding is let through, and nothing more."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fsens
from fsens._inputs import SamplingDesign
from fsens._inputs.description import fingerprint
from fsens._model import run_model

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")
FIXTURES = Path(__file__).parent / "fixtures"
BIT = 1 + 2**-52


class Counted:
    """The model of the fixtures."""

    rows = 0

    def __call__(self, x):
        self.rows += len(x)
        return {"sum": x[:, 0] + x[:, 1], "c": x[:, 2]}


def study(inputs, store, **options):
    """How many rows the model had to run."""
    model = Counted()
    fsens.analyze_model(model, inputs, 64, store=store, **options)
    return model.rows


def with_law(law, **options):
    return fsens.Inputs({"a": stats.norm(2e11, 1e10), "b": law, "c": stats.norm()}, **options)


# Each is a law with one parameter multiplied by k.
LAWS = {
    "scale": lambda k: stats.lognorm(0.3, scale=k * np.exp(5.3)),
    "shape": lambda k: stats.gamma(2.5 * k),
    "tiny bound": lambda k: stats.loguniform(1e-20 * k, 1e-12),
    "location at 0": lambda k: stats.norm(3e-12 * (k - 1), 1e-12),
    "rate": lambda k: stats.poisson(3 * k),
    "levels": lambda k: [0.0, 1e-12 * k, 1.0],
    "chances": lambda k: {"soft": 0.3 * k, "hard": 1 - 0.3 * k},
    "values": lambda k: stats.rv_discrete(values=([1.5, 2.5 * k], [0.25, 0.75])),
    "no name": lambda k: stats.rv_histogram(([1, 2, 4], k * np.arange(4.0))),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_last_bit_resumes_and_a_fifth_digit_is_refused(law, tmp_path):
    assert study(with_law(law(1)), tmp_path) == 64
    assert study(with_law(law(BIT)), tmp_path) == 0
    with pytest.raises(ValueError, match="differs in inputs; its distribution of 'b' is"):
        study(with_law(law(1.00001)), tmp_path)


def test_names_their_order_and_the_correlation_count(tmp_path):
    def linked(correlation, names="abc"):
        return fsens.Inputs(dict.fromkeys(names, stats.norm()), correlation=correlation)

    study(linked({(0, 1): 0.5}), tmp_path)
    assert study(linked({(0, 1): 0.5 * BIT}), tmp_path) == 0
    for other in (None, {(0, 1): 0.50001}):
        with pytest.raises(ValueError, match="another correlation"):
            study(linked(other), tmp_path)
    with pytest.raises(ValueError, match="its inputs are 'a', 'b', 'c'"):
        study(linked({(0, 1): 0.5}, "bac"), tmp_path)


def test_a_far_location_is_judged_by_its_scale():
    near, far = (fingerprint(with_law(stats.norm(1e9 + shift, 1))) for shift in (0, 0.01))
    assert near != far
    assert near == fingerprint(with_law(stats.norm(1e9 * BIT, 1)))


def test_a_law_without_a_name_may_have_its_tails_computed_better():
    class Logistic(stats.rv_continuous):
        def _ppf(self, u):
            return np.log(u / (1 - u))

    class Rough(Logistic):
        def _ppf(self, u):
            return super()._ppf(u + 1e-10)  # a tenth of the least probability in the table

    assert fingerprint(with_law(Logistic())) == fingerprint(with_law(Rough()))


def redraw(monkeypatch, change):
    """From now on, every seed gives the second input changed."""
    rows = SamplingDesign.rows

    def changed(design, start, stop):
        x = rows(design, start, stop)
        x[:, 1] = change(x[:, 1])
        return x

    monkeypatch.setattr(SamplingDesign, "rows", changed)


@pytest.mark.parametrize(
    "law",
    [stats.gamma(2), stats.norm(0, 1e-15), stats.norm(1e4, 1), stats.cauchy(), stats.poisson(1)],
    ids=["beside pascals", "tiny", "far from 0", "heavy tails", "counts"],
)
def test_redrawn_inputs_are_checked_column_by_column(law, tmp_path, monkeypatch):
    study(with_law(law), tmp_path, rng=1)
    redraw(monkeypatch, lambda b: b + 1e-9 * np.median(np.abs(b - b.mean())))
    assert study(with_law(law), tmp_path) == 0
    redraw(monkeypatch, lambda b: b + 1e-4 * np.median(np.abs(b - b.mean())))
    with pytest.raises(ValueError, match=r"inputs of row \d+ differ, .* 'b' was"):
        study(with_law(law), tmp_path)


def test_the_high_end_of_many_decades_hides_no_change_at_the_low_end(tmp_path, monkeypatch):
    inputs = with_law(stats.loguniform(1e-20, 1e-8))
    study(inputs, tmp_path, rng=1, design="sobol")
    redraw(monkeypatch, lambda b: np.where(b < 1e-16, 2 * b, b))
    with pytest.raises(ValueError, match="'b' was"):
        study(inputs, tmp_path, design="sobol")


def test_a_changed_model_is_tried_on_the_inputs_that_were_run(tmp_path, monkeypatch):
    inputs = with_law(stats.norm())
    fsens.analyze_model(lambda x: x[:, 1], inputs, 64, store=tmp_path)
    redraw(monkeypatch, lambda b: b + 3e-8)
    seen = []
    fsens.analyze_model(lambda x: seen.append(len(x)) or x[:, 1], inputs, 64, store=tmp_path)
    assert seen == [1]


def test_given_rows_may_round_across_any_edge_but_no_row_may_move(tmp_path):
    x = np.random.default_rng(1).random((4000, 3)) * [2e11, 1, 1e-9]

    def rows_run(x):
        model = Counted()
        run_model(model, x, names="abc", store=tmp_path)
        return model.rows

    assert rows_run(x) == len(x)
    assert rows_run(x * (1 + 1e-9 * np.random.default_rng(2).normal(size=x.shape))) == 0
    x[1001, 2] += 1e-11  # no batch begins at this row
    with pytest.raises(ValueError, match="other values of 'c'"):
        rows_run(x)


def test_a_surrogate_on_another_machine(tmp_path):
    model, laws = Counted(), LAWS["scale"]
    pdd = fsens.PDD.fit(model, with_law(laws(1)), store=tmp_path)
    again = fsens.PDD.fit(model, with_law(laws(BIT)), store=tmp_path)
    assert model.rows == pdd.evaluations
    x = pdd.inputs.sample(5, rng=1)
    assert_allclose(again(x), pdd(x), atol=1e-9)
    for k, noted in [(BIT, False), (1.01, True)]:
        notes = fsens.analyze_model(pdd, with_law(laws(k)), 64, rng=1).notes
        assert any("fitted for other inputs" in note for note in notes) == noted


def copied(fixture, tmp_path):
    return shutil.copytree(FIXTURES / fixture, tmp_path / "store")


def uniform(*widths):
    return fsens.Inputs({k: stats.uniform(0, w) for k, w in zip("abc", widths, strict=True)})


# The fixtures were made by other code than `Counted`, so one run is compared.


@pytest.mark.parametrize("widths", [(1, BIT, 1), (BIT**3, 1, 1 - 2**-53)], ids=["one", "two"])
def test_version_1_resumes_when_last_bits_differ(widths, tmp_path):
    assert study(uniform(*widths), copied("store_v1", tmp_path)) <= 1


def test_version_1_is_refused_for_laws_that_its_digest_does_not_confirm(tmp_path):
    with pytest.raises(ValueError, match="kept only a digest of the distributions"):
        study(uniform(1, 1 + 1e-12, 1), copied("store_v1", tmp_path))


def test_version_1_moves_anywhere_once_it_has_been_continued(tmp_path):
    store = copied("store_v1", tmp_path)
    (log,) = store.iterdir()
    log.write_bytes(log.read_bytes()[:-1])  # the batch of the last 32 rows
    assert study(uniform(1, 1, 1), store) in (32, 33)
    assert study(uniform(1, 1 + 1e-12, 1), store) == 0


def test_version_1_of_a_surrogate(tmp_path):
    model, store = Counted(), copied("store_v1_pdd", tmp_path)
    pdd = fsens.PDD.fit(model, uniform(1, BIT, 1), variate=1, order=2, checks=0, store=store)
    assert model.rows <= 3  # 'c' recurs, so a pair of runs is repeated beside the first
    assert_allclose(pdd([[0.1, 0.2, 0.7]]), [[0.3, 0.7]])


def test_version_2_is_still_read_and_holds_the_laws(tmp_path):
    store = copied("store_v2", tmp_path)
    inputs = fsens.Inputs(
        {"a": stats.gamma(2.5), "b": stats.norm(1, 2), "c": ["soft", "hard"]},
        correlation={("a", "b"): 0.5},
    )
    assert study(inputs, store) <= 9  # 'c' has two values, so four pairs are repeated too
    resumed = fsens.analyze_model(Counted(), inputs, 64, store=store)
    fresh = fsens.analyze_model(Counted(), inputs, 64, rng=1)
    assert_array_equal(resumed["delta"].value, fresh["delta"].value)
    law = {"distribution": "norm", "loc": 1.0, "scale": 2.0}
    assert json.dumps(law).encode() in (store / "first.runs").read_bytes()
