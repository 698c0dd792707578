"""An experiment on the delta smelt model: checked against its parameters, and joined with its forcing."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from smeltsim.cli.ibm import SmeltModel
from smeltsim.data.conditions import conditions
from smeltsim.data.forcing import forcing_hash, load_forcing
from smeltsim.ensemble.experiment import Experiment
from smeltsim.ensemble.factors import Factor
from smeltsim.ensemble.models import Study
from smeltsim.ensemble.settings_file import with_known_keys
from smeltsim.errors import InputError, at, warn
from smeltsim.model import settings
from smeltsim.model.compiling import source_hash
from smeltsim.model.outputs import OUTPUTS, caveats
from smeltsim.model.parameters import DEFAULT_PRESET, PARAMETERS, PRESETS
from smeltsim.names import recognise
from smeltsim.text import resolve_path

# The outputs whose spread a report shows.
_OVERVIEW = "june_growth_rate abundance january_length entrained_fraction"


def smelt_study(experiment: Experiment, data: str | Path | None) -> Study:
    with at(experiment.place("model", "preset")):
        preset = recognise("preset", experiment.model.preset or DEFAULT_PRESET, PRESETS)
    experiment = experiment.respelled(lambda name: recognise("parameter", name, PARAMETERS))
    experiment = replace(experiment, factors=tuple(_checked(experiment, factor) for factor in experiment.factors))
    with at(experiment.place("outputs", "variables")):
        for name in experiment.outputs or ():
            recognise("output", name, OUTPUTS)

    defaults = settings.preset_values(preset)
    varied = {factor.name: factor.possible() for factor in experiment.factors}
    values, slips = {}, set()
    for name, table in experiment.scenarios.items():
        with at(experiment.place(f"scenarios.{name}" if table else "model.parameters")):
            with_known_keys(table, ["parameters"])
            fixed = experiment.parameters_in(name, defaults)
            values[name] = defaults | {key: settings.checked(key, value) for key, value in fixed.items()}
        possible: dict[str, list[Any]] = {key: [value] for key, value in values[name].items()} | varied
        with at(experiment.place(f"scenarios.{name}") if table else experiment.origin):
            _check_order(experiment, possible)
        slips |= set(itertools.product(possible["eurytemora"], possible["calendar"]))

    forcing = _forcing(experiment, data)
    source, digest = forcing.attrs["source"], forcing_hash(forcing)
    baseline = next(iter(values.values()))
    attrs = {
        "forcing": source,
        "forcing_hash": digest,
        "caveats": caveats(source, [slip[0] for slip in slips]),
    }
    return Study(
        experiment,
        SmeltModel(values, {(e, c): conditions(forcing, eurytemora=e, calendar=c) for e, c in sorted(slips)}),
        stochastic=True,
        description={
            "name": "ibm",
            "preset": preset,
            "forcing": source,
            "forcing_hash": digest,
            "parameters": {name: value for name, value in baseline.items() if name not in varied},
        },
        code_hash=source_hash(),
        defaults={name: value for name, value in defaults.items() if name not in varied},
        factor_attrs={
            name: {"long_name": PARAMETERS[name].label, "units": PARAMETERS[name].units or "1"} for name in varied
        },
        attrs={key: value for key, value in attrs.items() if value} | {"overview": _OVERVIEW},
        seconds_per_run=_rough_seconds(baseline, forcing.sizes["year"]),
    )


def _checked(experiment: Experiment, factor: Factor) -> Factor:
    with at(experiment.factor_place(factor)):
        if PARAMETERS[factor.name].is_choice and factor.kind not in ("choice", "table"):
            raise InputError(f"this parameter takes choice = [...], from {list(PARAMETERS[factor.name].allowed)}")
        try:
            accepted = {value: settings.checked(factor.name, value) for value in factor.possible()}
        except InputError as error:
            advice = "; bound it with truncnormal or loguniform" if factor.unbounded else ""
            raise InputError(f"{error}{advice}") from None
        if factor.kind == "choice" and len(set(accepted.values())) < len(accepted):
            raise InputError("a choice is there twice")
    if factor.kind in ("choice", "table"):
        return replace(factor, values=tuple(accepted[value] for value in factor.values))
    return factor


def _check_order(experiment: Experiment, possible: dict[str, list[Any]]) -> None:
    """The user's own points pair their values up, so they are checked row by row."""
    if experiment.design.method != "table":
        return settings.check_order(possible)
    columns = {factor.name: factor.values for factor in experiment.factors}
    for point, row in enumerate(zip(*columns.values(), strict=True)):
        with at(f"{experiment.design.file}, point {point} (counting from 0)"):
            settings.check_order(possible | {name: [value] for name, value in zip(columns, row, strict=True)})
    return None


def _forcing(experiment: Experiment, data: str | Path | None) -> xr.Dataset:
    given = (experiment.model.forcing or "synthetic").strip()
    if given.lower() == "historical":
        return load_forcing("historical", data=data)
    if data is not None:
        warn(f"{experiment.origin} has forcing = {given!r}, so the data folder is not used")
    with at(experiment.place("model", "forcing")):
        return load_forcing("synthetic" if given.lower() == "synthetic" else resolve_path(given, experiment.folder))


def _rough_seconds(values: dict[str, Any], years: int) -> float:
    size = values["spawners"] / 25 if values["scheme"] == "individuals" else values["super_budget"] / 900
    return float(2e-4 * (years + values["burn_in_years"]) * size * (5 if values["growth_step"] == "day" else 1))
