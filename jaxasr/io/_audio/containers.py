"""FLAC, MP3, M4A, WebM, video and other compressed audio, through PyAV."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.io._audio.streams import Stream, Stretch

# Playlists are left out, and no protocol is allowed, so that a file cannot make FFmpeg open another or a URL.
_FORMATS = "mov,matroska,aac,amr,asf,avi,caf,flac,ogg,wav,mp3,mpegts"
_OPTIONS = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
_BLOCK_SAMPLES = 1 << 17
_PRIMING_SECONDS, _PRIMING_FRAMES = 0.15, 6  # A lossy codec's delay, which a stated length may include.
_JITTER_SECONDS = 0.04  # Timestamps are rounded, and a recorder's clock wavers.
_RESTART_SECONDS = 1.0
_TAG = re.compile(rb"ID3|TAG|APETAGEX|LYRICS")


@contextlib.contextmanager
def container_stream(content: Stretch, name: str, cure: str) -> Iterator[Stream]:
    """The first audio track, on the file's clock: silence fills the time before a late start, and each gap."""
    import av  # Late, because it is slow to import and many files do not need it.

    # Before version 19, a tag that is not UTF-8 is an error unless it is ignored.
    tags: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    problem = "its format is not recognised"
    try:
        with av.open(content, "r", options=_OPTIONS, **tags) as container:  # type: ignore[call-overload]
            if not (tracks := container.streams.audio):
                raise InputError(f"{name} has no audio track; check the file")
            if tracks[1:]:
                choice = "to read another, extract it, as with ffmpeg -i IN -map 0:a:1 OUT"
                warnings.warn(f"{name} has {len(tracks)} audio tracks, and the first is read; {choice}", stacklevel=2)
            problem, track = "it is damaged or cut short", tracks[0]
            frames = _mp3_frames(container, track, name) if container.format.name == "mp3" else container.decode(track)
            if (first := next(frames, None)) is None:
                raise InputError(f"{name} holds no samples; {cure}")
            blocks = _blocks(itertools.chain([first], frames), first, (container.start_time or 0) / av.time_base)
            samples = round(_stated_seconds(content, container.format.name, track, first.rate) * first.rate)
            yield Stream(first.rate, len(first.layout.channels), samples, _encoding(track, first), blocks)
    except InputError:
        raise
    except (av.FFmpegError, ValueError):
        raise InputError(f"{name} is not audio that can be read ({problem}); {cure}") from None


def _mp3_frames(container: Any, track: Any, name: str) -> Iterator[Any]:
    """Files that were joined have tags between their frames, and one that was stopped ends inside a frame."""
    import av

    good, damaged, held = 0, 0, False
    for packet in container.demux(track):
        damaged, held = damaged + (held and packet.size > 0), False
        try:
            yield from packet.decode()
            good += 1
        except av.InvalidDataError:
            held = not _TAG.search(bytes(packet))
    if damaged > good // 10:
        raise ValueError("it is not MP3")
    if damaged:
        warnings.warn(f"{name} has {damaged} damaged frame(s), which are left out; copy it again", stacklevel=2)


def _blocks(frames: Iterator[Any], first: Any, origin: float) -> Iterator[np.ndarray]:
    """All frames are converted to the first one's rate and channels. `origin` is where the earliest track starts."""
    import av

    def converted(*, last: bool) -> Iterator[np.ndarray]:
        """Frames wait in a queue, because converting each by itself takes longer than decoding it."""
        for frame in ([queue.read()] if queue.samples else []) + [None] * last:
            yield from (block.to_ndarray().reshape(-1, channels) for block in resampler.resample(frame))

    queue, resampler = av.AudioFifo(), av.AudioResampler()
    form, position, channels = None, origin, len(first.layout.channels)
    for frame in frames:
        late = 0.0 if (time := frame.time) is None else time - position
        position += late * (late < -_RESTART_SECONDS)  # Where streams were joined, the clock starts again.
        silence = round(late * first.rate) if late > _JITTER_SECONDS else 0
        if (own := (frame.rate, frame.layout.name, frame.format.name)) != form or silence:
            yield from converted(last=True)
            queue, resampler, form = av.AudioFifo(), av.AudioResampler("flt", first.layout, first.rate), own
        for start in range(0, silence, _BLOCK_SAMPLES):
            yield np.zeros((min(_BLOCK_SAMPLES, silence - start), channels), np.float32)
        position += silence / first.rate + frame.samples / frame.rate
        frame.pts = None
        queue.write(frame)
        if queue.samples >= _BLOCK_SAMPLES:
            yield from converted(last=False)
    yield from converted(last=True)


def _stated_seconds(content: Stretch, form: str, track: Any, rate: int) -> float:
    """How long the track lasts at least, if its header says so. FFmpeg gives an estimate for the others."""
    if form == "mp3":
        frame = 1152 if rate >= 32000 else 576
        return max(_stated_frames(content) - _PRIMING_FRAMES, 0) * frame / rate
    seconds = float(track.duration * track.time_base) if track.duration and track.time_base else 0.0
    return seconds if form == "flac" else max(seconds - _PRIMING_SECONDS, 0) * form.startswith("mov")


def _stated_frames(mp3: Stretch) -> int:
    """The number in a Xing header, which is the first frame after any ID3v2 tag."""
    start = 10 + sum(byte << 7 * place for place, byte in enumerate(mp3[6:10][::-1])) if mp3[:3] == b"ID3" else 0
    found = re.search(rb"(?:Xing|Info)...(.)(....)", mp3[start : start + 64], re.DOTALL)
    return int.from_bytes(found[2]) if found and found[1][0] & 1 else 0


def _encoding(track: Any, frame: Any) -> str:
    """libsndfile's name for the depth. A lossy codec has none, and counts as 16 bits."""
    codec, form = track.codec_context.codec, frame.format.packed.name
    if codec.name.startswith("pcm_s32"):
        return "PCM_32"
    return {"s32": "PCM_24", "flt": "FLOAT", "dbl": "DOUBLE"}.get(form, "PCM_16") if codec.lossless else "PCM_16"
