"""Which way an input pushes an output, in a sentence."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._data.columns import Column
from fsens._drawing.canvas import number_text, numbers_text, value_text
from fsens._drawing.scales import scale_for
from fsens._drawing.steps import Steps, event_of, steps_for

# A rise or a fall is named if it is so many standard errors of one step, and so large a share of
# the whole range. Noise alone spans under 4.5 errors over 24 steps, 9 times in 10.
_ERRORS, _SHARE = 4.5, 0.2
_FEW_STEPS = 3
_WIDER = 1.8  # a spread that changes by less than this factor is not named


def direction(x: Column, y: Column, effective_n: float = np.inf) -> str:
    """A weak trend may show only in a few full steps, and a wave only in many."""
    n, spread = min(max(effective_n, 1), len(x.values)), None
    inflation, describe = np.sqrt(len(x.values) / n), _of_event
    if event_of(y) is None:
        is_shown = scale_for(y.values).shows(y.values)  # placeholders are no values of the output
        x, y, describe = x.take(is_shown), y.take(is_shown), _of_values
        spread = _spread(x, steps := Steps.of(x, y.values, steps_for(n)), steps_for(n), inflation)
    if found := describe(x, y, steps_for(n), inflation) or describe(x, y, _FEW_STEPS, inflation):
        return found + (f" Its spread {spread}." if spread in ("widens", "narrows") else "")
    if spread:
        return _sentence(x, steps, f"the spread of {y.name}", spread)
    return f"These runs show no plain rise or fall along {x.name}."


def in_failures(x: Column, failed: Column, effective_n: float) -> str:
    """Where an input lies in the cases that fail. The bar is that of Kolmogorov's test at 0.1%."""
    values = np.unique(np.r_[x.values, failed.values])
    usual, own = (
        np.sort(c.values).searchsorted(values, "right") / len(c.values) for c in (x, failed)
    )
    bar, opening = 1.95 / np.sqrt(max(effective_n, 1)), "Failure comes with"
    if x.levels is not None:
        usual, own = np.diff([usual, own], prepend=0)
        if (own - usual)[k := int((own - usual).argmax())] > bar / 2:
            shares = (
                f"{_percent(own[k])} of the failures, against {_percent(usual[k])} of all cases"
            )
            return f"{opening} {x.name} = {value_text(x, values[k])}: {shares}."
    elif (gaps := np.array([usual - own, own - usual])).max() > bar:
        higher, lower = gaps.max(axis=1)
        if min(higher, lower) > max(bar / 2, _SHARE * gaps.max()):
            where = "middling" if gaps[0].argmax() < gaps[1].argmax() else "both low and high"
            return f"{opening} {where} values of {x.name}."
        mean, whole = numbers_text([np.mean(c.values, dtype=np.float64) for c in (failed, x)])
        where = f"{'high' if higher > lower else 'low'} values of {x.name}"
        return f"{opening} {where}: on average {mean}, against {whole} in all cases."
    return f"These runs do not show at which values of {x.name} it fails."


def _of_event(x: Column, y: Column, count: int, inflation: float) -> str | None:
    event = event_of(y)
    assert event is not None
    steps, subject = Steps.of(x, event[1], count), "the share of yes"
    if y.levels != (False, True):
        subject = f'the share of runs in which "{y.name}" is {value_text(y, event[0])}'
    shares, errors = steps.means()
    words = _movement(x, steps, shares, inflation * errors, shares, list(map(_percent, shares)))
    return words and _sentence(x, steps, subject, words)


def _of_values(x: Column, y: Column, count: int, inflation: float) -> str | None:
    from scipy.stats import rankdata

    steps, ranks = Steps.of(x, y.values, count), Steps.of(x, rankdata(y.values), count)
    typical, subject = steps.quantiles(0.5), f"the median of {y.name}"
    if len(np.unique(typical)) <= len(typical) / 2:  # it is stuck on a common value
        typical, subject = steps.means()[0], f"the mean of {y.name}"
    levels, errors = ranks.means()
    words = _movement(x, steps, levels, inflation * errors, typical, _texts(typical))
    agree = typical[levels.argmax()] > typical[levels.argmin()]
    return _sentence(x, steps, subject, words) if words and agree else None


