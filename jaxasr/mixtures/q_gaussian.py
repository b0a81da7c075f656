"""The q-Gaussian distribution with a diagonal covariance.

It has bounded support for q < 1, is Gaussian at q = 1, and is Student's t for q > 1. Equation numbers are those of
Zhou, Iwano and Shinoda (2013), "q-GMM based acoustic model for speech recognition".

`variance` always means the distribution's true variance Σ, from which eq. 6 gives the paper's Σq. In D dimensions, with
ε = q − 1 and m the squared Mahalanobis distance under Σ, eq. 4 is proportional to (1 + ε m / a)^(−1/ε), where a = 2 −
(D + 2) ε.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._elementary import finite_log1p, larger, polynomial
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float

__all__ = ["limit", "log_density", "sample"]

_SERIES_BELOW = 0.1
_SLOPE_SERIES = (-7 / 8, 6 / 7, -5 / 6, 4 / 5, -3 / 4, 2 / 3, -1 / 2)  # The derivative of log(1 + z) / z
_GAMMA_SERIES = (33 / 14336, 1 / 384, 3 / 640, 1 / 64, 3 / 64, 1 / 8, 3 / 8, 0)  # log(√n Γ(n − ½) / Γ(n)), in 1 / n
_LEAST_EXCESS = 1e-18  # It stands in for q − 1 = 0, where the kernel is 0 / 0.
_EDGE = 1e-7  # Nearer than this to the edge of the support, float32 cannot tell inside from outside.


def limit(dim: int) -> float:
    """Return 1 + 2 / (D + 2), the bound that q must stay below for the variance to exist.

    The paper's bound of 1 + 2 / D only ensures that the density can be normalised.

    Args:
        dim: The feature dimension D.

    Example:
        >>> round(mixtures.q_gaussian.limit(39), 4)
        1.0488
    """
    return 1 + 2 / (dim + 2)


def log_density(x: ArrayLike, mean: ArrayLike, variance: ArrayLike, q: ArrayLike) -> Float[Array, "..."]:
    """Compute the log density of a q-Gaussian (eq. 4–7).

    Args:
        x: The points, of shape (..., dim).
        mean: The mean, which is broadcast against `x`.
        variance: The true variance of each dimension, which is broadcast against `x`.
        q: The shape parameter, above 0 and below `limit(dim)`.

    Returns:
        The log density of each point, of shape (...). Outside the support it is −∞, with zero gradient.

    Example:
        At q = 1 this is the Gaussian's −½ log 2π, and for q < 1 the support is bounded:

        >>> round(float(mixtures.q_gaussian.log_density([0.0], 0.0, 1.0, q=1.0)), 3)
        -0.919
        >>> float(mixtures.q_gaussian.log_density([5.0], 0.0, 1.0, q=0.5))
        -inf
    """
    x, mean, variance = jnp.broadcast_arrays(as_float(x), as_float(mean), as_float(variance))
    q, dim = require_q(q, x.shape[-1]), x.shape[-1]
    require_range("variance", variance, 0, above=True)
    scaled = ((x - mean) ** 2 / variance).sum(-1) / width(q, dim)
    inside = log_kernel(scaled, q) - log_normalizer(q, dim) - 0.5 * jnp.log(variance).sum(-1)
    return jnp.where((q - 1) * scaled <= -1, -jnp.inf, inside)


def sample(
    key: PRNGKeyArray, mean: ArrayLike, variance: ArrayLike, q: ArrayLike, count: int
) -> Float[Array, "count dim"]:
    """Draw samples from a q-Gaussian.

    Each is a Gaussian draw divided by a square root that involves a gamma draw. Gradients pass through both draws.

    Args:
        key: The source of the random draws.
        mean: The mean, of shape (dim,).
        variance: The true variance of each dimension, which is broadcast against `mean`.
        q: The shape parameter, above 0 and below `limit(dim)`.
        count: The number of samples.

    Returns:
        The samples, of shape (count, dim).
    """
    mean, variance = jnp.broadcast_arrays(as_float(mean), as_float(variance))
    q, (dim,) = require_q(q, mean.shape[-1]), mean.shape
    require_range("variance", variance, 0, above=True)
    normal_key, gamma_key = jax.random.split(key)
    normal, distance = jax.random.normal(normal_key, (count, dim)), jnp.where(q == 1, 1, jnp.abs(q - 1))
    gamma = jax.random.gamma(gamma_key, 1 / distance + jnp.where(q > 1, -dim / 2, 1), (count, 1))
    divisor = jnp.where(q == 1, 2, 2 * distance * gamma) + jnp.maximum(1 - q, 0) * (normal**2).sum(1, keepdims=True)
    return mean + normal * jnp.sqrt(variance * width(q, dim) / divisor)


def require_q(q: ArrayLike, dim: int) -> Array:
    """Return q as a float array, or raise `InputError` if it is out of range for this dimension."""
    q = as_float(q)
    if (known := concrete(q)) is not None and not ((known > 0) & (known < limit(dim))).all():
        raise InputError(
            f"q must be above 0 and, for the variance to exist in {dim} dimensions, below {limit(dim):.5g}; "
            f"but got {known!s}"
        )
    return q


def width(q: Array, dim: int) -> Array:
    """The constant a = 2 − (D + 2)(q − 1), which divides the squared Mahalanobis distance."""
    return 2 - (dim + 2) * (q - 1)


@jax.custom_jvp
def log_kernel(scaled: Array, q: Array) -> Array:
    """The unnormalised log density −log(1 + ε u) / ε, where u = m / a is `scaled`.

    Beyond the edge of the support it stays finite, and continues to fall.
    """
    excess = jnp.where(q == 1, _LEAST_EXCESS, q - 1)
    z = excess * scaled
    inside = larger(z, _EDGE - 1)
    return (finite_log1p(inside) + (z - inside)) * (-1 / excess)


@log_kernel.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Near z = ε u = 0 the derivative by q is a difference of two huge terms, so a series gives it there."""
    scaled, q = primals
    value, z = log_kernel(scaled, q), (q - 1) * scaled
    by_scaled = -1 / jnp.where(z < _EDGE - 1, 1, 1 + z)
    near = jnp.abs(z) < _SERIES_BELOW
    series = -(scaled**2) * polynomial(_SLOPE_SERIES, jnp.where(near, z, 0))
    by_q = jnp.where(near, series, (scaled * by_scaled - value) / jnp.where(q == 1, 1, q - 1))
    return value, by_scaled * tangents[0] + by_q * tangents[1]


def log_normalizer(q: Array, dim: int) -> Array:
    """The log normaliser log Z for unit variances (eq. 7).

    For q < 1 the printed equation is wrong: its numerator should be Γ((2 − q) / (1 − q)).

    As q approaches 1, the gamma functions become huge. Their ratio is therefore computed as a product of D / 2 factors
    near 1, with one further half step for odd D.
    """
    excess = q - 1
    steps = jnp.arange(1, dim // 2 + 1) + dim % 2 / 2
    log_ratio = -jnp.log1p(-steps * excess[..., None]).sum(-1)
    if dim % 2:
        near = jnp.abs(excess) < _SERIES_BELOW
        n = 1 / jnp.where(near, 1, jnp.abs(excess))
        start = jnp.where(excess > 0, n - 0.5, n + 1)
        half_step = gammaln(start) - gammaln(start + 0.5) + 0.5 * jnp.log(n)
        log_ratio += jnp.where(near, polynomial(_GAMMA_SERIES, excess), half_step)
    return dim / 2 * jnp.log(jnp.pi * width(q, dim)) + log_ratio
