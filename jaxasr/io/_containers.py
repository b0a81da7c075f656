"""The audio in containers that libsndfile cannot read, such as M4A, WebM and video, through PyAV."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jaxasr.core._errors import InputError

# Playlists are left out, and no protocol is allowed, so that a file cannot make FFmpeg open another or a URL.
_OPTIONS = {"format_whitelist": "mov,matroska,aac,amr,asf,avi,caf,ogg,wav,mp3,mpegts", "protocol_whitelist": "none"}
_BLOCK_SAMPLES = 1 << 17
_PRIMING_SECONDS = 0.15  # A codec's delay, which a stated length may include.


class Stream(NamedTuple):
    """Audio as blocks of float32, of shape (samples, channels). `samples` is the length that it claims, or 0."""

    rate: int
    channels: int
    samples: int
    exact: bool
    blocks: Iterator[np.ndarray]


@contextlib.contextmanager
def container_stream(file: BinaryIO, name: str, problem: str, cure: str) -> Iterator[Stream]:
    """The first audio track. `problem` is what libsndfile said of the file."""
    import av  # Late, because it is slow to import and most files do not need it.

    file.seek(0)
    try:
        with av.open(Nameless(file), "r", options=_OPTIONS, metadata_errors="ignore") as container:
            if not container.streams.audio:
                raise InputError(f"{name} has no audio track; check the file")
            problem, track = "it is damaged or cut short", container.streams.audio[0]
            if (first := next(frames := container.decode(track), None)) is None:
                raise InputError(f"{name} holds no samples; {cure}")
            stated = container.format.name.startswith("mov") and track.duration and track.time_base
            seconds = float(track.duration * track.time_base) - _PRIMING_SECONDS if stated else 0  # type: ignore[operator]
            resampler = av.AudioResampler("fltp", first.layout, first.rate, _BLOCK_SAMPLES)
            blocks = _blocks(resampler, itertools.chain([first], frames, [None]))
            yield Stream(first.rate, len(first.layout.channels), max(round(seconds * first.rate), 0), True, blocks)
    except InputError:
        raise
    except (av.FFmpegError, ValueError):
        raise InputError(f"{name} is not audio that can be read ({problem}); {cure}") from None


def _blocks(resampler: Any, frames: Iterator[Any]) -> Iterator[np.ndarray]:
    for frame in frames:
        yield from (block.to_ndarray().T for block in resampler.resample(frame))


class Nameless:
    """Hides a file's name, from which a library would guess the format."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.seek, self.tell = file.read, self._seek, file.tell
        self._file = file

    def _seek(self, offset: int, whence: int = 0) -> int:
        """Return −1 on failure, because a damaged header can ask for a position before the start."""
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):
            return -1
