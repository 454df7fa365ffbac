"""Where along one input its index arises."""

import numpy as np

from fsens._base.arrays import Floats
from fsens._base.runtime import thread_count
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._design.diagnosis import Diagnosis
from fsens._divergence import Divergence
from fsens._estimators.copula.fits import Fitting
from fsens._estimators.copula.tables import Tables
from fsens._estimators.copula.variables import Variable
from fsens._estimators.copula.variational import variational_form


def profile(x: Column, y: Column, divergence: Divergence) -> tuple[Floats, Floats, Floats]:
    """For each cell of x in rising order: its middle value, its share of the runs, and the
    divergence there. The shares weigh the divergences to the index, but for noise.
    """
    n, threads = len(x.values), thread_count()
    clusters = Diagnosis(Runs((x,), (y,), True), n).clusters([0], [1])
    fitting = Fitting([variational_form(divergence)], threads)
    table = Tables.single([Variable(x)], [Variable(y)], [], clusters, fitting)
    shares = np.zeros(table.layout.axes[0].size)
    table.fit(profile=shares)

    cells = table.cells()[0]
    counts = np.bincount(cells, minlength=len(shares))
    held = np.flatnonzero(counts)
    middles = np.cumsum(counts)[held] - (counts[held] + 1) // 2
    positions = x.values[np.lexsort([x.values, cells])[middles]].astype(np.float64)
    order, masses = np.argsort(positions), counts[held] / n
    return positions[order], masses[order], (shares[held] / masses)[order]
