"""`smeltsim fit postlarval-entrainment`."""

from pathlib import Path
from typing import Annotated

import typer

from smeltsim.cli.options import ExampleFolder, OutFolder

app = typer.Typer()


@app.command()
def postlarval_entrainment(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="FOLDER", help="Holds months.csv, particles.csv, lengths.csv and perhaps trials.csv."),
    ] = None,
    out: OutFolder = None,
    example: ExampleFolder = None,
    reference: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="Postlarvae entrained for each one salvaged that salvage_expansion = 1 stands for. "
            "Default: the posterior median.",
        ),
    ] = None,
    effective_particles: Annotated[
        int, typer.Option(metavar="N", help="The sample size that a release of particles counts as.")
    ] = 225,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws kept from each of four chains.")] = 500,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the sampler, or of the example.")] = 1,
) -> None:
    """Estimate the postlarvae entrained each April, May and June (Smith, Newman and Mitchell 2019)."""
    from smeltsim.cli.options import Format
    from smeltsim.cli.printing import table_as
    from smeltsim.errors import InputError, warn
    from smeltsim.fits.postlarval import fit_postlarval_entrainment
    from smeltsim.fits.postlarval.example import write_example
    from smeltsim.fits.results import SIMULATED, check_new_folder

    if example is not None:
        if folder is not None or out is not None:
            raise InputError("--example only writes input; give it no input folder and no --out")
        if seed < 0:
            raise InputError(f"seed must be 0 or more, not {seed}")
        write_example(example, seed)
        warn(SIMULATED)
        print(example)
        return
    if folder is None:
        raise InputError("give the folder of input tables; --example FOLDER writes a simulated one")
    if out is not None:
        check_new_folder(out)
    fit = fit_postlarval_entrainment(
        folder, reference=reference, effective_particles=effective_particles, draws=draws, seed=seed
    )
    table = fit.tables["entrainment"].drop(columns="source", errors="ignore")
    if SIMULATED in fit.warnings:
        print(SIMULATED)
    rounded = table.round(dict.fromkeys(("mean", "sd", "low", "median", "high"), 0) | {"r_hat": 3})
    print(table_as(Format.TABLE, rounded, {}, "entrainment", digits=12), end="")
    if out is not None:
        fit.save(out)
