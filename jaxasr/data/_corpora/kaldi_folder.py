"""Kaldi data directories."""

import os
import re
import shlex
from pathlib import Path

from jaxasr.core._errors import InputError, some
from jaxasr.data._corpora.corpus import Recording, Source, channel_name, located, seconds_in
from jaxasr.io.text import read_table, split_words

_FILE = "\0"
_CONVERTERS = {
    "sph2pipe": re.compile(r"( -[pu]| -f (wav|rif|sph)| -c ?(?P<channel>[12]))* \0( -[pu]| -f (wav|rif|sph))*"),
    "flac": re.compile(r"( -[cds]+| --(decode|stdout|silent|totally-silent))+ \0( -[cds]+)*"),
    "sox": re.compile(
        r"( -t (?!raw)\w+)? \0( -t wav| -r (?P<rate>[\d.]+k?)| -b (16|24|32)| -e signed(-integer)?|(?P<mono> -c 1))* -"
        r"( rate( -\w)? (?P<effect>[\d.]+k?)|(?P<mixed> channels 1)| remix (?P<channel>[1-9]\d{0,2}))*"
    ),
    "cat": re.compile(r" \0"),
}
"""Arguments with which a program only converts a file's format, rate or channels. Such a file is read directly."""


def read_kaldi_folder(scp: Path, allow_commands: bool) -> list[Recording]:
    folder = scp.parent
    sources = {
        key: scp_source(value, f"{key} in {scp}", folder, allow_commands) for key, value in read_table(scp).items()
    }
    tables = (folder / name for name in ("text", "utt2spk", "segments", "reco2file_and_channel"))
    text, speakers, segments, files = (read_table(table) if table.exists() else None for table in tables)
    lines = {key: f"{key} 0 -1" for key in sources} if segments is None else segments
    spans = {key: _span(line, f"{key} in {folder / 'segments'}", sources) for key, line in lines.items()}
    if orphans := [key for key in text or () if key not in spans]:
        raise InputError(f"{folder / 'text'} has transcripts without audio: {some(orphans)}; remove them, or add it")
    recordings = []
    for key, (name, source, start, end) in spans.items():
        words = split_words(text[key]) if text and key in text else None
        track = None if segments is None else (name, channel_name(source.channel))
        if files and name in files:
            if len(fields := files[name].split()) != 2:
                raise InputError(
                    f"{name} in {folder / 'reco2file_and_channel'} is not a file and a channel; correct it"
                )
            track = fields[0], fields[1]
        recordings.append(Recording(key, source, words, (speakers or {}).get(key), start, end, track=track))
    return recordings


def _span(line: str, place: str, sources: dict[str, tuple[Source, bool]]) -> tuple[str, Source, float, float | None]:
    """As in Kaldi, an end of −1 is the audio's, and of several channels the first is taken unless one is named."""
    name, *fields = split_words(line) or [""]
    if len(fields) not in (2, 3) or not re.fullmatch(r"[0-9]{1,4}", channel := (*fields, "0")[2]):
        raise InputError(f"{place} is not a recording, a start, an end and perhaps a channel from 0; correct it")
    if name not in sources:
        raise InputError(f"{place} names the recording {name}, which wav.scp lacks; add it")
    source, mono = sources[name]
    if mono and int(channel):
        raise InputError(f"{place} names channel {channel}, but wav.scp gives {name} only one; count them from 0")
    end = None if re.fullmatch(r"-1([.,]0*)?(e[-+]?0+)?", fields[1]) else seconds_in(fields[1], place)
    return name, source if mono else source._replace(channel=int(channel)), seconds_in(fields[0], place), end


def scp_source(value: str, place: str, folder: Path, allow_commands: bool) -> tuple[Source, bool]:
    """Parse the value of a `wav.scp` line, and say whether it leaves one channel.

    As in Kaldi, a relative path starts from the working folder.
    """
    if not value:
        raise InputError(f"{place} has no audio; add its path")
    if not value.endswith("|"):
        return Source(located(value[1:-1] if value[0] == value[-1] in "\"'" else value, folder, Path())), False
    if found := _converted(value[:-1]):
        path, options = found
        channel = int(options["channel"]) - 1 if "channel" in options else None
        rate = _hertz(options.get("rate", options.get("effect")), place)
        return Source(located(path, folder, Path()), channel, rate=rate), bool(
            {"channel", "mono", "mixed"} & set(options)
        )
    if not allow_commands:
        raise InputError(f"{place} is a command; if you trust it, run it with --allow-commands")
    return Source(None, command=value[:-1]), False


def _hertz(text: str | None, place: str) -> int | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"([1-9]\d{0,5}(?:\.\d+)?)(k?)", text)):
        raise InputError(f"{place} resamples to {text}, which is not a rate; correct it")
    return round(float(found[1]) * (1000 if found[2] else 1))


def _converted(command: str) -> tuple[str, dict[str, str]] | None:
    """The file, and the options that change its audio."""
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        return None
    if re.search(r"[|;&<>`$]", command) or not (pattern := _CONVERTERS.get(os.path.basename(program))):
        return None
    for index, path in enumerate(arguments):
        shape = "".join(f" {_FILE if place == index else argument}" for place, argument in enumerate(arguments))
        if not path.startswith("-") and (found := pattern.fullmatch(shape)):
            return path, {name: value for name, value in found.groupdict().items() if value}
    return None
