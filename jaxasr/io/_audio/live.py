"""Audio from a pipe, read as it arrives."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.io._audio.channels import Cancellation
from jaxasr.io._audio.sphere import ENCODINGS, Raw

_CODINGS = {
    (1, 8): "u8",
    (1, 16): "s16le",
    (1, 24): "s24le",
    (1, 32): "s32le",
    (3, 32): "f32le",
    (6, 8): "alaw",
    (7, 8): "ulaw",
}
_EXTENSIBLE, _LARGEST_CHUNK, _OPEN_ENDED = 0xFFFE, 1 << 24, 0x7FFF0000
_CURE = "pipe WAV, or samples with no header and --raw, as in --raw 16000"


def stream_audio(file: BinaryIO, raw: Raw | None = None, seconds: float = 0.16) -> tuple[int, Iterator[np.ndarray]]:
    """Read audio from a pipe without waiting for its end. Its channels are joined as `downmix` joins those so far.

    Args:
        file: A binary stream of WAV, or of samples with no header. A recorder may leave a WAV's length open.
        raw: The format of samples with no header.
        seconds: The length of each block.

    Returns:
        The sample rate in Hz, and the blocks as floats in ±1.
    """
    held, left = _read(file, 12), None
    if held[:4] == b"RIFF" and held[8:] == b"WAVE":
        (raw, left), held = _wav_header(file), b""
    if raw is None:
        raise InputError(f"the stream {'is not WAV' if held else 'is empty'}; {_CURE}")
    frame = raw.channels * ENCODINGS[raw.encoding][2]

    def blocks(held: bytes, left: int | None) -> Iterator[np.ndarray]:
        size, cancellation = frame * max(round(seconds * raw.rate), 12), Cancellation()
        while len(content := held + _read(file, size - len(held) if left is None else min(size, left))) >= frame:
            held, left = b"", None if left is None else left - len(content)
            layout = dict(zip(("subtype", "endian"), ENCODINGS[raw.encoding], strict=False))
            block = soundfile.read(
                io.BytesIO(content),
                dtype="float32",
                always_2d=True,
                samplerate=raw.rate,
                channels=raw.channels,
                format="RAW",
                **layout,
            )[0]
            require_finite("the stream", block)
            mean, channel = cancellation.mean(block), cancellation.better_channel()
            yield mean if channel is None else block[:, channel]

    return raw.rate, blocks(held, left)


def _wav_header(file: BinaryIO) -> tuple[Raw, int | None]:
    """The format, and the number of bytes of samples if the header knows it."""
    raw = None
    while len(header := _read(file, 8)) == 8:
        kind, size = struct.unpack("<4sI", header)
        if kind == b"data" and raw is not None:
            return raw, size if 0 < size < _OPEN_ENDED else None
        if size > _LARGEST_CHUNK:
            break
        if len(body := _read(file, size + size % 2)) >= 16 and kind == b"fmt ":
            coding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
            coding = int.from_bytes(body[24:26], "little") if coding == _EXTENSIBLE else coding
            if (coding, bits) not in _CODINGS:
                raise InputError(
                    f"the stream is WAV in coding {coding} of {bits} bits, which cannot be streamed; use PCM"
                )
            raw = Raw(rate, _CODINGS[coding, bits], channels)
    raise InputError(f"the stream's WAV header is damaged or cut short; {_CURE}")


def _read(file: BinaryIO, size: int) -> bytes:
    content = b""
    while len(content) < size and (more := file.read(size - len(content))):
        content += more
    return content
