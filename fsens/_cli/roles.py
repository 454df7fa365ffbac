"""Which columns are the inputs, the outputs and the run numbers."""

from argparse import Namespace
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

from fsens._base.arrays import Array
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._cli.clusters import numbers_clusters
from fsens._cli.lists import Names, find_groups, without
from fsens._cli.pairing import Pairing, pair
from fsens._cli.sources import Sources
from fsens._cli.status import rows_kept
from fsens._data.columns import Column, check_names
from fsens._data.limit import Limit
from fsens._files import Table
from fsens._files.blocks import Selection
from fsens._files.design import KIND
from fsens._files.ids import run_column
from fsens._files.table import name_key

Place: TypeAlias = tuple[Table, int]  # a column of one of the tables


@dataclass(frozen=True)
class Outputs:
    """Those that stand in one table."""

    selection: Selection
    run_numbers: tuple[Column, Column] | None  # in the design and in the results, to join them
    echoes: list[tuple[int, int]]  # inputs that the results repeat: their place in each table


@dataclass(frozen=True)
class Roles:
    inputs: Selection
    outputs: list[Outputs]
    named: frozenset[str]  # the columns that the user asked for, which must not be left out
    stated: frozenset[str]  # those, and the inputs that a study or a design names
    groups: dict[str, list[str]] | None
    given: list[str]
    clusters: Selection | None
    has_steps: bool  # the run numbers are the clusters, so the results may list a run many times
    event: Limit | None
    kept: Array | None  # the rows of the results that --only keeps
    weights: Selection | None

    @property
    def counts_failures(self) -> bool:
        return self.event is not None and self.event.failed

    @property
    def output_names(self) -> dict[str, str]:
        """What the result calls each output of the files."""
        names = (p.selection.table.names[i] for p in self.outputs for i in p.selection.columns)
        return {name: self.event.name(name) if self.event else name for name in names}

    @property
    def is_joined(self) -> bool:
        return any(outputs.run_numbers is not None for outputs in self.outputs)


def event_of(options: Namespace) -> Limit | None:
    if options.above is None and options.below is None and not options.failed:
        return None
    return Limit(options.above, options.below, options.failed)


def assign_roles(sources: Sources, options: Namespace, notes: list[Note]) -> Roles:
    design = sources.design
    ignored = set(_in_any(sources, options.ignore, "--ignore"))
    labels = set(_in_any(sources, options.categorical, "--categorical"))
    for name in sources.categorical:
        labels.add((design, design.names.index(name)))
    pairings = {table: _pairing(sources, table, options.run, notes) for table in sources.results}
    keys = {
        (table, key)
        for results, pairing in pairings.items()
        for table, key in ((design, pairing.design_key), (results, pairing.results_key))
        if key is not None
    }
    twins = _twins(sources)
    stated = _one_column(sources, options.cluster, "--cluster")
    status_name, _, value = (options.only or "").partition("=")
    status = _one_column(sources, options.only and status_name, "--only")
    weights = _one_column(sources, options.weights, "--weights")

    no_outputs = {*keys, *twins, *ignored, *stated, *status, *weights}
    outputs = _outputs(sources, options.output, no_outputs)
    taken = dict.fromkeys(stated, "--cluster") | dict.fromkeys(ignored, "--ignore")
    taken |= {twins.get(place, place): "--only" for place in status}
    taken |= {twins.get(place, place): "--weights" for place in weights}
    taken |= {twins.get(place, place): "--output" for place in outputs}
    aside = _own(design, {*taken, *keys})
    in_design = Names.of(design)
    asked = in_design.find(options.inputs, "--inputs")
    given = without(in_design.find(options.given, "--given"), aside)
    groups = find_groups(options.group, in_design, design.names, aside)
    if not groups and not asked and sources.problem:
        groups = _salib_groups(sources.problem, design, {*_own(design, ignored), *given})
    members = sorted(i for group in groups.values() for i in group)
    listed = list(dict.fromkeys([*without(asked, aside), *members, *given]))
    named = [i for i in listed if asked.get(i, True) or i in members or i in given]
    for i in named:
        if flag := taken.get((design, i)):
            raise ValueError(f"{design.names[i]!r} is both an input and in {flag}; keep it in one")
    for table, i in set(stated) & set(outputs):
        raise ValueError(f"{table.names[i]!r} is both an output and in --cluster; keep it in one")

    cluster = stated[0] if stated else None
    if cluster is None and all(pairing.numbers is None for pairing in pairings.values()):
        variables = {*labels, *((design, i) for i in named)}
        cluster = _repeating_runs(sources, keys, outputs, variables, options, notes)
    aside |= _own(design, [cluster] if cluster else [])
    inputs = [i for i in listed if i in named or i not in aside]
    if not asked and not groups:
        inputs = _other_columns(sources, aside, given)
    if not inputs:
        raise ValueError(
            f"no column of {design.source} is left as an input; it has "
            f"{quoted(design.names, 16)} (if these are wrong, pass --delimiter)"
        )
    check_names([design.names[i] for i in inputs] + [t.names[i] for t, i in outputs], design.source)
    kept = None
    for table, i in status:
        is_joined = any(pairing.numbers for pairing in pairings.values())
        if any(t is not table and (is_joined or t.rows != table.rows) for t, _ in outputs):
            raise ValueError(
                f"--only names a column of {table.source}; choose only outputs that stand beside it"
            )
        kept = rows_kept(_selection(table, [i], status), value)
    asked_for = frozenset(
        [design.names[i] for i in named]
        + [table.names[i] for (table, i), is_named in outputs.items() if is_named]
    )
    return Roles(
        _selection(design, inputs, labels),
        _by_table(outputs, labels, pairings, {p: i for p, (_, i) in twins.items() if i in inputs}),
        asked_for,
        asked_for.union(sources.planned),
        {name: [design.names[i] for i in group] for name, group in groups.items()} or None,
        [design.names[i] for i in given],
        cluster and _selection(cluster[0], [cluster[1]], [cluster]),
        cluster in keys,
        event_of(options),
        kept,
        next((_selection(table, [i], []) for table, i in weights), None),
    )


