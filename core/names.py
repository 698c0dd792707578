"""Names as people type them."""

from collections.abc import Iterable

from smeltsim.errors import InputError, unknown


def recognise(kind: str, name: object, known: Iterable[str]) -> str:
    """The known name that `name` stands for, whatever its letter case and stray spaces."""
    known = list(known)
    if isinstance(name, str):
        if name in known:
            return name
        matches = [other for other in known if _bare(other) == _bare(name)]
        if len(matches) == 1:
            return matches[0]
    raise InputError(unknown(kind, name, known))


def _bare(name: str) -> str:
    return " ".join(name.split()).casefold()
