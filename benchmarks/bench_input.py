"""The cost of input at ten times its usual size: linear growth gives a ratio of 10."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import Scoreboard, cpu_seconds

import smeltsim
from smeltsim.ensemble.designs import make_design
from smeltsim.ensemble.experiment import read_experiment

Work = Callable[[], object]


def table_of_points(folder: Path, scale: int) -> Work:
    """10,000 rows of 7 factors."""
    points = np.random.default_rng(0).random((10_000 * scale, 7))
    np.savetxt(folder / "points.csv", points, "%.6f", ",", header="a,b,c,d,e,f,g", comments="")
    return lambda: read_experiment({"design": {"method": "table", "file": str(folder / "points.csv")}})


def factors(folder: Path, scale: int) -> Work:
    """An experiment file with 40 factors."""
    lines = "".join(f"x{i} = {{ uniform = [0, 1] }}\n" for i in range(40 * scale))
    (folder / "many.toml").write_text(f"[factors]\n{lines}")
    return lambda: read_experiment(folder / "many.toml")


def points(folder: Path, scale: int) -> Work:
    """Sampling 1,000 Morris trajectories of 7 factors."""
    ranges = {name: {"uniform": [0, 1]} for name in "abcdefg"}
    experiment = read_experiment({"design": {"method": "morris", "n": 1000 * scale}, "factors": ranges})
    return lambda: make_design(experiment.design, experiment.factors, True)


def years(folder: Path, scale: int) -> Work:
    """Checking 20 years of forcing, and a run on them."""
    forcing = xr.concat([smeltsim.load_forcing()] * scale, "year").assign_coords(year=np.arange(20 * scale))
    return lambda: smeltsim.simulate(smeltsim.load_forcing(forcing))


def main() -> None:
    board = Scoreboard("Ten times the usual input")
    with tempfile.TemporaryDirectory() as folder:
        for case in (table_of_points, factors, points, years):
            usual, large = (min(cpu_seconds(case(Path(folder), scale), 3)) for scale in (1, 10))
            board.at_most(f"{case.__doc__} {usual * 1e3:.0f} ms; ratio", large / usual, 15)
    board.end()


if __name__ == "__main__":
    main()
