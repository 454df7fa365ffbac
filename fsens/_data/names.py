"""What names and labels say, apart from how they were typed."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from fsens._base.notes import Note
from fsens._data.columns import Column

RUN_NAME = re.compile(r"(run|case|sample|job|task|trial)( ?(id|no\.?|nr\.?|num(ber)?|#))?|id|index")


def name_key(name: str) -> str:
    """A name without what people vary in typing it: case, and what stands between its words."""
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def similar_label_notes(columns: Iterable[Column]) -> Iterator[Note]:
    """A note on each column in which two labels may be one, typed in two ways."""
    for column in columns:
        levels, seen = column.levels or (), dict[str, str]()
        for level in levels if len(levels) != len(column.values) else ():
            key = "".join(unicodedata.normalize("NFKC", str(level)).casefold().split())
            if (
                isinstance(level, str)
                and (twin := seen.setdefault(key.rstrip(".。"), level)) != level
            ):
                text = (
                    f"Column {column.name!r} has the labels {twin!r} and {level!r}, which count "
                    "as two. If they are one, spell them alike."
                )
                yield Note(text, "similar_labels", inputs=[column.name])
                break
