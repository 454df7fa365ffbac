"""A fitted function of the inputs: an expansion, with the scales of its inputs and its outputs."""

from dataclasses import dataclass

from fsens._base.arrays import Floats
from fsens._inputs import Inputs
from fsens._pdd.expansion import Expansion
from fsens._pdd.logarithm import Logarithm
from fsens._pdd.scales import rescaled_points


@dataclass(frozen=True, eq=False)
class Approximation:
    inputs: Inputs
    expansion: Expansion
    scales: tuple[str, ...] = ()  # one for each input; none means that all are values
    logarithms: tuple[Logarithm | None, ...] = ()  # likewise for the outputs

    def __call__(self, x: Floats, threads: int | None = None) -> Floats:
        """The (n, outputs) values at the rows of `x`."""
        return self.at_rescaled(rescaled_points(x, self.inputs, self.scales), threads)

    def at_rescaled(self, points: Floats, threads: int | None = None) -> Floats:
        y = self.expansion(points, threads)
        for output, logarithm in enumerate(self.logarithms):
            if logarithm:
                y[:, output] = logarithm.undo(y[:, output])
        return y
