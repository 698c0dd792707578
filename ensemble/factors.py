"""Factors: what varies in an experiment, and how a point of the unit cube maps to its values."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from smeltsim.cells import parse_number
from smeltsim.ensemble.settings_file import Section, with_known_keys
from smeltsim.errors import InputError, listed
from smeltsim.tables import Table, read_table
from smeltsim.text import resolve_path

Array = NDArray[Any]

# Unbounded distributions are cut off this far from the ends of the unit interval: 6 SD, for a normal one.
TAIL = 1e-9


class Distribution(NamedTuple):
    arguments: tuple[str, ...]
    quantile: Callable[..., Array]
    bounded: bool = True


def _triangular(u: Array, low: float, mode: float, high: float) -> Array:
    return stats.triang.ppf(u, (mode - low) / (high - low), low, high - low)


def _truncated_normal(u: Array, mean: float, sd: float, low: float, high: float) -> Array:
    return stats.truncnorm.ppf(u, (low - mean) / sd, (high - mean) / sd, mean, sd)


DISTRIBUTIONS = {
    "uniform": Distribution(("low", "high"), lambda u, low, high: low + u * (high - low)),
    "loguniform": Distribution(("low", "high"), lambda u, low, high: low * (high / low) ** u),
    "normal": Distribution(("mean", "sd"), stats.norm.ppf, bounded=False),
    "truncnormal": Distribution(("mean", "sd", "low", "high"), _truncated_normal),
    "lognormal": Distribution(
        ("mean of the log", "sd"), lambda u, mean, sd: np.exp(stats.norm.ppf(u, mean, sd)), bounded=False
    ),
    "triangular": Distribution(("low", "mode", "high"), _triangular),
    "integer": Distribution(("low", "high"), lambda u, low, high: np.floor(low + u * (high - low + 1))),
}
KINDS = (*DISTRIBUTIONS, "choice", "empirical")


@dataclass(frozen=True)
class Factor:
    name: str
    kind: str  # one of KINDS, or "table" for a column of the user's own points
    values: tuple[Any, ...]  # a distribution's arguments; else the choices, sorted draws or column
    weights: tuple[float, ...] = ()
    group: str = ""
    label: str = ""
    units: str = ""

    @property
    def unbounded(self) -> bool:
        return self.kind in DISTRIBUTIONS and not DISTRIBUTIONS[self.kind].bounded

    def quantile(self, u: Array) -> Array:
        """The factor's values at the positions `u`, from 0 to 1."""
        if self.kind in DISTRIBUTIONS:
            distribution = DISTRIBUTIONS[self.kind]
            if self.unbounded:
                return distribution.quantile(np.clip(u, TAIL, 1 - TAIL), *self.values)
            named = dict(zip(distribution.arguments, self.values, strict=True))
            values = np.clip(distribution.quantile(u, *self.values), named["low"], named["high"])
            return values.astype(np.int64 if self.kind == "integer" else np.float64)
        edges = np.cumsum(self.weights or np.ones(len(self.values)))
        return as_column(self.values)[np.searchsorted(edges[:-1], u * edges[-1], side="right")]

    def possible(self) -> list[Any]:
        """Values that a model must accept: every one, or the extremes and one between them."""
        if self.kind in DISTRIBUTIONS:
            return list(self.quantile(np.array([0, 1, 1 / math.pi])).tolist())
        return list(dict.fromkeys(self.values))

    def describe(self) -> dict[str, Any]:
        """What a store records. Long columns are known by their hash; the points hold what was used."""
        described: dict[str, Any] = {self.kind: list(self.values)}
        if self.kind == "empirical":
            digest = hashlib.sha256(np.array(self.values, "<f8").tobytes()).hexdigest()
            described = {self.kind: {"draws": len(self.values), "sha256": digest}}
        elif self.kind == "table":
            described = {self.kind: True}
        optional = {
            "weights": list(self.weights),
            "group": self.group,
            "label": self.label,
            "units": self.units,
        }
        return described | {key: value for key, value in optional.items() if value}


def as_column(values: tuple[Any, ...]) -> Array:
    return np.array(values, dtype=object if isinstance(values[0], str) else None)


class _Extras(Section):
    weights: list[float] | None = None
    group: str = ""
    label: str = ""
    units: str = ""


class _Draws(Section):
    file: str
    column: str = ""


