"""Which inputs can be fixed at one value, in words."""

import numpy as np

from fsens._base.checks import listing
from fsens._result import Result
from fsens._result.ranking import by_output
from fsens._result.ranks import about_runs

# An input is negligible if its whole interval lies under this, the usual limit for screening.
_NEGLIGIBLE = 0.05
_MOST_NAMED = 20
_ALONE = (
    "This index sees one input at a time, and misses an effect that shows only together with "
    "another input. To rule that out, ask for sobol_total."
)
# The indices that can show an input to be negligible, the most telling first, and their caveats.
_INDICES = {
    "sobol_total": "That includes what each does together with other inputs. If inputs depend on "
    "each other, fixing one also changes the others, which this does not cover.",
    "delta": _ALONE,
    "target": _ALONE,
}


def fixing_advice(result: Result) -> list[str]:
    """Paragraphs. They go by the upper ends of the intervals, and by all outputs."""
    name = next((name for name in _INDICES if name in result), None)
    if name is None:
        return ["These indices cannot tell. Ask for delta or sobol_total too."]
    value, high = (by_output(a).max(axis=1) for a in (result[name].value, result[name].high))
    names, advice = np.array(result.names, dtype=object), []
    scope = " for every output" if by_output(result.p_value).shape[1] > 1 else ""
    if (small := high < _NEGLIGIBLE).any():
        each = "each has" if small.sum() > 1 else "it has"
        bound = np.ceil(1000 * high[small].max()) / 1000
        advice.append(
            f"{listing(names[small], _MOST_NAMED)} can be fixed: {each} a {name} of at most "
            f"{bound:g}{scope}."
        )
        if value[small].sum() >= _NEGLIGIBLE:
            advice[0] += f" Fix only some of them: their estimates add to {value[small].sum():.2f}."
        advice.append(_INDICES[name])
    else:
        advice.append(
            f"No input can safely be fixed: none is known to have a {name} under "
            f"{_NEGLIGIBLE}{scope}."
        )
    if (open_ := ~small & (value < _NEGLIGIBLE / 2)).any():
        factor = ((high[open_] - value[open_]) / (_NEGLIGIBLE - value[open_])).max()
        advice.append(
            f"The effect of {listing(names[open_], _MOST_NAMED)} looks small, but is not yet "
            f"certain to be; {about_runs(result.n, factor) or 'more runs'} would tell."
        )
    return advice
