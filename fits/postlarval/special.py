"""Gamma and Dirichlet terms, in forms that stay exact for concentrations from 1e-26 to 1e20."""

import math

import jax
import jax.numpy as jnp
from jax import Array

_SHIFT = 4
_LEAST_LOG = -60.0  # no count can tell a smaller concentration from zero


def concentration(logarithm: Array) -> Array:
    return jnp.exp(jnp.maximum(logarithm, _LEAST_LOG))


def _stirling_remainder(x: Array) -> Array:
    square = 1 / (x * x)
    return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))) / x


def _first_factors(x: Array) -> Array:
    return x * (x + 1) * (x + 2) * (x + 3)


def log_rising(a: Array, count: Array) -> Array:
    """log Γ(a + count) - log Γ(a), to 1e-9, without the cancellation of two large terms."""
    low, high = a + _SHIFT, a + _SHIFT + count
    stirling = (low - 0.5) * jnp.log1p(count / low) + count * (jnp.log(high) - 1)
    remainder = _stirling_remainder(high) - _stirling_remainder(low)
    return stirling + remainder - jnp.log(_first_factors(a + count) / _first_factors(a))


def dirichlet_multinomial(alpha: Array, counts: Array) -> Array:
    """The log likelihood of counts (last axis) with the shares integrated out, but for a constant."""
    return log_rising(alpha, counts).sum() - log_rising(alpha.sum(-1), counts.sum(-1)).sum()


def dirichlet(alpha: Array, free: Array) -> tuple[Array, Array]:
    """Log shares (last axis), and the log density of `free` under which they are Dirichlet(alpha).

    A share is a normalised gamma variate, and Gamma(a) is Gamma(a + 1) exp(-E / a) with E exponential. `free[0]` is
    the standardised logarithm of the first and `free[1]` that of E: both keep their scale whatever `alpha` is, where
    the shares themselves would trap the sampler in the corners that months without particles push them to.
    """
    shape = alpha + 1
    log_shape = jnp.log(shape)
    deviation = free[0] / jnp.sqrt(shape)
    exponential = jnp.exp(free[1])
    shifted = shape + _SHIFT
    remainder = (
        _stirling_remainder(shifted)
        + (shifted - 0.5) * jnp.log1p(_SHIFT / shape)
        - _SHIFT
        - jnp.log(_first_factors(shape) / shape**_SHIFT)
    )
    gamma_density = shape * (deviation - jnp.expm1(deviation)) - remainder - 0.5 * math.log(2 * math.pi)
    log_shares = jax.nn.log_softmax(log_shape + deviation - exponential / alpha)
    return log_shares, (gamma_density + free[1] - exponential).sum()
