"""Writing audio as WAV."""

import functools
import io
import itertools
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.io.files import PathLike, write_atomically

PCM_SCALE = 32768
_PCM, _FLOAT = 1, 3
_BLOCK_BYTES = 1 << 22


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
    """Write a WAV file a block at a time, so that a long recording need not fit in memory.

    It has 16-bit samples, or 32-bit floats if any sample lies beyond ±1. Nothing is clipped.

    Args:
        path: The file to write.
        blocks: Consecutive arrays of shape (samples,).
        count: The total number of samples in the blocks, for the header.
        rate: The sample rate in Hz.
    """
    _header(path, count, rate, _PCM)  # Before the work of making the blocks.

    def content() -> Iterable[bytes]:
        with tempfile.TemporaryFile(dir=Path(path).parent) as spool:
            peak = 0.0
            for block in blocks:
                peak = max(peak, float(np.abs(block).max(initial=0)))
                spool.write(np.asarray(block, "<f4").tobytes())
            spool.seek(0)
            floats = iter(functools.partial(spool.read, _BLOCK_BYTES), b"")
            steps = (_steps(np.frombuffer(block, "<f4")).tobytes() for block in floats)
            kind, body = (_FLOAT, floats) if peak > 1 else (_PCM, steps)
            yield from itertools.chain([_header(path, count, rate, kind)], body)

    write_atomically(path, content())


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


def _header(path: PathLike, count: int, rate: int, kind: int) -> bytes:
    width = 2 if kind == _PCM else 4
    if width * count + 36 >= 2**32:
        raise InputError(f"{path} would be over WAV's limit of 4 GiB; split the input")
    layout = struct.pack("<HHIIHH", kind, 1, rate, width * rate, width, 8 * width)
    return struct.pack("<4sI8sI16s4sI", b"RIFF", width * count + 36, b"WAVEfmt ", 16, layout, b"data", width * count)
