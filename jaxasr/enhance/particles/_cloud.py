"""The particles, and their weights."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._numerics import normalize_logs
from jaxasr.enhance._vts import Noise


class Cloud(NamedTuple):
    """Particles between two frames, where resampling has made their weights equal. Each is a Gaussian."""

    history: Float[Array, "particles window bands"]
    """Each particle's mean in the last frames, the latest first."""
    variances: Float[Array, "particles bands"]

    @property
    def means(self) -> Float[Array, "particles bands"]:
        return self.history[:, 0]

    @property
    def noise(self) -> Noise:
        """The whole cloud's mean (eq. 28) and variance."""
        return merged(Noise(self.means, self.variances))


def merged(particles: Noise) -> Noise:
    return Noise(particles.mean.mean(0), particles.variance.mean(0) + particles.mean.var(0))


def descendants(particles: Any, parents: Array) -> Any:
    """Each child's copy of its parent or, from a matrix of shares, its parents merged by their moments."""
    if parents.ndim == 1:
        return jax.tree.map(lambda rows: rows[parents], particles)

    def blend(own: Any) -> Any:
        if not isinstance(own, Noise):
            return jnp.tensordot(parents, jnp.nan_to_num(own), 1, precision="highest")
        centre = own.mean.mean(0)  # Squares are taken about it, for float32's sake.
        shift = blend(own.mean - centre)
        return Noise(centre + shift, blend(own.variance + (own.mean - centre) ** 2) - shift**2)

    return jax.tree.map(blend, particles, is_leaf=lambda own: isinstance(own, Noise))


def normalize_weights(log_weights: Float[Array, " particles"]) -> Float[Array, " particles"]:
    """Weights that sum to one. A log weight that is not finite counts as zero; if none is left, all are equal."""
    usable = jnp.isfinite(log_weights)
    return normalize_logs(jnp.where(usable.any(), jnp.where(usable, log_weights, -jnp.inf), 0))[0]
