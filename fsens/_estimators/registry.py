"""The methods, by name. Each is imported on first use, so that `import fsens` stays quick."""

import importlib

from fsens._estimators.protocol import Method

DEFAULT_METHOD = "copula"
METHODS = {
    "auto": "fsens._estimators.auto",
    "copula": "fsens._estimators.default",
    "kde-mc": "fsens._estimators.kde_mc",
    "mc": "fsens._estimators.mc.method",
    "surrogate": "fsens._estimators.surrogate",
}
NEEDING_MODEL = ("mc",)  # only `analyze_model` can serve these, so the command line omits them


def method_named(name: str) -> Method:
    method: Method = importlib.import_module(METHODS[name]).METHOD
    return method


def all_methods() -> dict[str, Method]:
    return {name: method_named(name) for name in METHODS}
