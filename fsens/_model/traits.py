"""What a model can tell an analysis about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from fsens._base.notes import Note
from fsens._inputs import Inputs


@dataclass(frozen=True)
class OutputError:
    """How far a surrogate lies from its model: a root mean square over the standard deviation."""

    size: float
    of_logarithm: float | None = None  # the same for the logarithm, if that is what was fitted


@dataclass(frozen=True)
class ModelTraits:
    outputs: tuple[str, ...] | None = None  # None leaves their names to what the model returns
    notes: tuple[Note, ...] = ()
    errors: tuple[OutputError, ...] = ()  # one for each output, unless the model is exact
    model: Callable[[Any], Any] | None = None  # stands in for it on samples of these inputs


@singledispatch
def model_traits(model: object, inputs: Inputs) -> ModelTraits:
    """A plain function tells nothing. A surrogate registers its class, to report its error."""
    return ModelTraits()


@singledispatch
def only_reads_inputs(model: object) -> bool:
    """Whether it may have the rows themselves, in any memory order, in place of a copy."""
    return False
