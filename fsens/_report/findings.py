"""What a result says, in plain sentences."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from fsens._base.checks import in_words
from fsens._base.notes import FIT_REMARK, NO_RANKING, Note
from fsens._divergence import VARIANCE_INDICES
from fsens._drawing.shares import has_both_shares
from fsens._result import Result, index_name
from fsens._result.digits import rounded
from fsens._result.failures import chances, probability_texts
from fsens._result.ranking import by_output, output_weights, overall_order, rank
from fsens._result.ranks import about_runs, is_within_floor, open_ranks
from fsens._result.tables import MOST_TABLES

NO_DOUBTS = (
    "fsens found nothing unusual. The indices hold for these distributions of the inputs, and "
    "change if their ranges do."
)
NO_DOUBTS_IF_CHOSEN = (
    "fsens found nothing unusual. The results hold for the stated distributions, and for the ways "
    "in which these runs show the model to behave."
)
_KINDS = {"evppi": "a worth", "mu_star": "a mean effect"}
_LOOSE = 2  # a probability's upper end over its lower one
_TOGETHER = 0.1  # of the variance: so much beyond the first order deserves a sentence
# The intervals allow for these doubts. With any other, nothing is called settled.
_HARMLESS = ("dependent_inputs", "dependent_rows", "constant_columns", "surrogate_no_gain")


def _is_of_kind(note: Note, code: str, words: str) -> bool:
    """The notes of an older file have no codes, and are known by their `words`."""
    return words in note if note.code == "unknown" else note.code == code


def ranks_the_model(result: Result) -> bool:
    return not any(_is_of_kind(note, "unsuitable_design", NO_RANKING) for note in result.notes)


def is_on_fit(note: Note) -> bool:
    return not note.is_doubt and _is_of_kind(note, "surrogate_fit", FIT_REMARK)


def _an(index: str) -> str:
    kind = "a share of the variance" if index in VARIANCE_INDICES else _KINDS.get(index, "an index")
    return "a delta" if index == "delta" else f"{kind} ({index})"


def taken_for(result: Result) -> Iterator[str]:
    if result.design == "unknown" or any(note.code == "surrogate_used" for note in result.notes):
        return
    text = f'The design of the runs was taken for "{result.design}"'
    if result.effective_n < result.n and all(n.code != "weighted_runs" for n in result.notes):
        text += f", and they count as {result.effective_n:,} independent ones"
    yield f"{text}. If it is another, say so with --design."


def how_likely(result: Result) -> Iterator[str]:
    """A sentence for each of a few outputs."""
    found = chances(result)
    for name, (value, low, high) in (
        zip(result.outputs, found, strict=True) if len(found) <= MOST_TABLES else ()
    ):
        best, least, most = probability_texts(value, low, high)
        if (low, high) == (0, 1):
            yield f"These runs cannot tell how likely {name} is."
        elif 0 < value < 1:
            odds = (
                f", or about 1 in {float(f'{1 / value:.2g}'):,.0f}" if 1e-12 < value < 0.1 else ""
            )
            yield f"The probability of {name} is {best}{odds}. It may lie from {least} to {most}."
        else:
            bound = f"as low as {least}" if value else f"as high as {most}"
            yield f"{'Every' if value else 'No'} run has {name}. Its probability may be {bound}."


def what_stands_out(result: Result, output: int) -> Iterator[str]:
    """The indices whose rows are no plain effects have sentences of their own."""
    if index_name(result) not in ("evppi", "sobol_second"):
        yield what_matters(result, output)
    if result.evpi is not None:
        whole, low, high = rounded(*map(float, astuple(result.evpi)))
        yield f"To learn everything before choosing is worth {whole}, and between {low} and {high}."
        found = _above_0(result, output, "evppi")
        yield (
            f"Worth learning alone: {found}."
            if found
            else "No input is surely worth learning alone."
        )
    if "sobol_second" in result:
        found = _above_0(result, output, "sobol_second")
        beyond = "share of the variance beyond what its two inputs make alone"
        yield (
            f"Each of these pairs makes a {beyond}: {found}."
            if found
            else f"No pair surely makes a {beyond}."
        )
    yield from what_acts_together(result, output)


def _above_0(result: Result, output: int, index: str) -> str:
    ranked = rank(result, output, index)
    rows = zip(ranked.names, ranked.significant, *astuple(ranked.indices[index]), strict=True)
    return in_words(
        f"{name} ({rounded(*own)[0]})" for name, real, *own in rows if real and own[1] > 0
    )


def what_matters(result: Result, output: int) -> str:
    ranked = rank(result, output)
    sure, index = np.flatnonzero(ranked.significant), index_name(result)
    if not len(sure):
        return f"No input has an effect on {ranked.output} that can be told from noise."
    estimate, first = ranked.indices[index], sure[0]
    value = rounded(estimate.value[first], estimate.low[first], estimate.high[first])[0]
    leader, rest = ranked.names[first], len(ranked.names) - len(sure)
    best = by_output(result.ranks()[0])[ranked.positions, output]
    rivals = [ranked.names[i] for i in sure[1:] if best[i] == 1]
    others = [ranked.names[i] for i in sure[1:] if ranked.names[i] not in rivals]
    sentences = [f"Of the inputs, {leader} moves it most, with {_an(index)} of {value}"]
    if rivals:
        sentences[0] += f", though {in_words(rivals)} may matter as much"
    if others:
        sentences.append(f"Next {'come' if len(others) > 1 else 'comes'} {in_words(others)}")
    if rest:
        noise = [
            name for name, real in zip(ranked.names, ranked.significant, strict=True) if not real
        ]
        sentences.append(f"The effect of {in_words(noise)} cannot be told from noise")
    return ". ".join(sentences) + "."


def what_matters_overall(result: Result) -> str:
    """For many outputs."""
    moved, total = by_output(result.significant).sum(axis=1), len(result.outputs)
    value = by_output(result[index_name(result)].value) * by_output(result.significant)
    leads = np.bincount(value.argmax(axis=0)[value.any(axis=0)], minlength=len(moved))
    order = [i for i in overall_order(result).tolist() if moved[i]]
    if not order:
        return "No input has an effect on any output that can be told from noise."
    sentences = [f"Over all {total:,} outputs, {result.names[order[0]]} matters most"]
    if (weights := output_weights(result)) is not None:
        share = np.average(by_output(result[index_name(result)].value)[order[0]], weights=weights)
        sentences[0] += f", with {share:.0%} of their whole variance"
    if len(order) > 1:
        sentences[0] += f", followed by {in_words(result.names[i] for i in order[1:])}"
    leaders = sorted((i for i in order if leads[i]), key=lambda i: -leads[i])
    counts = in_words(f"{result.names[i]} for {leads[i]:,}" for i in leaders)
    sentences.append(f"The leading input is {counts} of them")
    if idle := [name for name, count in zip(result.names, moved, strict=True) if not count]:
        sentences.append(f"No output shows an effect of {in_words(idle)}")
    return ". ".join(sentences) + "."


def what_acts_together(result: Result, output: int) -> Iterator[str]:
    if not has_both_shares(result):
        return
    ranked = rank(result, output, "sobol_total")
    first, total = ranked.indices["sobol_first"], ranked.indices["sobol_total"]
    is_joint = (total.value - first.value > _TOGETHER) & (total.low > first.high)
    if names := [name for name, joint in zip(ranked.names, is_joint, strict=True) if joint]:
        yield (
            f"Much of the effect of {in_words(names)} shows only together with other inputs: the "
            "total index lies well above the first-order one."
        )


def about_more_runs(result: Result, outputs: list[int]) -> list[str]:
    """Paragraphs on whether they would help."""
    if not ranks_the_model(result):
        return ["Not in this design. Run a Latin hypercube over all inputs at once."]
    if any(high > _LOOSE * low for _, low, high in chances(result)):
        return [
            "Yes, since the probability is not yet known within a factor of two. Runs that are "
            "chosen near the limit help most: give fsens sample --extend the results and the limit."
        ]
    index = index_name(result)
    estimate, is_real = result[index], by_output(result.significant)
    low, high = by_output(estimate.low), by_output(estimate.high)
    texts = list(filter(None, (" ".join(open_ranks(result, output)) for output in outputs)))
    best, worst = map(by_output, result.ranks())
    if texts:
        texts.insert(0, "Yes, if the order of these inputs matters to you.")
    elif (unsure := (is_real & (best < worst))[:, outputs].any(axis=1)).any():
        names = in_words(np.array(result.names)[unsure])
        texts.append(f"Yes: an input that cannot yet be told from noise may outrank {names}.")
    elif any(note.is_doubt and note.code not in _HARMLESS for note in result.notes):
        texts.append("The intervals leave no rank open, but see the doubts before you trust that.")
    elif is_real[:, outputs].any():
        shown = " for the outputs shown" * (len(outputs) < is_real.shape[1])
        texts.append(
            f"Not for the order of the inputs that have an effect, which is settled{shown}."
        )
    hidden = high[~is_real].max(initial=0)
    if 0 < hidden < np.inf:
        bound = rounded(0, 0, hidden)[2]
        texts.append(f"Noise can hide {_an(index)} of {bound}; more runs may show a smaller one.")
    widest = np.nan_to_num(high - low, posinf=0)[is_real].max(initial=0) / 2
    if widest and result.design != "adaptive":  # chosen runs follow no such rule
        margin = np.array([widest])  # near a surrogate's floor, any number would be a guess
        is_open = not is_within_floor(result, margin, widest / 4)
        runs = is_open and about_runs(result, margin, widest / 2)
        then = (
            f"{runs} would halve that" if runs else "more runs cannot be counted on to halve that"
        )
        texts.append(
            f"The widest interval reaches {rounded(0, 0, widest)[2]} to each side; {then}."
        )
    return texts or ["These runs cannot tell."]
