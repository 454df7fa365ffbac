"""How to switch off each correction of each estimator, and the study in which it should matter.

benchmarks/ablations.py scores them. The product has no option for this, so they are patches.
"""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from fsens._design.dependence import Dependence
from fsens._estimators.copula.cells import place_cells
from fsens._estimators.copula.fits import Fitting
from fsens._estimators.copula.intervals import intervals
from fsens._estimators.surrogate.comparison import Gap
from fsens._estimators.surrogate.correction import Corrected
from fsens._inputs.fitted.warps import Warp


@dataclass(frozen=True)
class Switch:
    patches: dict  # a dotted name, and what stands in for it
    family: str = "trees"  # of benchmarks/_tuning.py
    design: str = "random"  # of benchmarks/ablations.py
    runs: int = 128
    has_laws: bool = False  # the inputs' laws are passed


def within(module, **values):
    return {f"fsens.{module}.{name}": value for name, value in values.items()}


def _surrogate(module, **values):
    return within(f"_estimators.surrogate.{module}", **values)


def _correction(**values):
    return _surrogate("correction", **values)


def _fitted(module, **values):
    return within(f"_inputs.fitted.{module}", **values)


def _stated(patches, family="trees", **study):
    """With the laws passed, their own error does not hide the surrogate's."""
    return Switch(patches, family, has_laws=True, **study)


def _uncorrected(divergences, measured, *_):
    none = np.zeros(measured.value.shape)
    return Corrected(measured.value, measured.error + 1e-12, none, none[0] > 0)


def _unmeasured(training, outputs, options, baseline):
    return Gap(*np.full((3, *baseline.value.shape), np.nan), spares_runs=False)


def _line(x):
    return Warp().standardised(x)


SURROGATE = {
    "whole_correction": _stated(_surrogate("answers", corrected=_uncorrected)),
    "measured_gap": _stated(_surrogate("answers", measure_gap=_unmeasured), "stripes", runs=400),
    "missed_feature": _stated(_correction(_ODDS_OF_MISS=0), "stripes", runs=400),
    "share_of_runs": _stated(_correction(_RUNS_PENALTY=1e9), runs=512),
    "overlooked": _stated(_correction(_OVERLOOKED=0), "stripes", runs=400),
    "error_inflation": _stated(within("_gp.process", _MOST_INFLATION=1)),
    "gap_of_kinks": _stated(_correction(_GAP_OF_KINKS=0, _SPREAD_OF_KINKS=0), "kinks"),
    "takeover": _stated(_surrogate("answers", _POOR=2, _USELESS=3), "scatter"),
    "extrapolation": _stated(_correction(OF_UNSEEN=0), design="narrow"),
    "jumps": _stated(within("_gp.pieces", find_jump=lambda *_: None), "jumps"),
    "kinks": _stated(within("_gp.pieces", find_crease=lambda *_: None), "kinks"),
    "finer_quadrature": _stated(_surrogate("nested", _SPIKY=np.inf, _TOO_ROUGH=np.inf), "waves"),
    "further_terms": _stated(within("_gp.term_search", _MOST_ADDITIONS=0), "waves"),
    "pdd_rival": _stated(_surrogate("choice", _PDD_RUNS=()), "waves", runs=60),
    "point_masses": _stated(within("_gp.observations", _ATOM_SHARE=2), "floors"),
    "output_warp": _stated(
        within("_gp.observations", unskewing_warp=_line, candidate_warps=lambda y: [_line(y)])
        | within("_gp.creases", candidate_warps=lambda y, bends: [_line(y)]),
        "skewed",
    ),
    "input_warps": _stated(_fitted("input_scales", unskewing_warp=_line), "skewed"),
    "clusters": _stated(_surrogate("training.Training", _clusters=None), design="saltelli"),
    "tilted_points": _stated(
        _surrogate("pick_freeze._Freezer", best_tilt=lambda _: None), "skewed"
    ),
    "first_order_of_runs": _stated(_surrogate("shares", _with_runs=lambda own, *_: own), "stripes"),
    "simple_laws": Switch(
        _fitted("empirical", _NORMAL_MISFIT=1e-9, _UNIFORM_MISFIT=1e-9), "smooth"
    ),
    "cut_laws": Switch(_fitted("empirical", _CUTS=()), "saturating"),
    "strata": Switch(_fitted("joint_law", is_stratified=lambda _: False), "smooth", "lhs"),
    "gaps_in_laws": Switch(_fitted("empirical", _GAP_LEVEL=0), "two_modes"),
    "weak_links": Switch(
        _fitted("joint_law.Sampling", unused_correlation=property(lambda _: None, lambda *_: None)),
        "weak_links",
    ),
    "sparse_correlation": Switch(
        _fitted("correlation", sparse_correlation=lambda observed, runs: observed), "smooth"
    ),
}


def _copula(module, **values):
    return within(f"_estimators.copula.{module}", **values)


def _diagnosed(**findings):
    return within("_design.diagnosis.Diagnosis", **findings)


def _unwidened(*fields):
    """The intervals, with those fields of the records at 0."""

    def without(fits, *rest):
        for name in fields:
            (fits if name in fits.array.dtype.names else fits.index).array[name] = 0
        return intervals(fits, *rest)

    return _copula("method", intervals=without)


def _unscored(*arguments):
    return replace(place_cells(*arguments), scores=None)


def _unshrunk(fits, p_value, *rest):
    return intervals(fits, 0 * p_value, *rest)[0], *intervals(fits, p_value, *rest)[1:]


INDEPENDENT = _diagnosed(dependence=Dependence())
COPULA = {
    "near_repeats": Switch(INDEPENDENT, design="near_repeats", runs=2048),
    "shared_values": Switch(INDEPENDENT, design="saltelli", runs=2048),
    "chains": Switch(INDEPENDENT, design="chain", runs=4096),
    "normal_pilot": Switch(_copula("method", place_cells=_unscored), "strong_links", runs=1024),
    "curves": Switch(_copula("curves", _LEAST_SHARE=2), "kinks", runs=1024),
    "dispersion": Switch(
        _copula("method", Fitting=lambda forms, threads, _: Fitting(forms, threads)),
        design="sobol",
        runs=1024,
    ),
    "polynomial_control": Switch(_copula("aliases", _UNEXPLAINED=0), "smooth", "sobol", 1024),
    "fine_patterns": Switch(
        _copula("aliases.Aliases", _checked=lambda _, fit, *__: fit), "waves", "sobol", 1024
    ),
    "edge": Switch(_unwidened("edge", "hidden"), "smooth", runs=8192),
    "shrinkage": Switch(_copula("method", intervals=_unshrunk)),
    "thickness": Switch(_unwidened("thickness"), "kinks", runs=1024),
    "singular": Switch(_unwidened("singular"), "kinks", runs=1024),
    "bandwidth_sensitivity": Switch(_unwidened("bandwidth_sensitivity"), runs=1024),
    "dead_zone_noise": Switch(_unwidened("dead_zone_noise"), runs=1024),
}

# By the name that `method=` takes.
SWITCHES = {"copula": COPULA, "surrogate": SURROGATE}


@contextmanager
def switched_off(switch):
    """A name that no longer exists is an error, so a switch cannot go stale unseen."""
    with ExitStack() as stack:
        for name, value in switch.patches.items():
            stack.enter_context(mock.patch(name, value))
        yield
