"""Distributions by their mean and deviation, and cut ones."""

import json
import math
import pickle

import numpy as np
import pytest
from command import refusal, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fsens
from fsens._inputs.description import describe, fingerprint, from_description
from fsens._inputs.joint import marginal_laws

SCORES = np.array([-8.0, -6, -1, 0, 2, 6, 8])


def law_of(stated):
    return marginal_laws(fsens.Inputs({"x": stated}))[0]


@pytest.mark.parametrize("cov", [0.01, 0.3, 2])
@pytest.mark.parametrize(
    ("name", "family", "least"),
    [
        ("normal", "norm", -np.inf),
        ("lognormal", "lognorm", 0),
        ("gumbel", "gumbel_r", -np.inf),
        ("gumbel_l", "gumbel_l", -np.inf),
        ("weibull", "weibull_min", 0),
        ("gamma", "gamma", 0),
    ],
)
def test_the_moments_are_those_stated(name, family, least, cov):
    for spread in ({"cov": cov}, {"std": 40 * cov}):
        found = fsens.distribution(name, mean=40, **spread)
        assert (found.dist.name, found.support()[0]) == (family, least)
        assert_allclose([found.mean(), found.std()], [40, 40 * cov], rtol=1e-9)
    law = law_of(found)
    assert_allclose(law.score(law.from_score(SCORES)), SCORES, atol=1e-9)


def test_far_tails_against_their_formulas():
    minus_log_cdf = -special.log_ndtr(SCORES)
    scale = 10 * math.sqrt(6) / math.pi
    gumbel = law_of(fsens.distribution("gumbel", mean=50, std=10))
    assert_allclose(
        gumbel.from_score(SCORES), 50 - scale * (np.euler_gamma + np.log(minus_log_cdf))
    )
    for name in ("weibull", "gamma"):  # with a cov of 1, both are exponential
        law = law_of(fsens.distribution(name, mean=3, cov=1))
        assert_allclose(law.from_score(-SCORES), 3 * minus_log_cdf, rtol=1e-10)
    # An exponential forgets how far out it was cut.
    law = law_of(fsens.distribution("expon", low=100))
    assert_allclose(law.from_score(-SCORES) - 100, minus_log_cdf, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("ends", [{"low": -1, "high": 2}, {"low": 7}, {"high": -7}, {"high": 7}])
def test_a_cut_normal(ends):
    found = fsens.distribution("normal", mean=0, std=1, **ends)
    exact = stats.truncnorm(ends.get("low", -np.inf), ends.get("high", np.inf))
    x = exact.ppf([1e-6, 0.1, 0.5, 0.9, 0.999])
    for method in ("cdf", "sf", "logpdf"):
        assert_allclose(getattr(found, method)(x), getattr(exact, method)(x), 1e-7, 1e-12)
    assert_allclose(found.mean(), exact.mean(), atol=1e-7)
    law = law_of(found)
    assert_allclose(law.score(law.from_score(SCORES[1:-1])), SCORES[1:-1], atol=1e-5)
    drawn = fsens.Inputs({"x": found}).sample(6000, rng=1)[:, 0]
    assert stats.kstest(drawn, exact.cdf).pvalue > 0.01
    assert np.isfinite(exact.logpdf(drawn)).all()


def test_a_cut_count_keeps_its_ends():
    found = fsens.distribution("poisson", mu=2, low=1, high=3)
    assert_allclose(found.pmf([0, 1, 2, 3, 4]), [0, 3 / 8, 3 / 8, 1 / 4, 0])
    assert fsens.distribution("randint", low=1, high=3).support() == (1, 2)


def stated(high=80):
    return fsens.Inputs(
        {
            "load": fsens.distribution("gumbel", mean=50, cov=0.2, high=high),
            "size": fsens.distribution(fsens.distribution(stats.norm(5, 2), low=1), high=9),
            "yield": fsens.distribution("weibull", mean=30, cov=0.1),
            "cracks": fsens.distribution("poisson", mu=2, high=3),
        },
        correlation={("load", "size"): 0.3},
    )


def test_they_come_back_from_files_as_they_were(tmp_path):
    inputs = stated()
    x = inputs.sample(30, rng=1)
    described = from_description(json.loads(json.dumps(describe(inputs))))
    for again in (described, pickle.loads(pickle.dumps(inputs))):
        assert_array_equal(again.sample(30, rng=1), x)
        assert fingerprint(again) == fingerprint(inputs) != fingerprint(stated(81))
    fsens.Surrogate.from_data(x, x.sum(axis=1), inputs).save(tmp_path / "fit.json")
    fsens.Surrogate.load(tmp_path / "fit.json").save(tmp_path / "again.json")
    kept = json.loads((tmp_path / "again.json").read_text())["distributions"]
    assert kept == list(describe(inputs)["inputs"].values())
    options = {"rng": 1, "store": tmp_path / "store"}
    for _ in range(2):
        fsens.analyze_model(lambda x: x[:, 0], stated(), 500, groups={"a": [2]}, **options)
    with pytest.raises(ValueError, match="'high': 80"):
        fsens.analyze_model(lambda x: x[:, 0], stated(81), 500, **options)


def test_a_study_file_states_the_same(tmp_path):
    study, design = tmp_path / "study.toml", tmp_path / "design.csv"
    study.write_text('[inputs.load]\ndistribution = "Gumbel"\nmean = 50\ncov = 0.2\nhigh = 55\n')
    assert run("sample", study, "-n", 20, "--seed", 1, "-o", design)[0] == 0
    assert run("sample", study, "-n", 40, "--extend", "-o", design)[0] == 0
    inputs = fsens.Inputs({"load": fsens.distribution("gumbel", mean=50, std=10, high=55)})
    assert_array_equal(
        np.loadtxt(design, delimiter=",", skiprows=1)[:, 1:], inputs.sample(40, rng=1)
    )
    study.write_text('[inputs.a]\ndistribution = "weibull"\nmean = 0\nstd = 1\n')
    assert "input 'a': mean is 0" in refusal("sample", study, "-n", 3)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("gumble", {"mean": 1, "std": 1}, "'gumbel'"),
        ("gumbel", {"mean": 1}, "one of std and cov"),
        ("gumbel", {"mean": 1, "std": 1, "cov": 1}, "one of std and cov"),
        ("gumbel", {"mean": 0, "cov": 1}, "pass std"),
        ("gamma", {"mean": -1, "std": 1}, "above 0"),
        ("gamma", {"mean": 1, "cov": "10%"}, "pass a number"),
        ("weibull", {"mean": 1, "cov": 1e-9}, "check their units"),
        ("weibull", {"shape": 2, "scale": 1}, "weibull_min"),
        ("beta", {"mean": 0.5, "std": 0.1}, "its parameters are a, b"),
        ("cauchy", {"mean": 0, "std": 1}, "do not fix"),
        ("normal", {"mean": 0, "std": 1, "low": 2, "high": 1}, "low is the smaller"),
        ("normal", {"mean": 0, "std": 1, "low": 50}, "no probability"),
        ("normal", {"mean": 0, "std": 1, "low": np.nan}, "finite"),
        ("gamma", {"a": 2, "high": -1}, "no probability"),
        ("poisson", {"mu": 2, "low": 0.2, "high": 0.8}, "no probability"),
        (stats.norm(), {"mean": 1}, "no parameter 'mean'"),
        (stats.norm, {"low": 1}, "call it"),
    ],
)
def test_refusals(name, parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fsens.distribution(name, **parameters)
