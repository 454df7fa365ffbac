"""Sentences and pictures for one output, from what its table rests on: the runs or a surrogate."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, compress

import numpy as np

from fsens import plot
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._data.weights import effective_count, resampled
from fsens._divergence import divergences
from fsens._drawing.canvas import Axes
from fsens._drawing.pairs import agrees, draw_densities, draw_failed, draw_profile
from fsens._drawing.runs import draw_runs
from fsens._estimators.protocol import Options
from fsens._report.directions import direction, in_failures
from fsens._report.failures import draw_near_limit, draw_settling
from fsens._report.pictures import image_html
from fsens._result import Result
from fsens._result.ranking import rank

_SIZE = (4.4, 3.3)
_FEW_RUNS = 30  # effective ones; a few heavy runs show no distribution
_AGREES = 0.25  # a profile is shown if its mean is within this share of the index, or its interval
_OF_FAILURES = (
    "The grey distribution is that of the input in all cases, and the orange one that in the "
    "failures. The further they lie apart, the greater the index."
)
_OF_RUNS = (
    "The first picture shows the runs. The second shows how the output is distributed when the "
    "input is held to certain values. A third, if the runs allow it, shows how far that departs "
    "from the grey distribution, along the input's whole range."
)

Pictures = dict[str, Callable[..., Axes]]  # by their descriptions


class Explanation:
    def __init__(
        self, result: Result, output: int, runs: Runs, options: Options | None, most: int
    ) -> None:
        self._result, self._output, self._options = result, output, options
        column, self._ranked = runs.outputs[output], rank(result, output)
        self._runs = replace(runs, outputs=(column,))
        self._limit = limit = options.limit if options else None
        self._view = view = options.views.get(column.name) if options and options.views else None
        self._is_drawn = bool(view and view.sample)
        # The cases are equally likely, and so are the failures.
        if view and view.sample:
            cases, self._effective_n = view.sample().valid("drop"), view.effective_n
        else:
            cases = replace(runs, outputs=(limit.of(column) if limit else column,)).valid("drop")
            self._effective_n = len(cases) * result.effective_n / result.n
        weights = np.ones(len(cases)) if cases.weights is None else cases.weights
        fails, self._failures = (cases.outputs[0].values > 0) & (weights > 0), None
        if limit and fails.any():
            self._failures = resampled(cases.take(fails))
            share = (
                1 if self._is_drawn else effective_count(weights[fails]) / effective_count(weights)
            )
            self._effective_n *= min(share, 1)
        self.cases = resampled(
            cases.take(~fails) if limit and limit.values and self._is_drawn else cases
        )
        # Chosen runs crowd at a limit, so their trends are not the model's. A group has no column.
        is_fair = (self._is_drawn or result.design != "adaptive") and (fails.any() or not limit)
        is_fair &= cases.weights is None or result.effective_n >= _FEW_RUNS
        names = compress(self._ranked.names, self._ranked.significant & bool(is_fair))
        columns = set(runs.names).difference(result._members or ())
        self._names = [name for name in names if name in columns][:most]

    def directions(self) -> list[str]:
        if (failures := self._failures) is None:
            return [direction(*_pair(self.cases, n), self._effective_n) for n in self._names]
        both = ((_pair(self.cases, n)[0], _pair(failures, n)[0]) for n in self._names)
        return [in_failures(*own, self._effective_n) for own in both]

    def fit_pictures(self) -> list[str]:
        view, name = self._view, self._runs.outputs[0].name
        if view is None or len(np.unique(view.observed)) <= 2:
            return []
        draw = partial(plot.surrogate, lambda _: view.left_out, None, {name: view.observed})
        return _images({f"The left-out predictions of {name}": draw})

    def pictures(self) -> Iterator[tuple[str, str, list[list[str]]]]:
        """Sections, each with a heading, a caption and rows of images."""
        limit, options, runs, result = self._limit, self._options, self._runs, self._result
        shown: Pictures = {}
        if limit and options and all(note.code != "surrogate_used" for note in result.notes):
            shown["How the estimate settled"] = partial(
                draw_settling, result, self._output, runs, options
            )
            if limit.values:
                shown["The runs and the limit"] = partial(draw_near_limit, runs.outputs[0], limit)
            caption = "The probability is worked out again from parts of the runs."
            yield "How sure the probability is", caption, [_images(shown)]
        if self._names:
            heading = f"How the leading {'inputs move' if self._names[1:] else 'input moves'} it"
            source = " The curves are the surrogate's, as the table is." * self._is_drawn
            source += " The runs count by their weights." * (runs.weights is not None)
            rows = [_images(self._of_input(name)) for name in self._names]
            rows = [list(chain(*rows))] if limit else rows
            yield heading, (_OF_FAILURES if limit else _OF_RUNS) + source, rows

    def _of_input(self, name: str) -> Pictures:
        x, y = _pair(self.cases, name)
        if self._failures is not None:
            failed = _pair(self._failures, name)[0]
            return {f"{name}, given failure": partial(draw_failed, x=x, failed=failed)}
        dots = _pair(resampled(self._runs.valid("drop")), name) if self._is_drawn else None
        shown: Pictures = {
            f"The runs of {y.name} along {name}": partial(draw_runs, x=x, y=y, runs=dots),
            f"The distribution of {y.name}, given {name}": partial(draw_densities, x=x, y=y),
        }
        asked = self._options.divergences if self._options else divergences("delta")
        for f in [f for f in asked if f in self._result and not self._result.given][:1]:
            own, row = self._ranked.indices[f.name], self._ranked.names.index(name)
            value, margin = own.value[row], (own.high[row] - own.low[row]) / 2
            if agrees(x, y, f, value, max(_AGREES * value, margin)):
                draw = partial(draw_profile, x=x, y=y, divergence=f, index=value)
                shown[f"Where {name} moves {y.name}"] = draw
        return shown


def _pair(runs: Runs, name: str) -> tuple[Column, Column]:
    """That input and the output, in the runs that have both."""
    x, y = runs.inputs[runs.names.index(name)], runs.outputs[0]
    rows = np.isfinite(x.values) & np.isfinite(y.values)
    return x.take(rows), y.take(rows)


def _images(pictures: Pictures) -> list[str]:
    return [image_html(draw, _SIZE, text) for text, draw in pictures.items()]
