"""The surrogate's short cuts give what the long way does, and long work shows how far it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fsens
from fsens._base.predictor import ALL, BEST, DRAWS, Predictor
from fsens._estimators.surrogate import training
from fsens._estimators.surrogate.failure.pieces import _AtRuns
from fsens._gp import creases
from fsens._gp.covariance import Covariance, Sites, Term
from fsens._gp.likelihood import Posterior
from fsens._gp.observations import Target
from fsens._gp.process import Process
from fsens._gp.term_search import best_process

pytestmark = pytest.mark.filterwarnings("ignore::fsens.SensitivityWarning")


def sites(count, inputs):
    features = np.random.default_rng(0).uniform(-1.7, 1.7, (inputs, count))
    return Sites(features, np.zeros(inputs, dtype=bool), 1)


def series(steps, noise):
    rng, t = np.random.default_rng(1), np.linspace(0, 1, steps)
    x = rng.random((40, 2))
    return x, x[:, :1] * t + x[:, 1:] * (1 - t) + noise * rng.standard_normal((40, steps))


@pytest.mark.parametrize("inverse_length", [0.1, 6.0])
@pytest.mark.parametrize(("lines", "draws"), [(1, BEST), (1, ALL), (DRAWS, ALL)])
@pytest.mark.parametrize("held", [[0], [0, 1], [0, 1, 2], []])
def test_a_grid_of_low_rank_has_the_predictions_at_its_points(inverse_length, lines, draws, held):
    runs, rng = sites(60, 3), np.random.default_rng(2)
    terms = [Term(1, {1: 0.5}), Term(9, {0: inverse_length, 1: 0.3}), Term(2, {1: 0.2, 2: 0.2})]
    target = Target.plain(np.sin(runs.features[0]) * runs.features[1])
    process = Process(Posterior(runs, target, Covariance(terms), 1e-5), _AtRuns(runs))
    nodes = {i: rng.uniform(-2, 2, (lines, 50)) for i in held}
    others = {i: rng.uniform(-2, 2, (lines, 21)) for i in range(3) if i not in held}
    direct = Predictor.on_grid(process, nodes, others, draws)
    assert_allclose(process.on_grid(nodes, others, draws), direct, atol=1e-5 * np.ptp(direct))


@pytest.mark.parametrize("kink", [0, 1])
def test_the_search_for_a_slight_kink_goes_on_only_if_there_is_one(monkeypatch, kink):
    runs, rounds = sites(128, 3), []
    a, b, c = runs.features
    target = Target.of(a * (1 + b / 3) + np.sin(2 * c) + kink * np.maximum(a, b))
    improved = creases.Sides.improved
    monkeypatch.setattr(creases.Sides, "improved", lambda *p: rounds.append(p) or improved(*p))
    found = creases.find_crease(best_process(runs, target), target)
    if kink:
        assert abs(np.mean(found.is_second == (a > b)) - 0.5) > 0.4
    else:
        assert found is None
        assert not rounds


def test_a_series_has_the_same_bits_on_any_number_of_threads():
    x, y = series(37, 0.001)
    one, two = (fsens.analyze(x, y, method="surrogate", threads=k)["delta"] for k in (1, 2))
    assert_array_equal([one.value, one.low, one.high], [two.value, two.low, two.high])


@pytest.mark.parametrize("is_watched", [False, True])
@pytest.mark.parametrize("steps", [3, 365])
def test_many_noisy_outputs_show_progress_to_a_watcher(monkeypatch, capsys, is_watched, steps):
    monkeypatch.setattr("fsens._model.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_watched)
    fsens.analyze(*series(steps, 0.1), method="surrogate")
    shown = capsys.readouterr().err
    assert "2/2" in shown if is_watched else not shown


def test_an_interrupt_closes_the_bar(monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fsens._model.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(training, "fit_output", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fsens.analyze(*series(3, 0.1), method="surrogate")
    shown = capsys.readouterr().err
    assert "0/3" in shown
    assert shown.endswith("\n")
