"""The smallest useful method: mutual information, as if each input and output were normal."""

import numpy as np

from fsens._estimators.protocol import Estimates, Method


class NormalTheory:
    needs_rows = False

    def __init__(self, options, diagnosis):
        self.inputs = len(diagnosis.runs.inputs)

    def accumulate(self, runs):
        table = np.array([np.ones(len(runs)), *(column.values for column in runs.columns)])
        return table @ table.T

    def estimate(self, products):
        moments = products / products[0, 0]
        covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        spread = np.sqrt(np.diag(covariance))
        rho = (covariance / np.outer(spread, spread))[None, : self.inputs, self.inputs :]
        value = -np.log1p(-(rho**2)) / 2
        return Estimates(value, value, value)


METHOD = Method(estimator=NormalTheory, description="From the correlation alone.")