def _selection(table: Table, columns: Iterable[int], labels: Collection[Place]) -> Selection:
    return Selection(table, tuple(columns), frozenset(_own(table, labels)))


def _by_table(
    outputs: Iterable[Place],
    labels: Collection[Place],
    pairings: dict[Table, Pairing],
    echoes: dict[Place, int],
) -> list[Outputs]:
    return [
        Outputs(
            _selection(table, (i for _, i in places), labels),
            pairings[table].numbers,
            [(ours, theirs) for (owner, theirs), ours in echoes.items() if owner is table],
        )
        for table, places in groupby(outputs, key=lambda place: place[0])
    ]


def _own(table: Table, places: Collection[Place]) -> set[int]:
    return {i for owner, i in places if owner is table}


def _places(*tables: Table) -> list[Place]:
    return [(table, i) for table in tables for i in range(len(table.names))]


def _pairing(sources: Sources, results: Table, asked: str | None, notes: list[Note]) -> Pairing:
    if not sources.apart and sources.record is None and asked is None:
        return Pairing()
    return pair(sources.design, results, asked, notes)


def _twins(sources: Sources) -> dict[Place, Place]:
    """The columns of the results that the design has too."""
    design = sources.design
    ours = {name_key(name): (design, i) for i, name in enumerate(design.names) if sources.apart}
    theirs = {(table, i): name_key(table.names[i]) for table, i in _places(*sources.results)}
    return {place: ours[key] for place, key in theirs.items() if key in ours}


def _in_any(sources: Sources, words: list[str], flag: str) -> list[Place]:
    """The columns that `words` name in any of the tables. The design's come first."""
    design = sources.design
    own = set(design.names)
    places = _places(design) + [
        (t, i) for t, i in _places(*sources.results) if t.names[i] not in own
    ]
    names = Names.of(design)
    if sources.apart:
        names = Names(
            [table.names[i] for table, i in places],
            " or ".join(table.source for table in sources.tables),
            {name: long for table in sources.tables for name, long in table.long_names.items()},
        )
    return [places[i] for i in names.find(words, flag)]


def _outputs(sources: Sources, words: list[str], aside: Collection[Place]) -> dict[Place, bool]:
    """The outputs, and whether the user named each."""
    places, names = _places(*sources.results), Names.of(*sources.results)
    for word in words:
        if not names.holds(word) and word in sources.design.names:
            raise ValueError(
                f"--output names {word!r}, which is in {sources.design.source}; "
                "name the file of the inputs first, and then that of the outputs"
            )
    found = {places[i]: is_named for i, is_named in names.find(words, "--output").items()}
    if not words and (sources.apart or sources.planned):
        known = {*sources.planned, KIND}
        found = {
            (table, i): False
            for table, i in places
            if table.names[i] not in known
            and i != table.run_numbers
            and i < len(table.names) - table.added
        }
    outputs = {
        place: is_named for place, is_named in found.items() if is_named or place not in aside
    }
    if not outputs:
        offered = [table.described(i) for table, i in places]
        raise ValueError(
            f"say which column is the output, with --output; {sources.results[0].source} has "
            f"{listing(offered, 16)}"
        )
    return outputs


def _one_column(sources: Sources, word: str | None, flag: str) -> list[Place]:
    if word is None:
        return []
    if len(places := _in_any(sources, [word], flag)) != 1:
        raise ValueError(f"{flag} is {word!r}; name one column")
    return places


def _repeating_runs(
    sources: Sources,
    keys: Collection[Place],
    outputs: Collection[Place],
    variables: Collection[Place],
    options: Namespace,
    notes: list[Note],
) -> Place | None:
    """The column of run numbers, if they repeat and are to be the clusters."""
    for table in dict.fromkeys([sources.design, *(table for table, _ in outputs)]):
        key = min(_own(table, keys), default=run_column(table.names, loosely=True))
        if key is not None and (table, key) not in outputs:
            is_last_input = (
                table is sources.design and len(table.names) == len(_own(table, outputs)) + 1
            )
            is_input = is_last_input or table.names[key] in sources.planned
            if numbers_clusters(table, key, is_input or (table, key) in variables, options, notes):
                return table, key
    return None


def _other_columns(sources: Sources, aside: Collection[int | None], given: list[int]) -> list[int]:
    """The inputs, when the user does not list them."""
    design = sources.design
    possible = set(design.names if sources.apart else sources.planned or design.names) - {KIND}
    return [
        i
        for i, name in enumerate(design.names)
        if i in given or (i not in aside and name in possible and i != design.run_numbers)
    ]


def _salib_groups(problem: dict[str, Any], design: Table, aside: set[int]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    if problem["groups"] != problem["names"]:
        for name, group in zip(problem["names"], problem["groups"], strict=True):
            if (i := design.names.index(name)) not in aside:
                groups.setdefault(group, []).append(i)
    return groups
