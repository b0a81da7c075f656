"""Mean and variance normalisation."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.packing import packable, utterance_moments
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, weighted_moments
from jaxasr.core._ranges import POSITIVE
from jaxasr.core._transform import Transform

_SMALLEST_VARIANCE = 1e-6  # Keeps a constant feature's rounding error from being scaled up to one.


@packable
class Normalize(Transform):
    """Per-utterance mean normalisation (CMN), or mean and variance normalisation (CMVN).

    If the frames carry an uncertainty in `Frames.variance`, it is scaled to match.

    Attributes:
        variance: After subtracting each dimension's mean, also divide by its standard deviation.

    Example:
        >>> features.Normalize()(jaxasr.Frames(jnp.array([[1.0], [5.0]]))).values.tolist()
        [[-2.0], [2.0]]
    """

    accepts: ClassVar = ("log-mel", "cepstra", "features")
    carries_variance: ClassVar = True

    variance: bool = eqx.field(static=True, default=False)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        mean, variance = utterance_moments(frames)
        scale = jax.lax.rsqrt(jnp.maximum(variance, _SMALLEST_VARIANCE)) if self.variance else 1
        uncertainty = None if frames.variance is None else frames.variance * scale**2
        return frames.replace(values=(frames.values - mean) * scale, variance=uncertainty)


class SpeechNormalize(Transform):
    """Cepstral mean normalisation with the mean taken over the loud frames, which are presumably speech.

    Unlike the mean of the whole utterance, this mean does not depend on how much of the utterance is silence. A frame
    counts as loud if its c0, averaged over five frames, lies in the upper half of the utterance's range of c0. The
    threshold is a sigmoid, so the stage is differentiable.

    Attributes:
        column: The column that holds c0, which is the last in HTK's order and the first in Kaldi's.
        span: The largest range to consider, measured down from the utterance's maximum, in the units of c0.
        prior: The usual mean, of shape (dim,). With one, a short utterance's mean is drawn towards it, because the mean
            of a single word is its vowel rather than its channel. That of c0 is not, so the level never matters.
        prior_frames: The number of loud frames that the prior counts as.
    """

    accepts: ClassVar = ("cepstra",)
    carries_variance: ClassVar = True

    column: int = eqx.field(static=True, default=-1)
    span: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=45.0)
    prior: Float[Array, " dim"] | None = None
    prior_frames: float = eqx.field(static=True, default=150.0)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        last = jnp.maximum(frames.length - 1, 0)
        neighbours = jnp.clip(jnp.arange(frames.capacity).clip(max=last)[:, None] + jnp.arange(-2, 3), 0, last)
        c0 = jnp.asarray(frames.values)[:, self.column][neighbours].mean(1)
        span = jnp.clip(c0.max() - c0.min(), 1e-3, self.span)
        weights = frames.mask * jax.nn.sigmoid(12 * ((c0 - c0.max()) / span + 0.5))
        mean = weighted_moments(frames.values, weights)[0]
        if self.prior is not None:
            share = self.prior_frames / (self.prior_frames + weights.sum())
            mean += share * (self.prior - mean).at[self.column].set(0)
        return frames.replace(values=frames.values - mean)
