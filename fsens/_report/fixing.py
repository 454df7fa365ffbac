"""Which inputs can be fixed at one value, in words."""

import numpy as np

from fsens._base.checks import in_words
from fsens._result import Result
from fsens._result.ranking import by_output
from fsens._result.ranks import about_runs

# An input is negligible if its whole interval lies under the usual limit for screening, and well
# under the leading input: for a rare event every delta is small.
_NEGLIGIBLE, _SHARE_OF_LEADER = 0.05, 0.25
_MOST_NAMED = 20
_ALONE = (
    "This index sees one input at a time, and misses an effect that shows only together with "
    "another input. To rule that out, ask for sobol_total."
)
# The indices that can show an input to be negligible, the most telling first, and their caveats.
_INDICES = {
    "sobol_total": "That includes what each does together with other inputs. If inputs depend on "
    "each other, fixing one also changes the others, which this does not cover.",
    "target": _ALONE,
    "delta": _ALONE,
}


def fixing_advice(result: Result) -> list[str]:
    """Paragraphs. They go by the upper ends of the intervals, and by all outputs that vary."""
    name = next((name for name in _INDICES if name in result), None)
    if name is None:
        return ["These indices cannot tell. Ask for delta or sobol_total too."]
    value, high = by_output(result[name].value), by_output(result[name].high)
    value, high = (a[:, high.any(axis=0) | ~high.any()] for a in (value, high))
    limit = np.minimum(_NEGLIGIBLE, _SHARE_OF_LEADER * value.max(axis=0))
    is_varied = high.any(axis=1)  # the runs say nothing of a constant input
    names, small = np.array(result.names, dtype=object), (high < limit).all(axis=1) & is_varied
    scope = " for every output" if value.shape[1] > 1 else ""
    advice = [f"No input can safely be fixed: none is known to be negligible{scope}."]
    if small.any():
        each = "each has" if small.sum() > 1 else "it has"
        bound, total = np.ceil(1000 * high[small].max()) / 1000, value[small].sum(axis=0)
        advice = [
            f"{in_words(names[small], _MOST_NAMED)} can be fixed: {each} a {name} of at most "
            f"{bound:g}{scope}.",
            _INDICES[name],
        ]
        if (total >= limit).any():
            advice[0] += f" Fix only some of them: their estimates add to {total.max():.2g}."
    if (unsure := is_varied & ~small & (value < limit / 2).all(axis=1)).any():
        factor = ((high - value)[unsure] / (limit - value[unsure])).max()
        advice.append(
            f"The effect of {in_words(names[unsure], _MOST_NAMED)} looks small, but is not yet "
            f"certain to be; {about_runs(result.n, factor) or 'more runs'} would tell."
        )
    return advice
