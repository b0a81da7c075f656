"""Sources from which segments of noise are drawn."""

import dataclasses
from collections.abc import Sequence

import numpy as np

_BLOCK = 0.02
_SILENCE = 1e-6  # A block 60 dB under the clip's loudest is a gap in the recording.


@dataclasses.dataclass(frozen=True, eq=False)
class NoiseSource:
    """Clips of noise. A draw sums segments of `layers` different clips: one for a recorded noise, more for babble."""

    clips: Sequence[np.ndarray]
    layers: int = 1

    def draw(self, random: np.random.Generator, length: int) -> np.ndarray:
        total = self.summed(self.segments(random, length), length)
        return total - total.mean()

    def segments(self, random: np.random.Generator, length: int) -> list[tuple[int, int]]:
        """Each layer's clip, and where in it the segment starts. A clip wraps around only if it is too short."""
        sizes = np.array([len(clip) for clip in self.clips])
        return [
            (index, random.integers(sizes[index] - length + 1 if sizes[index] >= length else sizes[index]))
            for index in random.choice(len(sizes), self.layers, replace=False, p=sizes / sizes.sum())
        ]

    def summed(self, segments: Sequence[tuple[int, int]], length: int) -> np.ndarray:
        total = np.zeros(length, np.float32)
        for index, start in segments:
            clip, end = self.clips[index], start + length
            total += clip[start:end] if end <= len(clip) else np.resize(np.roll(clip, -start), length)
        return total


def without_silence(samples: np.ndarray, rate: int) -> np.ndarray:
    """Remove the clip's stretches of digital silence."""
    size = round(_BLOCK * rate)
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    power = blocks.var(1)
    return blocks[power > _SILENCE * power.max(initial=0)].ravel()