def _sentence(x: Column, steps: Steps, subject: str, words: str) -> str:
    if x.levels is not None:
        return f"Among the values of {x.name}, {subject} {words}."
    first, last = numbers_text(steps.places[[0, -1]])
    return f"As {x.name} goes from {first} to {last}, {subject} {words}."


def _movement(
    x: Column, steps: Steps, levels: Floats, errors: Floats, values: Floats, texts: list[str]
) -> str | None:
    """How the levels move along the steps. `values` are quoted for them, as `texts`."""
    noise = _ERRORS * np.median(errors)
    if np.ptp(levels) <= noise:
        return None
    places = _places(x, steps)
    top, bottom = int(levels.argmax()), int(levels.argmin())
    if x.levels is not None:
        highest, lowest = (f"{places[k]} ({texts[k]})" for k in (top, bottom))
        return f"is highest for {highest}, and lowest for {lowest}"
    moves = _moves(levels, max(noise, _SHARE * np.ptp(levels)))
    back = _SHARE if len(levels) > _FEW_STEPS else 1e-9
    if len(moves) == 1 and _moves(values, back * np.ptp(values)) != moves:
        return None  # it may turn back, though noise keeps that from being named
    if len(moves) == 1:
        return f"{'rises' if moves[0] > 0 else 'falls'} from {texts[0]} to {texts[-1]}"
    if moves == [1, -1]:
        return f"rises to {texts[top]} near {x.name} = {places[top]}, and then falls"
    if moves == [-1, 1]:
        return f"falls to {texts[bottom]} near {x.name} = {places[bottom]}, and then rises"
    return f"rises and falls in turn, between {texts[bottom]} and {texts[top]}"


def _moves(levels: Floats, least: float) -> list[int]:
    """The rises (1) and falls (-1) of at least that size, in their order."""
    moves: list[int] = []
    low = high = levels[0]
    for level in levels:
        low, high = min(low, level), max(high, level)
        for sign, change in ((1, level - low), (-1, high - level)):
            if change >= least and moves[-1:] != [sign]:
                moves.append(sign)
                low = high = level
                break
    return moves


def _spread(x: Column, steps: Steps, count: int, inflation: float) -> str | None:
    """How the width of the middle 80% changes, where that is plain."""
    if len(steps.places) < 2:
        return None
    # The input's own range within a step is no spread, so the median's slope is taken off.
    slopes = np.gradient(steps.quantiles(0.5), steps.places)
    rests = zip(steps.outputs, slopes, Steps.of(x, x.values, count).outputs, strict=True)
    widths = np.array([np.ptp(np.quantile(own - k * at, [0.1, 0.9])) for own, k, at in rests])
    if widths.min() <= 0 or widths.max() < _SHARE * np.ptp(steps.quantiles(0.5)):
        return None
    errors = inflation / np.sqrt([len(own) for own in steps.outputs])  # of a width's logarithm
    if widths.max() < _WIDER * widths.min() or np.ptp(np.log(widths)) < _ERRORS * errors.max():
        return None
    if x.levels is None and len(moves := _moves(np.log(widths), np.ptp(np.log(widths)) / 2)) == 1:
        return "widens" if moves[0] > 0 else "narrows"
    where = "near" if x.levels is None else "for"
    return f"is widest {where} {x.name} = {_places(x, steps)[widths.argmax()]}"


def _places(x: Column, steps: Steps) -> list[str]:
    if x.levels is None:
        return numbers_text(steps.places)
    return [value_text(x, place) for place in steps.places]


def _texts(values: Floats) -> list[str]:
    """With the digits that tell the least from the greatest."""
    size, extent = np.abs(values).max(), np.ptp(values)
    digits = int(np.clip(np.log10(size / extent) + 3, 3, 15)) if extent else 3
    return [number_text(value, digits) for value in values]


def _percent(share: float) -> str:
    return f"{number_text(100 * share, 2)}%"
