"""Audio files."""

import io
from pathlib import Path

import numpy as np
import soundfile
import soxr

from jaxasr._checks import require_finite, require_range
from jaxasr._errors import InputError
from jaxasr._frames import Frames, waveform
from jaxasr.io._files import PathLike, write_atomically

PCM_SCALE = 32768
_UNKNOWN_SIZE = 0x7FFFF000  # Programs that write WAV to a pipe put this size, or a larger one, in the header.


def read_audio(path: PathLike, rate: int | None = None) -> Frames:
    """A WAV, FLAC, Ogg or MP3 file as a waveform: the mean of its channels, resampled to `rate` if given."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    return decode_audio(content, str(path), rate)


def write_audio(path: PathLike, audio: Frames) -> None:
    """Write a waveform as 16-bit WAV. Samples beyond ±1 are refused, not clipped."""
    if Path(path).suffix.lower() != ".wav":
        raise InputError(f"write_audio writes WAV, but got the name {path}; end it with .wav")
    write_atomically(path, encode_wav(audio))


def decode_audio(content: bytes, name: str, rate: int | None = None, cure: str = "copy or convert it again") -> Frames:
    if _cut_short(content):
        raise InputError(f"{name} is cut short; {cure}")
    try:
        channels, own_rate = soundfile.read(io.BytesIO(content), dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name} is not audio that can be read ({error.error_string.rstrip('.')}); {cure}") from None
    if not len(channels):
        raise InputError(f"{name} holds no samples; {cure}")
    require_finite(name, channels)
    samples = channels.mean(1)
    if rate is None or rate == own_rate:
        return waveform(samples, own_rate)
    require_range("the sample rate", rate, 0, above=True)
    return waveform(soxr.resample(samples, own_rate, rate), rate)


def encode_wav(audio: Frames) -> bytes:
    if not isinstance(audio, Frames) or audio.domain != "waveform":
        raise InputError("only a waveform can be written as audio; wrap samples with jaxasr.waveform(samples, rate)")
    samples = audio.unpadded()
    require_range("samples written as 16-bit audio", samples, -1, 1)
    buffer = io.BytesIO()
    steps = np.minimum(np.rint(samples * PCM_SCALE), PCM_SCALE - 1).astype(np.int16)
    soundfile.write(buffer, steps, round(audio.rate), format="WAV")
    return buffer.getvalue()


def _cut_short(content: bytes) -> bool:
    """libsndfile reads what there is of a truncated WAV or Ogg file without a word."""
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
