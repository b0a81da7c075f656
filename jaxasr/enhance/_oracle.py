"""Enhancement that is told the true noise, to show the ceiling of any noise tracker."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._transform import Transform
from jaxasr.enhance._tracking import Estimator
from jaxasr.enhance._vts import Noise


class TrueNoise(Transform):
    """`estimator` with each frame's true noise, from `sources`: the speech and the noise as two columns of samples.

    `front_end` turns audio into log-mel frames. `variance` allows for what even the true noise leaves open: the
    phase between it and the speech.
    """

    accepts: ClassVar = ("sources",)
    produces: ClassVar = "log-mel"

    front_end: Transform
    estimator: Estimator
    variance: Setting = eqx.field(converter=as_float, default=0.03)

    def __check_init__(self) -> None:
        require_range("variance", self.variance, 0, above=True)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noisy, noise = (
            self.front_end(frames.replace(values=samples, domain="waveform"), key)
            for samples in (frames.values.sum(1), frames.values[:, 1])
        )
        return noisy.replace(
            values=self.estimator(noisy, Noise(noise.values, jnp.full_like(noise.values, self.variance)))
        )
