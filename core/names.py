"""Names as people type them."""

import re
from collections.abc import Iterable

from smeltsim.errors import InputError, unknown


def recognise(kind: str, name: object, known: Iterable[str]) -> str:
    """The known name that `name` stands for, whatever its letter case, spaces, hyphens and underscores."""
    known = list(known)
    if isinstance(name, str):
        if name in known:
            return name
        matches = [other for other in known if _bare(other) == _bare(name)]
        if len(matches) == 1:
            return matches[0]
    raise InputError(unknown(kind, name, known))


def _bare(name: str) -> str:
    return re.sub(r"(?<=[^\W\d_])[\s_-]+(?=\w)", "", name.strip()).casefold()
