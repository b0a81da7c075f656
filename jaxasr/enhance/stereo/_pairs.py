"""Stereo data: the same frames with and without noise."""

from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxasr.core._batches.padding import bucket
from jaxasr.core._checks import require_finite
from jaxasr.core._devices.device import for_device
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_chunks
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import FIXED

Sums = TypeVar("Sums")

_CHUNK_ROWS = 2048


class Pairs(Module):
    """Stereo data: clean frames, and the same frames with noise.

    Attributes:
        clean: The clean frames x, of shape (frames, dim).
        noisy: The noisy frames y, of the same shape and in the same order.
    """

    clean: Annotated[Float[Array, "rows dim"], FIXED] = eqx.field(converter=as_float)
    noisy: Annotated[Float[Array, "rows dim"], FIXED] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if self.clean.shape != self.noisy.shape or self.clean.ndim != 2 or not self.clean.size:
            raise InputError(
                f"the clean rows have shape {self.clean.shape} and the noisy ones {self.noisy.shape}; "
                "give both as the same (rows, dim), with at least one row"
            )
        require_finite("the clean rows", self.clean)
        require_finite("the noisy rows", self.noisy)

    @property
    def joint(self) -> Float[Array, "rows 2*dim"]:
        """The joint vectors `[x, y]`, of shape (frames, 2 × dim)."""
        return jnp.column_stack([self.clean, self.noisy])


def pairs(clean: Sequence[Frames], noisy: Sequence[Frames]) -> Pairs:
    """Gather the frames of clean utterances and of their noisy copies into stereo data, on the host.

    Args:
        clean: The features of the clean utterances. Their padding is dropped.
        noisy: The features of their noisy copies, in the same order and with the same lengths.

    Example:
        >>> clean, noisy = jaxasr.Frames(jnp.array([[1.0], [2.0]])), jaxasr.Frames(jnp.array([[1.5], [2.25]]))
        >>> enhance.stereo.pairs([clean], [noisy]).joint.tolist()
        [[1.0, 1.5], [2.0, 2.25]]
    """
    if len(clean) != len(noisy) or not len(clean):
        raise InputError(
            f"got {len(clean)} clean and {len(noisy)} noisy utterances; give one or more of each, in pairs"
        )
    for index, (original, copy) in enumerate(zip(clean, noisy, strict=True)):
        if original.length != copy.length:
            raise InputError(
                f"pair {index} has {original.length} clean frames and {copy.length} noisy ones; "
                "make the noisy copy by adding noise to the very same samples"
            )
    return Pairs(*(as_float(np.concatenate([frames.unpadded() for frames in side])) for side in (clean, noisy)))


def padded_joint(data: Pairs) -> Frames:
    """The joint vectors, padded to one of a few lengths so that environments share their compiled code."""
    count = len(data.clean)
    return Frames(jnp.pad(data.joint, ((0, bucket(count, 100) - count), (0, 0))), count)


def sum_pairs(statistics: Callable[[Array, Array, Array], Sums], joint: Frames) -> Sums:
    """Sum `statistics(clean, noisy, weights)` over chunks of frames. The weights are a column, zero for padding."""
    rows = *jnp.split(joint.values, 2, axis=1), joint.mask[:, None].astype(joint.values.dtype)
    return sum_chunks(lambda chunk: statistics(*chunk), rows, for_device(_CHUNK_ROWS))
