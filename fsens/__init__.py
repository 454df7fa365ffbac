"""Which inputs of a model move the distribution of its output, and how sure is that?

fsens implements S. Rahman, "The f-Sensitivity Index". Start with `fsens.analyze`.
"""

import importlib as _importlib
import typing as _typing

from fsens import _moved
from fsens._base.notes import Note, SensitivityWarning
from fsens._base.runtime import VERSION, show_config
from fsens._divergence import Divergence
from fsens._result import Estimate, Result, load

_moved.keep_old_paths()

__version__ = VERSION
__all__ = [
    "KDE",
    "PDD",
    "Divergence",
    "Estimate",
    "Inputs",
    "Note",
    "Result",
    "SensitivityWarning",
    "Surrogate",
    "analyze",
    "analyze_model",
    "distribution",
    "feature_scores",
    "linear_normal",
    "load",
    "lognormal",
    "salib",
    "show_config",
]

if _typing.TYPE_CHECKING:
    from fsens import plot as plot
    from fsens import salib
    from fsens._analysis.analyze import analyze
    from fsens._analysis.analyze_model import analyze_model
    from fsens._analysis.feature_scores import feature_scores
    from fsens._estimators.mc.linear_normal import linear_normal
    from fsens._estimators.surrogate.kept import Surrogate
    from fsens._inputs import Inputs, distribution, lognormal
    from fsens._kde import KDE
    from fsens._pdd import PDD
else:
    # These load on first use, so that `import fsens` stays quick.
    _MODULES = ("plot", "salib")
    _HOMES = {
        "KDE": "_kde",
        "PDD": "_pdd",
        "Inputs": "_inputs",
        "Surrogate": "_estimators.surrogate.kept",
        "analyze": "_analysis.analyze",
        "analyze_model": "_analysis.analyze_model",
        "distribution": "_inputs",
        "feature_scores": "_analysis.feature_scores",
        "linear_normal": "_estimators.mc.linear_normal",
        "lognormal": "_inputs",
    }

    def __getattr__(name):
        if name in _MODULES:
            return _importlib.import_module(f"fsens.{name}")
        if name in _HOMES:
            return getattr(_importlib.import_module(f"fsens.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'fsens' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
