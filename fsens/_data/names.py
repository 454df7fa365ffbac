"""What the name of a column or of a dimension says."""

import re
import unicodedata

RUN_NAME = re.compile(r"(run|case|sample|job|task|trial)( ?(id|no\.?|nr\.?|num(ber)?|#))?|id|index")


def name_key(name: str) -> str:
    """A name without what people vary in typing it: case, and what stands between its words."""
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()
