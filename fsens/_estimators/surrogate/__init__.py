"""method="surrogate": runs -> laws and a fit -> its indices -> a check against the runs.

docs/surrogate.md explains each step.
"""

from fsens._estimators.surrogate.method import METHOD

__all__ = ["METHOD"]
