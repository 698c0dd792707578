"""Results as text for the terminal, or as files."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smeltsim.cli.options import Format
from smeltsim.ensemble.analysis import export
from smeltsim.ensemble.analysis.api import RESAMPLES, indices_of, told
from smeltsim.ensemble.analysis.indices import INDEX_NAMES, RANKED_BY
from smeltsim.ensemble.analysis.saved import as_netcdf
from smeltsim.ensemble.analysis.selection import View, default_output, display_labels
from smeltsim.ensemble.analysis.summary import spread
from smeltsim.ensemble.location import Location
from smeltsim.ensemble.store import Store
from smeltsim.errors import InputError, warn
from smeltsim.names import recognise

_METHOD_WORDS = {
    "sobol": "Sobol indices from {n:,} base samples",
    "morris": "Morris effects from {n:,} trajectories",
}
_MOST_LINES = 48  # of a table by cell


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


def headline(path: str) -> None:
    """What `run` ends with. The runs are safe by now, so a design too small for indices is no error."""
    try:
        analysis(path, None, {}, False, RESAMPLES, Format.TABLE, None, None)
    except InputError as error:
        warn(f"no indices: {error}")
        _print_spread(Store(Location.of(path)), None, Format.TABLE)


def analysis(
    path: str,
    output: str | None,
    view: View,
    overall: bool,
    resamples: int,
    form: Format,
    out: Path | None,
    scheduler: str | None,
) -> None:
    store = Store(Location.of(path))
    if out:
        check_new_file(out, (".csv", ".json", ".nc"))
    plain = not (out or overall or any(view.values()))
    if store.experiment["design"]["method"] not in RANKED_BY and plain:
        _print_spread(store, output, form)
        return
    with contextlib.ExitStack() as stack:
        client = None
        if scheduler:
            from smeltsim.ensemble.clusters import Compute

            client = stack.enter_context(Compute(scheduler=scheduler).connect(1))
        result = told(indices_of(store, output, view, resamples, client))
    if overall:
        if result.attrs["method"] != "sobol":
            raise InputError("a variance-weighted index needs a Sobol design")
        result = export.overall_only(result)
    if out:
        form = {".csv": Format.CSV, ".json": Format.JSON}.get(out.suffix.lower(), Format.TABLE)
    if form is Format.TABLE and not out:
        print(indices_text(result), end="")
        return
    for note in filter(None, result.attrs["notes"].split("\n")):
        print(f"note: {note}", file=sys.stderr)
    if out and form is Format.TABLE:
        write_new_file(out, as_netcdf(result))
    elif out:
        write_new_file(out, table_as(form, export.long_table(result), result.attrs, "indices").encode())
    else:
        print(table_as(form, export.long_table(result), result.attrs, "indices"), end="")


def check_new_file(path: Path, endings: Sequence[str]) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{path}: the name must end in {' or '.join(endings)}")
    if path.exists():
        raise InputError(f"{path} exists already; remove it, or choose another name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def write_new_file(path: Path, content: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    print(path)


def _print_spread(store: Store, output: str | None, form: Format) -> None:
    name = recognise("output", output or default_output(store), store.outputs)
    table = spread(store, name)
    if caveats := store.attrs.get("caveats"):
        warn(caveats)
    if form is Format.TABLE:
        print(
            f"{store.dataset[name].attrs['long_name']} ({name}) over the finished runs; low to high holds 95% of them"
        )
    print(table_as(form, table, {"output": name, "warnings": caveats or ""}, "spread", digits=4), end="")


def indices_text(result: xr.Dataset) -> str:
    attrs = result.attrs
    words = _METHOD_WORDS.get(attrs["method"], "Delta and PAWN from {n:,} points").format(n=attrs["n"])
    synthetic = " (synthetic forcing)" if "forcing is synthetic" in attrs["warnings"] else ""
    parts = [f"{attrs['quantity']}{synthetic}\n{words}, with 95% intervals\n"]
    for scenario in result["scenario"].values if "scenario" in result.dims else [None]:
        one = result if scenario is None else result.sel(scenario=scenario, drop=True)
        if scenario is not None:
            parts.append(f"Scenario {scenario}\n")
        parts += _cells_text(one) if export.cell_dims(one) else [_ranking_text(one)]
    notes = attrs["notes"].split("\n") + ["* not distinguishable from zero"] * any(
        "*\n" in p or "* " in p for p in parts[1:]
    )
    return "\n".join([*parts, "".join(f"{note}\n" for note in notes if note)]).rstrip("\n") + "\n"


def _cells_text(result: xr.Dataset) -> list[str]:
    dims, index = export.cell_dims(result), RANKED_BY[result.attrs["method"]]
    parts = []
    if (overall := export.overall_only(result)) is not result:
        parts.append(f"Over all cells, weighted by their variance\n{_ranking_text(overall)}")
    values = result[index].transpose(*dims, "factor")
    cells = values.size // values.sizes["factor"]
    if cells > _MOST_LINES:
        return [
            *parts,
            f"There are {cells:,} cells. --format csv has them all; --select, --sum and --mean make fewer.\n",
        ]
    labels = [display_labels(result[dim]) for dim in dims]
    rows = [[*map(str, dims), *result["factor"].values]]
    for position in np.ndindex(values.shape[:-1]):
        names = [label[i] for label, i in zip(labels, position, strict=True)]
        rows.append([*names, *(_number(value, index) for value in values.values[position])])
    return [*parts, f"{index} by cell; --format csv adds the intervals\n{aligned(rows, range(len(dims)))}"]


def _ranking_text(result: xr.Dataset) -> str:
    indices = [name for name in INDEX_NAMES if name in result and name != "S2"]
    order = np.argsort(-result[RANKED_BY[result.attrs["method"]]].fillna(-np.inf).values, kind="stable")
    rows = [["factor", *(title for index in indices for title in (index, "interval "))]]
    for i in order:
        one = result.isel(factor=i)
        rows.append([one["factor"].item(), *(cell for index in indices for cell in _with_interval(one, index))])
    if "S2" not in result:
        return aligned(rows)
    pairs = sorted(
        zip(*np.triu_indices(len(order), 1), strict=True),
        key=lambda pair: -np.nan_to_num(result["S2"].values[pair]),
    )
    names = result["factor"].values
    more = [
        [f"{names[j]}:{names[k]}", *_with_interval(result.isel(factor=j, other_factor=k), "S2")] for j, k in pairs[:10]
    ]
    return f"{aligned(rows)}\n{aligned([['strongest pairs', 'S2', 'interval '], *more])}"


def _with_interval(one: xr.Dataset, index: str) -> tuple[str, str]:
    estimate, low, high = (float(one[index + end]) for end in ("", "_low", "_high"))
    if np.isnan(estimate):
        return "undefined", ""
    return _number(
        estimate, index
    ), f"{_number(low, index)} to {_number(high, index)}{'*' if low <= 0 <= high else ' '}"


def _number(value: float, index: str) -> str:
    if np.isnan(value):
        return "undefined"
    return f"{value:.3g}" if index in ("mu", "mu_star", "sigma") else f"{value:z.3f}"
