"""Reading a user's corpus, whichever format it has."""

import collections
import dataclasses
import os
import re
import unicodedata
import urllib.parse
from collections.abc import Callable
from pathlib import Path

from jaxasr.core._errors import InputError, some
from jaxasr.data._corpora import json_manifests, lhotse
from jaxasr.data._corpora.corpus import Recording, Source, distinct_ids
from jaxasr.data._corpora.folders import audio_files, read_folder, warn_of_passing
from jaxasr.data._corpora.kaldi_folder import read_kaldi_folder
from jaxasr.data._corpora.rows import recordings_of
from jaxasr.data._corpora.tables import read_corpus_table
from jaxasr.io import Raw
from jaxasr.io.files import PathLike

_NOT_TEXT = re.compile(r"[\0-\x1f\ud800-\udfff]")
_METADATA = re.compile(r"(metadata|transcripts)\.(csv|tsv)|metadata\.(jsonl|parquet)|manifest\.jsonl?")


def read_corpus(*paths: PathLike, raw: Raw | None = None, allow_commands: bool = False) -> list[Recording]:
    """List the recordings of one or more corpora. No audio is read yet.

    Args:
        *paths: Audio files, Kaldi data directories, CSV or TSV tables, NeMo's or Lhotse's manifests, or folders of
            audio. `-` is audio on standard input.
        raw: The format of any audio files that have no header.
        allow_commands: Whether a `wav.scp` or a Lhotse manifest may run shell commands to produce its audio.

    Example:
        >>> io.write_audio("corpus/ann/first.wav", jaxasr.waveform(np.zeros(800), 8000))
        >>> io.files.write_atomically("corpus/ann/first.txt", "ONE TWO")
        >>> [(recording.id, recording.speaker, recording.words) for recording in data.read_corpus("corpus")]
        [('first', 'ann', ('ONE', 'TWO'))]
    """
    recordings = [entry for path in paths for entry in _read(Path(path), allow_commands)]
    counts, named = collections.Counter(entry.id for entry in recordings), set(map(Path, paths))
    recordings = [
        dataclasses.replace(entry, id=str(entry.path)) if counts[entry.id] > 1 and entry.path in named else entry
        for entry in recordings
    ]
    recordings = [
        dataclasses.replace(
            entry,
            id=_as_text(entry.id, entry.path),
            _source=entry._source._replace(raw=raw),
            track=entry.track and (_as_text(entry.track[0], entry.path), entry.track[1]),
        )
        for entry in recordings
    ]
    counts = collections.Counter(entry.id for entry in recordings)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"found duplicate ids: {some(repeated)}; rename the files, or give each an id in a table")
    return recordings


def _as_text(name: str, file: Path | None) -> str:
    """In Unicode's NFC form. Where a file's name has control characters or bytes that are not text, they become %XX."""
    if _NOT_TEXT.search(name) and not (file and _NOT_TEXT.search(str(file)) and os.path.exists(file)):
        raise InputError(f"the id {name!r} holds tabs, line breaks or bytes that are not text; rename it")
    return unicodedata.normalize("NFC", _NOT_TEXT.sub(lambda found: urllib.parse.quote(os.fsencode(found[0])), name))


def _read(path: Path, allow_commands: bool) -> list[Recording]:
    name = path.name.lower()
    if path.is_dir():
        index = _index(path)
        found = _read(index, allow_commands) if index else _scanned(path, allow_commands)
    elif name.endswith(".scp"):
        found = read_kaldi_folder(path, allow_commands)
    elif name.endswith((".csv", ".tsv", ".txt")):
        found = read_corpus_table(path)
    elif name.endswith(json_manifests.SUFFIXES):
        has_rows = json_manifests.is_row(next(json_manifests.entries(path), (None, None))[1])
        found = (
            recordings_of(json_manifests.rows(path), path) if has_rows else lhotse.read_manifest(path, allow_commands)
        )
    elif name.endswith(".parquet"):
        raise InputError(f"{path} is Parquet, which is not read; load it, and give it to data.from_data_source")
    else:
        found = [Recording("stdin" if str(path) == "-" and not path.exists() else path.stem, Source(path))]
    if not found:
        raise InputError(f"{path} holds no recordings; give audio, a Kaldi directory, a table or a manifest")
    return found


def _scanned(folder: Path, allow_commands: bool) -> list[Recording]:
    """The audio below a folder. Where it or a subfolder has a table, such as one for each split, that lists them."""
    files = audio_files(folder)
    parents = {folder, *(folder / parent for file in files for parent in file.relative_to(folder).parents)}
    tables = dict[Path, Path]()
    for parent in sorted(parents):
        if tables.keys().isdisjoint(parent.parents) and (table := _only(parent, _METADATA.fullmatch)):
            tables[parent] = table
    listed = [recording for table in tables.values() for recording in _read(table, allow_commands)]
    known = {os.path.realpath(recording.path) for recording in listed if recording.path}
    loose = [file for file in files if os.path.realpath(file) not in known]
    warn_of_passing([file for file in loose if tables.keys() & set(file.parents)], "its folder's table does not list")
    found = listed + read_folder(folder, [file for file in loose if tables.keys().isdisjoint(file.parents)])
    return distinct_ids(found, folder)


def _index(folder: Path) -> Path | None:
    """Kaldi's or Lhotse's list of a folder's recordings, if it has one."""
    patterns = r"wav\.scp", *(rf".*{word}.*\.jsonl?(\.gz)?" for word in ("cuts", "supervisions", "recordings"))
    return next(filter(None, (_only(folder, re.compile(pattern).fullmatch) for pattern in patterns)), None)


def _only(folder: Path, matches: Callable[[str], object]) -> Path | None:
    files = [file for file in sorted(folder.iterdir()) if matches(file.name.lower()) and file.name[0] != "."]
    if files[1:]:
        raise InputError(f"{folder} holds {some([file.name for file in files])}; name the one to read")
    return files[0] if files else None
