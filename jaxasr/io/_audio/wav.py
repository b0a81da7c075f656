"""Writing audio as WAV."""

import io
import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.io.files import PathLike, replacing, scratch_file, write_atomically

PCM_SCALE = 32768
_BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16, "FLOAT": 32, "DOUBLE": 64}
_FLOATS = "FLOAT", "DOUBLE"
_BLOCK_SAMPLES = 1 << 18
_LARGEST_WAV = 2**32 - 4096  # Bytes of samples.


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


def write_audio_blocks(
    path: PathLike, blocks: Iterable[np.ndarray], count: int, rate: int, encoding: str = "PCM_16"
) -> None:
    """Write a WAV file a block at a time, so that a long recording need not fit in memory.

    Nothing is clipped: if any sample lies beyond ±1, the file has 32-bit floats. Past 4 GiB it has RF64's header.

    Args:
        path: The file to write.
        blocks: Consecutive arrays of shape (samples,) or (samples, channels).
        count: The total number of samples in each channel.
        rate: The sample rate in Hz.
        encoding: `PCM_U8`, `PCM_16`, `PCM_24`, `PCM_32`, `FLOAT`, `DOUBLE`, `ULAW` or `ALAW`. The encoding of a `Sound`
            that was compressed in another way gives 16 bits.
    """
    with replacing(path) as file, scratch_file(path) as floats:
        peak, channels = 0.0, 1
        for block in blocks:
            peak, channels = max(peak, float(np.abs(block).max(initial=0))), np.prod(block.shape[1:], dtype=int).item()
            floats.write(np.asarray(block, np.float32).tobytes())
        encoding = encoding if encoding in _BITS else "PCM_U8" if encoding == "PCM_S8" else "PCM_16"
        encoding = "FLOAT" if peak > 1 and encoding not in _FLOATS else encoding
        form = "WAV" if count * channels * _BITS[encoding] // 8 <= _LARGEST_WAV else "RF64"
        floats.seek(0)
        contents = itertools.takewhile(len, map(floats.read, itertools.repeat(4 * channels * _BLOCK_SAMPLES)))
        try:
            with soundfile.SoundFile(file.fileno(), "w", rate, channels, encoding, format=form, closefd=False) as sound:
                for content in contents:
                    block = np.frombuffer(content, np.float32).reshape(-1, channels)
                    sound.write(block if encoding in _FLOATS else _steps(block, _BITS[encoding]))
        except soundfile.LibsndfileError as error:
            raise OSError(0, error.error_string.rstrip(".")) from None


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
    soundfile.write(buffer, _steps(samples, 16), round(audio.rate), format="WAV")
    return buffer.getvalue()


def _steps(samples: np.ndarray, bits: int) -> np.ndarray:
    """Rounded to so many bits, at the top of 32. libsndfile would scale floats by another factor than it reads by."""
    scale = 2.0 ** (bits - 1)
    return np.rint(samples * scale, dtype=float).clip(-scale, scale - 1).astype(np.int32) << (32 - bits)
