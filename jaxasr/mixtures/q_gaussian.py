"""The q-Gaussian with a diagonal covariance: bounded for q < 1, Gaussian at q = 1, and Student's t for q > 1.

Equation numbers are those of Zhou, Iwano and Shinoda (2013), "q-GMM based acoustic model for speech recognition".
`variance` is always the distribution's own, Σ, from which eq. 6 gives the paper's Σq. With ε = q − 1 and m the
squared Mahalanobis distance under Σ, eq. 4 is proportional to (1 + ε m / a)^(−1/ε), where a = 2 − (D + 2) ε.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float

__all__ = ["limit", "log_density", "sample"]

_SERIES_BELOW = 0.1
_LOG_SERIES = (1 / 7, -1 / 6, 1 / 5, -1 / 4, 1 / 3, -1 / 2, 1)  # log(1 + z) / z
_GAMMA_SERIES = (33 / 14336, 1 / 384, 3 / 640, 1 / 64, 3 / 64, 1 / 8, 3 / 8, 0)  # log(√n Γ(n − ½) / Γ(n)), in 1 / n
_EDGE = 1e-7  # Nearer than this to the edge of the support, float32 cannot tell inside from outside.


def limit(dim: int) -> float:
    """q must stay below this for the variance to exist. The paper's 1 + 2 / D only keeps the integral finite."""
    return 1 + 2 / (dim + 2)


def log_density(x: ArrayLike, mean: ArrayLike, variance: ArrayLike, q: ArrayLike) -> Float[Array, "..."]:
    """Eq. 4–7, over the last axis. It is −∞ outside the support, with zero gradient."""
    x, mean, variance = jnp.broadcast_arrays(as_float(x), as_float(mean), as_float(variance))
    q, dim = require_q(q, x.shape[-1]), x.shape[-1]
    require_range("variance", variance, 0, above=True)
    scaled = ((x - mean) ** 2 / variance).sum(-1) / width(q, dim)
    inside = log_kernel(scaled, q) - log_normalizer(q, dim) - 0.5 * jnp.log(variance).sum(-1)
    return jnp.where((q - 1) * scaled <= -1, -jnp.inf, inside)


def sample(
    key: PRNGKeyArray, mean: ArrayLike, variance: ArrayLike, q: ArrayLike, count: int
) -> Float[Array, "count dim"]:
    """Gaussian draws, each divided by the root of a gamma draw. Gradients pass through both."""
    mean, variance = jnp.broadcast_arrays(as_float(mean), as_float(variance))
    q, (dim,) = require_q(q, mean.shape[-1]), mean.shape
    require_range("variance", variance, 0, above=True)
    normal_key, gamma_key = jax.random.split(key)
    normal, distance = jax.random.normal(normal_key, (count, dim)), jnp.where(q == 1, 1, jnp.abs(q - 1))
    gamma = jax.random.gamma(gamma_key, 1 / distance + jnp.where(q > 1, -dim / 2, 1), (count, 1))
    divisor = jnp.where(q == 1, 2, 2 * distance * gamma) + jnp.maximum(1 - q, 0) * (normal**2).sum(1, keepdims=True)
    return mean + normal * jnp.sqrt(variance * width(q, dim) / divisor)


def require_q(q: ArrayLike, dim: int) -> Array:
    q = as_float(q)
    if (known := concrete(q)) is not None and not ((known > 0) & (known < limit(dim))).all():
        raise InputError(
            f"q must be above 0 and, for the variance to exist in {dim} dimensions, below {limit(dim):.5g}; "
            f"but got {known!s}"
        )
    return q


def width(q: Array, dim: int) -> Array:
    """a."""
    return 2 - (dim + 2) * (q - 1)


def log_kernel(scaled: Array, q: Array) -> Array:
    """−log(1 + ε u) / ε at u = m / a. Beyond the support's edge it stays finite, and goes on falling."""
    excess = q - 1
    z = excess * scaled
    near = jnp.abs(z) < _SERIES_BELOW
    far = (jnp.log(jnp.maximum(1 + z, _EDGE)) + jnp.minimum(1 + z, 0)) * (1 / jnp.where(excess == 0, 1, excess))
    return -jnp.where(near, scaled * _polynomial(_LOG_SERIES, jnp.where(near, z, 0)), far)


def log_normalizer(q: Array, dim: int) -> Array:
    """log Z for unit variances: eq. 7, whose numerator for q < 1 should be Γ((2 − q) / (1 − q)).

    As q nears 1 its gamma functions grow huge. Their ratio is a product of D / 2 factors near 1, and for odd D
    one half step.
    """
    excess = q - 1
    steps = jnp.arange(1, dim // 2 + 1) + dim % 2 / 2
    log_ratio = -jnp.log1p(-steps * excess[..., None]).sum(-1)
    if dim % 2:
        near = jnp.abs(excess) < _SERIES_BELOW
        n = 1 / jnp.where(near, 1, jnp.abs(excess))
        start = jnp.where(excess > 0, n - 0.5, n + 1)
        half_step = gammaln(start) - gammaln(start + 0.5) + 0.5 * jnp.log(n)
        log_ratio += jnp.where(near, _polynomial(_GAMMA_SERIES, excess), half_step)
    return dim / 2 * jnp.log(jnp.pi * width(q, dim)) + log_ratio


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = jnp.zeros_like(x)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
