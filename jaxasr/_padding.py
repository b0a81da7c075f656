"""Padding to a few sizes, so that a function compiles only a few times."""

from typing import Any

import numpy as np

from jaxasr._frames import Frames


def bucket(length: int, rate: float) -> int:
    """The fewest rows that hold `length` and last 2, 3, 4, 6, 8, 12 … seconds."""
    seconds = 2
    while round(seconds * rate) < length:
        seconds += seconds // (3 if seconds % 3 == 0 else 2)
    return round(seconds * rate)


def pad_frames(frames: Frames, capacity: int) -> Frames:
    """One utterance on the host, with exactly `capacity` rows."""
    length = int(frames.length)

    def pad(array: Any) -> np.ndarray:
        padded = np.zeros((capacity, *array.shape[1:]), array.dtype)
        padded[:length] = np.asarray(array)[:length]
        return padded

    energy = None if frames.energy is None else pad(frames.energy)
    return frames.replace(values=pad(frames.values), length=np.int32(length), energy=energy)
