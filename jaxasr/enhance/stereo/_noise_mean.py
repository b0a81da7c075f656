"""The noise at an utterance's two ends, and noise mean normalisation (Droppo, Deng and Acero, 2002)."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.padding import end_frames
from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._transform import Transform
from jaxasr.enhance.stereo._mapping import VECTORS


def noise_mean(frames: Frames, count: int = 15) -> Float[Array, " dim"]:
    """Estimate the noise as the mean of the frames at the two ends of an utterance.

    Args:
        frames: One utterance, which should start and end with a pause.
        count: The number of frames to take from each end. Those of a shorter utterance are repeated.

    Returns:
        The mean, of shape (dim,).

    Example:
        >>> enhance.stereo.noise_mean(jaxasr.Frames(jnp.array([[1.0], [9.0], [9.0], [3.0]])), count=1).tolist()
        [2.0]
    """
    return jnp.mean(end_frames(frames, count), 0)


class NoiseNormalized(Transform):
    """Noise mean normalisation (Droppo, Deng and Acero, 2002): x̂ = n + mapping(y − n), where n is the `noise_mean`.

    Attributes:
        mapping: A mapping that was trained on stereo data in which the n of each noisy utterance was subtracted from
            both it and its clean copy.
        noise_frames: The number of frames at each end of the utterance that give n.
    """

    accepts: ClassVar = VECTORS

    mapping: Transform
    noise_frames: int = eqx.field(static=True, default=15)

    def __check_init__(self) -> None:
        require_range("noise_frames", self.noise_frames, 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        noise = noise_mean(frames, self.noise_frames)
        mapped = self.mapping(frames.replace(values=frames.values - noise), key)
        return mapped.replace(values=mapped.values + noise)
