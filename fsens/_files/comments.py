"""What the comments of a text hold: long names of columns, and runs that only look commented."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import fsens._files.spelling as spelling
from fsens._files.layout import TextLayout
from fsens._files.records import COMMENT

_MOST_PREAMBLE_BYTES = 2**20
_LONG_NAME = re.compile(r"(.+?)(?: [-\u2013] |: | = )\s*(.+)")


def long_names(text: bytes, layout: TextLayout) -> dict[str, str]:
    """From comments above the table such as "# P1 - width [mm], P2 - load [N]", by short name."""
    found: dict[str, str] = {}
    names = set(layout.names)
    for line in text[: min(layout.offset, _MOST_PREAMBLE_BYTES)].splitlines():
        line = line.strip(b' \t"')
        if mark := COMMENT.match(line):
            for cell in re.split(r"[,;\t|]", line[mark.end() :].decode(errors="replace")):
                match = _LONG_NAME.fullmatch(spelling.clean(cell)[:200].strip('"'))
                if match and match[1] in names and not spelling.is_number(match[2]):
                    found[match[1]] = match[2]
    return found


def marked_labels(text: bytes, layout: TextLayout, labels: Collection[str]) -> list[bytes]:
    """First cells such as "#3 bar" that are labels, beside the `labels` of the other runs.

    A run that was commented out has, after the mark, a blank, one of `labels`, or a word that
    comes only once. A digit there is no such word, unless some of `labels` begin with one too.
    """
    counts = Counter(match[0] for match in _marked_run(layout).finditer(text))
    has_digits = any(label[:1].isdigit() for label in labels)
    found = []
    for cell, count in counts.items():
        bare = spelling.cell_text(cell).lstrip("#%!/")
        if bare not in labels and (count > 1 or (bare[:1].isdigit() and not has_digits)):
            found.append(cell)
    return found


def with_quotes(text: bytes, layout: TextLayout, labels: Sequence[bytes]) -> bytes:
    chosen = set(labels)
    return _marked_run(layout).sub(lambda m: b'"%s"' % m[0] if m[0] in chosen else m[0], text)


def _marked_run(layout: TextLayout) -> re.Pattern[bytes]:
    """The first cell of a line that begins with a mark, has every column, and holds a number."""
    ends = " \t" if layout.delimiter == " " else re.escape(layout.delimiter)
    gap = f"[{ends}]++" if layout.delimiter == " " else ends
    cell = rf'(?>"[^"\r\n]*"|[^{ends}\r\n]{"+" if layout.delimiter == " " else "*"})'
    start = rf"(?<![^\r\n])(?!{spelling.SPREADSHEET_ERROR})"
    first = rf'(?:[#%!]|//)[^\s"#%!/{ends}][^"\r\n{ends}]*+'
    has_number = rf'(?=[^\r\n]*?[{ends}][ "]?[-+.]?\d)'
    fits = rf"(?=(?:{gap}{cell}){{{len(layout.names) - 1}}}[{ends}]*+(?![^\r\n]))"
    return re.compile((start + first + has_number + fits).encode())
