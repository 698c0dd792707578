"""`smeltsim fit`: the statistical models of the papers."""

import typer

from smeltsim.cli import fit_adult, fit_limiting, fit_postlarval

app = typer.Typer(help="Fit the statistical models of the papers.", no_args_is_help=True)
for module in (fit_adult, fit_postlarval, fit_limiting):
    app.add_typer(module.app)
