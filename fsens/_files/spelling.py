"""How people and programs spell numbers, missing values and units in one cell."""

import re
import unicodedata

OTHER_MARK = {".": ",", ",": "."}

# Among labels, "none", "-" or "Na" may mean something, so only these are missing.
_MISSING_LABELS = frozenset(["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "\\N"])
SPREADSHEET_ERROR = r"#(N/A|NV|NA\b|[A-Z][A-Z/0-9_]*[!?])"
_MISSING_NUMBER = re.compile(
    r"""n[./]?[ad]\.?|k\.a\.|null|none|nil|missing|undefined|unknown|<na>|nat|\\n
    |[-+]?[qs]?nan[qs]?(\(\w*\))?|[-+]?1[.,]\#(ind|[qs]nan)\d*  # C libraries
    |[-\u2013\u2014]+|\.+|\?+|\#+|\*+  # Fortran prints stars where a number does not fit
    """,
    re.IGNORECASE | re.VERBOSE,
)
_FAILURE = re.compile(
    r"fail(ed|ure)?|err(or)?|time[ d_-]*out|crash(ed)?|diverged|killed|abort(ed)?|cancell?ed",
    re.IGNORECASE,
)
_INFINITY = re.compile(r"[-+]?(inf(inity)?|\u221e|1[.,]#inf\d*)", re.IGNORECASE)
# Full-width forms and typographic dashes. NFKC would also turn 10 cubed into 103.
_NO_BREAK = str.maketrans("\u00a0\u202f", "  ")  # spaces in text that was copied from a page
_AS_ASCII = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: 0x2D, 0x2013: 0x2D}
_GAPS = r"\ \u00a0\u2009\u202f'\u2019"  # between thousands, as is the other decimal mark
_LONGEST_NUMBER = 1100  # any double, written out in full
_PLAIN = {mark: re.compile(rf"-?[0-9]+(\{mark}[0-9]*)?([eE][-+]?[0-9]+)?") for mark in OTHER_MARK}
_NUMBER = {
    mark: re.compile(
        rf"""(?P<sign>[-+]?)(?=\{mark}?[0-9])
        (?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[\{other}{_GAPS}])[0-9]{{3}}((?P=gap)[0-9]{{3}})*)
        (?P<point>\{mark}(?P<fraction>[0-9]*))?
        ([eEdDqQ](?P<power>[-+]?[0-9]+)|(?(point)(?P<bare>[-+][0-9]{{3}})|(?!)))?  # as in 1.0+100
        """,
        re.VERBOSE,
    )
    for mark, other in OTHER_MARK.items()
}
_QUANTITY = re.compile(r"([$€£¥]?) ?([-+\u2212]?[\d.,]+(?:[eE][-+]?\d+)?) ?(\D.{0,11})?")
_UNIT_SYMBOL = (
    r"[GMkcmµμunp]?(m|g|s|N|Pa|J|Wh?|V|A|Hz|K|[lL]|mol|bar|Nm|rad|t)|°?[CF]|°|deg\w*|min|hr?|sec"
    r"|[pk]si|lbf?|in|ft|rpm|dB|ppm|yr|days?|years?|USD|EUR|%|\$|€|1"
)
_UNIT = re.compile(
    rf"[\[(<].*[\])>]|[-:=_\u2013]+|units?:?"
    rf"|({_UNIT_SYMBOL})(\^?-?[\d²³])?([/*·. ]({_UNIT_SYMBOL})(\^?-?[\d²³])?)*"
)


def cell_text(cell: bytes) -> str:
    """A cell without its quotes and padding, and with one form for each accent."""
    if len(cell) > 1 and cell.startswith(b'"') and cell.endswith(b'"'):
        cell = cell[1:-1].replace(b'""', b'"')
    return clean(cell.decode())


def clean(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text.strip()
    text = text.replace("\0", "").replace("\u200b", "").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text).translate(_NO_BREAK).strip()


def number(word: str, mark: str) -> float | None:
    """The number that `word` spells with `mark` as its decimal mark, if it spells one."""
    if len(word) > _LONGEST_NUMBER or (word[:1].isalpha() and word[0] not in "iI"):
        return None
    if _PLAIN[mark].fullmatch(word):
        return float(word.replace(mark, "."))
    word = word.translate(_AS_ASCII).removeprefix("'")  # a spreadsheet's "keep as text"
    if word.startswith("(") and word.endswith(")"):
        word = "-" + word[1:-1]
    elif word.endswith("-"):
        word = "-" + word[:-1]
    match = _NUMBER[mark].fullmatch(word)
    if match is None or (match["gap"] and match["power"]):
        return float("inf") if _INFINITY.fullmatch(word) else None
    whole = re.sub(r"\D", "", match["whole"])
    power = match["power"] or match["bare"] or 0
    return float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{power}")


def numeral(value: float) -> str:
    """Every digit of a number, so that it reads back the same; a count has no decimal point."""
    return str(value).removesuffix(".0")


def is_number(word: str) -> bool:
    return number(word, ".") is not None or number(word, ",") is not None


def quantity(word: str) -> tuple[str, str] | None:
    """The number and the unit of "12.5 kN", "40%" or "$3.50"."""
    match = _QUANTITY.fullmatch(word[:_LONGEST_NUMBER])
    if match is None or not is_number(match[2]) or not (match[1] or match[3]):
        return None
    return match[2], match[1] + (match[3] or "")


def is_missing_label(word: str) -> bool:
    return word in _MISSING_LABELS or (
        word[0] == "#" and bool(re.fullmatch(SPREADSHEET_ERROR, word))
    )


def is_missing_number(word: str) -> bool:
    return is_missing_label(word) or _MISSING_NUMBER.fullmatch(word) is not None


def is_failure(word: str) -> bool:
    return _FAILURE.fullmatch(word) is not None


def is_unit(word: str) -> bool:
    return _UNIT.fullmatch(word) is not None
