"""Finding out what form a user's corpus has."""

import collections
import dataclasses
import os
import re
from pathlib import Path

from jaxasr.core._errors import InputError, some
from jaxasr.data import _lhotse
from jaxasr.data._corpus import Recording, Source
from jaxasr.data._kaldi_folder import read_kaldi_folder
from jaxasr.data._tables import read_corpus_table
from jaxasr.io import AUDIO_SUFFIXES, Raw, read_transcripts
from jaxasr.io.files import PathLike
from jaxasr.io.text import read_text, split_words

_LISTS = ("text", "text.txt", "transcripts.txt", "transcript.txt", "transcriptions.txt")
_LIST_SUFFIXES = (".trans.txt", ".mlf", ".trn", ".transcription")


def read_corpus(*paths: PathLike, raw: Raw | None = None, allow_commands: bool = False) -> list[Recording]:
    """The recordings in audio files, Kaldi data directories, CSV or TSV tables, Lhotse manifests or folders of audio.

    No audio is read yet. `raw` describes files without a header. `allow_commands` lets a `wav.scp` run programs.
    """
    recordings = [own for path in paths for own in _read(Path(path), allow_commands)]
    counts, named = collections.Counter(own.id for own in recordings), set(map(Path, paths))
    recordings = [
        dataclasses.replace(own, id=str(own.path)) if counts[own.id] > 1 and own.path in named else own
        for own in recordings
    ]
    counts = collections.Counter(own.id for own in recordings)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"found duplicate ids: {some(repeated)}; rename the files, or give each an id in a table")
    if broken := [repr(name) for name in counts if re.search(r"[\0-\x1f\ud800-\udfff]", name)]:
        raise InputError(f"these ids hold tabs, line breaks or bytes that are not text: {some(broken)}; rename them")
    return [dataclasses.replace(own, _source=own._source._replace(raw=raw)) for own in recordings]


def audio_files(folder: Path) -> list[Path]:
    files = (Path(root, name) for root, _, names in os.walk(folder) for name in names)
    return sorted(file for file in files if file.suffix.lower() in AUDIO_SUFFIXES and not file.name.startswith("."))


def _read(path: Path, allow_commands: bool) -> list[Recording]:
    name = path.name.lower()
    if path.is_dir():
        index = _index(path)
        found = _read(index, allow_commands) if index else _folder(path)
    elif name.endswith(".scp"):
        found = read_kaldi_folder(path, allow_commands)
    elif name.endswith((".csv", ".tsv", ".txt")):
        found = read_corpus_table(path)
    elif name.endswith(_lhotse.SUFFIXES):
        found = _lhotse.read_manifest(path, allow_commands)
    else:
        found = [Recording(_id(Path(path.name)), Source(path))]
    if not found:
        raise InputError(f"{path} holds no recordings; give audio, a Kaldi directory, a table or a Lhotse manifest")
    return found


def _index(folder: Path) -> Path | None:
    """The file that lists a folder's recordings, if it has one."""
    names = {file.name.lower(): file for file in sorted(folder.iterdir())}
    manifests = [name for name in names if name.endswith(_lhotse.SUFFIXES)]
    for candidates in (
        [name for name in names if name == "wav.scp"],
        *([name for name in manifests if word in name] for word in ("cuts", "supervisions", "recordings")),
        [name for name in names if name in ("metadata.csv", "metadata.tsv", "transcripts.csv", "transcripts.tsv")],
    ):
        if len(candidates) > 1:
            raise InputError(f"{folder} holds {some(candidates)}; name the one to read")
        if candidates:
            return names[candidates[0]]
    return None


def _folder(folder: Path) -> list[Recording]:
    """Each file's transcript is beside it, or in a list. Its speaker is the folder that it is in."""
    files, listed, recordings = audio_files(folder), {}, []
    for parent in {folder, *(file.parent for file in files)}:
        lists = [
            own for own in parent.iterdir() if own.name.lower() in _LISTS or own.name.lower().endswith(_LIST_SUFFIXES)
        ]
        listed[parent] = {
            key: words for own in sorted(lists) if own.is_file() for key, words in read_transcripts(own).items()
        }
    unique = len({file.stem for file in files}) == len(files)
    for file in files:
        relative = file.relative_to(folder)
        name, speaker = _id(Path(file.name) if unique else relative), relative.parts[0] if relative.parts[1:] else None
        beside = [own for suffix in (".txt", ".lab", ".TXT", ".LAB") if (own := file.with_suffix(suffix)).is_file()]
        keys = name, file.stem, file.name, relative.as_posix()
        known = [table[key] for table in (listed[file.parent], listed[folder]) for key in keys if key in table]
        words = split_words(read_text(beside[0])) if beside else next(iter(known), None)
        recordings.append(Recording(name, Source(file), words, speaker))
    return recordings


def _id(relative: Path) -> str:
    return "-".join([*relative.parts[:-1], relative.stem])
