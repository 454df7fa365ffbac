"""Memory of a model run 1e8 times

Each method runs in a process of its own; name some on the command line to run only those.
"""

import sys

from harness import GIB, memory_row, run

METHODS = ("copula", "mc", "kde-mc", "pdd")


def study(method):
    import time

    import numpy as np
    from scipy import stats

    import fsens

    inputs = fsens.Inputs({name: stats.norm() for name in "abc"})
    slopes = np.array([3.0, 2.0, 1.0])

    def model(x):
        return x @ slopes

    options = {"method": method}
    if method == "mc":
        options["densities"] = fsens.linear_normal(inputs, slopes)
    if method == "pdd":
        model, options = fsens.PDD.fit(model, inputs, variate=2, order=2), {}
    began = time.perf_counter()
    result = fsens.analyze_model(model, inputs, 10**8, rng=1, **options)
    assert result.n == 10**8
    exact = -0.5 * np.log(1 - slopes**2 / (slopes @ slopes))
    return time.perf_counter() - began, np.abs(result["mutual_information"].value - exact).max()


if __name__ == "__main__":
    for method in sys.argv[1:] or METHODS:
        outcome = run(study, method)
        seconds, error = outcome.value
        name = "A PDD as the model" if method == "pdd" else f'`method="{method}"`'
        work = f"{name}, 3 inputs: {seconds:.0f} s, mutual information within {error:.1g}"
        memory_row(work, "the limit", outcome.peak_bytes, GIB)
