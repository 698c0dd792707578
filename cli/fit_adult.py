"""`smeltsim fit adult-entrainment`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from smeltsim.cli.options import ClusterFile, ExampleFolder, Format, OutFolder, Scheduler, Workers
from smeltsim.errors import InputError

app = typer.Typer()


@app.command("adult-entrainment")
def adult_entrainment(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="FOLDER", help="Holds regions.csv, trawls.csv, salvage.csv and movement.csv."),
    ] = None,
    out: OutFolder = None,
    example: ExampleFolder = None,
    covariate: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="What salvage efficiency depends on; repeat for more. Default: turbidity."),
    ] = None,
    overdispersion: Annotated[
        float | None, typer.Option(metavar="RATIO", help="Variance of a trawl catch over its mean. Default: 10.")
    ] = None,
    facility: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose expansion factor is printed and drawn. Default: SWP.")
    ] = None,
    reference: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="The expansion that salvage_expansion = 1 stands for. Default: 127."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
) -> None:
    """Adult entrainment loss and salvage expansion, for each movement model (Korman et al. 2021)."""
    from smeltsim.cli.printing import table_as
    from smeltsim.fits.adult import fit_adult_entrainment
    from smeltsim.fits.adult.simulation import simulate, write_simulation
    from smeltsim.fits.results import check_new_folder

    options: dict[str, Any] = {
        "covariates": covariate or None,
        "overdispersion": overdispersion,
        "facility": facility,
        "reference": reference,
        "workers": workers,
        "scheduler": scheduler,
        "cluster": cluster,
    }
    given = {name: value for name, value in options.items() if value is not None}
    if example:
        if folder or out or given:
            raise InputError("--example only writes input; give it alone, then fit that folder")
        write_simulation(example, simulate())
        print(f"Simulated input is in {example}.", file=sys.stderr)
        return
    if folder is None:
        raise InputError("give the folder of input tables, or write simulated ones with --example FOLDER")
    if out:
        check_new_folder(out)
    print(f"Fitting the population models to {folder}.", file=sys.stderr)
    fit = fit_adult_entrainment(folder, **given)
    shown = fit.tables["aic"].round({"aic": 1, "delta_aic": 1, "weight": 3, "loss": 3, "expansion": 1})
    print(table_as(Format.TABLE, shown, {}, "fits", digits=7), end="")
    if out:
        fit.save(out)
        print(f"The tables and the figure are in {out}.", file=sys.stderr)
