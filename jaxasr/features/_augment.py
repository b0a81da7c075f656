"""Random changes to log-mel frames, for training networks."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, matmul, weighted_moments
from jaxasr.core._ranges import NON_NEGATIVE
from jaxasr.core._transform import Transform

_WARP_KNOTS = 5


class SpecAugment(Transform):
    """Mask random bands and stretches of time (Park et al., 2019, section 2), after a random warp of the frequencies.

    A masked value becomes its band's mean over the utterance. The paper's time warp is left out, so that an alignment
    still holds. Called without a key, the stage changes nothing.

    Attributes:
        band_masks: The mean number of frequency masks in an utterance.
        bands: The greatest width of a frequency mask.
        time_masks: The mean number of time masks in a second.
        frames: The greatest length of a time mask.
        warp: The standard deviation of the warp, in bands. It is drawn at five frequencies, so that each formant moves
            on its own, as between two speakers.

    Example:
        >>> frames = jaxasr.Frames(jnp.arange(40.0).reshape(10, 4), domain="log-mel")
        >>> masked = features.SpecAugment(band_masks=4, bands=1, time_masks=0, warp=0)(frames, jax.random.key(0))
        >>> masked.values[0].tolist()  # Every band is masked.
        [18.0, 19.0, 20.0, 21.0]
    """

    accepts: ClassVar = ("log-mel",)

    band_masks: float = eqx.field(static=True, default=0.7)
    bands: int = eqx.field(static=True, default=4)
    time_masks: float = eqx.field(static=True, default=0.7)
    frames: int = eqx.field(static=True, default=7)
    warp: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.35)

    def __check_init__(self) -> None:
        require_range("the numbers of masks", (self.band_masks, self.time_masks), 0)
        require_range("the sizes of masks", (self.bands, self.frames), 1)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        if key is None:
            return frames
        (time, count), keys = frames.values.shape, jax.random.split(key, 3)
        places, knots = np.arange(count), np.linspace(0, count - 1, _WARP_KNOTS)
        shifts = jnp.interp(places, knots, self.warp * jax.random.normal(keys[0], knots.shape))
        weights = jnp.maximum(1 - jnp.abs((places + shifts).clip(0, count - 1) - places[:, None]), 0)
        warped = matmul(frames.values, weights)
        by_band = _spans(keys[1], count, self.band_masks / count, self.bands)
        by_time = _spans(keys[2], time, self.time_masks / frames.rate, self.frames)
        mean = weighted_moments(warped, frames.mask)[0]
        return frames.replace(values=jnp.where(by_band | by_time[:, None], mean, warped))


def _spans(key: PRNGKeyArray, size: int, chance: float, longest: int) -> Bool[Array, " size"]:
    """A span starts at each place by that chance. The draws for a place do not depend on the padding after it."""
    draws = jax.vmap(lambda place: jax.random.uniform(jax.random.fold_in(key, place), (2,)))(places := jnp.arange(size))
    ends = jnp.where(draws[:, 0] < chance, places + 1 + (longest * draws[:, 1]).astype(int), 0)
    return jax.lax.cummax(ends) > places
