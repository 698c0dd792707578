"""What every fit returns."""

import html
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from smeltsim.arrays import Array
from smeltsim.ensemble.analysis.export import as_csv
from smeltsim.errors import InputError

if TYPE_CHECKING:
    import plotly.graph_objects as go

# Korman et al. (2021) give this salvage expansion factor; `salvage_expansion` = 1 stands for it.
REFERENCE_EXPANSION = 127.0

SIMULATED = "The input is simulated: these are not results for any real fish, nor those of the paper."


@dataclass(frozen=True)
class Fit:
    """Tables by name, a figure, and what the reader has to know."""

    tables: dict[str, pd.DataFrame]
    figure: "go.Figure"
    warnings: tuple[str, ...] = ()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write each table as CSV, figure.html, and any warnings, into a new or empty folder."""
        files = {f"{name}.csv": as_csv(table) for name, table in self.tables.items()}
        banner = "".join(f"<p><b>{html.escape(warning)}</b></p>" for warning in self.warnings)
        plot = self.figure.to_html(full_html=False, div_id="figure", config={"displayModeBar": False})
        files["figure.html"] = (
            f'<!doctype html><meta charset="utf-8"><body style="font-family:sans-serif">{banner}{plot}'
        )
        if self.warnings:
            files["warnings.txt"] = "".join(f"{warning}\n" for warning in self.warnings)
        write_folder(Path(folder), files)


def check_new_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder; choose another name")


def write_folder(folder: Path, files: dict[str, str]) -> None:
    check_new_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None


def expansion_draws(expansions: Array, reference: float, simulated: bool) -> pd.DataFrame:
    """The table that an experiment reads with `salvage_expansion = { empirical = "salvage_expansion.csv" }`."""
    table = pd.DataFrame({"salvage_expansion": expansions / reference, "expansion": expansions, "reference": reference})
    return table.assign(source="simulated") if simulated else table
