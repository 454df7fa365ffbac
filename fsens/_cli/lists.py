"""Lists of columns as people type them, where names may hold commas and spaces themselves."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache

from fsens._base.checks import suggestion
from fsens._files import Table
from fsens._files.table import bare_key, name_key

_MOST_PARTS = 64  # words and separators in one name


def split_commas(words: Sequence[str]) -> list[str]:
    """For items that hold no commas or spaces."""
    return " ".join(words).replace(",", " ").split()


class _UnknownColumn(ValueError):
    pass


class Names:
    """Finds columns by name, position, loose name, long name or wildcards, in that order."""

    def __init__(
        self, names: Sequence[str], source: str, long: Mapping[str, str], added: int = 0
    ) -> None:
        self._names, self._source, self._added = tuple(names), source, added
        self._long = tuple(long.get(name, "") for name in names) if long else ()
        self._index = cache(_index)  # made only when needed, as a field may have 100,000 cells

    @classmethod
    def of(cls, *tables: Table) -> "Names":
        """The columns of `tables`, side by side."""
        named = any(table.named for table in tables)
        unnamed = "" if named else ", which has no header with one name for each column,"
        return cls(
            [name for table in tables for name in table.names],
            " or ".join(table.source for table in tables) + unnamed,
            {name: long for table in tables for name, long in table.long_names.items()},
            tables[-1].added,
        )

    def find(self, words: Sequence[str], flag: str) -> dict[int, bool]:
        """The columns in order, and whether each was named itself, and not only by a wildcard."""
        try:
            found = self._find(words, flag, wild=False)
        except _UnknownColumn:
            found = self._find(words, flag, wild=True)
        named = {i for i, is_named in found if is_named}
        return {i: i in named for i, _ in found}

    def one(self, word: str, flag: str) -> int:
        first, *others = self.find([word], flag) or [None]
        if first is None or others:
            raise ValueError(f"{flag} is {word!r}; name one column")
        return first

    def holds(self, word: str) -> bool:
        return bool(self._matches(word))

    def _find(self, words: Sequence[str], flag: str, wild: bool) -> list[tuple[int, bool]]:
        found, start = list[tuple[int, bool]](), 0
        while start < len(words):
            # The shell splits a name with spaces that has no quotes.
            stop = next(
                (
                    stop
                    for stop in range(min(len(words), start + _MOST_PARTS), start + 1, -1)
                    if not self._matches(words[start])
                    and self._matches(" ".join(words[start:stop]))
                ),
                start + 1,
            )
            if not (columns := self._columns(" ".join(words[start:stop]), flag, wild)):
                # An unknown word may begin a list that runs on into the next words.
                return found + self._split(" ".join(words[start:]), flag, wild)
            found += columns
            start = stop
        return found

    def _split(self, text: str, flag: str, wild: bool) -> list[tuple[int, bool]]:
        """The columns in `text`, taking the longest name that fits at each step."""
        parts = re.split(r"([,\s]+)", text.strip(", "))
        found, start = [], 0
        while start < len(parts):
            for stop in reversed(range(start + 1, min(len(parts), start + _MOST_PARTS) + 1, 2)):
                if columns := self._columns("".join(parts[start:stop]), flag, wild):
                    break
            else:
                unknown = "".join(parts[start:]).partition(",")[0]
                raise _UnknownColumn(
                    f"{flag} names {unknown!r}, but {self._source} has no such column; "
                    f"{suggestion(unknown, [*self._names, *filter(None, self._long)])}"
                )
            found += columns
            start = stop + 1
        return found

    def _columns(self, word: str, flag: str, wild: bool) -> list[tuple[int, bool]]:
        match self._matches(word):
            case []:
                return [(i, False) for i in self._wild_matches(word)] if wild else []
            case cells if all(_is_cell(self._names[i]) for i in cells) and not _is_cell(word):
                return [(i, len(cells) == 1) for i in cells]  # a field stands for all its cells
            case [first, second, *_]:
                raise ValueError(
                    f"{flag} names {word!r}, but {self._source} has more than one such column; "
                    f"pass its position, {first} or {second}"
                )
            case found:
                return [(found[0], True)]

    def _matches(self, word: str) -> list[int]:
        if word in (exact := self._index(self._names, str)):
            return exact[word]
        count = len(self._names)
        if re.fullmatch(r"-?[0-9]{1,9}", word):
            place = int(word) + (count - self._added) * (int(word) < 0)  # -1 is the last stored
            return [place] if 0 <= place < count else []
        key = name_key(word)
        loose = (self._index(s, k) for s in (self._names, self._long) for k in (name_key, bare_key))
        return next((index[key] for index in loose if key and key in index), [])

    def _wild_matches(self, word: str) -> list[int]:
        if not re.search(r"[*?[]", word):
            return []
        # Brackets are a unit or an index, as in "* [mm]", before they are a set, as in "x[1-3]".
        for pattern in (word.replace("[", "[[]"), word):
            for spelled in (self._names, self._long):
                for fold in (str, str.casefold):
                    folded = fold(pattern)
                    found = [i for i, s in enumerate(spelled) if s and fnmatchcase(fold(s), folded)]
                    if found:
                        return found
        return []


def _is_cell(name: str) -> bool:
    return re.fullmatch(r".+\[.+=.+\]", name) is not None


def _index(names: Sequence[str], key: Callable[[str], str]) -> dict[str, list[int]]:
    index: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        index.setdefault(key(name), []).append(i)
    return index


def without(found: Mapping[int, bool], aside: Collection[int | None]) -> list[int]:
    """What `Names.find` found. A wildcard passes over the columns that have another role."""
    return [i for i, is_named in found.items() if is_named or i not in aside]


def find_groups(
    uses: Sequence[Sequence[str]],
    names: Names,
    columns: Sequence[str],
    aside: Collection[int | None],
) -> dict[str, list[int]]:
    """Groups from the words of each --group. One with no name is called after its members."""
    stated: list[tuple[str, list[str]]] = []
    for words in uses:
        for i, word in enumerate(words):
            name, equals, members = word.partition("=")
            if equals and not names.holds(word):
                stated.append((name.strip(), [members] if members else []))
            elif i:
                stated[-1][1].append(word)
            else:
                stated.append(("", [word]))
    groups: dict[str, list[int]] = {}
    for name, listed in stated:
        found = without(names.find(listed, "--group"), aside)
        label = name or "+".join(columns[i] for i in found)
        if label in groups or not found:
            raise ValueError(
                f"--group {label!r} is empty or comes twice; write each once, as in loads=wind,snow"
            )
        groups[label] = found
    return groups
