"""Minimum mean square error estimation of clean log-mel speech, by vector Taylor series.

Equation numbers are those of Fujimoto and Nakamura, "A Non-stationary Noise Suppression Method Based on
Particle Filtering and Polyak Averaging".
"""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, matmul, weighted_moments
from jaxasr.core._transform import Transform
from jaxasr.mixtures import DiagonalGMM

LEAST_VARIANCE = 1e-2  # Digital silence has no variance; any real noise has several times this.


class Noise(NamedTuple):
    """A Gaussian estimate of the noise."""

    mean: Float[Array, "... bands"]
    variance: Float[Array, "... bands"]


def leading_noise(frames: Frames, count: int = 10, floor: ArrayLike = LEAST_VARIANCE) -> Noise:
    """The mean and variance of the first `count` frames, or of all if there are fewer (eq. 19–20)."""
    mean, variance = weighted_moments(frames.values[:count], frames.mask[:count])
    return Noise(mean, jnp.maximum(variance, floor))


def corrupt(speech: Float[Array, "... bands"], noise: Float[Array, "... bands"]) -> Float[Array, "... bands"]:
    """Noisy log-mel speech, f(S, N) = S + log(1 + exp(N − S)) (eq. 1)."""
    return jnp.logaddexp(speech, noise)


def vts_compensate(speech: DiagonalGMM, noise: Noise) -> DiagonalGMM:
    """The mixture of noisy speech, from f expanded to first order about each mean (eq. 24–25)."""
    slope = jax.nn.sigmoid(noise.mean - speech.means)
    variances = (1 - slope) ** 2 * speech.variances + slope**2 * noise.variance
    return DiagonalGMM(speech.log_weights, corrupt(speech.means, noise.mean), variances)


def vts_mmse(speech: DiagonalGMM, noise: Noise, noisy: Float[Array, "time bands"]) -> Float[Array, "time bands"]:
    """Subtract each component's shift by the noise, weighted by its posterior (eq. 23)."""
    compensated = vts_compensate(speech, noise)
    return noisy - matmul(compensated.posteriors(noisy), compensated.means - speech.means)


class VTS(Transform):
    """`vts_mmse` with one noise estimate for the utterance, from its first `noise_frames` frames.

    `speech` is a mixture of clean log-mel frames at the level of the speech to be enhanced.
    `variance_floor` bounds the noise's variance, which so few frames underestimate.
    """

    accepts: ClassVar = ("log-mel",)

    speech: DiagonalGMM
    noise_frames: int = eqx.field(static=True, default=10)
    variance_floor: Setting = eqx.field(converter=as_float, default=LEAST_VARIANCE)

    def __check_init__(self) -> None:
        require_range("variance_floor", self.variance_floor, 0, above=True)
        require_range("noise_frames", self.noise_frames, 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        require_speech_model(self.speech, frames)
        noise = leading_noise(frames, self.noise_frames, self.variance_floor)
        return frames.replace(values=vts_mmse(self.speech, noise, frames.values))


def require_speech_model(speech: DiagonalGMM, frames: Frames) -> None:
    if not isinstance(speech, DiagonalGMM) or speech.means.ndim != 2:
        raise InputError("the speech model must be one DiagonalGMM of clean log-mel frames")
    if frames.domain != "log-mel" or frames.length.ndim:
        raise InputError(f"a speech model takes one utterance of log-mel frames, not {frames.domain}; see log_mel")
    if speech.means.shape[1] != frames.values.shape[1]:
        raise InputError(
            f"the speech model has dimension {speech.means.shape[1]}, but the frames have {frames.values.shape[1]}; "
            "train it on log-mel frames from the same front end"
        )
