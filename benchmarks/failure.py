"""Rare failures: runs and error, beside OpenTURNS. It prints the tables of docs/failure-method.md.

python benchmarks/failure.py          fsens alone, on 10 seeds
python benchmarks/failure.py peers    FORM, subset sampling and active learning, on 3 seeds
"""

import sys
import time
import warnings

import numpy as np
from _failures import PROBLEMS, probabilities
from harness import label, run
from scipy import stats

import fsens

RUNS, SEEDS, PEER_SEEDS = 100, range(101, 111), range(1, 4)
PEER_PROBLEMS = 7  # the first few, since active learning is slow


def with_fsens(name, seed):
    """The probability, the ends of its interval, whether a note doubts it, and the seconds."""
    (d, model), start = PROBLEMS[name], time.process_time()
    inputs = fsens.Inputs({f"u{i}": stats.norm() for i in range(d)})
    options = {"above": 0, "method": "surrogate", "design": "adaptive", "rng": seed, "threads": 1}
    result = fsens.analyze_model(model, inputs, RUNS, **options)
    chance, is_doubted = result.probability, any(note.is_doubt for note in result.notes)
    return chance.value, chance.low, chance.high, is_doubted, time.process_time() - start


def with_openturns(name, method, seed, most):
    """The probability, which is NaN if the method gives up, and the runs."""
    import openturns as ot
    import openturns.experimental as experimental
    from _failures import PROBLEMS

    (d, model), runs = PROBLEMS[name], []

    def counted(u):
        runs.append(len(u))
        return model(np.array(u))[:, None]

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    function, law = ot.PythonFunction(d, 1, func_sample=counted), ot.Normal(d)
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    event = ot.ThresholdEvent(output, ot.Greater(), 0)
    subsets = ot.SubsetSampling(event)
    subsets.setMaximumOuterSampling(1000)
    try:
        if method == "FORM":
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(law.getMean())
            (form := ot.FORM(solver, event)).run()
            return form.getResult().getEventProbability(), sum(runs)
        algorithm = subsets
        if method == "active learning":
            # It starts as wide as fsens does. From the laws themselves it often finds no failure.
            x = ot.LHSExperiment(ot.Normal([0] * d, [1.7] * d), max(12, 2 * d)).generate()
            kernel, trend = ot.MaternModel([3.0] * d, 2.5), ot.ConstantBasisFactory(d).build()
            fitter = ot.GaussianProcessFitter(x, function(x), kernel, trend)
            fitter.setOptimizationBounds(ot.Interval([0.3] * d, [100.0] * d))
            criterion = experimental.ActiveLearningUFunction(0, 2)
            algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, subsets, criterion)
            algorithm.setMaximumIterations(most - len(x))
            algorithm.run()
            # A larger sample of its surrogate, so that the sampler's error is not held against it.
            fitted = algorithm.getResult().getGprResult().getMetaModel()
            output = ot.CompositeRandomVector(fitted, ot.RandomVector(law))
            algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), 0))
            algorithm.setMaximumOuterSampling(50_000)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate(), sum(runs)
    except (RuntimeError, TypeError):
        return np.nan, sum(runs)


def errors(ratios):
    """The median and the worst, as percentages or as factors."""
    with np.errstate(divide="ignore"):
        factors = np.exp(np.abs(np.log(np.nan_to_num(ratios))))
    ends = np.sort(factors)[[len(factors) // 2, -1]]
    large = ["none" if f > 1e6 else f"\N{MULTIPLICATION SIGN}{float(f'{f:.2g}'):,g}" for f in ends]
    return [text if f >= 2 else f"{f - 1:.1%}" for f, text in zip(ends, large, strict=True)]


def line(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    warnings.simplefilter("ignore", fsens.SensitivityWarning)
    line(
        "Problem", "Probability", "Typical", "Worst", "High/low", "Covers", "Doubts", "Neither", "s"
    )
    for name, truth in probabilities().items():
        value, low, high, doubted, seconds = np.transpose([with_fsens(name, s) for s in SEEDS])
        covers = (low <= truth) & (truth <= high)
        counts = map(int, map(sum, (covers, doubted, ~covers & (doubted == 0))))
        width = f"{np.median(high / np.maximum(low, 1e-300)):.3g}"
        line(name, f"{truth:.1e}", *errors(value / truth), width, *counts, f"{seconds.mean():.1f}")


def peers():
    methods = ("FORM", "subset sampling", "active learning")
    line(label("openturns"), *methods)
    for name, truth in list(probabilities().items())[:PEER_PROBLEMS]:
        cells = []
        for method in methods:
            calls = [(name, method, seed, RUNS) for seed in PEER_SEEDS]
            found = [run(with_openturns, *call, peer="openturns").value for call in calls]
            chances, runs = np.transpose(found)
            cells.append(f"{errors(chances / truth)[0]}, {np.median(runs):,.0f} runs")
        line(name, *cells)


if __name__ == "__main__":
    peers() if sys.argv[1:] == ["peers"] else main()
