"""Sums of (x − μ)² over frames or over dimensions, for many means at once.

Expanding the square about a centre that the means share turns each sum into one matrix product. Cancellation then
magnifies the rounding error by (μ − centre)² / σ², so tight clusters that lie far apart are computed directly instead.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._numerics import einsum, matmul

_MOST_CANCELLATION = 1e-3
_COLLIDING = 256  # Rows of a multiple of this many floats compete for the same lines of a CPU's cache.


def quadratic_scorer(
    means: Float[Array, "count dim"],
    variances: Float[Array, "count dim"],
    offsets: Float[Array, " count"],
    scale: Array | float = -0.5,
) -> Callable[[Float[Array, "time dim"]], Float[Array, "time count"]]:
    """Prepare a function that computes offset + scale Σ_d (x − μ)² / σ² for each frame x and each Gaussian."""
    centre, far_apart = _centre(means, variances)
    shifted, precisions = means - centre, scale / variances
    constant = offsets + (shifted**2 * precisions).sum(1)
    # A weight of zero must stay −∞, which a matrix product would turn into NaN in the gradient.
    constant = jnp.maximum(constant, jnp.finfo(constant.dtype).min / 4)
    coefficients = jnp.column_stack([constant, -2 * shifted * precisions, precisions])

    def expanded(x: Array) -> Array:
        return matmul(_powers(x - centre), coefficients.T)

    def direct(x: Array) -> Array:
        def add(scores: Array, column: tuple[Array, Array, Array]) -> tuple[Array, None]:
            value, mean, precision = column
            return scores + (value[:, None] - mean) ** 2 * precision, None

        start = jnp.broadcast_to(offsets, (len(x), len(means))).astype(jnp.result_type(x, means))
        return jax.lax.scan(jax.checkpoint(add), start, (x.T, means.T, precisions.T))[0]

    return lambda x: jax.lax.cond(far_apart, jax.checkpoint(direct), expanded, x)


def centred_sums(
    x: Float[Array, "time dim"],
    means: Float[Array, "count dim"],
    variances: Float[Array, "count dim"],
    weights: Float[Array, "time count"],
) -> tuple[Float[Array, " count"], Float[Array, "count dim"], Float[Array, "count dim"]]:
    """Compute Σ_t w, Σ_t w (x − μ) and Σ_t w (x − μ)² for each Gaussian, where w is its weight at frame t."""
    centre, far_apart = _centre(means, variances)

    def expanded() -> tuple[Array, Array, Array]:
        # Transposed at once, the product would be compiled in a form that is much slower on a CPU.
        powers = _powers(x - centre).T
        if len(means) % _COLLIDING == 0:
            powers = jax.lax.optimization_barrier(powers)  # It selects a kernel that such rows do not slow down.
        count, first, second = jnp.split(matmul(powers, weights), [1, 1 + x.shape[1]])
        shifted = (means - centre).T
        centred = first - count * shifted
        return count[0], centred.T, (second - shifted * (first + centred)).T

    def direct() -> tuple[Array, Array, Array]:
        def sums(column: tuple[Array, Array]) -> tuple[Array, Array]:
            difference = column[0][:, None] - column[1]
            return einsum("tk,tk->k", weights, difference), einsum("tk,tk->k", weights, difference**2)

        first, second = jax.lax.map(jax.checkpoint(sums), (x.T, means.T))
        return weights.sum(0), first.T, second.T

    return jax.lax.cond(far_apart, jax.checkpoint(direct), expanded)


def _powers(x: Array) -> Array:
    return jnp.column_stack([jnp.ones(len(x), x.dtype), x, x**2])


def _centre(means: Array, variances: Array) -> tuple[Array, Array]:
    """Return the average of the means, and whether expanding about it would lose too much precision."""
    means, variances = jax.lax.stop_gradient((means, variances))
    centre = means.mean(0)
    cancellation = jnp.finfo(means.dtype).eps * (means - centre) ** 2 / variances
    return centre, _any_in_batch(cancellation.max() > _MOST_CANCELLATION)


@jax.custom_batching.custom_vmap
def _any_in_batch(flag: Array) -> Array:
    """Make one decision for a whole `vmap`, under which `cond` would otherwise run both of its branches."""
    return flag


@_any_in_batch.def_vmap
def _(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return _any_in_batch(flags.any()), False
