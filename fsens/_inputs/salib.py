"""SALib's `bounds` and `dists`, with the meanings that its samplers give them."""

from typing import Any

import numpy as np

from fsens._base.checks import listing, one_of

# For each of SALib's names, the lists of numbers that it takes.
_FORMS = {
    "unif": ("low, high",),
    "logunif": ("low, high",),
    "triang": ("low, high, peak as a fraction of the width", "high, peak"),
    "norm": ("mean, std",),
    "truncnorm": ("low, high, mean, std",),
    "lognorm": ("mean of the log, std of the log",),
    "weibull": ("shape, scale", "shape, scale, location"),
}


def salib_distribution(kind: str, bounds: Any) -> Any:
    """The frozen SciPy distribution of one row of a SALib problem."""
    from scipy import stats

    forms = _FORMS[one_of("its entry in dists", kind, list(_FORMS))]
    # Where there is only one form, SALib ignores the rest of the row, which pads an array.
    most = forms[0].count(",") + 1 if len(forms) == 1 else None
    try:
        values = [float(value) for value in list(bounds)[:most]]
    except (TypeError, ValueError):
        values = []
    wrong = ValueError(
        f"its bounds are [{listing(values)}]; {kind!r} takes [{'] or ['.join(forms)}], "
        "with low below high and any std above 0"
    )
    if len(values) not in [form.count(",") + 1 for form in forms]:
        raise wrong
    if kind == "triang" and len(values) == 2:
        values.insert(0, 0.0)
    a, b, *rest = values
    if kind in ("unif", "logunif", "triang", "truncnorm") and not a < b:
        raise wrong
    if kind in ("norm", "truncnorm", "lognorm") and not values[-1] > 0:
        raise wrong
    match kind:
        case "unif":
            return stats.uniform(a, b - a)
        case "logunif":
            return stats.loguniform(a, b)
        case "triang":
            return stats.triang(rest[0], a, b - a)
        case "norm":
            return stats.norm(a, b)
        case "truncnorm":
            mean, std = rest
            return stats.truncnorm((a - mean) / std, (b - mean) / std, mean, std)
        case "lognorm":
            return stats.lognorm(b, scale=np.exp(a))
        case _:
            return stats.weibull_min(a, rest[0] if rest else 0, b)
