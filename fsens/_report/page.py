"""A result as one page of HTML that needs no other file, no script and no network."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources

from fsens import plot
from fsens._base.atomic import PathLike, atomic_write
from fsens._base.checks import counted
from fsens._base.notes import SensitivityWarning
from fsens._base.runtime import VERSION
from fsens._data.runs import Runs
from fsens._data.weights import resampled
from fsens._drawing import shares
from fsens._drawing.canvas import HEIGHT, WIDTH, height_for_rows
from fsens._estimators.protocol import Options
from fsens._report import findings
from fsens._report.explanation import Explanation
from fsens._report.fixing import fixing_advice
from fsens._report.glossary import glossary
from fsens._report.origin import Origin, column_table
from fsens._report.overview import draw_heatmap, form_a_series, outputs_in_detail
from fsens._report.pictures import check_pictures, image_html, ranking_size
from fsens._result import Result, index_name
from fsens._result.failures import point_tables, probability_tables
from fsens._result.markup import escaped, paragraphs, table_html
from fsens._result.ranking import output_labels, question
from fsens._result.tables import (
    MOST_TABLES,
    RankedTable,
    given_clause,
    legend,
    output_table,
    summary_table,
)

# An input's three pictures take about 80 kB, and a report should be small enough to mail.
_MOST_EXPLAINED = 8
_MOST_EXPLAINED_FOR_AN_OUTPUT = 4
_MOST_ROWS_IN_SIGHT, _MOST_COLUMNS_IN_SIGHT = 50, 24
_MOST_ROWS_FOLDED = 1000


def write_report(
    result: Result,
    runs: Runs | None,
    path: PathLike,
    *,
    title: str = "",
    origin: Origin | None = None,
    options: Options | None = None,
) -> None:
    """Write the page. `runs`, all or a sample, explain the ranking, with the `options`."""
    check_pictures()
    heading = escaped(f"Sensitivity of {title}" if title else "Sensitivity analysis")
    style = resources.files("fsens._report").joinpath("page.css").read_text(encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SensitivityWarning)  # of the checks on parts of the runs
        body = "\n".join(_body(result, runs, origin, options))
    with atomic_write(path) as file:
        file.write(
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<link rel="icon" href="data:,">\n'  # or the browser asks the server for one
            f"<title>{heading}</title>\n<style>\n{style}</style>\n</head>\n"
            f"<body>\n<main>\n<h1>{heading}</h1>\n{body}\n</main>\n</body>\n</html>\n"
        )


def _body(
    result: Result, runs: Runs | None, origin: Origin | None, options: Options | None
) -> Iterator[str]:
    labels, outputs = output_labels(result), outputs_in_detail(result)
    most = min(_MOST_EXPLAINED // len(outputs), _MOST_EXPLAINED_FOR_AN_OUTPUT)
    leading = {
        output: Explanation(result, output, runs, options, most)
        if runs and not result.joint_output
        else None
        for output in outputs
    }
    row = "pair" if "sobol_second" in result else "group" if result._members else "input"
    sizes = [(result.n, "run"), (len(result.names), row), (len(result.outputs), "output")]
    yield _quiet(", ".join(counted(*size) for size in sizes) + given_clause(result))
    places = {f"output-{i}": labels[i] for i in outputs}
    places |= {"data": "The data"} if runs is not None or origin is not None else {}
    places |= {"method": "How to read this"}
    links = (f'<a href="#{place}">{escaped(text)}</a>' for place, text in places.items())
    yield f"<nav>{''.join(links)}</nav>"
    yield from _findings(result, runs, leading)
    if len(labels) > 1:
        yield from _overview(result, outputs)
    for output, explained in leading.items():
        yield from _output(result, output, explained)
    if remarks := list(filter(findings.is_on_fit, result.notes)):
        yield f'<h2 id="fit">How well the surrogate fits</h2>{paragraphs(remarks)}'
        if images := [image for own in leading.values() if own for image in own.fit_pictures()]:
            yield _quiet("Each run, as a fit to the other runs predicts it.") + _row(images)
    if "data" in places:
        yield from _data(result, runs, origin)
    entries = (
        f"<dt>{escaped(term)}</dt><dd>{escaped(text)}</dd>" for term, text in glossary(result)
    )
    yield f'<h2 id="method">How to read this</h2><dl>{"".join(entries)}</dl>'
    yield _quiet(f'Made by fsens {VERSION}, after S. Rahman, "The f-Sensitivity Index".')


def _findings(
    result: Result, runs: Runs | None, leading: dict[int, Explanation | None]
) -> Iterator[str]:
    labels, is_valid = output_labels(result), findings.ranks_the_model(result)
    yield '<section id="findings"><h2>Findings</h2>'
    if not is_valid:
        yield "<p><strong>These runs cannot rank the model's inputs. See the doubts.</strong></p>"
    for table in probability_tables(result):
        yield "<h3>How likely failure is</h3>" + paragraphs(findings.how_likely(result))
        yield from _table(table, None, _MOST_ROWS_IN_SIGHT, "outputs")
    if len(labels) > MOST_TABLES:
        yield "<h3>What moves the outputs</h3>" + paragraphs(
            [findings.what_matters_overall(result)]
        )
    for output, explained in leading.items():
        yield f"<h3>{escaped(question(index_name(result), labels[output]))}</h3>"
        yield paragraphs(findings.what_stands_out(result, output))
        yield _items(explained.directions() if explained else [])
        for table in point_tables(result, output):
            yield f"<h3>{escaped(table.caption)}</h3>"
            yield from _table(table, None, _MOST_ROWS_IN_SIGHT, "inputs")
    if result.given and any(leading.values()):
        yield _quiet("These directions, and the pictures of the runs, hold no other input fixed.")
    if is_valid and not ("evppi" in result or "sobol_second" in result):
        cases = next((own.cases for own in leading.values() if own), None)
        advice = paragraphs(
            fixing_advice(result, runs, cases or (runs and resampled(runs.valid("drop"))))
        )
        yield f'<h3 id="fixing">Which inputs can be fixed</h3>{advice}'
    if doubts := [note for note in result.notes if note.is_doubt]:
        yield f'<aside class="notes"><h3>What to doubt</h3>{_items(doubts)}</aside>'
    else:
        text = findings.NO_DOUBTS_IF_CHOSEN if result.design == "adaptive" else findings.NO_DOUBTS
        yield f"<h3>What to doubt</h3>{paragraphs([text])}"
    done = (n for n in result.notes if not n.is_doubt and not findings.is_on_fit(n))
    if remarks := [*findings.taken_for(result), *done]:
        yield f"<h3>What was done</h3>{_items(remarks)}"
    yield "<h3>Would more runs help?</h3>"
    yield paragraphs(findings.about_more_runs(result, list(leading))) + "</section>"


def _overview(result: Result, outputs: list[int]) -> Iterator[str]:
    yield "<h2>All outputs</h2>"
    width, height = ranking_size(result)
    draw = partial(draw_heatmap, result=result, marked=outputs)
    yield image_html(draw, (width + 1, height + 0.9), "The index of each input for each output")
    if form_a_series(result):
        along = partial(plot.series, result)
        yield image_html(along, (WIDTH + 1, HEIGHT), "The leading inputs along the outputs")
    if len(result.outputs) > MOST_TABLES:
        table = partial(summary_table, result, list(result.indices))
        yield from _table_of_inputs(result, table(), table(whole=True))
        yield _quiet("The output that each leading input moves the most follows in detail.")


def _output(result: Result, output: int, explained: Explanation | None) -> Iterator[str]:
    labels = output_labels(result)
    yield f'<h2 id="output-{output}">Output {escaped(labels[output])}</h2>'
    draw = partial(plot.ranking, result, output=output)
    yield image_html(draw, ranking_size(result), f"The ranking for {labels[output]}")
    table = partial(output_table, result, output, list(result.indices))
    yield from _table_of_inputs(result, table(), table(whole=True) if len(labels) == 1 else None)
    if shares.has_both_shares(result):
        size = WIDTH, height_for_rows(2 * min(len(result.names), shares.MOST_ROWS))
        both = partial(shares.draw_shares, result=result, output=output)
        yield image_html(both, size, f"First-order and total indices for {labels[output]}")
    for heading, caption, rows in explained.pictures() if explained else ():
        yield f"<h3>{heading}</h3>{_quiet(caption)}{''.join(map(_row, rows))}"


def _data(result: Result, runs: Runs | None, origin: Origin | None) -> Iterator[str]:
    yield '<h2 id="data">The data</h2>'
    if origin is not None:
        yield f"<p>This command made the report:</p><pre>{escaped(origin.command)}</pre>"
        yield f"<p>It read:</p>{_items(origin.files())}"
    if runs is not None:
        table = column_table(runs)
        yield from _table(table, table, _MOST_COLUMNS_IN_SIGHT, "columns")
        if runs.weights is not None:
            yield _quiet("In this table every run counts once, whatever its weight.")
        if len(runs) < result.n:
            yield _quiet(f"This table and the pictures of the runs show a sample of {len(runs):,}.")


def _table_of_inputs(
    result: Result, table: RankedTable, whole: RankedTable | None
) -> Iterator[str]:
    yield from _table(table, whole, _MOST_ROWS_IN_SIGHT, "inputs")
    yield from map(_quiet, legend(result, [table]))


def _table(table: RankedTable, whole: RankedTable | None, most: int, of: str) -> Iterator[str]:
    shown = table.head(most)
    yield f'<div class="scroll">{table_html(shown)}</div>'
    if shown.left_out and whole is not None and len(whole.rows) <= _MOST_ROWS_FOLDED:
        summary = f"<summary>All {len(whole.rows):,} {of}</summary>"
        yield f'<details>{summary}<div class="scroll">{table_html(whole)}</div></details>'


def _row(images: Sequence[str]) -> str:
    return f'<div class="pair">{"".join(images)}</div>'


def _items(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escaped(text)}</li>' for text in texts)}</ul>" if texts else ""


def _quiet(text: str) -> str:
    return f'<p class="quiet">{escaped(text)}</p>'
