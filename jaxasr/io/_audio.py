"""Reading, writing and resampling audio."""

import io
import itertools
import mmap
import os
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
import soxr

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.io._sphere import ENCODINGS, MAGIC, Raw, require_plausible, unwrap_sphere
from jaxasr.io.files import PathLike, opened, write_atomically

PCM_SCALE = 32768
AUDIO_SUFFIXES = (
    ".wav",
    ".flac",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".sph",
    ".wv1",
    ".aif",
    ".aiff",
    ".au",
    ".raw",
    ".pcm",
)
_UNKNOWN_SIZE = 0x7FFFF000  # Programs that write WAV to a pipe put this size, or a larger one, in the header.
_UNKNOWN_LENGTH = 2**63 - 1
_BLOCK_VALUES = 1 << 20
_CURE = "copy or convert it again"


def read_audio(
    path: PathLike, rate: int | None = None, *, channel: int | None = None, raw: Raw | None = None
) -> Frames:
    """Read a WAV, FLAC, Ogg, MP3 or SPHERE file as a mono waveform.

    Args:
        path: The file. Its format is detected from its content.
        rate: The sample rate to resample to, in Hz. By default the file's rate is kept.
        channel: The channel to read, counted from 0. By default the channels are averaged.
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
        channel: The channel to read, counted from 0, or None to average the channels.
        raw: The format of a file that has no header, or None.
    """
    with opened(path) as file:
        if not (file.seekable() and os.fstat(file.fileno()).st_size):
            return _decode(io.BytesIO(content := file.read()), content, str(path), rate, _CURE, channel, raw)
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            return _decode(file, mapped, str(path), rate, _CURE, channel, raw)


def write_audio(path: PathLike, audio: Frames) -> None:
    """Write a waveform as a 16-bit WAV file.

    Args:
        path: The file to write, whose name ends in `.wav`.
        audio: A waveform of shape (samples,). Samples beyond ±1 are refused, not clipped.

    Example:
        >>> io.write_audio("steps.wav", jaxasr.waveform(np.array([0.0, 0.5, -0.25]), 8000))
        >>> io.read_audio("steps.wav").values.tolist()
        [0.0, 0.5, -0.25]
    """
    if Path(path).suffix.lower() != ".wav":
        raise InputError(f"write_audio writes WAV, but got the name {path}; end it with .wav")
    write_atomically(path, encode_wav(audio))


def write_audio_blocks(path: PathLike, blocks: Iterable[np.ndarray], count: int, rate: int) -> None:
    """Write a 16-bit WAV file a block at a time, so that a long recording need not fit in memory.

    Args:
        path: The file to write.
        blocks: Consecutive arrays of shape (samples,). Samples beyond ±1, which filtering can cause, are clipped.
        count: The total number of samples in the blocks, for the header.
        rate: The sample rate in Hz.
    """
    if 2 * count + 36 >= 2**32:
        raise InputError(f"{path} would be over WAV's limit of 4 GiB; split the input")
    header = struct.pack(
        "<4sI4s4sIHHIIHH4sI",
        b"RIFF",
        2 * count + 36,
        b"WAVE",
        b"fmt ",
        16,
        1,
        1,
        rate,
        2 * rate,
        2,
        16,
        b"data",
        2 * count,
    )
    write_atomically(path, itertools.chain([header], (_steps(block).tobytes() for block in blocks)))


def decode_audio(content: bytes, name: str, rate: int | None = None, cure: str = _CURE) -> Frames:
    """Decode the bytes of an audio file to a mono waveform, as `read_audio` does.

    Args:
        content: The whole file, with its header.
        name: What error messages call the audio.
        rate: The sample rate to resample to, in Hz. By default the file's rate is kept.
        cure: The advice that ends an error message.
    """
    return _decode(io.BytesIO(content), content, name, rate, cure, None, None)[0]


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


