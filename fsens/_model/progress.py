"""How far a study has come."""

import sys
import time
from typing import Any

import numpy as np

_QUIET_SECONDS = 2.0  # shorter work shows no progress bar unless one is asked for


class Progress:
    """A bar on standard error. Unless told, it appears on long work in a terminal or notebook."""

    def __init__(self, total: int, wanted: bool | None, unit: str = "run") -> None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        delay = 0 if wanted else _QUIET_SECONDS if wanted is None and watched else np.inf
        self._due = time.monotonic() + delay
        self._total, self._done, self._unit = total, 0, unit
        self._bar: Any = None
        self.advance(0)

    def advance(self, runs: int) -> None:
        self._done += runs
        if self._bar is not None:
            self._bar.update(runs)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            class Bar(tqdm):  # type: ignore[misc]
                monitor_interval = 0  # tqdm's monitor is a thread that would outlive the call

            many = self._total >= 10_000
            self._bar = Bar(
                total=self._total, initial=self._done, unit=self._unit, unit_scale=many, miniters=1
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
