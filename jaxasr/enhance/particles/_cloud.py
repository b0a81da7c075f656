"""The particles, and their weights."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._numerics import normalize_logs
from jaxasr.enhance._vts import Noise


class Cloud(NamedTuple):
    """The set of particles between two frames, when resampling has made their weights equal.

    Each particle is a diagonal Gaussian estimate of the log-mel noise.

    Attributes:
        history: Each particle's mean in the most recent frames, the latest first, of shape (particles, window, bands).
            Polyak averaging uses it.
        variances: Each particle's current variance, of shape (particles, bands).
    """

    history: Float[Array, "particles window bands"]
    variances: Float[Array, "particles bands"]

    @property
    def means(self) -> Float[Array, "particles bands"]:
        """Each particle's current mean, of shape (particles, bands)."""
        return self.history[:, 0]

    @property
    def noise(self) -> Noise:
        """The mean (eq. 28) and variance of all the particles together, each of shape (bands,)."""
        return merged(Noise(self.means, self.variances))


def merged(particles: Noise) -> Noise:
    """The one Gaussian that has the mean and variance of these equally weighted particles."""
    return Noise(particles.mean.mean(0), particles.variance.mean(0) + particles.mean.var(0))


def descendants(particles: Any, parents: Array) -> Any:
    """The particles after resampling.

    Given indices, each child is a copy of its parent. Given a (children, parents) matrix of shares, each child is its
    parents merged by moment matching.
    """
    if parents.ndim == 1:
        return jax.tree.map(lambda rows: rows[parents], particles)

    def blend(leaf: Any) -> Any:
        if not isinstance(leaf, Noise):
            return jnp.tensordot(parents, jnp.nan_to_num(leaf), 1, precision="highest")
        centre = leaf.mean.mean(0)  # Centring keeps the squares accurate in float32.
        shift = blend(leaf.mean - centre)
        return Noise(centre + shift, blend(leaf.variance + (leaf.mean - centre) ** 2) - shift**2)

    return jax.tree.map(blend, particles, is_leaf=lambda leaf: isinstance(leaf, Noise))


def normalize_weights(log_weights: Float[Array, " particles"]) -> Float[Array, " particles"]:
    """Turn the particles' log weights into weights that sum to one.

    Args:
        log_weights: Unnormalised log weights, of shape (particles,). One that is not finite gets a weight of zero.

    Returns:
        The weights, of shape (particles,). If no log weight is finite, they are all equal.

    Example:
        >>> enhance.particles.normalize_weights(jnp.array([-3.0, jnp.nan, -3.0])).tolist()
        [0.5, 0.0, 0.5]
    """
    usable = jnp.isfinite(log_weights)
    return normalize_logs(jnp.where(usable.any(), jnp.where(usable, log_weights, -jnp.inf), 0))[0]
