"""A quick regression on all inputs. What some of them explain, no polynomial of the others can."""

from collections.abc import Sequence

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._data.ranks import Ranked, drawn_order
from fsens._design.evidence import PROOF
from fsens._estimators.copula.features import Features, with_ridge
from fsens._estimators.copula.polynomial import FITTING_ROWS, targets_of

_FUNCTIONS = 3  # of each input: its normal score, a parabola and its rank
_ROWS_FOR_EACH = 4


class MainEffects:
    def __init__(self, inputs: Sequence[Ranked]) -> None:
        features = Features.simplest([], 0).with_single(inputs, _FUNCTIONS)
        self._rows, self._owners = drawn_order(inputs)[:FITTING_ROWS], features.terms[:, 0, 0]
        self._is_sound = len(features) * _ROWS_FOR_EACH <= len(self._rows)
        if self._is_sound:
            self._lines = Features.joined(features).at(self._rows).astype(np.float64)
            self._gram = with_ridge(self._lines @ self._lines.T)
            self._inverse = np.linalg.inv(self._gram)

    def share_beyond(self, places: Array, outputs: Sequence[Ranked]) -> Floats:
        """The least share of each output that the inputs not in its column of `places` explain."""
        if not self._is_sound:
            return np.zeros(len(outputs))
        n, is_beyond = len(self._rows), (self._owners != places[..., None]).all(axis=0)
        is_beyond = np.insert(is_beyond, 0, False, axis=1)[:, None]
        moments = targets_of(outputs, self._rows).take(self._rows, axis=-1) @ self._lines.T
        weights = moments @ self._inverse
        # A bound on what their terms add to the others'. It is tight if the inputs are independent.
        trial = is_beyond * ((is_beyond * weights) @ self._gram)
        added = np.square((trial * weights).sum(axis=-1))
        added /= (trial * (trial @ self._inverse)).sum(axis=-1) + 1e-300
        noise = (n - (weights * moments).sum(axis=-1)) / (n - len(self._lines))
        terms = is_beyond.sum(axis=-1)
        return np.asarray((added - (terms + PROOF * np.sqrt(2 * terms)) * noise).min(axis=1) / n)
