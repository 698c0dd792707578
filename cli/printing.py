"""Tables as text: for the terminal, or as CSV or JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smeltsim.cli.options import Format
from smeltsim.ensemble.analysis import export


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Columns, flush right but for those in `left`. A terminal gets no control characters."""
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def table_as(form: Format, table: pd.DataFrame, attrs: dict[Any, Any], key: str, digits: int = 6) -> str:
    if form is Format.CSV:
        return export.as_csv(table)
    if form is Format.JSON:
        return export.as_json(table, attrs, key)
    rows = [[_cell(value, digits) for value in row] for row in table.itertuples(index=False)]
    return aligned(
        [list(map(str, table.columns)), *rows],
        [i for i, kind in enumerate(table.dtypes) if kind.kind not in "fiu"],
    )


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return ("" if np.isnan(value) else f"{value:.{digits}g}") if isinstance(value, float) else str(value)
