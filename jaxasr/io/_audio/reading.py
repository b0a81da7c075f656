"""Reading and resampling audio."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soxr

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.io._audio.channels import Cancellation
from jaxasr.io._audio.decoders import BLOCK_VALUES, decoded
from jaxasr.io._audio.memory import require_memory
from jaxasr.io._audio.sphere import MAGIC, Raw, unwrap_sphere
from jaxasr.io._audio.streams import Stream, Stretch, resampled
from jaxasr.io.files import PathLike, opened

# fmt: off
AUDIO_SUFFIXES = (
    ".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".wv1", ".aif", ".aiff", ".au", ".raw", ".pcm",
    ".wave", ".w64", ".rf64", ".aifc", ".caf", ".spx", ".m4a", ".m4b", ".aac", ".amr", ".awb", ".3gp", ".3ga", ".wma",
    ".webm", ".weba", ".mka", ".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv",
)
# fmt: on
_SOUND_FILES = (b"RIFF", b"RF64", b"OggS", b"fLaC", b"FORM", b".snd")
_OTHER_AUDIO = (MAGIC, b"ID3", b"\x1aE\xdf\xa3", b"#!AMR", b"caff", b"ajkg")
_CURE = "copy or convert it again"


class Sound(NamedTuple):
    """A recording as its file holds it, with all its channels.

    Attributes:
        samples: Floats of shape (samples, channels), where full scale is ±1.
        rate: The sample rate in Hz.
        encoding: libsndfile's name for how the samples were stored, such as `PCM_24`.
    """

    samples: np.ndarray
    rate: int
    encoding: str


def read_audio(
    path: PathLike, rate: int | None = None, *, channel: int | None = None, raw: Raw | None = None
) -> Frames:
    """Read a WAV, FLAC, Ogg, MP3, SPHERE, M4A, WebM or video file as a mono waveform.

    Sample 0 is at the start of the file's earliest track, so times in a video are those of its picture.

    Args:
        path: The file, or `-` for standard input. Its format is detected from its content.
        rate: The sample rate to resample to, in Hz. By default the file's rate is kept.
        channel: The channel to read, counted from 0. By default the channels are joined as `downmix` joins them.
        raw: The format of a file that has no header.

    Returns:
        A float32 waveform of shape (samples,), where full scale is ±1.

    Example:
        >>> io.write_audio("tone.wav", jaxasr.waveform(0.5 * np.sin(np.arange(16000) / 10), 16000))
        >>> io.read_audio("tone.wav", rate=8000).values.shape
        (8000,)
    """
    return read_audio_and_rate(path, rate, channel, raw)[0]


def read_audio_and_rate(path: PathLike, rate: int | None, channel: int | None, raw: Raw | None) -> tuple[Frames, int]:
    """Read a file as `read_audio` does, and also return its original sample rate.

    Args:
        path: The audio file.
        rate: The sample rate to resample to, in Hz, or None to keep the file's rate.
        channel: The channel to read, counted from 0, or None to join the channels.
        raw: The format of a file that has no header, or None.
    """
    with _seekable(path) as (file, name):
        return _decode(file, name, rate, _CURE, channel, raw)


def read_sound(source: PathLike | bytes, *, raw: Raw | None = None) -> Sound:
    """Read what `read_audio` reads, but keep its channels apart.

    Args:
        source: The file, `-` for standard input, or the bytes of a file.
        raw: The format of a file that has no header.

    Example:
        >>> io.write_audio_blocks("two.wav", [np.zeros((800, 2))], 800, 8000, "PCM_24")
        >>> samples, rate, encoding = io.read_sound("two.wav")
        >>> samples.shape, rate, encoding
        ((800, 2), 8000, 'PCM_24')
    """
    held = contextlib.nullcontext((io.BytesIO(source), "the audio")) if isinstance(source, bytes) else _seekable(source)
    with held as (file, name), _stream(file, name, raw, _CURE) as stream:
        samples = _whole(stream, lambda block: block, stream.channels, name, stream.rate, _CURE)
        return Sound(samples, stream.rate, stream.encoding)


def decode_audio(
    content: bytes, name: str, rate: int | None = None, cure: str = _CURE, *, channel: int | str | None = None
) -> Frames:
    """Decode the bytes of an audio file to a mono waveform, as `read_audio` does.

    Args:
        content: The whole file, with its header.
        name: What error messages call the audio.
        rate: The sample rate to resample to, in Hz. By default the file's rate is kept.
        cure: The advice that ends an error message.
        channel: As for `read_audio`, or `"mean"` for the mean of the channels even where they cancel.
    """
    return _decode(io.BytesIO(content), name, rate, cure, channel, None)[0]


def sample_rate(path: PathLike) -> int:
    """Return a file's sample rate in Hz. For most formats only its header is read.

    Args:
        path: The audio file.
    """
    with _seekable(path) as (file, name), _stream(file, name, None, _CURE) as stream:
        return stream.rate


def looks_like_audio(path: PathLike) -> bool:
    """Whether a file starts as audio files do, whatever its name.

    Args:
        path: Any file. One that cannot be read is not audio.
    """
    with contextlib.suppress(InputError), opened(path) as file:
        start = file.read(12)
        audio = start.startswith(_SOUND_FILES + _OTHER_AUDIO) or start[4:8] == b"ftyp"
        return audio and start[8:] not in (b"WEBP", b"heic", b"avif", b"mif1")
    return False


def resample(audio: Frames, rate: int) -> Frames:
    """Resample a waveform with soxr.

    Args:
        audio: A waveform of shape (samples,).
        rate: The new sample rate in Hz.

    Example:
        >>> io.resample(jaxasr.waveform(np.zeros(441), 44100), 16000).values.shape
        (160,)
    """
    require_range("the sample rate", rate, 0, above=True)
    return audio if audio.rate == rate else waveform(soxr.resample(audio.unpadded(), audio.rate, rate), rate)


@contextlib.contextmanager
def _seekable(path: PathLike) -> Iterator[tuple[Any, str]]:
    """A pipe is copied to a temporary file. Also give what messages call it."""
    with contextlib.ExitStack() as stack:
        piped = str(path) == "-" and not os.path.exists(path)
        if piped and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("standard input has no audio; pipe a file into it, as in: cat my.wav | jaxasr recognize -")
        file: Any = sys.stdin.buffer if piped else stack.enter_context(opened(path))
        if piped or not (file.seekable() and os.fstat(file.fileno()).st_size):
            shutil.copyfileobj(file, spool := stack.enter_context(tempfile.TemporaryFile()))
            file = spool
        yield file, "standard input" if piped else str(path)


def _decode(
    file: BinaryIO, name: str, rate: int | None, cure: str, channel: int | str | None, raw: Raw | None
) -> tuple[Frames, int]:
    """Return the waveform and the file's rate."""

    def read(choose: Callable[[np.ndarray], np.ndarray], least_channels: int = 1) -> tuple[Frames, int]:
        with _stream(file, name, raw, cure) as stream:
            if not 0 < least_channels <= stream.channels:
                problem = f"there is no channel {least_channels - 1}, counting from 0"
                raise InputError(f"{name} has {stream.channels} channel(s); {problem}")
            wanted = stream.rate if rate is None else rate
            samples = _whole(stream, lambda block: choose(block)[:, None], 1, name, wanted, cure)
            return waveform(samples, wanted), stream.rate

    if channel is None:
        result = read((cancellation := Cancellation()).mean)
        if (channel := cancellation.better_channel()) is None:
            return result
        del result
    if isinstance(channel, str):
        return read(lambda block: block.mean(1))
    return read(lambda block: block[:, channel], channel + 1)


