"""Put every kernel to work: `write FILE` on one machine, then `check FILE` on another."""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import fsens
from fsens._cli import main as command_line

# Relative to the greatest number of a result. The order of a sum depends on the width of a vector.
DOUBLE, SINGLE = 1e-9, 1e-4
INDICES = ["delta", "mutual_information", "hellinger", "triangular", "neyman", "alpha(0.5)"]


def numbers(result):
    return np.stack(
        [(result[index].value, result[index].low, result[index].high) for index in result]
    )


def from_text(x, y):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        path = Path(folder, "runs.csv")
        np.savetxt(path, np.c_[x, y], delimiter=",", header="a,b,c,d,e,y", comments="")
        command_line(["analyze", str(path), "--output", "y", "--json"])
    return np.array(json.loads(out.getvalue())["indices"]["delta"]["value"])


def work():
    """The name, tolerance and numbers of each piece of work."""
    x = np.random.default_rng(1).normal(size=(20_000, 5))
    y = x[:, 0] + x[:, 1] ** 2 + x[:, 2] * x[:, 3]
    inputs = fsens.Inputs({name: stats.norm() for name in "abcde"})

    result = fsens.analyze(x, y, index=INDICES)
    yield "copula", SINGLE, numbers(result)
    yield "copula, p-values", SINGLE, result.p_value
    yield "copula, ties", SINGLE, numbers(fsens.analyze(x.round().astype("f4"), y > 1))
    yield "copula, groups", SINGLE, numbers(fsens.analyze(x, y, groups={"a": [0, 1], "b": [2, 3]}))
    yield "copula, given", SINGLE, numbers(fsens.analyze(x, y, given=[0]))
    yield "text", SINGLE, from_text(x[:2000], y[:2000])
    yield "kde-mc", SINGLE, numbers(fsens.analyze(x[:, :2], y, method="kde-mc"))

    slopes = np.arange(1.0, 6)
    exact = {"method": "mc", "densities": fsens.linear_normal(inputs, slopes), "index": INDICES}
    yield (
        "mc",
        DOUBLE,
        numbers(fsens.analyze_model(lambda x: x @ slopes, inputs, 5000, rng=1, **exact)),
    )

    for kernel in "gaussian", "epanechnikov":
        for dims, rows in (1, 20_000), (2, 20_000), (5, 1000):
            for tol, tolerance in (1e-4, SINGLE), (1e-10, DOUBLE):
                data = x[: rows if tolerance == SINGLE else 1000, :dims]
                density = fsens.KDE(data, kernel=kernel, tol=tol).pdf(data)
                yield f"KDE, {kernel}, {dims}-D, tol {tol}", tolerance, density

    pdd = fsens.PDD.fit(lambda x: np.sin(x[:, 0]) * x[:, 1] + x[:, 2], inputs, variate=2, order=5)
    yield "PDD.fit", DOUBLE, pdd(x)
    yield "PDD.from_data", DOUBLE, fsens.PDD.from_data(x[:200], y[:200], inputs)(x)


def main(action, path):
    fsens.show_config()
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    if action == "write":
        return np.savez(path, **{name: values for name, _, values in work()})
    there, failed = np.load(path), []
    for name, tolerance, here in work():
        scale = np.abs(here[np.isfinite(here)]).max()
        differ = here != there[name]
        difference = np.abs(here[differ] - there[name][differ]).max(initial=0) / scale
        print(f"{name:40} {difference:8.1e} of {tolerance:.0e} allowed", flush=True)
        if not difference <= tolerance:
            failed.append(name)
    if failed:
        raise SystemExit(f"The machines disagree on: {'; '.join(failed)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
