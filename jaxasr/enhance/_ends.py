"""The frames at an utterance's two ends, which are taken for noise."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr._frames import Frames


def end_frames(frames: Frames, count: int) -> Float[Array, "2*count dim"]:
    """The first and the last `count` frames. Those of a shorter utterance repeat."""
    places = jnp.arange(-count, count) % jnp.maximum(frames.length, 1)
    return jnp.asarray(frames.values)[places]
