"""A user's recordings: where their audio is, and their transcripts."""

import contextlib
import dataclasses
import functools
import os
import re
import subprocess
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.io import Raw, Sound, decode_audio, read_audio_and_rate, read_sound, resample

_OVERSHOOT = 0.5  # Seconds, as in Kaldi's extract-segments.
_ROUNDING = 0.05


class Source(NamedTuple):
    """Where audio comes from: a file, a function, or a shell command that the user has allowed."""

    path: Path | None
    channel: int | None = None
    raw: Raw | None = None
    command: str | None = None
    loader: Callable[[], Frames] | None = None
    rate: int | None = None
    """The rate that a converter in `wav.scp` would give it."""

    def read(self, rate: int | None) -> tuple[Frames, int]:
        """Return the waveform, resampled to `rate` if given, and its original sample rate."""
        if self.path is not None and self.rate is not None:
            converted = read_audio_and_rate(self.path, self.rate, self.channel, self.raw)[0]
            return resample(converted, rate or self.rate), self.rate
        if self.path is not None:
            return read_audio_and_rate(self.path, rate, self.channel, self.raw)
        if self.loader is None:
            audio = decode_audio(self._run(), f"the output of {self.command!r}", channel=self.channel)
        else:
            audio = self.loader()
        return audio if rate is None else resample(audio, rate), round(audio.rate)

    def sound(self) -> Sound:
        """Return all its channels, unless the corpus names one or converts the audio."""
        if self.loader is not None or self.rate is not None:
            audio, rate = self.read(None)
            return Sound(audio.unpadded()[:, None], rate, "PCM_16")
        whole = read_sound(self._run() if self.path is None else self.path, raw=self.raw)
        if self.channel is None:
            return whole
        if self.channel >= (count := whole.samples.shape[1]):
            raise InputError(f"{self.path or self.command} has {count} channel(s); there is no channel {self.channel}")
        return whole._replace(samples=whole.samples[:, [self.channel]])

    def _run(self) -> bytes:
        done = subprocess.run(str(self.command), shell=True, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()[-200:]
            raise InputError(f"the command {self.command!r} failed with status {done.returncode} ({said}); repair it")
        return done.stdout


@dataclasses.dataclass(frozen=True)
class Recording:
    """One utterance of a corpus, as `read_corpus` returns it. Its audio is read only on demand.

    Attributes:
        id: The utterance's name, which is unique in its corpus.
        _source: The file, function or command that supplies the audio.
        words: The transcript, or None if there is none.
        speaker: The speaker's name, or None if it is unknown.
        start: Where the utterance starts in the audio, in seconds.
        end: Where it ends, in seconds, or None for the end of the audio.
        _stated: Whether `end` is only what a table gives as the length of the file.
        track: For a segment, the names of its whole recording and of its channel, as in CTM and STM files.
    """

    id: str
    _source: Source
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    start: float = 0.0
    end: float | None = None
    _stated: bool = dataclasses.field(default=False, repr=False, compare=False)
    track: tuple[str, str] | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def path(self) -> Path | None:
        """The audio file, or None if the audio comes from a command or a function."""
        return self._source.path

    def audio(self, rate: int | None = None) -> Frames:
        """Read the waveform from `start` to `end`.

        Args:
            rate: The sample rate to resample to, in Hz. By default the original rate is kept.
        """
        return self._cut(self._source.read(rate)[0])

    def _cut(self, whole: Frames) -> Frames:
        samples = self._own(whole.unpadded(), whole.rate)
        return whole if len(samples) == len(whole.values) else waveform(samples.copy(), round(whole.rate))

    def _own(self, whole: np.ndarray, rate: float) -> np.ndarray:
        seconds = len(whole) / rate
        end = seconds if self.end is None else self.end
        if self._stated and end > seconds - _ROUNDING:
            if end > seconds + _OVERSHOOT:
                warnings.warn("a table's durations are longer than its audio, which is read whole", stacklevel=2)
            end = seconds
        samples = whole[round(self.start * rate) : round(end * rate)]
        if end > seconds + _OVERSHOOT or not len(samples):
            raise InputError(
                f"{self.id} runs from {self.start:g} to {end:g} s, outside the {seconds:g} s of its audio; "
                "correct its times, or name their unit in the table's header, as in end_ms or end_samples"
            )
        return samples


class Reader:
    """Reads recordings at one rate. It keeps the latest file, for its next segment."""

    def __init__(self, rate: int | None) -> None:
        self._rate, self._latest = rate, dict[Source, tuple[Frames, int]]()

    def read(self, recording: Recording) -> tuple[Frames, int]:
        """The waveform, and its original sample rate."""
        if (source := recording._source) not in self._latest:
            self._latest.clear()
            self._latest[source] = source.read(self._rate)
        whole, original_rate = self._latest[source]
        return recording._cut(whole), original_rate


def read_each(
    recordings: Iterable[Recording], rate: int | None
) -> Iterator[tuple[Recording, Frames | InputError, int]]:
    """Read many recordings, without stopping at a bad one. Consecutive segments of one file share one read of it.

    Args:
        recordings: The recordings to read.
        rate: The sample rate to resample to, in Hz, or None to keep each original rate.

    Yields:
        Each recording, its waveform or else the error that reading it raised, and its original sample rate.
    """
    reader = Reader(rate)
    for recording in recordings:
        audio: Frames | InputError
        try:
            audio, original_rate = reader.read(recording)
        except InputError as error:
            audio, original_rate = error, 0
        yield recording, audio, original_rate


def read_sounds(recordings: Iterable[Recording]) -> Iterator[tuple[Recording, Sound | InputError]]:
    """As `read_each`, but keep each recording's channels, rate and depth.

    Args:
        recordings: The recordings to read.
    """
    latest = functools.lru_cache(maxsize=1)(Source.sound)
    for recording in recordings:
        sound: Sound | InputError
        try:
            whole = latest(recording._source)
            sound = whole._replace(samples=recording._own(whole.samples, whole.rate))
        except InputError as error:
            sound = error
        yield recording, sound


def located(path: str, folder: Path, first: Path | None = None) -> Path:
    """Resolve a path from a table in `folder`: against `first`, then that folder, then the working folder."""
    forms = (unicodedata.normalize(form, path) for form in ("NFC", "NFD"))  # macOS names files in the second.
    candidates = [
        (base / os.path.expanduser(variant))
        for variant in dict.fromkeys([path, path.replace("\\", "/"), *forms])
        for base in (first or folder, folder, Path())
    ]
    return next((candidate for candidate in candidates if os.path.exists(candidate)), candidates[0])


def channel_name(channel: int | None) -> str:
    """CTM and STM files count channels from 1."""
    return str((channel or 0) + 1)


def seconds_in(text: object, place: str) -> float:
    """Parse a time, such as 75.5 or 1:15.5. A spreadsheet may write its decimal point as a comma."""
    clock = re.fullmatch(
        r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)", written := unicodedata.normalize("NFKC", str(text)).strip()
    )
    hours, minutes, seconds = clock.groups("0") if clock else ("0", "0", written)
    with contextlib.suppress(ValueError):
        if 0 <= (value := 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))) < 1e10:
            return value
    raise InputError(f"{place}: {written[:40]!r} is not a time; give seconds from 0 up, such as 1.25")


def distinct_ids(recordings: Sequence[Recording], folder: Path) -> list[Recording]:
    """Where files in different folders share a name, every id gets its file's folders below `folder` in front."""
    if len({one.id for one in recordings}) == len({(one.id, one.path) for one in recordings}):
        return list(recordings)
    parents = (Path(os.path.relpath(one.path.parent, folder)).parts if one.path else () for one in recordings)
    return [
        dataclasses.replace(one, id="-".join([*(part for part in parts if part != ".."), one.id]))
        for one, parts in zip(recordings, parents, strict=True)
    ]
