"""The consequence table."""

import numpy as np
import pandas as pd

from smeltsim.arrays import Array
from smeltsim.ensemble.analysis.api import open_store, told
from smeltsim.ensemble.analysis.comparison import Pairs
from smeltsim.ensemble.analysis.selection import default_output
from smeltsim.ensemble.schema import RUN_DIMS
from smeltsim.errors import InputError, listed
from smeltsim.names import recognise
from smeltsim.paths import PathName

# Sacramento water-year types from 1 (wet) to 5 (critical), as in the agency's summaries of its runs.
WATER_YEAR_TYPES = dict(enumerate((1, 1, 1, 1, 1, 1, 4, 4, 2, 3, 3, 1, 4, 5, 4, 3, 1, 3, 4, 5, 5), 1995))
_CLASSES = {"wet": (1, 2), "dry": (4, 5)}
_QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
_GROWTH, _YEARLY = "mean_growth_rate", "june_growth_rate"

_LEGEND = (
    "difference: from the baseline, on the same points and seeds; low to high is the 95% interval of its mean.",
    "p_better: the share of runs above the baseline. p_best: the share in which the scenario is the highest.",
)


def compare(
    store: PathName, output: str | None = None, *, by_year: bool = False, drop_failed: bool = False
) -> pd.DataFrame:
    """Each scenario's mean, its paired difference from the baseline, and the chance that it is the best.

    For the smelt model's growth there are rows for all, wet and dry years. With `by_year`, the result is
    instead the quantiles of June growth in each year.
    """
    opened = open_store(store)
    if len(opened.scenarios) == 1 and not by_year:
        raise InputError(f"{opened.location} has only the baseline; add [scenarios] to the experiment")
    if by_year and output:
        raise InputError(f"the table by year is always of {_YEARLY}")
    name = recognise("output", _YEARLY if by_year else output or default_output(opened), opened.outputs)
    pairs, label = Pairs.of(opened, drop_failed), opened.dataset[name].attrs["long_name"]
    if by_year:
        table, notes = _by_year(pairs)
    elif opened.dataset[name].ndim > len(RUN_DIMS):
        raise InputError(f"{name} is not a single number; `smeltsim analyze --benefit` takes any output")
    else:
        table, notes = pairs.table(pairs.values(name), name), list(_LEGEND)
        if name == _GROWTH and opened.experiment["model"]["name"] == "ibm":
            table = _with_water_years(pairs, table, notes)
    table.attrs = {
        "output": name,
        "quantity": f"{label}, over {pairs.kept.sum():,} runs of each scenario",
        "notes": "\n".join(notes),
        "warnings": "\n".join(pairs.warnings),
    }
    return told(table)


def _june_growth(pairs: Pairs) -> tuple[Array, Array]:
    """The years, and the growth by scenario, run and year. The first year has no June before it."""
    return pairs.store.dataset["year"].values[1:], pairs.values(_YEARLY)[..., 1:]


def _geometric_mean(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.exp(np.log(values).mean(axis=-1))


def _with_water_years(pairs: Pairs, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    tables = {"all": table}
    if _YEARLY in pairs.store.outputs:
        years, growth = _june_growth(pairs)
        types = np.array([WATER_YEAR_TYPES.get(year, 0) for year in years])
        for name, members in _CLASSES.items():
            if (inside := np.isin(types, members)).any():
                tables[name] = pairs.table(_geometric_mean(growth[..., inside]), _YEARLY)
                notes.append(f"{name}: growth up to June of {listed(years[inside], 21)}.")
    if len(tables) == 1:
        notes.append(f"Wet and dry years need the output {_YEARLY}, on years from 1995 to 2015.")
    return pd.concat(tables, names=["years", None]).reset_index(0).reset_index(drop=True)


def _by_year(pairs: Pairs) -> tuple[pd.DataFrame, list[str]]:
    years, growth = _june_growth(pairs)
    if not np.isfinite(growth).all():
        raise pairs.store.damaged(f"a finished run has no {_YEARLY}")
    frames, means = [], []
    for name, runs in zip(pairs.store.scenarios, growth, strict=True):
        quantiles = dict(zip(_QUANTILES, np.quantile(runs, list(_QUANTILES.values()), axis=0), strict=True))
        frames.append(pd.DataFrame({"scenario": name, "year": years, **quantiles}))
        means.append(f"{name} {_geometric_mean(quantiles['median']):.3f}")
    return pd.concat(frames, ignore_index=True), [f"Geometric mean of the yearly medians: {listed(means, 100)}."]
