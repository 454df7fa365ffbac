"""A result as one page of HTML that needs no other file, no script and no network."""

from collections.abc import Iterator
from functools import partial
from importlib import resources

import numpy as np

from fsens import plot
from fsens._base.atomic import PathLike, atomic_write
from fsens._base.checks import counted, listing
from fsens._base.runtime import VERSION
from fsens._data.columns import Column
from fsens._data.runs import Runs
from fsens._divergence import Divergence, divergences
from fsens._drawing.canvas import HEIGHT, WIDTH
from fsens._drawing.pairs import draw_densities, draw_profile
from fsens._estimators.registry import METHODS, method_named
from fsens._report.fixing import fixing_advice
from fsens._report.pictures import check_pictures, image_html, ranking_size
from fsens._result import Result, index_name
from fsens._result.markup import escaped, paragraphs, table_html
from fsens._result.ranking import Ranking, by_output, output_labels, rank
from fsens._result.ranks import open_ranks
from fsens._result.tables import (
    MOST_TABLES,
    RankedTable,
    given_clause,
    legend,
    level,
    output_table,
    summary_table,
)

# An input's two pictures take about 40 kB, and a report should be small enough to mail.
_MOST_EXPLAINED = 8
_MOST_EXPLAINED_FOR_AN_OUTPUT = 4
_OUTPUTS_OUT_OF_MANY = 3
_MOST_ROWS_IN_SIGHT = 50
_MOST_ROWS_FOLDED = 1000
_PAIR_SIZE = (4.8, 3.4)

_INDICES = {
    "delta": "The share of the output's distribution that moves, on average, when the input is "
    "fixed: from 0, for no effect, to 1 (Borgonovo's delta).",
    "mutual_information": "What knowing the input tells about the output, in nats: from 0, for "
    "no effect, without an upper limit.",
    "sobol_first": "The share of the output's variance that goes, on average, when the input is "
    "fixed: from 0 to 1 (the first-order Sobol' index).",
    "sobol_total": "The share of the output's variance that is left, on average, when all other "
    "inputs are fixed: from 0 to 1 (the total Sobol' index).",
    "shapley": "The input's share of the output's variance, with what inputs do together split "
    "evenly among them (the Shapley effect).",
    "target": "How far the input's distribution in the runs that say yes lies from that in all "
    "runs: from 0, for no effect, to 1 (the total variation distance).",
}
_OTHER_INDEX = (
    "The mean divergence of this name between the output's distribution over all runs and its "
    "distribution when the input is fixed: 0 for no effect."
)


def write_report(result: Result, runs: Runs | None, path: PathLike, *, title: str = "") -> None:
    """Write the page. `runs`, all or a sample, give the pictures that explain the ranking."""
    check_pictures()
    heading = escaped(f"Sensitivity of {title}" if title else "Sensitivity analysis")
    style = resources.files("fsens._report").joinpath("page.css").read_text(encoding="utf-8")
    body = "\n".join(_body(result, runs))
    with atomic_write(path) as file:
        file.write(
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<link rel="icon" href="data:,">\n'  # or the browser asks the server for one
            f"<title>{heading}</title>\n<style>\n{style}</style>\n</head>\n"
            f"<body>\n<main>\n<h1>{heading}</h1>\n{body}\n</main>\n</body>\n</html>\n"
        )


