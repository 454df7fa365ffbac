"""The joint distribution of a model's inputs, and designs drawn from it."""

from fsens._inputs.design import DESIGNS, SamplingDesign, Seed
from fsens._inputs.joint import Inputs
from fsens._inputs.statements import distribution, lognormal

__all__ = ["DESIGNS", "Inputs", "SamplingDesign", "Seed", "distribution", "lognormal"]
