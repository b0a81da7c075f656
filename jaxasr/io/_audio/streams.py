"""What a decoder takes and what it gives: a stretch of a file, and blocks of samples."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soxr


class Stream(NamedTuple):
    """Audio as blocks of float32, of shape (samples, channels). With fewer than `samples`, it was cut short."""

    rate: int
    channels: int
    samples: int
    encoding: str
    blocks: Iterator[np.ndarray]


class Stretch:
    """A stretch of a file, to read or to slice. It has no name, from which a library would guess the format.

    It can hide a wrong length in a header: the four bytes at `unknown_at` then read as all ones.
    """

    def __init__(self, file: BinaryIO, start: int = 0, end: int | None = None, unknown_at: int | None = None) -> None:
        self._file, self._start, self._unknown_at, self._position = file, start, unknown_at, 0
        self._size = (file.seek(0, os.SEEK_END) if end is None else end) - start

    def part(self, start: int, end: int, unknown_at: int | None = None) -> "Stretch":
        return Stretch(self._file, self._start + start, self._start + end, unknown_at)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(self._size)
        self._file.seek(self._start + start)
        content = self._file.read(max(stop - start, 0))
        if self._unknown_at is None:
            return content
        first, last = (min(max(self._unknown_at + offset - start, 0), len(content)) for offset in (0, 4))
        return content[:first] + b"\xff" * (last - first) + content[last:]

    def read(self, size: int) -> bytes:
        content = self[self._position : self._position + size]
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Return −1 on failure, because a damaged header can ask for a position before the start."""
        if whence > os.SEEK_END or (position := offset + (0, self._position, self._size)[whence]) < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position


def resampled(blocks: Iterable[np.ndarray], channels: int, old_rate: int, rate: int) -> Iterator[np.ndarray]:
    if rate == old_rate:
        yield from blocks
        return
    resampler: Any = soxr.ResampleStream(old_rate, rate, channels)
    yield from (resampler.resample_chunk(np.ascontiguousarray(block)) for block in blocks)
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)
