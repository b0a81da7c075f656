"""Kaldi data directories."""

import os
import re
import shlex
from pathlib import Path

from jaxasr.core._errors import InputError, some
from jaxasr.data._corpus import Recording, Source, located, seconds_in
from jaxasr.io.text import read_table, split_words

_FILE = "\0"
_CONVERTERS = {
    "sph2pipe": re.compile(r"( -[pu]| -f (wav|rif|sph)| -c ?(?P<channel>[12]))* \0( -[pu]| -f (wav|rif|sph))*"),
    "flac": re.compile(r"( -[cds]+| --(decode|stdout|silent|totally-silent))+ \0( -[cds]+)*"),
    "sox": re.compile(
        r"( -t \w+)? \0( -t wav| -[rbe] \S+| -c 1)* -( rate( -\w)? \d+k?| channels 1| remix (?P<channel>\d{1,3}))*"
    ),
    "cat": re.compile(r" \0"),
}
"""Arguments with which a program only converts a file's format. That file is read directly, and nothing is run."""


def read_kaldi_folder(scp: Path, allow_commands: bool) -> list[Recording]:
    folder = scp.parent
    sources = {
        key: scp_source(value, f"{key} in {scp}", folder, allow_commands) for key, value in read_table(scp).items()
    }
    text, speakers, segments = (
        read_table(folder / name) if (folder / name).exists() else None for name in ("text", "utt2spk", "segments")
    )
    spans: dict[str, tuple[Source, float, float | None]] = {key: (sources[key], 0, None) for key in sources}
    if segments is not None:
        spans = {key: _span(value, f"{key} in {folder / 'segments'}", sources) for key, value in segments.items()}
    if orphans := [key for key in text or () if key not in spans]:
        raise InputError(f"{folder / 'text'} has transcripts without audio: {some(orphans)}; remove them, or add it")
    return [
        Recording(
            key, source, split_words(text[key]) if text and key in text else None, (speakers or {}).get(key), start, end
        )
        for key, (source, start, end) in spans.items()
    ]


def _span(line: str, place: str, sources: dict[str, Source]) -> tuple[Source, float, float | None]:
    if len(fields := line.split()) != 3:
        raise InputError(f"{place} is not a recording, a start and an end; correct it")
    if fields[0] not in sources:
        raise InputError(f"{place} names the recording {fields[0]}, which wav.scp lacks; add it")
    end = None if fields[2] in ("-1", "-1.0", "-1.00") else seconds_in(fields[2], place)
    return sources[fields[0]], seconds_in(fields[1], place), end


def scp_source(value: str, place: str, folder: Path, allow_commands: bool) -> Source:
    """Parse the value of a `wav.scp` line. As in Kaldi, a relative path starts from the working folder."""
    if not value:
        raise InputError(f"{place} has no audio; add its path")
    if not value.endswith("|"):
        return Source(located(value[1:-1] if value[0] == value[-1] in "\"'" else value, folder, Path()))
    if found := _converted(value[:-1]):
        return Source(located(found[0], folder, Path()), found[1])
    if not allow_commands:
        raise InputError(f"{place} is a command; if you trust it, run it with --allow-commands")
    return Source(None, command=value[:-1])


def _converted(command: str) -> tuple[str, int | None] | None:
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        return None
    if re.search(r"[|;&<>`$]", command) or not (pattern := _CONVERTERS.get(os.path.basename(program))):
        return None
    for index, path in enumerate(arguments):
        shape = "".join(f" {_FILE if place == index else argument}" for place, argument in enumerate(arguments))
        if not path.startswith("-") and (found := pattern.fullmatch(shape)):
            channel = found.groupdict().get("channel")
            return path, None if channel is None else int(channel) - 1
    return None