def read_factor(name: str, entry: Any, folder: Path) -> Factor:
    """One entry of `[factors]`. Files are found from `folder`."""
    if not isinstance(entry, Mapping):
        raise InputError(
            f"a distribution is needed, such as {{ uniform = [0, 1] }}, not {entry!r}. "
            "A fixed value belongs in [model.parameters]"
        )
    entry = with_known_keys(entry, [*KINDS, *_Extras.model_fields])
    kinds = [kind for kind in KINDS if kind in entry]
    if len(kinds) != 1:
        raise InputError(f"give exactly one of {listed(kinds or KINDS, most=20)}")
    kind = kinds[0]
    given = entry.pop(kind)
    extras = _Extras.read(entry)
    if extras.weights is not None and kind != "choice":
        raise InputError("weights go only with choice")
    weights: tuple[float, ...] = ()
    if kind == "choice" and isinstance(given, str) and extras.weights is None:
        values, weights = _choices(*_weighted_choices(name, resolve_path(given, folder)))
    elif kind == "choice":
        values, weights = _choices(given, extras.weights)
    elif kind == "empirical":
        values = _draws(name, given, folder)
    else:
        values = _arguments(kind, given)
    factor = Factor(name, kind, values, weights, extras.group.strip(), extras.label, extras.units)
    with np.errstate(all="ignore"):
        if kind in DISTRIBUTIONS and not np.isfinite(factor.possible()).all():
            raise InputError(f"{kind} = {given} gives values too large to hold")
    return factor


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _arguments(kind: str, given: Any) -> tuple[float, ...]:
    names = DISTRIBUTIONS[kind].arguments
    if not isinstance(given, list) or len(given) != len(names) or not all(map(_is_number, given)):
        raise InputError(f"{kind} takes {len(names)} finite numbers, [{', '.join(names)}], not {given!r}")
    named = dict(zip(names, given, strict=True))
    if "low" in named and named["low"] > named["high"]:
        raise InputError(f"the range {named['low']} to {named['high']} is reversed; put the low end first")
    if "low" in named and named["low"] == named["high"]:
        raise InputError("the range is empty; a fixed value belongs in [model.parameters]")
    if named.get("sd", 1) <= 0:
        raise InputError(f"the sd must be above 0, not {named['sd']}")
    if kind == "loguniform" and named["low"] <= 0:
        raise InputError(f"a loguniform range must lie above 0, but starts at {named['low']}")
    if kind == "triangular" and not named["low"] <= named["mode"] <= named["high"]:
        raise InputError(f"the mode {named['mode']} lies outside the range; the order is [low, mode, high]")
    if kind == "integer" and any(value % 1 or abs(value) > 2**52 for value in given):
        raise InputError(f"integer takes whole numbers up to 2**52, not {given!r}")
    return tuple(map(float, given))


def _choices(given: Any, weights: list[float] | None) -> tuple[tuple[Any, ...], tuple[float, ...]]:
    if not isinstance(given, list) or len(given) < 2:
        raise InputError(f"choice takes a list of two or more values, not {given!r}")
    texts, switches = (all(isinstance(value, kind) for value in given) for kind in (str, bool))
    if not (texts or switches or all(_is_number(value) and abs(value) < 2**63 for value in given)):
        raise InputError(f"the choices must be all text, all finite numbers or all true and false: {given!r}")
    if len(set(given)) < len(given):
        raise InputError(f"a choice is there twice in {given!r}; use weights to favour one")
    if weights is None:
        return tuple(given), ()
    if len(weights) != len(given):
        raise InputError(f"there are {len(given)} choices but {len(weights)} weights")
    if min(weights) < 0 or not 0 < sum(weights) < math.inf:
        raise InputError(f"weights cannot be negative or all zero: {weights!r}")
    kept = [(value, weight) for value, weight in zip(given, weights, strict=True) if weight > 0]
    return tuple(value for value, _ in kept), tuple(weight for _, weight in kept)


def _weighted_choices(name: str, path: Path) -> tuple[list[Any], list[float]]:
    """From a table with a column named as the factor, and one of weights."""
    table = read_table(path, [name, "weight"])
    table.refuse_duplicates("choice", table.text(name))
    table.refuse("weight", table.numbers("weight") < 0, "is negative")
    return list(_table_column(table, name)), table.numbers("weight").tolist()


def _draws(name: str, given: Any, folder: Path) -> tuple[float, ...]:
    source = _Draws.read({"file": given} if isinstance(given, str) else given)
    path = resolve_path(source.file, folder)
    try:
        table = read_table(path, [source.column or name])
    except InputError:
        if source.column:
            raise
        table = read_table(path)
    if not source.column and all(parse_number(title) is not None for title in table.names):
        table = read_table(path, header=False)
    if not source.column and name not in table and len(table.names) > 1:
        raise InputError(
            f"{path} has the columns {listed(table.names)}; choose one, with "
            f'empirical = {{ file = "{source.file}", column = "..." }}'
        )
    draws = np.sort(table.numbers(source.column or (name if name in table else table.names[0])))
    if draws[0] == draws[-1]:
        raise InputError(f"the draws in {path} are all the same")
    return tuple(draws.tolist())


def table_factors(path: Path) -> list[Factor]:
    """The user's own points: a factor for each column."""
    table = read_table(path)
    return [Factor(name, "table", _table_column(table, name)) for name in table.names]


def _table_column(table: Table, name: str) -> tuple[Any, ...]:
    cells = table.text(name)
    numbers = [parse_number(cell) for cell in cells]
    if any(number is not None for number in numbers):  # also if a cell is blank or NA, which is refused
        missing = [number is not None and math.isnan(number) for number in numbers]
        table.refuse(name, np.array(missing), "is blank or NA, but every point needs a value")
        column = table.numbers(name)
        whole = not (column % 1).any() and np.abs(column).max() < 2**53
        return tuple((column.astype(np.int64) if whole else column).tolist())
    if {cell.lower() for cell in cells} <= {"true", "false"}:
        return tuple(cell.lower() == "true" for cell in cells)
    return tuple(cells)
