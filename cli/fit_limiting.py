"""`smeltsim fit limiting-factors`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from smeltsim.cli.options import DataFolder, ExampleFolder, Format, OutFolder
from smeltsim.errors import InputError

app = typer.Typer()


@app.command("limiting-factors")
def limiting_factors(
    source: Annotated[
        str | None, typer.Argument(metavar="TABLE_OR_STORE", help="A CSV table with a row for each year, or a store.")
    ] = None,
    out: OutFolder = None,
    keep_all: Annotated[bool, typer.Option("--keep-all", help="Fit every covariate, and remove none.")] = False,
    forcing: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own forcing, if the store ran on one.")
    ] = None,
    data: DataFolder = None,
    example: ExampleFolder = None,
) -> None:
    """Find which conditions limit growth, and in which years."""
    from smeltsim.cli.printing import table_as
    from smeltsim.fits.results import check_new_folder, write_folder

    if example is not None:
        if keep_all or any(given is not None for given in (source, out, forcing, data)):
            raise InputError("--example only writes simulated input; give it alone")
        from smeltsim.fits.limiting.example import example_files

        write_folder(example, example_files())
        print(example / "years.csv")
        return
    if not source:
        raise InputError("name a table or a store; --example FOLDER writes a simulated table to try")
    if out is not None:
        check_new_folder(out)

    from smeltsim.fits.limiting import fit_limiting_factors

    if sys.stderr.isatty():
        print("Fitting, then fitting again without each year in turn.", file=sys.stderr)
    fit = fit_limiting_factors(source, keep_all=keep_all, forcing=forcing, data=data)
    if out is not None:
        fit.save(out)
    print(table_as(Format.TABLE, fit.tables["factors"], {}, "factors", digits=5), end="")
