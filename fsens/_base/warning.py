"""The one warning of fsens."""

import os
import sys
import warnings

# A saved result keeps only the text of its notes, so the report knows these two by their words.
NO_RANKING = "does not rank the model's inputs"
FIT_REMARK = "By cross-validation"


class SensitivityWarning(UserWarning):
    """A doubt about a result. The same text is in the result's `notes`."""


def warn(note: str) -> None:
    """Issue a `SensitivityWarning` at the nearest frame outside fsens."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(note, SensitivityWarning, stacklevel=level)
