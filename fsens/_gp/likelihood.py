"""Fits a Gaussian process's parameters by their posterior mode.

Each step is one of average-information scoring with Levenberg's damping, which needs about
fifteen factorisations in all.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from fsens._base.arrays import Array, Floats
from fsens._base.cached import cached_property
from fsens._gp.covariance import Covariance, Sites
from fsens._gp.observations import Target
from fsens._kernels import surrogate as kernels

# Variances are shares of the output's, and length scales are in standard deviations of an input.
LEVEL_VARIANCE = 4.0  # of the constant term
LEAST_NOISE = 1e-6  # keeps the matrix well enough conditioned to invert

# The prior. A steady pull on each log variance and each interaction's log inverse length scale
# switches off what the runs do not ask for; the rest keeps the search among functions that the runs
# can resolve.
_PULL = 0.2
_LARGE_VARIANCE, _LARGE_INVERSE_LENGTH = 100.0, 4.0
_USUAL_INVERSE_LENGTH, _LENGTH_SPREAD = 0.5, 1.5

_MOST_STEPS, _LONG_STEP, _LONGEST_STEP = 40, 2.5, 3.0
_LEAST_DAMPING = 0.1
_SWEEPS = 4  # of expectation propagation, for runs that are new to it
_SETTLED = 0.3  # nats; a smaller gain moves no prediction by a visible share of its error
_IDLE = 0.1  # degrees of freedom; a parameter that spends fewer, and is falling, is dropped


@dataclass(frozen=True)
class Posterior:
    """The process given the runs, at one setting of its parameters."""

    runs: Sites
    target: Target
    covariance: Covariance
    noise: float

    @cached_property
    def _factor(self) -> Floats | None:
        """Cholesky's upper one. Only that triangle counts."""
        runs, matrix = self.runs, self.covariance.among(self.runs)
        noise = np.full(len(runs), LEAST_NOISE + self.noise) + self.target.variances
        is_positive = kernels.factorise(matrix, LEVEL_VARIANCE, noise, runs.isa, runs.threads)
        return matrix.T if is_positive else None

    def solve(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._factor, right)[0])

    def whitening(self) -> Floats:
        """A matrix that gives the inverse covariance when multiplied by its own transpose."""
        return np.asarray(np.triu(lapack.dtrtri(self._factor)[0]))

    @cached_property
    def weights(self) -> Floats:
        return self.solve(self.target.values)

    @cached_property
    def inverse(self) -> Floats:
        assert self._factor is not None
        return kernels.invert(self._factor.T, self.runs.isa, self.runs.threads)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each run's value, given the runs of other clusters."""
        return self._without(self.runs.blocks)

    def _without(self, blocks: list[Array]) -> tuple[Floats, Floats]:
        variances = 1 / self.inverse.diagonal()
        errors = self.weights * variances
        for rows in blocks:
            covariances = np.linalg.inv(self.inverse[rows[:, :, None], rows[:, None]])
            errors[rows] = np.einsum("kij,kj->ki", covariances, self.weights[rows])
            variances[rows] = covariances.diagonal(axis1=1, axis2=2)
        own = np.maximum(variances - self.target.variances, LEAST_NOISE)
        return self.target.values - errors, own

    def adapted_target(self) -> Target:
        """Expectation propagation leaves out one run at a time, whatever the clusters."""
        return self.target.adapted(self.inverse, *self._without([]))

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of new runs with those (inputs, points) features."""
        across = self.covariance.between(features, self.runs) + LEVEL_VARIANCE
        known = solve_triangular(self._factor, across.T, trans="T", check_finite=False)
        prior = LEVEL_VARIANCE + sum(term.variance for term in self.covariance.terms)
        unknown = np.maximum(prior - np.einsum("np,np->p", known, known), 0)
        return across @ self.weights, unknown + self.noise + LEAST_NOISE

    @cached_property
    def _prior(self) -> tuple[float, Floats, Floats]:
        """Minus the log of the prior, and its two derivatives by each log parameter."""
        terms, values = self.covariance.terms, self.covariance.parameters
        are_alone = [len(term.inputs) == 1 for term in terms for _ in term.inputs]
        is_single = np.array([False] * len(terms) + are_alone, dtype=bool)
        large = values / _LARGE_INVERSE_LENGTH
        large[: len(terms)] = values[: len(terms)] / _LARGE_VARIANCE
        logs = np.log(values)
        gap = is_single * (logs - np.log(_USUAL_INVERSE_LENGTH)) / _LENGTH_SPREAD
        pull = _PULL * ~is_single
        slope = pull + large + gap / _LENGTH_SPREAD
        cost = float(pull @ logs + large.sum() + gap @ gap / 2)
        return cost, np.append(slope, 0), np.append(large + is_single / _LENGTH_SPREAD**2, 0)

    @cached_property
    def cost(self) -> float:
        """Minus the log of the posterior density."""
        if self._factor is None:
            return np.inf
        misfit = self.target.values @ self.weights / 2 + np.log(self._factor.diagonal()).sum()
        return float(misfit) + self._prior[0]

    @property
    def evidence(self) -> float:
        """The sum of the log densities of the runs, each predicted by the others."""
        return float(self.target.log_predictive(*self.left_out).sum())

    def settled(self) -> "Posterior":
        """With enough noise to be factorised, and with its ranges turned into observations."""
        posterior = self
        while not np.isfinite(posterior.cost) and posterior.noise < 1:
            posterior = replace(posterior, noise=10 * posterior.noise)
        for _ in range(_SWEEPS if self.target.has_ranges else 0):
            posterior = replace(posterior, target=posterior.adapted_target())
        return posterior

    @cached_property
    def scoring(self) -> tuple[Floats, Floats, Floats]:
        """The cost's gradient, the runs' information and the degrees of freedom, noise last."""
        products, traces = self.covariance.derivatives(self.runs, self.weights, self.inverse)
        products = np.column_stack([products, self.noise * self.weights])
        traces = np.append(traces, self.noise * self.inverse.trace())
        gradient = (traces - self.weights @ products) / 2 + self._prior[1]
        return gradient, products.T @ (self.inverse @ products) / 2, np.abs(traces)

    @property
    def fitted_parameters(self) -> float:
        """How many parameters the runs have set, rather than the prior."""
        information = self.scoring[1]
        total = information + np.diag(self._prior[2] + 1)
        return float(np.linalg.solve(total, information).trace())

    def stepped(self, damping: float) -> "Posterior":
        gradient, information, _ = self.scoring
        # A steep parameter is damped by itself, lest it cut short the steps of all the others.
        restraint = damping + np.abs(gradient) / _LONG_STEP * np.sqrt(max(damping, 1))
        step = np.linalg.solve(information + np.diag(self._prior[2] + restraint), -gradient)
        factors = np.exp(step * min(1, _LONGEST_STEP / (np.abs(step).max() or 1)))
        covariance = self.covariance.with_parameters(self.covariance.parameters * factors[:-1])
        noise = max(self.noise * factors[-1], LEAST_NOISE)
        return replace(self, covariance=covariance, noise=noise)

    def without_idle(self) -> Covariance:
        gradient, _, freedom = self.scoring
        is_idle = ((freedom < _IDLE) & (gradient > 0)).tolist()
        terms, are_idle = [], iter(is_idle[len(self.covariance.terms) :])
        for term, idle in zip(self.covariance.terms, is_idle, strict=False):
            kept = [i for i in term.inputs if not next(are_idle)]
            if not idle and (kept or len(term.inputs) == 1):
                terms.append(term.factor(kept or term.inputs, term.variance))
        return Covariance(terms)


def climb(start: Posterior, most_steps: int = _MOST_STEPS) -> Posterior:
    """The mode that is reached from `start`, with the target adapting on the way."""
    best, damping, calm = start, 1.0, 0
    for _ in range(most_steps):
        trial = best.stepped(damping)
        gain = best.cost - trial.cost
        if not gain > 0:
            damping *= 8
            if gain > -_SETTLED and calm:
                break
            continue
        damping, calm = max(damping / 3, _LEAST_DAMPING), (calm + 1) * (gain < _SETTLED)
        best = _adapted(trial)
        if calm == 2:
            break
    return best


def _adapted(posterior: Posterior) -> Posterior:
    target = posterior.adapted_target()
    covariance = posterior.without_idle()
    has_all = len(covariance.parameters) == len(posterior.covariance.parameters)
    if target is posterior.target and has_all:
        return posterior
    changed = replace(posterior, target=target, covariance=covariance)
    return changed if np.isfinite(changed.cost) else posterior
