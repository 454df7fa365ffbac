"""The result, its file and its tables."""

from fsens._base.notes import SensitivityWarning  # pickles of release 0.1.0 look for it here
from fsens._result.estimate import Estimate, index_name
from fsens._result.result import Result, load

__all__ = ["Estimate", "Result", "SensitivityWarning", "index_name", "load"]
