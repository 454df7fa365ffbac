"""What a user must be told of the runs that a PDD was fitted to, and of its laws."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.checks import listing
from fsens._inputs import Inputs
from fsens._inputs.joint import marginal_laws
from fsens._inputs.laws import Atoms, Law, Lognormal, normal_cdf

_MOST_UNSEEN = 0.05  # of one input's law; normal runs within two sigma still pass
_CHANCE = 1e-3  # that runs from the right laws get the note
_WIDE_SIGMA = 0.4  # beyond it, a tenth of a lognormal lies below the Gauss points of order 3


def unseen_shares(x: Floats, inputs: Inputs) -> Floats:
    """For each input, the probability beyond its runs; or 0 if that is small, or may be chance."""
    from scipy.special import betainc

    shares = np.array(list(map(_beyond, marginal_laws(inputs), x.T)))
    if shares.max() <= _MOST_UNSEEN:
        return np.zeros_like(shares)
    # Beyond the ends of n random runs lies a Beta(2, n - 1) share of their law.
    chances = betainc(max(len(np.unique(x, axis=0)) - 1, 1), 2, 1 - shares)
    return np.where((shares > _MOST_UNSEEN) & (chances < _CHANCE / len(inputs)), shares, 0)


def _beyond(law: Law, values: Floats) -> float:
    low, high = values.min(), values.max()
    if isinstance(law, Atoms):
        inside = (law.values >= low) & (law.values <= high)
        seen = inside if law.labels is None else np.isin(law.values, values)
        return min(float(law.probabilities[~seen].sum()), 1)
    below, above = law.score(np.array([np.nextafter(low, -np.inf), high]))
    return min(float(normal_cdf(np.array([below, -above])).sum()), 1)


def unseen_notes(x: Floats, inputs: Inputs) -> list[str]:
    shares = unseen_shares(x, inputs)
    if not shares.any():
        return []
    covered = listing(
        f"{1 - shares[i]:.0%} of the law of {inputs.names[i]!r}" for i in np.flatnonzero(shares)
    )
    return [
        f"The runs cover only {covered}, so the PDD surrogate is extrapolated over the rest. "
        "Check the laws, or add runs that reach their ends."
    ]


def wide_lognormal_notes(inputs: Inputs) -> list[str]:
    """For a poor fit by quadrature, which a higher order would not mend."""
    wide = [
        repr(name)
        for name, law in zip(inputs.names, marginal_laws(inputs), strict=True)
        if isinstance(law, Lognormal) and law.sigma > _WIDE_SIGMA
    ]
    if not wide:
        return []
    return [
        f"Polynomials in a wide lognormal input ({listing(wide)}) need not converge at any order. "
        'Fit the surrogate to a sample with PDD.from_data, or use method="surrogate": both take '
        "logarithms where that helps."
    ]
