"""The five sub-processes and their joint density. Equation numbers are those of Smith, Newman and Mitchell (2019)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, log_softmax, logsumexp

from smeltsim.fits.postlarval import priors
from smeltsim.fits.postlarval.efficiency import Efficiency
from smeltsim.fits.postlarval.observations import Observations
from smeltsim.fits.postlarval.special import concentration, dirichlet_multinomial
from smeltsim.fits.postlarval.transport import covariates, transport_survival


class Known(NamedTuple):
    """All that is held fixed."""

    observed: Observations
    efficiency: Efficiency
    covariates: np.ndarray
    transport_survival: np.ndarray

    @classmethod
    def of(cls, observed: Observations, efficiency: Efficiency) -> "Known":
        survival = transport_survival(observed.omr, observed.source)
        return cls(observed, efficiency, covariates(observed.years, observed.omr), survival)


class State(NamedTuple):
    """All that is estimated, with the paper's symbols."""

    transport_sd: Array  # sigma_TR
    regression_mean: Array  # (intercept or slope, zone)
    regression: Array  # A_TR: (intercept or slope, month, region, zone)
    log_facility_alpha: Array  # log alpha_TR: (year, month, region, facility)
    log_transport: Array  # log p_TR from the chosen source: (year, month, sink)
    forebay: Array  # beta_0, beta_1
    log_length_alpha: Array  # log alpha_LN: (month, length class)
    log_lengths: Array  # log p_LN: (year, month, length class)
    half_selected: Array  # eta_1
    logit_efficiency: Array  # gamma: (year, month, facility)
    logit_older: Array  # logit omega: (year, month)
    log_source: Array  # log n_S: (year, month)


def log_zone_alpha(regression: Array, known: Known) -> Array:
    """Equations B2 and B3: log concentrations of the two risk zones, as (year, month, region, zone)."""
    return regression[0] + regression[1] * known.covariates[:, :, None, :]


def transport_alpha(log_facility_alpha: Array, regression: Array, known: Known) -> Array:
    """The concentrations of equation B1, as (year, month, region, sink)."""
    return concentration(jnp.concatenate([log_facility_alpha, log_zone_alpha(regression, known)], axis=-1))


def log_forebay_survival(forebay: Array) -> Array:
    """Equation B6 without its error term, as (month, facility). Only the SWP has a forebay."""
    return jnp.stack([log_sigmoid(forebay[0] + forebay[1] * jnp.arange(1, 4)), jnp.zeros(3)], axis=-1)


def log_selectivity(half_selected: Array) -> Array:
    """Equation B11: logistic in the length class, and 0.999 in the fifth."""
    return log_sigmoid(math.log(999) * (jnp.arange(1, 6) - half_selected) / (5 - half_selected))


def log_diverted_lengths(state: State) -> Array:
    """Equation B10: the length structure of the fish in the holding tanks."""
    return log_softmax(state.log_lengths + log_selectivity(state.half_selected))


def log_exposure(state: State, known: Known) -> Array:
    """The factors of equation 1 other than fish at the source and greatest efficiency, as (year, month, facility)."""
    selected = logsumexp(state.log_lengths + log_selectivity(state.half_selected), axis=-1)
    both = jnp.log(known.transport_survival) + selected - log_sigmoid(-state.logit_older)
    share = known.observed.sampled_share
    log_share = jnp.where(share > 0, jnp.log(share), -1e3)
    return state.log_transport[..., :2] + log_forebay_survival(state.forebay) + both[..., None] + log_share


def log_expected_counts(state: State, known: Known) -> Array:
    """Equations 1 and B12."""
    return state.log_source[..., None] + log_exposure(state, known) + log_sigmoid(state.logit_efficiency)


def _normal(value: Array, mean: Array | np.ndarray | float, sd: Array | np.ndarray | float) -> Array:
    return (-0.5 * ((value - mean) / sd) ** 2 - jnp.log(sd)).sum()


def log_density(state: State, known: Known) -> Array:
    """Priors and likelihoods, but for a constant.

    Dirichlet shares and their multinomial counts factor into the likelihood of the counts alone, which is here, and
    the Dirichlet of the shares given those counts, which `coordinates.place` adds.
    """
    observed = known.observed
    transport = (  # B1 to B4
        -priors.SD_RATE * state.transport_sd
        + _normal(state.regression_mean, 0, priors.TRANSPORT_SD)
        + _normal(state.regression, state.regression_mean[:, None, None, :], state.transport_sd)
        + _normal(state.log_facility_alpha, 0, priors.TRANSPORT_SD)
        + dirichlet_multinomial(
            transport_alpha(state.log_facility_alpha, state.regression, known), jnp.asarray(observed.particles)
        )
    )
    survival = _normal(state.forebay, 0, priors.LOGISTIC_SD)
    length_alpha = concentration(state.log_length_alpha)
    lengths = (  # B7, B8
        (priors.LENGTH_SHAPE * state.log_length_alpha - priors.LENGTH_RATE * length_alpha).sum()
        + dirichlet_multinomial(length_alpha, jnp.asarray(observed.survey_lengths))
    )
    efficiency = (  # B9 to B11, B14
        _normal(state.half_selected, 0, priors.LOGISTIC_SD)
        + (log_diverted_lengths(state) * observed.facility_lengths).sum()
        + _normal(state.logit_efficiency, known.efficiency.mean, known.efficiency.sd)
    )
    older = (  # B15; the ones are the uniform prior, on the logit scale
        log_sigmoid(state.logit_older) * (observed.older + 1)
        + log_sigmoid(-state.logit_older) * (observed.measured - observed.older + 1)
    ).sum()
    source = _normal(state.log_source, jnp.log(priors.SOURCE_SHARE_MEDIAN * observed.abundance), priors.SOURCE_LOG_SD)
    log_expected = log_expected_counts(state, known)
    counts = (log_expected * observed.counts - jnp.exp(log_expected)).sum()  # 1
    return transport + survival + lengths + efficiency + older + source + counts
