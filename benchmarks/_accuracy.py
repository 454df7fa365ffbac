"""The tables of docs/accuracy.md. Name some of `TABLES` to print only those."""

import sys
import warnings
from pathlib import Path

import numpy as np
from _models import models
from harness import label, run

import fsens

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from designs import DESIGNS
from models import MODELS, ignored_inputs, trials

SIZES, SAMPLES = (128, 1024, 8192), 3
SLACK = 0.002  # for the error of the exact values themselves


def table(header, rows):
    for cells in (header, ["---"] + ["--:"] * (len(header) - 1)):
        print("|", " | ".join(cells), "|")
    for cells in rows:
        print("|", " | ".join(cells), "|", flush=True)
    print()


def studies(n, design=lambda rng, n, d: rng.random((n, d))):
    """A few samples of each model, as lists of runs (x, y) and of exact deltas."""
    runs, exact = [], []
    for number, (model, deltas) in enumerate(models()):
        for sample in range(SAMPLES):
            rng = np.random.default_rng([number, n, sample])
            runs.append(model.run(design(rng, n, len(deltas))))
            exact.append(deltas)
    return runs, exact


def errors(values, exact):
    """The root mean square over all inputs, and that of the worst model. None is a refusal."""
    misses = [np.array([]) if v is None else v - e for v, e in zip(values, exact, strict=True)]
    by_model = [np.concatenate(misses[k : k + SAMPLES]) for k in range(0, len(misses), SAMPLES)]
    squares = [np.mean(miss**2) for miss in (np.concatenate(misses), *by_model) if len(miss)]
    return [f"{square**0.5:.3f}" for square in (squares[0], max(squares[1:]))]


def scores(runs, exact, **options):
    results = [fsens.analyze(x, y, index="delta", **options) for x, y in runs]
    deltas, truth = [result["delta"] for result in results], np.concatenate(exact)
    low, high = (np.concatenate([getattr(d, end) for d in deltas]) for end in ("low", "high"))
    outside = np.maximum(low - truth, truth - high)[truth > 0]
    alarms = np.mean([result.p_value[-1] < 0.05 for result in results])
    return [
        *errors([delta.value for delta in deltas], exact),
        f"{np.mean(high - low) / 2:.3f}",
        f"{np.mean(outside <= SLACK):.0%}",
        f"{max(outside.max(), 0):.3f}",
        f"{alarms:.0%}",
    ]


SCORES = ["Error", "Worst model", "Half-width", "Coverage", "Worst miss", "False alarms"]


def methods():
    cases = [*(("copula", n) for n in SIZES), *(("surrogate", n) for n in SIZES[:2])]
    rows = ([f"{method}, {n:,}", *scores(*studies(n), method=method)] for method, n in cases)
    table(["Method and runs", *SCORES], rows)


def designs():
    rows = ([name.replace("_", " "), *scores(*studies(1024, d))] for name, d in DESIGNS.items())
    table(["Design", *SCORES], rows)


def by_salib(runs):
    from SALib.analyze import delta

    found = []
    for x, y in runs:
        names, bounds = list(map(str, range(x.shape[1]))), [[c.min(), c.max()] for c in x.T]
        problem = {"num_vars": len(names), "names": names, "bounds": bounds}
        try:
            answer = delta.analyze(problem, x, y, num_resamples=10, method="delta", seed=1)
            found.append(np.array(answer["delta_raw"], dtype=float))
        except (ValueError, np.linalg.LinAlgError):
            found.append(None)
    return found


def by_jaxgsa(runs):
    import jaxgsa

    found = []
    for x, y in runs:
        problem = jaxgsa.Problem.from_dict({f"x{i}": (c.min(), c.max()) for i, c in enumerate(x.T)})
        try:
            found.append(np.asarray(jaxgsa.borgonovo.analyze(problem, x, y, verbose=False).delta))
        except ValueError:
            found.append(None)
    return found


def peers():
    def row(peer, function):
        cells, refused = [label(peer)], 0
        for runs, exact in map(studies, SIZES):
            found = run(function, runs, peer=peer).value
            found = [v if v is not None and np.isfinite(v).all() else None for v in found]
            cells += errors(found, exact)
            refused += np.mean([value is None for value in found]) / len(SIZES)
        return [*cells, f"{refused:.0%}"]

    header = [title for n in SIZES for title in (f"Error, {n:,} runs", "Worst model")]
    rows = (row(*peer) for peer in (("SALib", by_salib), ("jaxgsa", by_jaxgsa)))
    table(["Library", *header, "No answer"], rows)


def information():
    def row(n, repeats):
        found = [trials(name, n, repeats)["mutual_information"] for name in MODELS]
        error, coverage = np.transpose([[one.error, one.coverage] for one in found])
        figures = (f"{figure:.3f}" for figure in (np.mean(error**2) ** 0.5, error.max()))
        return [f"{n:,}", *figures, f"{coverage.mean():.0%}", f"{coverage.min():.0%}"]

    rows = (row(*size) for size in ((10**3, 50), (10**4, 50), (10**5, 10)))
    table(["Runs", "Error", "Worst model", "Coverage", "Worst model"], rows)


def false_alarms():
    def row(kind):
        (small, _), (large, deltas) = (ignored_inputs(kind, n, 1000) for n in (100, 1000))
        rates = [f"{np.mean(p_values < 0.05):.1%}" for p_values in (small, large)]
        return [kind, *rates, f"{deltas.mean():.3f}"]

    header = ["Ignored input", "p < 0.05, 100 runs", "1,000 runs", "Mean delta, 1,000 runs"]
    table(header, map(row, ("continuous", "ties", "categories", "repeated rows")))


TABLES = (methods, peers, designs, information, false_alarms)

if __name__ == "__main__":
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    for part in TABLES:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