def _body(result: Result, runs: Runs | None) -> Iterator[str]:
    labels, outputs = output_labels(result), _outputs_in_detail(result)
    sizes = [(result.n, "run"), (len(result.names), "input"), (len(result.outputs), "output")]
    yield _quiet(", ".join(counted(*size) for size in sizes) + given_clause(result))
    if len(labels) > 1:
        links = (f'<a href="#output-{i}">{escaped(labels[i])}</a>' for i in outputs)
        yield f'<nav>{"".join(links)}<a href="#method">How to read this</a></nav>'
    if result.notes:
        items = "".join(f"<li>{escaped(note)}</li>" for note in result.notes)
        yield f'<aside class="notes"><h2>Notes</h2><ul>{items}</ul></aside>'
    if len(labels) > 1:
        yield from _overview(result)
    explained = min(_MOST_EXPLAINED // len(outputs), _MOST_EXPLAINED_FOR_AN_OUTPUT)
    for output in outputs:
        ranked = rank(result, output)
        yield f'<h2 id="output-{output}">Output {escaped(ranked.output)}</h2>'
        yield paragraphs([" ".join([_finding(ranked), *open_ranks(result, output)])])
        draw = partial(plot.ranking, result, output=output)
        yield image_html(draw, ranking_size(result), f"The ranking for {ranked.output}")
        table = partial(output_table, result, output, list(result.indices))
        yield from _table(result, table(), table(whole=True) if len(labels) == 1 else None)
        if runs is not None and not result.joint_output:
            own = Runs(runs.inputs, (runs.outputs[output],), True).valid("drop")
            yield from _explanations(result, ranked, own, own.outputs[0], explained)
    yield f'<h2 id="fixing">Which inputs can be fixed</h2>{paragraphs(fixing_advice(result))}'
    yield from _method(result)


def _outputs_in_detail(result: Result) -> list[int]:
    """All of a few outputs; of many, those that one input moves the most."""
    peaks = by_output(result[index_name(result)].value).max(axis=0)
    if len(peaks) <= MOST_TABLES:
        return list(range(len(peaks)))
    return sorted(np.argsort(-peaks, kind="stable")[:_OUTPUTS_OUT_OF_MANY].tolist())


def _overview(result: Result) -> Iterator[str]:
    yield "<h2>All outputs</h2>"
    width, height = ranking_size(result)
    draw = partial(plot.heatmap, result)
    yield image_html(draw, (width + 1, height + 0.6), "The index of each input for each output")
    if len(result.outputs) > MOST_TABLES:
        draw = partial(plot.series, result)
        yield image_html(draw, (WIDTH + 1, HEIGHT), "The leading inputs along the outputs")
        table = partial(summary_table, result, list(result.indices))
        yield from _table(result, table(), table(whole=True))
        yield _quiet(f"The {_OUTPUTS_OUT_OF_MANY} outputs that one input moves the most follow.")


def _finding(ranked: Ranking) -> str:
    """The ranking in words."""
    sure = np.flatnonzero(ranked.significant)
    if not len(sure):
        return "No input can be told from noise. More runs would show smaller effects."
    total, leader = len(ranked.names), ranked.names[sure[0]]
    if len(sure) == 1:
        return f"{leader} moves it" + ("; the rest may be noise." if total > 1 else ".")
    estimate = next(iter(ranked.indices.values()))
    rivals = [ranked.names[i] for i in sure[1:] if estimate.high[i] >= estimate.low[sure[0]]]
    lead = f", though its interval overlaps that of {listing(rivals)}" if rivals else ""
    count = f"All {total:,}" if len(sure) == total else f"{len(sure):,} of the {total:,}"
    return f"{leader} moves it most{lead}. {count} inputs have an effect beyond noise."


def _table(result: Result, table: RankedTable, whole: RankedTable | None) -> Iterator[str]:
    shown = table.head(_MOST_ROWS_IN_SIGHT)
    yield f'<div class="scroll">{table_html(shown)}</div>'
    if shown.left_out and whole is not None and len(whole.rows) <= _MOST_ROWS_FOLDED:
        summary = f"<summary>All {len(whole.rows):,} inputs</summary>"
        yield f'<details>{summary}<div class="scroll">{table_html(whole)}</div></details>'
    yield from map(_quiet, legend(result, [table]))


def _explanations(
    result: Result, ranked: Ranking, runs: Runs, output: Column, most: int
) -> Iterator[str]:
    """Two pictures for each leading input. A group of inputs has none."""
    inputs = {column.name: column for column in runs.inputs}
    sure = (name for name, real in zip(ranked.names, ranked.significant, strict=True) if real)
    names = [name for name in sure if name in inputs][:most]
    if not names:
        return
    yield f"<h3>How the leading {'inputs move' if len(names) > 1 else 'input moves'} it</h3>"
    yield _quiet(
        "The first picture of a pair shows how the output is distributed when the input is held to "
        "certain values. The second shows how far that departs from the grey distribution of all "
        "runs, along the input's whole range."
        + (" The pictures hold no other input fixed." if result.given else "")
    )
    divergence = _leading_divergence(result)
    for name in names:
        densities = partial(draw_densities, x=inputs[name], y=output)
        profile = partial(draw_profile, x=inputs[name], y=output, divergence=divergence)
        yield (
            '<div class="pair">'
            + image_html(densities, _PAIR_SIZE, f"The distribution of {output.name}, given {name}")
            + image_html(profile, _PAIR_SIZE, f"Where {name} moves {output.name}")
            + "</div>"
        )


def _leading_divergence(result: Result) -> Divergence:
    try:
        return divergences(index_name(result))[0]
    except ValueError:  # it is no divergence, or the user's own f, which a result does not keep
        return divergences("delta")[0]


def _method(result: Result) -> Iterator[str]:
    # A loaded result may name a method of a later release.
    description = method_named(result.method).description if result.method in METHODS else ""
    entries = [(name, _INDICES.get(name, _OTHER_INDEX)) for name in result.indices]
    entries += [
        (
            f"{level(result)} interval",
            "How far the index may lie from its estimate with these runs.",
        ),
        ("p-value", "The chance of seeing so much dependence if the input had no effect."),
        (f"Method: {result.method}", description),
    ]
    items = "".join(f"<dt>{escaped(term)}</dt><dd>{escaped(text)}</dd>" for term, text in entries)
    yield f'<h2 id="method">How to read this</h2><dl>{items}</dl>'
    yield _quiet(f'Made by fsens {VERSION}, after S. Rahman, "The f-Sensitivity Index".')


def _quiet(text: str) -> str:
    return f'<p class="quiet">{escaped(text)}</p>'
