"""Spectral subtraction."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._transform import Transform
from jaxasr.enhance._vts import leading_noise


class SpectralSubtraction(Transform):
    """max(X − factor · N, floor · X), with N the mean of the first `noise_frames` frames.

    Boll (1979), with the over-subtraction and the spectral floor of Berouti, Schwartz and Makhoul (1979).
    The floor is a share of the noisy value, so no noise means no change. It subtracts powers or
    magnitudes, whichever the frames hold.
    """

    accepts: ClassVar = ("spectrum", "mel")

    factor: Setting = eqx.field(converter=as_float, default=1.0)
    floor: Setting = eqx.field(converter=as_float, default=0.1)
    noise_frames: int = eqx.field(static=True, default=10)

    def __check_init__(self) -> None:
        require_range("factor", self.factor, 0)
        require_range("floor", self.floor, 0, 1)
        require_range("noise_frames", self.noise_frames, 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noise = leading_noise(frames, self.noise_frames).mean
        return frames.replace(values=jnp.maximum(frames.values - self.factor * noise, self.floor * frames.values))
