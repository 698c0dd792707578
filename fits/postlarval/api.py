"""From a folder of tables to a fit."""

import importlib.util
import math
import numbers
import os
import sys
from pathlib import Path

import numpy as np

from smeltsim.arrays import Array
from smeltsim.errors import InputError, missing_extra, warn
from smeltsim.fits.postlarval import goodness, priors, summaries
from smeltsim.fits.postlarval.convergence import convergence_warnings
from smeltsim.fits.postlarval.figure import entrainment_figure
from smeltsim.fits.postlarval.observations import Observations
from smeltsim.fits.postlarval.reading import read_input
from smeltsim.fits.postlarval.transport import EFFECTIVE_PARTICLES
from smeltsim.fits.results import SIMULATED, Fit, expansion_draws

CHAINS = 4
HIGHEST_FACTOR = 50  # the fish model's bound on `salvage_expansion`


def fit_postlarval_entrainment(
    folder: str | os.PathLike[str],
    *,
    reference: float | None = None,
    effective_particles: int = EFFECTIVE_PARTICLES,
    draws: int = 500,
    seed: int = 1,
    progress: bool = True,
) -> Fit:
    """Estimate the postlarvae entrained in each April, May and June, after Smith, Newman and Mitchell (2019).

    `folder` holds months.csv, particles.csv, lengths.csv and, if there are any, trials.csv. `reference` is the number
    entrained for each one salvaged that `salvage_expansion` = 1 stands for; without it, the posterior median.
    `effective_particles` is the sample size that each release of particles counts as. Each of four chains keeps
    `draws` draws, after a warm-up of half as many and at least 150.

    The tables are entrainment, annual_entrainment, parameters, efficiency, p_values and salvage_expansion.
    """
    _check_whole("effective_particles", effective_particles, 10, 100_000)
    _check_whole("draws", draws, 50, 5000)
    _check_whole("seed", seed, 0, 2**63 - 1)
    if reference is not None and not (isinstance(reference, numbers.Real) and 1 <= reference < math.inf):
        raise InputError(f"reference is the fish entrained for each one salvaged, so 1 or more, not {reference!r}")
    given = read_input(Path(folder), effective_particles)
    observed = given.observed
    if importlib.util.find_spec("numpyro") is None:
        raise missing_extra("The fit of postlarval entrainment", "bayes")
    from smeltsim.fits.postlarval.sampling import sample

    def announce(message: str) -> None:
        if progress:
            print(message, file=sys.stderr, flush=True)

    warnings = [SIMULATED] * given.simulated + list(given.warnings)
    for warning in warnings:
        warn(warning)
    rng = np.random.default_rng(seed)
    posterior = sample(
        observed, given.efficiency, chains=CHAINS, warmup=max(draws // 2, 150), draws=draws, rng=rng, announce=announce
    )

    expansions = summaries.expansion(posterior, observed).ravel()
    reference = float(np.median(expansions) if reference is None else reference)
    tables = {
        "entrainment": summaries.by_month(posterior, observed),
        "annual_entrainment": summaries.by_year(posterior, observed),
        "parameters": summaries.parameters(posterior, observed),
        "efficiency": summaries.efficiency(given),
        "p_values": goodness.p_values(posterior, observed, rng),
    }
    found = [
        *convergence_warnings(tables["parameters"], posterior["diverged"]),
        *goodness.fit_warnings(tables["p_values"]),
        *prior_warnings(posterior["source"], observed),
        *reference_warnings(expansions, reference),
    ]
    for warning in found:
        warn(warning)
    if given.simulated:
        tables = {name: table.assign(source="simulated") for name, table in tables.items()}
    tables["salvage_expansion"] = expansion_draws(expansions, reference, given.simulated)
    return Fit(tables, entrainment_figure(tables["entrainment"], given.simulated), (*warnings, *found))


def _check_whole(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}")


def prior_warnings(at_source: Array, observed: Observations) -> list[str]:
    warnings = []
    if (empty := observed.counts.sum(-1) == 0).any():
        warnings.append(
            f"No fish were counted in {empty.sum()} of {empty.size} months. The estimates for those rest largely on "
            "the prior, and so on the abundance given."
        )
    share = np.median(at_source, axis=(0, 1)) / observed.abundance
    if (outside := (share < priors.SOURCE_SHARES[0]) | (share > priors.SOURCE_SHARES[1])).mean() > 0.05:
        warnings.append(
            f"In {outside.sum()} of {outside.size} months the fish at the source come out beyond the prior's "
            f"{priors.SOURCE_SHARES[0]} to {priors.SOURCE_SHARES[1]} times abundance, so the prior pulls hard on the "
            "estimates. Check the units of abundance and the sampled shares."
        )
    return warnings


def reference_warnings(expansions: Array, reference: float) -> list[str]:
    factors = expansions / reference
    if factors.max() > HIGHEST_FACTOR:
        return [
            f"With a reference of {reference:.4g}, salvage_expansion reaches {factors.max():.4g}. An experiment takes "
            f"none above {HIGHEST_FACTOR}."
        ]
    if not 0.1 <= np.median(factors) <= 10:
        return [
            f"With a reference of {reference:.4g}, salvage_expansion multiplies the South Delta hazard by about "
            f"{np.median(factors):.2g}. Check that the reference is one for postlarvae."
        ]
    return []
