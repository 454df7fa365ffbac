"""A result as SALib's `ProblemSpec` prints and plots it. Importing this module imports SALib."""

from typing import Any

import numpy as np
from SALib.util import ResultDict

from fsens._result.result import Result


class Analysis(ResultDict):  # type: ignore[misc]
    """The p-values are a column of the frame but no key, since SALib draws each key as an index."""

    result: Result

    @classmethod
    def of(cls, result: Result) -> "Analysis":
        analysis = cls()
        for name, index in result.indices.items():
            key = "S1" if name == "sobol_first" else name
            analysis[key] = np.array(index.value)
            with np.errstate(invalid="ignore"):  # an infinite index
                reach = np.fmax(index.value - index.low, index.high - index.value)
            analysis[f"{key}_conf"] = reach
        analysis["names"] = list(result.names)
        analysis.result = result
        return analysis

    def __missing__(self, key: str) -> Any:
        """Second names for an index, which as keys would be drawn a second time."""
        if key in ("delta_raw", "delta_raw_conf"):
            return self[key.replace("_raw", "")]
        if key in ("sobol_first", "sobol_first_conf"):
            return self[key.replace("sobol_first", "S1")]
        raise KeyError(key)

    def to_df(self) -> Any:
        return super().to_df().assign(p_value=self.result.p_value)

    def plot(self, ax: Any = None) -> Any:
        return ResultDict(self).plot(ax)
