"""Reading and resampling audio."""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
import soxr

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.io._channels import Cancellation
from jaxasr.io._containers import Nameless, Stream, container_stream
from jaxasr.io._memory import require_memory
from jaxasr.io._sphere import ENCODINGS, MAGIC, Raw, require_plausible, unwrap_sphere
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
_UNKNOWN_SIZE = 0x7FFFF000  # Programs that write WAV to a pipe put this size, or a larger one, in the header.
_UNKNOWN_LENGTH = 2**63 - 1
_BLOCK_VALUES = 1 << 20
_CURE = "copy or convert it again"


def read_audio(
    path: PathLike, rate: int | None = None, *, channel: int | None = None, raw: Raw | None = None
) -> Frames:
    """Read a WAV, FLAC, Ogg, MP3, SPHERE, M4A, WebM or video file as a mono waveform.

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
    with opened(path) as file, contextlib.suppress(soundfile.LibsndfileError):
        return soundfile.info(Nameless(file)).samplerate
    return read_audio_and_rate(path, None, 0, None)[1]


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
    if not len(content := _Bytes(file)):
        raise InputError(f"{name} is empty; {cure}")
    if content[: len(MAGIC)] == MAGIC:
        require_memory(len(content), name)
        samples, raw = unwrap_sphere(content[:], name)
        file = io.BytesIO(samples)
    elif content[:4] in _SOUND_FILES or content[4:8] == b"ftyp" or Path(name).suffix.lower() in (".mp3", ".webm"):
        raw = None
        if _cut_short(content):
            raise InputError(f"{name} is cut short; {cure}")
    elif raw is None:
        cure += ", or describe it with --raw if it has no header"

    def read(choose: Callable[[np.ndarray], np.ndarray], least_channels: int = 1) -> tuple[Frames, int]:
        with _stream(file, name, raw, cure) as stream:
            require_plausible(name, stream.rate, stream.channels, stream.samples)
            if not 0 < least_channels <= stream.channels:
                problem = f"there is no channel {least_channels - 1}, counting from 0"
                raise InputError(f"{name} has {stream.channels} channel(s); {problem}")
            return _whole(stream, choose, name, stream.rate if rate is None else rate, cure), stream.rate

    if channel is None:
        result = read((cancellation := Cancellation()).mean)
        if (channel := cancellation.better_channel()) is None:
            return result
        del result
    if isinstance(channel, str):
        return read(lambda block: block.mean(1))
    return read(lambda block: np.ascontiguousarray(block[:, channel]), channel + 1)


@contextlib.contextmanager
def _stream(file: BinaryIO, name: str, raw: Raw | None, cure: str) -> Iterator[Stream]:
    """By libsndfile where it can, and otherwise by FFmpeg."""
    layout, problem = () if raw is None else (raw.rate, raw.channels, *ENCODINGS[raw.encoding][:2], "RAW"), ""
    file.seek(0)
    try:
        sound = soundfile.SoundFile(Nameless(file), "r", *layout)
    except soundfile.LibsndfileError as error:
        problem = error.error_string.rstrip(".")
    if problem:
        with container_stream(file, name, problem, cure) as stream:
            yield stream
        return

    def blocks() -> Iterator[np.ndarray]:
        while len(block := sound.read(_BLOCK_VALUES // sound.channels, dtype="float32", always_2d=True)):
            yield block

    try:
        with sound:
            claimed = sound.frames * (sound.frames != _UNKNOWN_LENGTH)
            yield Stream(sound.samplerate, sound.channels, claimed, sound.format != "MP3", blocks())
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name} is not audio that can be read ({error.error_string.rstrip('.')}); {cure}") from None


def _whole(stream: Stream, choose: Callable[[np.ndarray], np.ndarray], name: str, rate: int, cure: str) -> Frames:
    """Resample a block at a time into one growing buffer, so that only the result is ever whole in memory."""
    require_range("the sample rate", rate, 0, above=True)
    resampler, count, samples = soxr.ResampleStream(stream.rate, rate, 1), 0, bytearray()
    for block in stream.blocks:
        require_finite(name, block)
        if (count := count + len(block)) > _BLOCK_VALUES:
            require_memory(4 * max(count, stream.samples) * rate // stream.rate, f"{name} at {rate} Hz")
        samples += (choose(block) if stream.rate == rate else resampler.resample_chunk(choose(block))).data
    samples += resampler.resample_chunk(np.zeros(0, np.float32), last=True).data
    if count < (1 if stream.exact else 0.9) * stream.samples:
        raise InputError(f"{name} is cut short; {cure}")
    if not samples:
        raise InputError(f"{name} holds no samples; {cure}")
    return waveform(np.frombuffer(samples, np.float32), rate)


class _Bytes:
    """A file that can be sliced. Mapping it instead would count against a limit on the address space."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, os.SEEK_END)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(self._size)
        self._file.seek(start)
        return self._file.read(max(stop - start, 0))


def _cut_short(content: _Bytes) -> bool:
    """Detect a truncated WAV or Ogg file, which libsndfile would read without reporting an error."""
    if content[:4] == b"RIFF":
        position = 12
        while position + 8 <= len(content):
            size = int.from_bytes(content[position + 4 : position + 8], "little")
            if content[position : position + 4] == b"data":
                return len(content) < position + 8 + size and size < _UNKNOWN_SIZE
            position += 8 + size + size % 2
    if content[:4] == b"OggS":
        position, ends_stream = 0, False
        while content[position : position + 4] == b"OggS" and position + 27 <= len(content):
            ends_stream = bool(content[position + 5 : position + 6][0] & 4)
            body = position + 27 + content[position + 26 : position + 27][0]
            position = body + sum(content[position + 27 : body])
        return position > len(content) or not ends_stream
    return False
