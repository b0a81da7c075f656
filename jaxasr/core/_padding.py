"""Padding to a few sizes, so that a function compiles only a few times."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxasr.core._frames import Frames


def bucket(length: int, rate: float) -> int:
    """The fewest rows that hold `length` and last 2, 3, 4, 6, 8, 12 … seconds."""
    seconds = 2
    while round(seconds * rate) < length:
        seconds += seconds // (3 if seconds % 3 == 0 else 2)
    return round(seconds * rate)


def stack_frames(utterances: Sequence[Frames], rows: int, capacity: int) -> Frames:
    """A batch on the host, of exactly this shape. Spare rows have length zero."""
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
    """One batch for `vmap`, padded to the longest utterance."""
    return stack_frames(utterances, len(utterances), max(int(frames.length) for frames in utterances))


def pad_frames(frames: Frames, capacity: int) -> Frames:
    """One utterance on the host, with exactly `capacity` rows."""
    return jax.tree.map(lambda leaf: leaf[0, ...], stack_frames([frames], 1, capacity))


def end_frames(frames: Frames, count: int) -> Float[Array, "2*count dim"]:
    """The first and the last `count` frames. Those of a shorter utterance repeat."""
    places = jnp.arange(-count, count) % jnp.maximum(frames.length, 1)
    return jnp.asarray(frames.values)[places]
