"""The recordings that a command is given, of which a bad one is reported and skipped."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from jaxasr import data, io
from jaxasr.cli._messages import say
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.data import read_each

_BATCH_SECONDS = 600


class Batch:
    """Recordings, of which a bad one is reported and skipped."""

    def __init__(self, inputs: Sequence[str], raw: str | io.Raw | None, allow_commands: bool) -> None:
        self.recordings = data.read_corpus(*inputs, raw=raw_format(raw), allow_commands=allow_commands)
        self.ids, self.failures = [own.id for own in self.recordings], 0
        self.speakers = {own.id: own.speaker for own in self.recordings}
        self.files = [*inputs, *(own.path for own in self.recordings), *["/dev/stdin"] * ("-" in inputs)]

    def fail(self, message: str) -> None:
        say(f"error: {message}")
        self.failures += 1

    def map(self, function: Callable[[Frames], Any], rate: int | None = None) -> Iterator[tuple[str, Any]]:
        return self._each(function, (reading[:2] for reading in read_each(self.recordings, rate)))

    def map_sounds(self, function: Callable[[io.Sound], Any]) -> Iterator[tuple[str, Any]]:
        return self._each(function, data.read_sounds(self.recordings))

    def _each(self, function: Callable[[Any], Any], readings: Iterable[Any]) -> Iterator[tuple[str, Any]]:
        for recording, audio in readings:
            try:
                if isinstance(audio, InputError):
                    raise audio
                result = function(audio)
            except InputError as error:
                self.fail(str(error) if isinstance(audio, InputError) else f"{recording.path or recording.id}: {error}")
            else:
                yield recording.id, result


def groups(recordings: Iterable[tuple[str, Frames]]) -> Iterator[dict[str, Frames]]:
    group, seconds = {}, 0.0
    for key, audio in recordings:
        group[key], seconds = audio, seconds + int(audio.length) / audio.rate
        if seconds >= _BATCH_SECONDS:
            yield group
            group, seconds = {}, 0.0
    yield group


def raw_format(text: str | io.Raw | None) -> io.Raw | None:
    if not isinstance(text, str):
        return text
    rate, encoding, channels, *more = (*text.split(":"), *["s16le", "1"][text.count(":") :])
    if more or not (rate.isdecimal() and channels.isdecimal()):
        raise InputError(f"--raw {text} is not HZ[:ENCODING[:CHANNELS]]; write it as in 8000:s16be:1")
    return io.Raw(int(rate), encoding, int(channels))
