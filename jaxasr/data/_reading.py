"""Reading a user's corpus, whichever format it has."""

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
    """List the recordings of one or more corpora. No audio is read yet.

    Args:
        *paths: Audio files, Kaldi data directories, CSV or TSV tables, Lhotse manifests or folders of audio.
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
    counts = collections.Counter(entry.id for entry in recordings)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"found duplicate ids: {some(repeated)}; rename the files, or give each an id in a table")
    if broken := [repr(name) for name in counts if re.search(r"[\0-\x1f\ud800-\udfff]", name)]:
        raise InputError(f"these ids hold tabs, line breaks or bytes that are not text: {some(broken)}; rename them")
    return [dataclasses.replace(entry, _source=entry._source._replace(raw=raw)) for entry in recordings]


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
    """Read a folder of audio. A transcript is beside its file or in a list, and the subfolder names the speaker."""
    files, listed, recordings = audio_files(folder), {}, []
    for parent in {folder, *(file.parent for file in files)}:
        names = {file: file.name.lower() for file in parent.iterdir()}
        lists = [file for file, name in names.items() if name in _LISTS or name.endswith(_LIST_SUFFIXES)]
        listed[parent] = {
            key: words for file in sorted(lists) if file.is_file() for key, words in read_transcripts(file).items()
        }
    unique = len({file.stem for file in files}) == len(files)
    for file in files:
        relative = file.relative_to(folder)
        name, speaker = _id(Path(file.name) if unique else relative), relative.parts[0] if relative.parts[1:] else None
        beside = [text for suffix in (".txt", ".lab", ".TXT", ".LAB") if (text := file.with_suffix(suffix)).is_file()]
        keys = name, file.stem, file.name, relative.as_posix()
        known = [table[key] for table in (listed[file.parent], listed[folder]) for key in keys if key in table]
        words = split_words(read_text(beside[0])) if beside else next(iter(known), None)
        recordings.append(Recording(name, Source(file), words, speaker))
    return recordings


def _id(relative: Path) -> str:
    return "-".join([*relative.parts[:-1], relative.stem])
