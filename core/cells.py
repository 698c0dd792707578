"""What the text of one table cell means as a number."""

import math
import re

_MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", "<na>", "null"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_LONGEST_NUMBER = 400


def parse_number(cell: str) -> float | None:
    """The cell's finite value, NaN if it is blank or NA, and None if it is no number.

    A lone point or comma is read as the decimal mark: ask `doubtful_mark` whether it could be anything else.
    """
    cell = cell.replace("\u2212", "-")
    if len(cell) > _LONGEST_NUMBER:
        return None
    if not _PLAIN.fullmatch(cell):
        if is_missing(cell):
            return math.nan
        grouped = _GROUPED.fullmatch(cell)
        if not grouped:
            return None
        cell = cell.replace(grouped[1], "")
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def is_missing(cell: str) -> bool:
    """Whether the cell is blank or NA."""
    return cell.lower() in _MISSING


def doubtful_mark(cell: str) -> str | None:
    """The mark in a cell like 1,234 or 1.234, where it may set off either decimals or thousands."""
    match = _EITHER_WAY.fullmatch(cell.replace("\u2212", "-"))
    return match[1] if match else None


def proves_decimal_mark(cell: str, mark: str) -> bool:
    """Whether the cell is a number in which `mark` can only be the decimal mark."""
    return (
        cell.count(mark) == 1
        and cell.rfind(mark) == max(cell.rfind("."), cell.rfind(","))
        and not doubtful_mark(cell)
        and parse_number(cell) is not None
    )
