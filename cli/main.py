"""The smeltsim command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from smeltsim.cli import analysis_commands, data_commands, fit_commands, run_commands
from smeltsim.cli.options import Interrupted
from smeltsim.errors import InputError, RunError, SmeltsimWarning

app = typer.Typer(
    help="Ensembles and sensitivity analysis of the delta smelt model, or of any Python function.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(run_commands.app)
app.add_typer(analysis_commands.app)
app.add_typer(data_commands.app, name="data")
app.add_typer(fit_commands.app, name="fit")


def _version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"smeltsim {metadata.version('smeltsim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


def _interrupt(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise Interrupted


def main() -> None:
    # Nearly all objects are the libraries' own. Searching them for garbage costs a second, at the start and the end.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if issubclass(category, SmeltsimWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *place)

    warnings.showwarning = show  # type: ignore[assignment]
    warnings.simplefilter("default", SmeltsimWarning)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    try:
        app(prog_name="smeltsim")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Interrupted:
        resumable = " Finished runs are kept, and the same command goes on from them." * (sys.argv[1:2] == ["run"])
        print("Stopped." + resumable, file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
