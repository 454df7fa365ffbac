"""The variable in which an input's functions are polynomials: its value, normal score or rank.

Polynomials in a wide lognormal's value span too little, so no order converges. Those in its score,
which is its logarithm, span every function of finite variance. Those in its rank are bounded too.
"""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Floats
from fsens._inputs import Inputs
from fsens._inputs.joint import copula_correlation, marginal_laws
from fsens._inputs.laws import Law, Normal, Uniform, normal_cdf

SCALES = ("value", "score", "rank")

_LAWS = {"score": Normal(0, 1), "rank": Uniform(0, 1)}
_LARGEST_SCORE = 8.0  # a chance of 1e-15; beyond its law's range, an input counts as this far out


def scales_to_try(inputs: Inputs) -> list[tuple[str, ...]]:
    """Values first. Only laws with a tail have others, since bounded ones converge as they are."""
    laws = marginal_laws(inputs)
    tailed = list(map(_has_tail, laws))
    scores = tuple(
        "score" if tail and not isinstance(law, Normal) else "value"
        for law, tail in zip(laws, tailed, strict=True)
    )
    ranks = tuple("rank" if tail else "value" for tail in tailed)
    return list(dict.fromkeys([("value",) * len(laws), scores, ranks]))


def _has_tail(law: Law) -> bool:
    if law.discrete or "distribution" not in law.describe():
        return False  # a law that is saved as a table would come back with other scores
    return not np.isfinite(law.from_uniform(np.array([0.0, 1.0]))).all()


def rescaled_inputs(inputs: Inputs, scales: Sequence[str]) -> Inputs:
    """The joint law of the variables. A rising transform keeps the copula."""
    if all(scale == "value" for scale in scales):
        return inputs
    laws = map(_LAWS.get, scales, marginal_laws(inputs))
    return Inputs(
        dict(zip(inputs.names, laws, strict=True)), correlation=copula_correlation(inputs)
    )


def rescaled_points(x: Floats, inputs: Inputs, scales: Sequence[str]) -> Floats:
    if all(scale == "value" for scale in scales):
        return x
    x = x.copy(order="F")
    for column, law, scale in zip(x.T, marginal_laws(inputs), scales, strict=True):
        if scale != "value":
            scores = np.clip(law.score(column), -_LARGEST_SCORE, _LARGEST_SCORE)
            column[:] = scores if scale == "score" else normal_cdf(scores)
    return x