def _stream(file: BinaryIO, name: str, raw: Raw | None, cure: str) -> contextlib.AbstractContextManager[Stream]:
    """`raw` describes only a file that has no header."""
    if not len(content := Stretch(file)):
        raise InputError(f"{name} is empty; {cure}")
    if content[: len(MAGIC)] == MAGIC:
        require_memory(len(content), name)
        samples, raw = unwrap_sphere(content[:], name)
        content = Stretch(io.BytesIO(samples))
    elif content[:4] in _SOUND_FILES or content[4:8] == b"ftyp" or Path(name).suffix.lower() in (".mp3", ".webm"):
        raw = None
    elif raw is None:
        cure += ", or describe it with --raw if it has no header"
    return decoded(content, name, raw, cure)


def _whole(
    stream: Stream, choose: Callable[[np.ndarray], np.ndarray], channels: int, name: str, rate: int, cure: str
) -> np.ndarray:
    """Resample a block at a time into one growing buffer, so that only the result is ever whole in memory."""
    require_range("the sample rate", rate, 0, above=True)

    def chosen() -> Iterator[np.ndarray]:
        count = 0
        for block in stream.blocks:
            require_finite(name, block)
            if (count := count + len(block)) > BLOCK_VALUES:
                require_memory(4 * channels * max(count, stream.samples) * rate // stream.rate, f"{name} at {rate} Hz")
            yield choose(block)
        if count < stream.samples:
            raise InputError(f"{name} is cut short; {cure}")

    samples = bytearray()
    for block in resampled(chosen(), channels, stream.rate, rate):
        samples += np.ascontiguousarray(block).data
    if not samples:
        raise InputError(f"{name} holds no samples; {cure}")
    return np.frombuffer(samples, np.float32).reshape(-1, channels)
