"""Lhotse manifests: cuts, or recordings with supervisions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxasr.core._errors import InputError
from jaxasr.data._corpora.corpus import Recording, Source, channel_name, located, seconds_in
from jaxasr.data._corpora.json_manifests import entries as json_entries
from jaxasr.data._corpora.kaldi_folder import scp_source
from jaxasr.io.text import split_words


def read_manifest(path: Path, allow_commands: bool) -> list[Recording]:
    """Read cuts, recordings or supervisions. The last two find each other by swapping those words in the name."""
    place = str(path)
    try:
        entries = list(json_entries(path))
        if entries and "sources" in entries[0][1] and (other := _twin(path, "recordings", "supervisions")).is_file():
            path, entries = other, list(json_entries(other))
        recordings = {}
        if entries and "recording_id" in entries[0][1]:
            recordings = {record["id"]: record for _, record in json_entries(_twin(path, "supervisions", "recordings"))}
        found = dict[tuple[str, Source, float], Recording]()
        for place, entry in entries:
            for recording, segment, offset in _parts(entry, recordings, place):
                source = _source(recording, segment.get("channel"), place, path.parent, allow_commands)
                start = seconds_in(round(offset + segment.get("start", 0), 8), place)
                end = start + seconds_in(segment["duration"], place)
                words = None if segment.get("text") is None else split_words(segment["text"])
                speaker = None if segment.get("speaker") is None else str(segment["speaker"])
                key, track = (
                    str(segment["id"]),
                    (str(recording.get("id", segment["id"])), channel_name(source.channel)),
                )
                # A cut keeps the turns that overlap it, so a turn may be in several cuts.
                found.setdefault(
                    (key, source, round(start, 3)), Recording(key, source, words, speaker, start, end, track=track)
                )
        return list(found.values())
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        problem = f"has no audio_filepath, and is not a Lhotse cut, recording or supervision ({error!r})"
        raise InputError(f"{place} {problem}; write it again") from None


def _parts(entry: Any, recordings: dict[str, Any], place: str) -> Iterator[tuple[Any, Any, float]]:
    """Yield each segment's recording, the segment, and the offset in seconds that its times are relative to."""
    if "sources" in entry:
        yield entry, entry, 0
    elif "recording_id" in entry:
        if entry["recording_id"] not in recordings:
            raise InputError(f"{place} names the recording {entry['recording_id']}, which is missing; add it")
        yield recordings[entry["recording_id"]], entry, 0
    elif entry.get("type", "MonoCut") not in ("MonoCut", "MultiCut", "Cut"):
        raise InputError(f"{place} is a {entry['type']}, which is not read; write its audio with save_audios")
    elif not entry.get("supervisions"):
        yield entry["recording"], entry, 0
    else:
        yield from ((entry["recording"], supervision, entry["start"]) for supervision in entry["supervisions"])


def _source(recording: Any, channel: Any, place: str, folder: Path, allow_commands: bool) -> Source:
    wanted = channel if isinstance(channel, list) else [] if channel is None else [channel]
    sources = [entry for entry in recording["sources"] if set(wanted) <= set(entry["channels"])]
    if recording.get("transforms") or len(sources) != 1 or sources[0]["type"] not in ("file", "command"):
        raise InputError(f"{place} needs a transform, a URL or several files, which are not read; use save_audios")
    entry = sources[0]
    if entry["type"] == "command":
        source = scp_source(entry["source"] + "|", place, folder, allow_commands)[0]
    else:
        source = Source(located(entry["source"], folder, Path()))
    channels = entry["channels"]
    return source._replace(channel=channels.index(wanted[0])) if len(wanted) == 1 < len(channels) else source


def _twin(path: Path, kind: str, other: str) -> Path:
    if kind not in path.name and kind == "supervisions":
        raise InputError(f"{path} holds supervisions; name it and its recordings alike, as in recordings_train.jsonl")
    return path.with_name(path.name.replace(kind, other) if kind in path.name else other)
