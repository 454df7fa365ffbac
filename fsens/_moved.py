"""Modules that have moved since a release, whose pickles still name the old paths."""

import importlib
import sys
from types import ModuleType
from typing import Any

# old path: the new one, and the names that a pickle may hold
_MOVED = {
    "fsens._analyze": ("fsens._analysis.analyze", ["analyze"]),
    "fsens._analyze_model": ("fsens._analysis.analyze_model", ["analyze_model"]),
    "fsens._base.warning": ("fsens._base.notes", ["SensitivityWarning"]),
    "fsens._feature_scores": ("fsens._analysis.feature_scores", ["feature_scores"]),
    "fsens._linear_normal": (
        "fsens._estimators.mc.linear_normal",
        ["linear_normal", "_LinearNormal", "_NormalOutputs"],
    ),
    "fsens._runtime": ("fsens._base.runtime", ["show_config"]),
    "fsens._salib_result": ("fsens._result.salib", ["Analysis"]),
}


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        path, names = _MOVED[self.__name__]
        # Tools probe every loaded module for names of their own, which must not start an import.
        if name not in names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(path), name)


def keep_old_paths() -> None:
    """Python imports `fsens` before it looks for a submodule, and then finds these."""
    sys.modules.update({path: _MovedModule(path) for path in _MOVED})
