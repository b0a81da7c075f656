"""Recordings from the rows of a table or of a JSON manifest, whatever their columns are called."""

import collections
import dataclasses
import functools
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from jaxasr.core._errors import InputError, some
from jaxasr.data._corpora.corpus import Recording, Source, channel_name, distinct_ids, located, seconds_in
from jaxasr.io import sample_rate
from jaxasr.io.text import split_words

Row = tuple[str, Mapping[str, Any]]
"""Its place for error messages, and its cells by the names of their columns."""

# fmt: off
_COLUMNS = {
    "audio": (
        "audio", "path", "wav", "file", "filename", "filepath", "audiopath", "audiofile", "audiofilepath", "wavpath",
        "wavfilename", "audiofilename",
    ),
    "text": ("text", "transcript", "transcription", "sentence", "words", "wrd", "normalizedtext", "label"),
    "id": ("id", "uttid", "utteranceid", "utt", "key"),
    "speaker": ("speaker", "speakerid", "spk", "spkid", "clientid", "speakername"),
    "channel": ("channel", "channelselector"),
    "start": ("start", "starttime", "begin", "begintime", "offset", "onset", "tmin"),
    "end": ("end", "endtime", "stop", "stoptime", "tmax"),
    "duration": ("duration", "dur"),
}
"""The names that each column may have, in order of preference. Case, spaces and punctuation are ignored."""
_UNITS = {
    "": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3,
    "sample": None, "samples": None,
}
"""What may follow the name of a column of times, and its length in seconds."""
# fmt: on
_TIMES = ("start", "end", "duration")
_LEAST_SAMPLES = 400  # No segment has so few samples, and none of an utterance has so many seconds.
_ROUNDING = 0.05
_AUDIO_FOLDERS = ("clips", "wavs")  # Common Voice's and LJSpeech's.


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def names_audio(names: Iterable[str]) -> bool:
    return any(plain(name) in _COLUMNS["audio"] for name in names)


def recordings_of(rows: Iterable[Row], path: Path) -> list[Recording]:
    recordings, unused, named = [], dict[str, None](), False
    for place, row in rows:
        columns = _columns(tuple(row), path)
        cells = {role: row[name] for role, (name, _) in columns.items() if row[name] is not None}
        unused |= {name: None for name in row if plain(name) and name not in {name for name, _ in columns.values()}}
        if cells:
            recordings.append(_recording(cells, columns, place, path.parent))
            named |= "id" in cells
    if unused:
        warnings.warn(f"{path} has columns that are not used: {some(list(unused))}", stacklevel=2)
    files = collections.Counter(stem for stem, _ in {(one.track[0], one.path) for one in recordings if one.track})
    recordings = [
        dataclasses.replace(one, track=(str(one.path), one.track[1])) if one.track and files[one.track[0]] > 1 else one
        for one in recordings
    ]
    return recordings if named else distinct_ids(recordings, path.parent)


@functools.lru_cache(maxsize=64)
def _columns(names: tuple[str, ...], path: Path) -> dict[str, tuple[str, str]]:
    """For each role: its column, and the unit in that column's name."""
    found = dict[str, tuple[str, str]]()
    for role, known in _COLUMNS.items():
        units = _UNITS if role in _TIMES else [""]
        matches = [(name, unit) for stem in known for unit in units for name in names if plain(name) == stem + unit]
        if matches[1:] and plain(matches[0][0]) == plain(matches[1][0]):
            raise InputError(f"{path} has two columns named {matches[0][0]}; rename one")
        found |= {role: matches[0]} if matches else {}
    if len(bounds := {plain(name): name for name in names if plain(name) in ("onset", "offset")}) == 2:
        found = {"end": (bounds["offset"], "")} | found | {"start": (bounds["onset"], "")}
    return found


def _recording(cells: dict[str, Any], columns: dict[str, tuple[str, str]], place: str, folder: Path) -> Recording:
    if not (isinstance(audio := cells.get("audio"), str) and audio):
        raise InputError(f"{place} names no audio file; add one, or remove the row")
    if not isinstance(text := cells.get("text", ""), str | int):
        raise InputError(f"{place} has a transcript that is not text; write it as one string")
    file = located(audio, folder)
    for below in _AUDIO_FOLDERS:
        if not file.exists() and (folder / below / audio).exists():
            file = folder / below / audio
    start, end, duration = _times(cells, columns, place, file)
    name = cells.get("id", PureWindowsPath(audio).stem + ("" if start is None else f"-{round(start * 1000):08}"))
    words, speaker = split_words(str(text)) if "text" in cells else None, cells.get("speaker")
    stated, channel = start is None and end is None and duration is not None, _channel(cells.get("channel"), place)
    side = str(cells.get("channel")).upper()
    return Recording(
        str(name),
        Source(file, channel),
        words,
        None if speaker is None else str(speaker),
        start or 0.0,
        (start or 0.0) + duration if end is None and duration else end,
        stated,
        None if start is None else (PureWindowsPath(audio).stem, side if side in ("A", "B") else channel_name(channel)),
    )


def _times(cells: dict[str, Any], columns: dict[str, tuple[str, str]], place: str, file: Path) -> list[float | None]:
    """The start, the end and the duration, in seconds."""
    values = {role: seconds_in(cells[role], place) for role in _TIMES if role in cells}
    units = {role: _UNITS[columns[role][1]] for role in values}
    span, whole = values.get("end", 0) - values.get("start", 0), values.get("end", 0.5).is_integer()
    if whole and span >= _LEAST_SAMPLES and plain(columns["end"][0]) == "stop":
        # SpeechBrain's start and stop are in samples, and its duration may be the whole file's.
        units = dict.fromkeys(values.keys() - {"duration"})
    seconds = {role: values[role] * (unit or 1 / sample_rate(file)) for role, unit in units.items()}
    start, end, duration = (seconds.get(role) for role in _TIMES)
    if end is not None and duration is not None and abs(end - (start or 0) - duration) > _ROUNDING:
        raise InputError(f"{place}: its duration is not its end less its start; correct them, or remove one column")
    return [start, end, duration]


def _channel(cell: Any, place: str) -> int | None:
    if cell is None or (name := str(cell).lower()) in ("average", "mono", "stereo"):
        return None
    if not re.fullmatch(r"[0-9]{1,4}", number := {"a": "0", "left": "0", "b": "1", "right": "1"}.get(name, name)):
        raise InputError(f"{place}: {cell!r} is not a channel; count them from 0, or rename that column")
    return int(number)
