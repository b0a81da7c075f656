"""Padding utterances to a few fixed sizes, so that a function is compiled only a few times."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxasr.core._frames import Frames


def bucket(length: int, rate: float) -> int:
    """Round `length` up to the number of rows in 2, 3, 4, 6, 8, 12 … seconds, at `rate` rows per second."""
    seconds = 2
    while round(seconds * rate) < length:
        seconds += seconds // (3 if seconds % 3 == 0 else 2)
    return round(seconds * rate)


def stack_frames(utterances: Sequence[Frames], rows: int, capacity: int) -> Frames:
    """Stack utterances on the host into a batch of shape (rows, capacity, ...). Spare rows have length zero."""
    lengths = np.zeros(rows, np.int32)
    lengths[: len(utterances)] = [frames.length for frames in utterances]

    def stacked(*arrays: Any) -> np.ndarray:
        if not arrays[0].ndim:
            return lengths
        batch = np.zeros((rows, capacity, *arrays[0].shape[1:]), arrays[0].dtype)
        for row, array in enumerate(arrays):
            batch[row, : lengths[row]] = np.asarray(array)[: lengths[row]]
        return batch

    return jax.tree.map(stacked, *utterances)


def stack(utterances: Sequence[Frames]) -> Frames:
    """Stack utterances into one batch for `jax.vmap`, padded with zeros to the longest. Runs on the host.

    Args:
        utterances: One `Frames` for each utterance, all with the same domain, rate and feature dimension.

    Returns:
        Frames whose arrays, including `length`, have a leading axis of utterances.

    Example:
        >>> batch = jaxasr.stack([jaxasr.Frames(np.ones((3, 2))), jaxasr.Frames(np.ones((5, 2)))])
        >>> batch.values.shape, batch.length.tolist()
        ((2, 5, 2), [3, 5])
    """
    return stack_frames(utterances, len(utterances), max(int(frames.length) for frames in utterances))


def pad_frames(frames: Frames, capacity: int) -> Frames:
    """Pad one utterance on the host to exactly `capacity` rows."""
    return jax.tree.map(lambda leaf: leaf[0, ...], stack_frames([frames], 1, capacity))


def end_frames(frames: Frames, count: int) -> Float[Array, "2*count dim"]:
    """Return the last `count` frames followed by the first `count`. In a shorter utterance, frames repeat."""
    indices = jnp.arange(-count, count) % jnp.maximum(frames.length, 1)
    return jnp.asarray(frames.values)[indices]
