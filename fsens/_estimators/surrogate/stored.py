"""A fit of some outputs as plain numbers, from the values of the inputs to those of the outputs.

Saved surrogates hold these records, so their meaning is fixed, however fits come to be made.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from fsens._base.arrays import Array, Floats
from fsens._base.formats import numbers_in, positions_in, records_in, require
from fsens._estimators.surrogate.metamodel import Metamodel, Output
from fsens._estimators.surrogate.training import Training
from fsens._gp.stored import Reach, model_record, read_model
from fsens._inputs.fitted.warps import Warp
from fsens._inputs.laws import normal_quantile

_BEYOND = 3.0  # standard deviations past the runs, to which a warped prediction is believed
_FAR = 1e300  # stands for an open end, which JSON cannot hold
_UNSEEN = -1.0  # the feature of a category that no run holds
_NORMAL_SIZES = 1000  # stand for the errors that the components leave over


def fit_record(fit: Metamodel, training: Training, x: Floats, columns: Sequence[int]) -> Any:
    """`x` has the inputs of the training's runs, and `columns` the places of their outputs."""
    features, scales = training.features, []
    for i, values in enumerate(x[training.rows].T):
        if features.is_category[i]:
            seen, first = np.unique(values, return_index=True)
            own = features.of_runs[i, first]
            scales.append({"categories": seen.tolist(), "features": own.tolist()})
        else:
            scales.append(asdict(features.warps[i]))
    ys = [training.runs.outputs[output.column].values[training.rows] for output in fit.outputs]
    left_over = np.zeros(len(ys))
    if not fit.is_plain:
        latent = np.array([output.latent for output in fit.outputs])
        left_over = (latent - fit.loadings @ np.linalg.lstsq(fit.loadings, latent)[0]).std(axis=1)
    return {
        "scales": scales,
        "models": list(map(model_record, fit.components)),
        "outputs": [columns[output.column] for output in fit.outputs],
        "loadings": fit.loadings.tolist(),
        "left_over": left_over.tolist(),
        "links": list(map(_link_record, fit.outputs, ys)),
    }


def _link_record(output: Output, y: Floats) -> dict[str, Any]:
    atoms, latent, beyond = output.atoms, output.warp(y), _BEYOND
    values = y[np.abs(np.subtract.outer(atoms.values, latent)).argmin(axis=1)]  # to the last bit
    if output.warp.width is None:
        beyond = _FAR
    return asdict(output.warp) | {
        "limits": [latent.min() - beyond, latent.max() + beyond],
        "point_masses": values.tolist(),
        "ranges": np.clip([atoms.low, atoms.high], -_FAR, _FAR).tolist(),
    }


def _warp(record: Mapping[str, Any]) -> Warp:
    centre, mean, spread = (float(numbers_in(record, key)) for key in ("centre", "mean", "spread"))
    width = None if record.get("width", 0) is None else float(numbers_in(record, "width"))
    require(spread > 0, "spread")
    require(width is None or width > 0, "width")
    return Warp(centre, width, mean, spread)


class _Categories:
    def __init__(self, record: Mapping[str, Any]) -> None:
        self._seen = numbers_in(record, "categories", None)
        self._features = numbers_in(record, "features", len(self._seen), least=0)
        require(len(self._seen) > 0 and bool((np.diff(self._seen) > 0).all()), "categories")

    def __call__(self, x: Floats) -> Floats:
        nearest = np.minimum(self._seen.searchsorted(x), len(self._seen) - 1)
        return np.where(self._seen[nearest] == x, self._features[nearest], _UNSEEN)


class _Link:
    """From latent values to those of an output."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.warp, self._limits = _warp(record), numbers_in(record, "limits", 2)
        self._masses = numbers_in(record, "point_masses", None)
        self._low, self._high = numbers_in(record, "ranges", 2, len(self._masses))
        require(self._limits[0] < self._limits[1], "limits")
        require(bool((np.diff(self._high) >= 0).all()), "ranges")

    def __call__(self, latent: Floats) -> Floats:
        y = self.warp.inverse(np.clip(latent, *self._limits))
        if not len(self._masses):
            return y
        k = np.minimum(self._high.searchsorted(latent, "right"), len(self._masses) - 1)
        return np.where((self._low[k] <= latent) & (latent < self._high[k]), self._masses[k], y)


class StoredFit:
    """Its methods take finite (points, inputs) values, and return (outputs, points) ones."""

    def __init__(self, record: Mapping[str, Any], inputs: int, outputs: int) -> None:
        scales = records_in(record, "scales")
        require(len(scales) == inputs, "scales")
        self._is_category: Array = np.array(["categories" in scale for scale in scales])
        self._scales = [_Categories(s) if "categories" in s else _warp(s) for s in scales]
        self._models = [read_model(own, self._is_category) for own in records_in(record, "models")]
        self.outputs = positions_in(record, "outputs", outputs)
        self.links = list(map(_Link, records_in(record, "links")))
        require(0 < len(self.links) == len(self.outputs), "links")
        self._loadings = numbers_in(record, "loadings", len(self.outputs), len(self._models))
        self._left_over = numbers_in(record, "left_over", len(self.outputs), least=0)

    def _features(self, x: Floats) -> Floats:
        return np.array([scale(line) for scale, line in zip(self._scales, x.T, strict=True)])

    def latent(self, x: Floats) -> Floats:
        features, total = self._features(x), np.zeros((len(self.outputs), len(x)))
        for loadings, model in zip(self._loadings.T, self._models, strict=True):
            total += np.outer(loadings, model.mean(features))
        return total

    def margin(self, x: Floats, reach: Reach) -> Floats:
        """Of the latent values. At an unseen category it is at least the spread of all runs."""
        features = self._features(x)
        margins = np.array([model.margin(features, reach) for model in self._models])
        normal = reach(normal_sizes(_NORMAL_SIZES))
        squares = self._loadings**2 @ margins**2 + (normal * self._left_over[:, None]) ** 2
        is_unseen = (features[self._is_category] == _UNSEEN).any(axis=0)
        return np.asarray(np.sqrt(squares + is_unseen * normal**2))

    def is_far(self, x: Floats, runs: Floats) -> Array:
        """Whether a feature of each point lies further beyond the runs than they span."""
        features, seen = (self._features(own)[~self._is_category].T for own in (x, runs))
        low, high = seen.min(axis=0), seen.max(axis=0)
        return np.asarray(((features < 2 * low - high) | (features > 2 * high - low)).any(axis=1))

    def values(self, latent: Floats) -> Floats:
        return np.array([link(line) for link, line in zip(self.links, latent, strict=True)])


def normal_sizes(count: int) -> Floats:
    """The sizes of that many standard normal numbers, which cut their distribution evenly."""
    return normal_quantile((1 + np.arange(1, count + 1) / (count + 1)) / 2)
