"""Oracle enhancement, which is given the true noise and so shows the best that a noise tracker could do."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import POSITIVE
from jaxasr.core._transform import Transform
from jaxasr.enhance._tracking import Estimator
from jaxasr.enhance._vts import Noise


class TrueNoise(Transform):
    """Estimate the clean log-mel speech of a mixture, given the true noise in each frame.

    The input has the domain `sources`: samples of shape (samples, 2), with the speech in the first column and the noise
    in the second. Their sum is the noisy audio.

    Attributes:
        front_end: The transform from a waveform to log-mel frames.
        estimator: The clean speech estimator, such as `FramewiseMMSE` or `MarkovMMSE`.
        variance: The variance given to the log noise. It allows for the phase between the speech and the noise, which
            even the true noise spectrum leaves unknown.
    """

    accepts: ClassVar = ("sources",)
    produces: ClassVar = "log-mel"

    front_end: Transform
    estimator: Estimator
    variance: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.03)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noisy, noise = (
            self.front_end(frames.replace(values=samples, domain="waveform"), key)
            for samples in (frames.values.sum(1), frames.values[:, 1])
        )
        return noisy.replace(
            values=self.estimator(noisy, Noise(noise.values, jnp.full_like(noise.values, self.variance)))
        )
