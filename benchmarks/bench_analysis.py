"""Sobol indices for all 2,880 cells of the abundance cube, against a loop over SALib."""

import shutil
import time
import warnings

import numpy as np
import xarray as xr
from measuring import Scoreboard, sobol_store
from SALib.analyze import sobol

import smeltsim

LOOPED_CELLS = 96  # SALib takes the same time for every cell
ROUNDS = 5


def main() -> None:
    board = Scoreboard("Indices of the abundance cube: n = 1024, 100 resamples")
    warnings.simplefilter("ignore", smeltsim.SmeltsimWarning)
    with sobol_store() as store:
        abundance = xr.open_zarr(store)["abundance"].squeeze(drop=True)
        smeltsim.analyze(store)  # imports
        pairs = []
        for _ in range(ROUNDS):  # in turns, as the speed of a shared machine drifts
            shutil.rmtree(store / "_smeltsim" / "results")
            start = time.perf_counter()
            ours = smeltsim.analyze(store, "abundance")
            seconds = time.perf_counter() - start

            defined = np.flatnonzero(ours["undefined"].values.ravel() == "")
            cells = defined[:: len(defined) // LOOPED_CELLS][:LOOPED_CELLS]
            columns = np.log(abundance.values.reshape(len(abundance), -1)[:, cells].T.copy())
            problem = {"num_vars": ours.sizes["factor"], "names": ours["factor"].values.tolist()}
            start = time.perf_counter()
            theirs = [sobol.analyze(problem, y, calc_second_order=False, seed=1)["ST"] for y in columns]
            pairs.append((seconds, (time.perf_counter() - start) * ours["undefined"].size / len(cells)))
    seconds, looped = np.transpose(pairs)
    board.note("smeltsim.analyze, with reading the store", f"{np.median(seconds):.2f} s")
    board.note(f"SALib on values in memory, scaled up from {len(cells)} cells", f"{np.median(looped):.0f} s")
    board.note("times faster, in each round", ", ".join(f"{ratio:.0f}" for ratio in looped / seconds))
    board.at_least("times faster, median", np.median(looped / seconds), 50)
    difference = np.abs(ours["ST"].values.reshape(ours.sizes["factor"], -1)[:, cells].T - theirs).max()
    board.at_most("largest difference in ST", difference, 1e-10)
    board.end()


if __name__ == "__main__":
    main()
