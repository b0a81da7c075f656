"""Each format's one decoder: libsndfile for plain samples, Vorbis and Opus, and FFmpeg for all others."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import soundfile

from jaxasr.core._errors import InputError
from jaxasr.io._audio.chained import has_gaps, recordings_in, wav_chunks
from jaxasr.io._audio.containers import container_stream
from jaxasr.io._audio.sphere import ENCODINGS, Raw, require_plausible
from jaxasr.io._audio.streams import Stream, Stretch, resampled

BLOCK_VALUES = 1 << 20
# The last alternative is HTK's header.
_SOUND_FILE = re.compile(rb"RIFX|RF64|riff|FORM|\.snd|dns\.|Creative|.{8}\x00\x02\x00\x00", re.DOTALL)
_ONE_OGG_TRACK = re.compile(rb"OggS.{24}(\x01vorbis|OpusHead).*?OggS\x00[\x00\x01]", re.DOTALL)
_WAV_CODINGS = 0x1, 0x2, 0x3, 0x6, 0x7, 0x11, 0x31, 0x38, 0x40, 0xFFFE  # PCM, floats, G.711, ADPCM and GSM.
_UNKNOWN_LENGTH = 2**63 - 1


@contextlib.contextmanager
def decoded(content: Stretch, name: str, raw: Raw | None, cure: str) -> Iterator[Stream]:
    """Recordings that follow each other in the file are joined, at their highest rate and with their most channels."""
    if (parts := [content] if raw else recordings_in(content)) is None:
        raise InputError(f"{name} is cut short; {cure}")
    if len(parts) == 1:
        with _one(parts[0], name, raw, cure) as stream:
            yield stream
        return
    headers = []
    for part in parts:
        with _one(part, name, None, cure) as stream:
            headers.append(stream)
    rate, channels = max(one.rate for one in headers), max(one.channels for one in headers)

    def blocks() -> Iterator[np.ndarray]:
        for part in parts:
            with _one(part, name, None, cure) as own:
                widened = (block[:, np.arange(channels) % own.channels] for block in own.blocks)
                yield from resampled(widened, channels, own.rate, rate)

    samples = sum(one.samples * rate // one.rate for one in headers)
    yield Stream(rate, channels, samples, headers[0].encoding, blocks())


@contextlib.contextmanager
def _one(content: Stretch, name: str, raw: Raw | None, cure: str) -> Iterator[Stream]:
    content.seek(0)
    is_sound_file = raw is not None or _is_sound_file(content)
    with _sound_stream(content, name, raw, cure) if is_sound_file else container_stream(content, name, cure) as stream:
        require_plausible(name, stream.rate, stream.channels, stream.samples)
        yield stream


def _is_sound_file(content: Stretch) -> bool:
    start = content[:256]
    if start[:4] == b"OggS":  # FFmpeg would give all Opus at 48 kHz, and not at the rate that was recorded.
        found = _ONE_OGG_TRACK.match(start)
        return found is not None and found[0].count(b"OggS") == 2 and not has_gaps(content)
    if start[:4] == b"RIFF":
        codings = (content[body : body + 2] for kind, body, _ in wav_chunks(content) if kind == b"fmt ")
        return start[8:12] == b"WAVE" and int.from_bytes(next(codings, b"\1"), "little") in _WAV_CODINGS
    return bool(_SOUND_FILE.match(start))


@contextlib.contextmanager
def _sound_stream(content: Stretch, name: str, raw: Raw | None, cure: str) -> Iterator[Stream]:
    def blocks() -> Iterator[np.ndarray]:
        while len(block := sound.read(BLOCK_VALUES // sound.channels, dtype="float32", always_2d=True)):
            yield block

    layout = () if raw is None else (raw.rate, raw.channels, *ENCODINGS[raw.encoding][:2], "RAW")
    try:
        with soundfile.SoundFile(content, "r", *layout) as sound:
            claimed = sound.frames * (sound.frames != _UNKNOWN_LENGTH)
            yield Stream(sound.samplerate, sound.channels, claimed, sound.subtype, blocks())
    except soundfile.LibsndfileError as error:
        raise InputError(f"{name} is not audio that can be read ({error.error_string.rstrip('.')}); {cure}") from None
