"""Outputs that say yes or no."""

from dataclasses import dataclass

import numpy as np

from fsens._base.arrays import Floats
from fsens._data.columns import Column

_YES = {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "false": 0, "true": 1, "no": 0, "yes": 1}


def yes_or_no(output: Column) -> Floats:
    """The output as 1 and 0. NaN stays."""
    values = output.values.astype(np.float64)
    if output.levels is not None:
        codes = [_YES.get(str(level).lower(), 2.0) for level in output.levels]
        values = output.by_level(codes)
    if ((values != 0) & (values != 1) & np.isfinite(values)).any():
        raise ValueError(
            f"index 'target' needs a yes/no output, and {output.name!r} holds other values; "
            "pass the event, as in y > limit, or make it with --above, --below or --failed"
        )
    return values


@dataclass(frozen=True)
class Event:
    """Turns an output into yes or no. Two limits mean the band between them, if there is one."""

    above: float | None
    below: float | None
    failed: bool  # a missing output says yes; otherwise it stays missing

    @property
    def _is_band(self) -> bool:
        return self.above is not None and self.below is not None and self.above < self.below

    def name(self, output: str) -> str:
        limits = ((">", self.above), ("<", self.below))
        parts = [f"{sign} {limit:.15g}" for sign, limit in limits if limit is not None]
        parts = [" and ".join(parts)] if self._is_band else parts
        return f"{output} {' or '.join(parts + ['failed'] * self.failed)}"

    def of(self, output: Column, origin: int = 0) -> Column:
        """`origin` is what a reader took from the values."""
        values, tests = output.values, []
        if self.above is not None:
            tests.append(values > self.above - origin)
        if self.below is not None:
            tests.append(values < self.below - origin)
        if tests and output.levels is not None:
            raise ValueError(
                f"{output.name!r} holds labels, which lie neither above nor below a limit; choose "
                "an output of numbers, or name the words for a missing value with --missing"
            )
        says_yes = (np.all if self._is_band else np.any)(tests, axis=0)
        answers = np.where(np.isfinite(values), says_yes, 1.0 if self.failed else np.nan)
        return Column(self.name(output.name), answers, (False, True))
