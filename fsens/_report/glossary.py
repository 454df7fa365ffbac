"""The terms that a report uses, each with its meaning."""

from fsens._estimators.registry import METHODS, method_named
from fsens._result import Result
from fsens._result.tables import level

_INDICES = {
    "delta": "The share of the output's distribution that moves, on average, when the input is "
    "fixed: from 0, for no effect, to 1 (Borgonovo's delta).",
    "mutual_information": "What knowing the input tells about the output, in nats: from 0, for "
    "no effect, without an upper limit.",
    "sobol_first": "The share of the output's variance that goes, on average, when the input is "
    "fixed: from 0 to 1 (the first-order Sobol' index).",
    "sobol_total": "The share of the output's variance that is left, on average, when all other "
    "inputs are fixed: from 0 to 1 (the total Sobol' index).",
    "sobol_second": "The share of the output's variance that two inputs make only together: from "
    "0 to 1 (the second-order Sobol' index).",
    "evppi": "How much better the best choice becomes, on average, if the input is learnt first, "
    "in the outputs' units. The worths of several inputs do not add up.",
    "mu_star": "The mean size of the output's change for a step in the input, scaled to the "
    "input's whole range, in the output's units (Morris's screening measure).",
    "shapley": "The input's share of the output's variance, with what inputs do together split "
    "evenly among them (the Shapley effect).",
    "target": "How far the input's distribution in the runs that say yes lies from that in all "
    "runs: from 0, for no effect, to 1 (the total variation distance).",
}
_FAILURE = [
    (
        "Reliability index",
        "The number of standard deviations beyond which a normal distribution holds the "
        "probability of failure: 3.09 for 1 in 1,000, and 4.75 for 1 in a million.",
    )
]
_POINTS = [
    (
        "Likeliest point",
        "The values of the inputs at which one way to fail is likeliest (its design point). Its "
        "distance is that from the inputs' medians, once they are made independent and normal.",
    )
]
_OTHER_INDEX = (
    "The mean divergence of this name between the output's distribution over all runs and its "
    "distribution when the input is fixed: 0 for no effect."
)


def glossary(result: Result) -> list[tuple[str, str]]:
    # A loaded result may name a method of a later release.
    description = method_named(result.method).description if result.method in METHODS else ""
    interval = "How far the index may lie from its estimate with these runs."
    return [
        *(_FAILURE if result.probability else ()),
        *(_POINTS if result._failure_points else ()),
        *((name, _INDICES.get(name, _OTHER_INDEX)) for name in result.indices),
        (f"{level(result)} interval", interval),
        ("p-value", "The chance of seeing so much dependence if the input had no effect."),
        (f"Method: {result.method}", description),
    ]
