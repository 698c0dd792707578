"""Simulated input of the size of Appendix B's: 30 years and 50 uniform covariates, of which four matter."""

import numpy as np
import pandas as pd

from smeltsim.fits.limiting.equations import Lines
from smeltsim.fits.results import Tables

YEARS, COVARIATES = 30, 50

# Alpha and beta. They are our own; the appendix does not give the paper's.
TRUTH = {"x07": (0.2, 0.016), "x19": (0.4, 0.01), "x28": (1.8, -0.015), "x42": (1.5, -0.01)}


def simulate(seed: int = 0, error: float = 0.0) -> pd.DataFrame:
    """The index follows the true covariates, which are then observed with a normal error of relative SD `error`."""
    rng = np.random.default_rng(seed)
    names = [f"x{number:02}" for number in range(1, COVARIATES + 1)]
    true = pd.DataFrame(rng.uniform(0, 100, (YEARS, COVARIATES)).round(2), columns=names)
    index = Lines(*np.array(list(TRUTH.values())).T).predict(true[list(TRUTH)].to_numpy())
    observed = true * (1 + error * rng.normal(size=true.shape))
    return pd.DataFrame({"year": np.arange(1, YEARS + 1), "change_index": index}).join(observed)


def example_tables() -> Tables:
    truth = pd.DataFrame(
        [(name, (1 - alpha) / beta, alpha, beta) for name, (alpha, beta) in TRUTH.items()],
        columns=["covariate", "threshold", "alpha", "beta"],
    )
    return {"years": simulate(), "truth": truth}
