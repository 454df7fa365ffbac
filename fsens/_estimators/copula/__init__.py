"""The default method: columns -> cells -> counts -> density ratio -> indices.

docs/method.md explains each step.
"""

from fsens._estimators.copula.method import METHOD, Copula

__all__ = ["METHOD", "Copula"]
