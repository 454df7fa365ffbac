"""Sentences and pictures for one output, from what its table rests on: the runs or a surrogate."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._divergence import divergences
from fsens._drawing.canvas import Axes
from fsens._drawing.pairs import draw_densities, draw_failed, draw_profile
from fsens._drawing.predictions import draw_predictions
from fsens._drawing.runs import draw_runs
from fsens._estimators.copula.profile import profile
from fsens._estimators.protocol import Options
from fsens._report.directions import direction, in_failures
from fsens._report.failures import draw_near_limit, draw_settling
from fsens._report.pictures import image_html
from fsens._result import Result
from fsens._result.ranking import rank

_SIZE = (4.4, 3.3)
_AGREES = 0.25  # a profile is shown if its mean is within this share of the index, or its interval


class Explanation:
    def __init__(
        self, result: Result, output: int, runs: Runs, options: Options | None, most: int
    ) -> None:
        self._result, self._output, self._options = result, output, options
        column, self._ranked = runs.outputs[output], rank(result, output)
        self._runs = replace(runs, outputs=(column,))
        self._limit = limit = options.limit if options else None
        views = (options and options.views) or {}
        self._view = view = views.get(column.name)
        self._is_drawn = bool(view and view.sample)
        # The cases are equally likely, and so are the failures.
        if view and view.sample:
            cases, self._effective_n = view.sample().valid("drop"), view.effective_n
        else:
            cases = replace(runs, outputs=(limit.of(column) if limit else column,)).valid("drop")
        fails = cases.outputs[0].values > 0
        self._failures = cases.take(fails) if limit else None
        self.cases = cases.take(~fails) if limit and self._is_drawn and limit.values else cases
        counted = len(cases if self._failures is None else self._failures)
        if not self._is_drawn:
            self._effective_n = counted * result.effective_n / result.n
        # Chosen runs crowd at a limit, so their trends are not the model's. A group has no column.
        is_fair = counted and (self._is_drawn or result.design != "adaptive")
        names = compress(self._ranked.names, self._ranked.significant & bool(is_fair))
        self._names = [name for name in names if name in runs.names][:most]

    def directions(self) -> list[str]:
        if (failures := self._failures) is None:
            return [direction(*_pair(self.cases, n), self._effective_n) for n in self._names]
        both = ((_pair(self.cases, n)[0], _pair(failures, n)[0]) for n in self._names)
        return [in_failures(*own, self._effective_n) for own in both]

    def fit_picture(self) -> list[str]:
        if (view := self._view) is None:
            return []
        name, by = self._runs.outputs[0].name, "predicted from the other runs"
        draw = partial(draw_predictions, exact=view.observed, predicted=view.left_out, name=name)
        return _images({f"The left-out predictions of {name}": partial(draw, by=by)})

    def pictures(self) -> Iterator[tuple[str, str, list[list[str]]]]:
        """Sections, each with a heading, a caption and rows of images."""
        limit, result = self._limit, self._result
        source = " The curves are the surrogate's, as the table is." * self._is_drawn
        if limit and self._options and all(n.code != "surrogate_used" for n in result.notes):
            whole = {"result": result, "output": self._output, "options": self._options}
            shown = {"How the estimate settled": partial(draw_settling, runs=self._runs, **whole)}
            order = Column("the order of the runs", np.arange(1.0, len(self._runs) + 1))
            shown |= self._near_limit(replace(self._runs, inputs=(order,)), order.name)
            caption = "The probability is worked out again from parts of the runs."
            yield "How sure the probability is", caption, [_images(shown)]
        if not self._names:
            return
        caption = (
            "The grey distribution is that of the input in all cases, and the red one that in the "
            "failures. The further they lie apart, the greater the index."
            if limit
            else "The first picture shows the runs. The second shows how the output is distributed "
            "when the input is held to certain values. A third, if the runs allow it, shows "
            "how far that departs from the grey distribution, along the input's whole range."
        )
        heading = f"How the leading {'inputs move' if self._names[1:] else 'input moves'} it"
        yield heading, caption + source, [_images(self._of_input(n)) for n in self._names]

    def _near_limit(self, runs: Runs, name: str) -> dict[str, Callable[..., Axes]]:
        x, y = _pair(runs, name)
        if not (self._limit and self._limit.values):
            return {}
        draw = partial(draw_near_limit, x=x, y=y, limit=self._limit)
        return {f"The runs of {y.name} and the limit, along {name}": draw}

    def _of_input(self, name: str) -> dict[str, Callable[..., Axes]]:
        x, y = _pair(self.cases, name)
        if self._failures is not None:
            draw = partial(draw_failed, x=x, failed=_pair(self._failures, name)[0])
            return self._near_limit(self._runs, name) | {f"{name}, given failure": draw}
        dots = _pair(self._runs, name) if self._is_drawn else None
        shown: dict[str, Callable[..., Axes]] = {
            f"The runs of {y.name} along {name}": partial(draw_runs, x=x, y=y, runs=dots),
            f"The distribution of {y.name}, given {name}": partial(draw_densities, x=x, y=y),
        }
        asked = self._options.divergences if self._options else divergences("delta")
        for f in [f for f in asked if f in self._result and not self._result.given][:1]:
            local, own = profile(x, y, f), self._ranked.indices[f.name]
            value, low, high = (a[self._ranked.names.index(name)] for a in vars(own).values())
            if (
                min(low, (1 - _AGREES) * value)
                <= local[1] @ local[2]
                <= max(high, (1 + _AGREES) * value)
            ):
                draw = partial(draw_profile, x=x, y=y, name=f.name, profile=local, index=value)
                shown[f"Where {name} moves {y.name}"] = draw
        return shown


def _pair(runs: Runs, name: str) -> tuple[Column, Column]:
    """That input and the output, in the runs that have both."""
    x, y = runs.inputs[runs.names.index(name)], runs.outputs[0]
    rows = np.isfinite(x.values) & np.isfinite(y.values)
    return x.take(rows), y.take(rows)


def _images(pictures: dict[str, Callable[..., Axes]]) -> list[str]:
    return [image_html(draw, _SIZE, text) for text, draw in pictures.items()]
