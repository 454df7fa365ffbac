"""The default method, as the registry offers it."""

from fsens._estimators.copula import METHOD

__all__ = ["METHOD"]
