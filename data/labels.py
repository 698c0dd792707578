"""Strata, prey and months by any of their spellings."""

import re
from collections.abc import Iterable, Sequence

from smeltsim.cells import name_key
from smeltsim.data.geography import PREY, STRATA, STRATUM_NAMES
from smeltsim.errors import InputError, unknown

MONTH_NAMES = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)


def _key(value: object) -> str:
    key = name_key(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    return key if re.search(r"\d", key) else re.sub(r"[ _.-]", "", key)


def _positions(spellings: Iterable[Iterable[str]]) -> dict[str, int]:
    return {_key(name): position for position, names in enumerate(spellings) for name in (*names, position + 1)}


_STRATA = _positions((stratum.name, stratum.short_name) for stratum in STRATA)
_PREY = _positions((name,) for name in PREY)
_MONTHS = _positions((name, name[:3], name[:4]) for name in MONTH_NAMES)


def _find(kind: str, value: object, positions: dict[str, int], names: Sequence[str]) -> int:
    position = positions.get(_key(value))
    if position is None:
        raise InputError(f"{unknown(kind, str(value), names)} (or a number from 1 to {len(names)})")
    return position


def stratum_index(value: object) -> int:
    """The position (from 0) of a stratum given by name, short name or number (from 1)."""
    return _find("stratum", value, _STRATA, STRATUM_NAMES)


def prey_index(value: object) -> int:
    """The position (from 0) of a prey given by name or number (from 1)."""
    return _find("prey", value, _PREY, PREY)


def month_number(value: object) -> int:
    """The calendar number (from 1) of a month given by English name, abbreviation or number."""
    return _find("month", value, _MONTHS, MONTH_NAMES) + 1
