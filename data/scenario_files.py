"""The agency's scenario files, as arrays on the forcing's cohorts. NaN means no change."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from smeltsim.cells import name_key
from smeltsim.data.geography import MONTHS, PREY, STRATA
from smeltsim.data.labels import month_number, prey_index, stratum_index
from smeltsim.data.variables import VARIABLES, Array
from smeltsim.errors import InputError, listed, warn
from smeltsim.tables import Table, read_table

FIRST_GRID_YEAR = 1995
SHARE_TOLERANCE = 0.01


def read_monthly(path: Path, select: str | None, variable: str, cohorts: NDArray[np.int64]) -> Array:
    """A table of scenario, year and a column for each month, on year and month."""
    table = read_table(path, ["scenario", "year"])
    names, years = np.array([name_key(name) for name in table.text("scenario")]), table.integers("year")
    table.refuse_duplicates("scenario and year", names, years)
    rows = names == name_key(_chosen(path, select, table.text("scenario")))
    if lacking := sorted(set(years.tolist()) - set(years[rows].tolist())):
        warn(f"{path}: only other scenarios have rows for {listed(lacking)}, so those years stay unchanged")
    columns: dict[int, str] = {}
    for name in table.names:
        try:
            month = month_number(name)
        except InputError:
            continue
        if columns.setdefault(month, name) != name:
            raise InputError(f"{path}: the columns {columns[month]!r} and {name!r} are the same month")
    if absent := sorted(set(range(1, 13)) - set(columns)):
        raise InputError(f"{path} has no column for month {listed(absent)}; write NA in it for no change")
    values = np.column_stack([_in_range(table, columns[month], variable, rows) for month in range(1, 13)])[rows]
    if variable == "omr" and 0 < np.abs(np.nan_to_num(values)).max() < 1000:
        warn(f"{path}: OMR never reaches 1,000 either way. It is read as cfs; is it in m3/s?")
    return _on_cohorts(path, years[rows], values, cohorts)


def read_prey(path: Path, select: str | None, cohorts: NDArray[np.int64], january_slip: bool) -> Array:
    """Multipliers on year, month, stratum and prey, from a long table with a column for each scenario."""
    table = read_table(path, ["region", "year", "month", "IBMR"])
    columns = {found[1]: name for name in table.names if (found := re.fullmatch(r"sal_(.+)_median", name, re.I))}
    column = columns[_chosen(path, select, columns)]
    years, months = table.integers("year"), table.codes("month", month_number)
    strata, prey = table.codes("region", stratum_index), table.codes("IBMR", prey_index)
    table.refuse_duplicates("year, month, stratum and prey", years, months, strata + 1, prey + 1)
    multipliers = table.numbers(column, allow_missing=True)
    table.refuse(column, multipliers < 0, "is negative; it should multiply the density")
    table.refuse("year", (years < 0) | (years > 9999), "is not a year")
    present, row = np.unique(years, return_inverse=True)
    values = np.full((len(present), 12, len(STRATA), len(PREY)), np.nan)
    values[row, months - 1, strata, prey] = multipliers
    return _on_cohorts(path, present, values, cohorts, january_slip)


def read_grid(path: Path, variable: str, cohorts: NDArray[np.int64]) -> Array:
    """On year, month and stratum, from a row for each stratum and a column for each month from January 1995."""
    table = read_table(path, header=False)
    if len(table) != len(STRATA):
        raise InputError(
            f"{path} has {len(table)} rows, and needs one for each of the 12 strata; write NA for no change"
        )
    if table.text("1") == [str(number) for number in range(1, 13)]:
        raise InputError(
            f"{path}: the first column numbers the rows, but has to be January {FIRST_GRID_YEAR}; remove it"
        )
    months = np.array([_in_range(table, name, variable, np.ones(len(table), bool)) for name in table.names])
    if variable == "occupancy":
        total, whole = np.nansum(months, axis=1), ~np.isnan(months).any(axis=1)
        if (wrong := (total > 1 + SHARE_TOLERANCE) | (whole & (total < 1 - SHARE_TOLERANCE))).any():
            raise InputError(
                f"{path}, column {wrong.argmax() + 1}: the shares sum to {total[wrong.argmax()]:.3g}, not 1"
            )
    values = np.pad(months, ((0, -len(months) % 12), (0, 0)), constant_values=np.nan).reshape(-1, 12, len(STRATA))
    return _on_cohorts(path, FIRST_GRID_YEAR + np.arange(len(values)), values, cohorts)


def occupancy_at_x2(x2: Array, forcing: xr.Dataset, occupancy: Array, january_slip: bool) -> Array:
    """Each month's occupancy is the mean of that calendar month's in the two years of the nearest observed X2."""
    if not {"x2", "first_january_x2", "first_january_occupancy"} <= set(forcing.variables) or len(occupancy) < 2:
        raise InputError("x2 needs a forcing with observed X2, such as the historical one")
    observed, known = forcing["x2"].values.copy(), occupancy.copy()
    # By calendar year, January comes from the cohort before. The released model forgets that for occupancy.
    observed[:, -1] = [forcing["first_january_x2"].item(), *observed[:-1, -1]]
    if not january_slip:
        known[:, -1] = [forcing["first_january_occupancy"].values, *occupancy[:-1, -1]]
    nearest = np.argsort(np.abs(x2[:, :, None] - observed.T), axis=-1, kind="stable")[..., :2]
    return np.where(np.isnan(x2)[..., None], np.nan, known[nearest, np.arange(12)[:, None]].mean(axis=2))


def _chosen(path: Path, select: str | None, names: Iterable[str]) -> str:
    present = {name_key(name): name for name in names}
    if select is None and len(present) == 1:
        return next(iter(present.values()))
    if select is None or name_key(select) not in present:
        cause = "choose one scenario with select" if select is None else f"select = {select!r} matches nothing"
        raise InputError(f"{path}: {cause}. The names present are: {listed(present.values(), 50) or 'none'}")
    return present[name_key(select)]


def _in_range(table: Table, column: str, variable: str, rows: NDArray[np.bool_]) -> Array:
    values, declared = table.numbers(column, allow_missing=True), VARIABLES[variable]
    table.refuse(column, rows & (values == -9999), "is a code for a missing value; write NA for no change")
    table.refuse(column, rows & ((values < declared.low) | (values > declared.high)), declared.outside)
    return values


def _on_cohorts(
    path: Path, years: NDArray[np.int64], values: Array, cohorts: NDArray[np.int64], january_slip: bool = False
) -> Array:
    """From calendar years, with January first. A cohort's January is the next year's, but for the slip."""
    row = {year: i for i, year in enumerate(years.tolist())}
    result = np.full((len(cohorts), *values.shape[1:]), np.nan)
    for i, cohort in enumerate(cohorts.tolist()):
        for position, month in enumerate(MONTHS):
            year = cohort + (month == 1 and not january_slip)
            if year in row:
                result[i, position] = values[row[year], month - 1]
    if np.isnan(result).all():
        raise InputError(
            f"{path} has no value for the forcing's years, {cohorts[0]} to {cohorts[-1]}. Its own years are "
            f"{years.min()} to {years.max()}"
        )
    return result
