"""Outputs that say yes or no."""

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
            "pass above= or below=, or on the command line --above, --below or --failed"
        )
    return values
