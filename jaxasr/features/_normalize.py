"""Mean and variance normalisation."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr._frames import Frames
from jaxasr._numerics import weighted_moments
from jaxasr._transform import Transform

_SMALLEST_VARIANCE = 1e-6  # Keeps a constant feature's rounding error from being scaled up to one.


class Normalize(Transform):
    """Subtract the utterance's mean and, with `variance`, divide by its standard deviation."""

    accepts: ClassVar = ("log-mel", "cepstra", "features")
    carries_variance: ClassVar = True

    variance: bool = eqx.field(static=True, default=False)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        mean, variance = weighted_moments(frames.values, frames.mask)
        scale = jax.lax.rsqrt(jnp.maximum(variance, _SMALLEST_VARIANCE)) if self.variance else 1
        uncertainty = None if frames.variance is None else frames.variance * scale**2
        return frames.replace(values=(frames.values - mean) * scale, variance=uncertainty)
