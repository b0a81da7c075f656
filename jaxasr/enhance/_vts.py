"""Minimum mean square error (MMSE) estimation of clean log-mel speech, by vector Taylor series (VTS).

Equation numbers are those of Fujimoto and Nakamura, "A Non-stationary Noise Suppression Method Based on Particle
Filtering and Polyak Averaging".
"""

import functools
from typing import Annotated, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._batches.packing import from_beginnings, packable, with_own
from jaxasr.core._checks import require_range
from jaxasr.core._elementary import bounded_exp, finite_log1p
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, matmul, weighted_moments
from jaxasr.core._ranges import POSITIVE
from jaxasr.core._transform import Transform
from jaxasr.mixtures import DiagonalGMM

LEAST_VARIANCE = 1e-2  # Digital silence has no variance; any real noise has several times this.
LARGEST_EXPONENT = 40.0  # 174 dB. The product of two such powers still fits in float32.


class Noise(NamedTuple):
    """A diagonal Gaussian estimate of the noise, usually in the log-mel domain.

    Attributes:
        mean: The mean of each band, of shape (bands,), or with a leading axis of frames or of particles.
        variance: The variance of each band, of the same shape.
    """

    mean: Float[Array, "... bands"]
    variance: Float[Array, "... bands"]


def leading_noise(frames: Frames, count: int = 10, floor: ArrayLike = LEAST_VARIANCE) -> Noise:
    """Estimate the noise from the first frames of an utterance (Fujimoto and Nakamura, eq. 19–20).

    Args:
        frames: One utterance, which should start with a pause.
        count: The number of frames to use. A shorter utterance is used whole.
        floor: The smallest variance to return.

    Returns:
        The mean and variance of those frames, each of shape (bands,).

    Example:
        >>> noise = enhance.leading_noise(jaxasr.Frames(jnp.array([[1.0], [3.0], [9.0]])), count=2)
        >>> noise.mean.tolist(), noise.variance.tolist()
        ([2.0], [1.0])
    """
    mean, variance = weighted_moments(frames.values[:count], frames.mask[:count])
    return Noise(mean, jnp.maximum(variance, floor))


def corrupt(speech: Float[Array, "... bands"], noise: Float[Array, "... bands"]) -> Float[Array, "... bands"]:
    """Add noise to speech in the log-mel domain: f(S, N) = S + log(1 + exp(N − S)) (Fujimoto and Nakamura, eq. 1).

    Args:
        speech: The clean log-mel values S, of shape (..., bands).
        noise: The log-mel values N of the noise, which broadcast against `speech`.

    Returns:
        The log-mel values of the noisy speech.

    Example:
        >>> noisy = enhance.corrupt(jnp.log(3.0), jnp.log(1.0))
        >>> round(float(jnp.exp(noisy)), 3)  # The powers add.
        4.0
    """
    return jnp.logaddexp(speech, noise)


def vts_compensate(speech: DiagonalGMM, noise: Noise) -> DiagonalGMM:
    """Turn a GMM of clean speech into a GMM of noisy speech (Fujimoto and Nakamura, eq. 24–25).

    The mismatch function `corrupt` is expanded to first order about each component's mean and the noise's mean.

    Args:
        speech: A GMM of clean log-mel frames.
        noise: The log-mel noise, with a mean and variance of shape (bands,).

    Returns:
        A GMM with the same weights, and with compensated means and variances.
    """
    above_speech = noise.mean - speech.means
    ratios = bounded_exp(bounded := jnp.minimum(above_speech, LARGEST_EXPONENT))
    speech_slopes = 1 / (1 + ratios)
    variances = speech_slopes**2 * speech.variances + (ratios * speech_slopes) ** 2 * noise.variance
    return DiagonalGMM(speech.log_weights, speech.means + (finite_log1p(ratios) + (above_speech - bounded)), variances)


def vts_mmse(speech: DiagonalGMM, noise: Noise, noisy: Float[Array, "time bands"]) -> Float[Array, "time bands"]:
    """The MMSE estimate of clean log-mel frames under stationary noise (Fujimoto and Nakamura, eq. 23).

    The noise shifts each component's mean. The estimate is the noisy frame minus those shifts, weighted by the
    components' posteriors.

    Args:
        speech: A GMM of clean log-mel frames.
        noise: The log-mel noise, with a mean and variance of shape (bands,).
        noisy: The noisy log-mel values, of shape (time, bands).

    Returns:
        The clean log-mel values, of shape (time, bands).
    """
    return _without_shifts(speech, vts_compensate(speech, noise), noisy)


def _without_shifts(speech: DiagonalGMM, compensated: DiagonalGMM, noisy: Array) -> Array:
    return noisy - matmul(compensated.posteriors(noisy), compensated.means - speech.means)


@packable
class VTS(Transform):
    """Feature-domain VTS enhancement: `vts_mmse` with one noise estimate for the whole utterance.

    Attributes:
        speech: A GMM of clean log-mel frames, from the same front end and at the same level as the speech to enhance.
        noise_frames: The noise is estimated from this many frames at the start of the utterance.
        variance_floor: The floor on the noise's variance, which so few frames underestimate.

    Example:
        >>> speech = mixtures.DiagonalGMM(jnp.zeros(1), jnp.log(jnp.array([[3.0]])), jnp.ones((1, 1)))
        >>> powers = jnp.array([[1.0], [1.0], [4.0]])  # Noise of power 1, and then speech of power 3 on top of it.
        >>> clean = enhance.VTS(speech, noise_frames=2)(jaxasr.Frames(jnp.log(powers), domain="log-mel"))
        >>> round(float(jnp.exp(clean.values[2, 0])), 3)
        3.0
    """

    accepts: ClassVar = ("log-mel",)

    speech: DiagonalGMM
    noise_frames: int = eqx.field(static=True, default=10)
    variance_floor: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=LEAST_VARIANCE)

    def __check_init__(self) -> None:
        require_range("noise_frames", self.noise_frames, 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        require_speech_model(self.speech, frames)

        def compensate(first: Frames) -> DiagonalGMM:
            return vts_compensate(self.speech, leading_noise(first, self.noise_frames, self.variance_floor))

        compensated = from_beginnings(frames, self.noise_frames, compensate)
        return frames.replace(values=with_own(frames, functools.partial(_without_shifts, self.speech), compensated))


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