def _decode(
    file: BinaryIO, content: Any, name: str, rate: int | None, cure: str, channel: int | None, raw: Raw | None
) -> tuple[Frames, int]:
    """Return the waveform and the file's rate. `content` holds the same bytes as `file`, for inspecting headers."""
    if not len(content):
        raise InputError(f"{name} is empty; {cure}")
    if content[: len(MAGIC)] == MAGIC:
        content, raw = unwrap_sphere(content, name)
        file = io.BytesIO(content)
    elif content[:4] in (b"RIFF", b"RF64", b"OggS", b"fLaC", b"FORM", b".snd") or Path(name).suffix.lower() == ".mp3":
        raw = None
        if _cut_short(content):
            raise InputError(f"{name} is cut short; {cure}")
    elif raw is None:
        cure += ", or describe it with --raw if it has no header"
    layout = () if raw is None else (raw.rate, raw.channels, *ENCODINGS[raw.encoding][:2], "RAW")
    try:
        with soundfile.SoundFile(_Nameless(file), "r", *layout) as sound:
            claimed, file_rate = sound.frames * (sound.frames != _UNKNOWN_LENGTH), sound.samplerate
            require_plausible(name, file_rate, sound.channels, claimed)
            if channel is not None and not 0 <= channel < sound.channels:
                raise InputError(
                    f"{name} has {sound.channels} channel(s); there is no channel {channel}, counting from 0"
                )
            samples, count = _resampled(_blocks(sound, channel, name), file_rate, file_rate if rate is None else rate)
            # An MP3 file's length may be an estimate.
            if count < (0.9 if sound.format == "MP3" else 1) * claimed:
                raise InputError(f"{name} is cut short; {cure}")
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name} is not audio that can be read ({error.error_string.rstrip('.')}); {cure}") from None
    if not len(samples):
        raise InputError(f"{name} holds no samples; {cure}")
    return waveform(samples, rate or file_rate), file_rate


class _Nameless:
    """Hides a file's name, from which soundfile would guess the format."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.seek, self.tell = file.read, self._seek, file.tell
        self._file = file

    def _seek(self, offset: int, whence: int = 0) -> int:
        """Return −1 on failure, because a damaged header can ask for a position before the start."""
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):
            return -1


def _blocks(sound: soundfile.SoundFile, channel: int | None, name: str) -> Iterator[np.ndarray]:
    while len(block := sound.read(_BLOCK_VALUES // sound.channels, dtype="float32", always_2d=True)):
        require_finite(name, block)
        yield block.mean(1) if channel is None else np.ascontiguousarray(block[:, channel])


def _resampled(blocks: Iterator[np.ndarray], source: int, target: int) -> tuple[np.ndarray, int]:
    """Resample a block at a time, so that only the result is ever whole in memory. Also count the input samples."""
    require_range("the sample rate", target, 0, above=True)
    stream, count, nothing = soxr.ResampleStream(source, target, 1), 0, np.zeros(0, np.float32)
    pieces = [nothing]
    for block in blocks:
        count += len(block)
        pieces.append(block if source == target else stream.resample_chunk(block))
    return np.concatenate([*pieces, stream.resample_chunk(nothing, last=True)]), count


def encode_wav(audio: Frames) -> bytes:
    """Encode a waveform as the bytes of a 16-bit WAV file.

    Args:
        audio: A waveform of shape (samples,). Samples beyond ±1 are refused, not clipped.
    """
    if not isinstance(audio, Frames) or audio.domain != "waveform":
        raise InputError("only a waveform can be written as audio; wrap samples with jaxasr.waveform(samples, rate)")
    samples = audio.unpadded()
    require_range("samples written as 16-bit audio", samples, -1, 1)
    buffer = io.BytesIO()
    soundfile.write(buffer, _steps(samples), round(audio.rate), format="WAV")
    return buffer.getvalue()


def _steps(samples: np.ndarray) -> np.ndarray:
    return np.rint(samples * PCM_SCALE).clip(-PCM_SCALE, PCM_SCALE - 1).astype("<i2")


def _cut_short(content: Any) -> bool:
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
            ends_stream = bool(content[position + 5] & 4)
            body = position + 27 + content[position + 26]
            position = body + sum(content[position + 27 : body])
        return position > len(content) or not ends_stream
    return False
