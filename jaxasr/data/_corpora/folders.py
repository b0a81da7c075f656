"""Folders of audio, with transcripts beside the files or in lists."""

import functools
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxasr.core._errors import InputError, some
from jaxasr.data._corpora.corpus import Recording, Source
from jaxasr.io import AUDIO_SUFFIXES, looks_like_audio, read_labels, read_transcripts

_LISTS = re.compile(r"text|(text|transcripts?|transcriptions)\.txt|[^.].*\.(trans\.txt|mlf|trn|transcription)")
_LABELS = (".txt", ".lab", ".wrd")
_NOT_AUDIO = (*_LABELS, ".phn", ".json", ".csv", ".tsv", ".npy", ".textgrid")
_NOT_A_SPEAKER = re.compile(
    r"(train|dev|test|val|valid|validation|eval)([-_].*)?|dr[1-8]|wavs?(\d\d.*)?|flac|audios?|clips|data|recordings"
    r"|librispeech|libritts|timit",
    re.IGNORECASE,
)


def audio_files(folder: Path) -> list[Path]:
    """The audio below a folder, through links too. A warning names each file of audio that is passed over."""
    found, hidden, unnamed, repeated = dict[str, Path](), [], [], []
    for file in sorted(_walk(folder, ()), key=lambda file: (os.path.realpath(file) != os.path.abspath(file), file)):
        if file.name.startswith("._"):  # macOS keeps a file's attributes in these.
            continue
        if (suffix := file.suffix.lower()) not in AUDIO_SUFFIXES:
            unnamed += [file] * (suffix not in _NOT_AUDIO and file.is_file() and looks_like_audio(file))
        elif any(part.startswith(".") for part in file.relative_to(folder).parts):
            hidden.append(file)
        elif found.setdefault(os.path.realpath(file), file) != file:
            repeated.append(file)
    warn_of_passing(hidden, "is hidden")
    warn_of_passing(unnamed, "has no suffix such as .wav")
    warn_of_passing(repeated, "is a link to other audio there")
    return sorted(found.values())


def warn_of_passing(files: Sequence[Path], reason: str) -> None:
    if files:
        warnings.warn(f"passed over audio that {reason}: {some(list(map(str, files)), 100)}", stacklevel=2)


def read_folder(folder: Path, files: Sequence[Path]) -> list[Recording]:
    """A transcript is beside its file, or in a list in a folder above it."""

    @functools.cache
    def listed(parent: Path) -> dict[str, tuple[str, ...]]:
        lists = [file for file in sorted(parent.iterdir()) if _LISTS.fullmatch(file.name.lower()) and file.is_file()]
        return {key: words for file in lists for key, words in read_transcripts(file).items()}

    recordings = []
    for file in files:
        relative, suffixes = file.relative_to(folder), (form for one in _LABELS for form in (one, one.upper()))
        names = "-".join(relative.with_suffix("").parts), file.stem, file.name, relative.as_posix()
        keys = [unicodedata.normalize("NFC", name) for name in names]
        beside = next((labels for suffix in suffixes if (labels := file.with_suffix(suffix)).is_file()), None)
        known = (
            table[key] for table in (listed(folder / up) for up in relative.parents) for key in keys if key in table
        )
        words = read_labels(beside) if beside else next(known, None)
        recordings.append(Recording(file.stem, Source(file), words, _speaker(file, relative)))
    return recordings


def _walk(folder: Path, above: tuple[str, ...]) -> Iterator[Path]:
    """A link to a folder is followed, unless it leads back up."""
    if (real := os.path.realpath(folder)) in above or (above and os.path.commonpath([real, above[0]]) == real):
        return
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}; check its permissions") from None
    for entry in entries:
        if not entry.is_dir():
            yield folder / entry.name
        elif entry.name != ".git":
            yield from _walk(folder / entry.name, (*above, real))


def _speaker(file: Path, relative: Path) -> str | None:
    """The first folder that does not name a split or a kind of file, or LibriSpeech's speaker above the chapter."""
    chapter = Path(os.path.abspath(file)).parent
    if re.match(rf"{re.escape(chapter.parent.name)}[-_]{re.escape(chapter.name)}[-_]", file.name):
        return chapter.parent.name
    return next((name for name in relative.parts[:-1] if not _NOT_A_SPEAKER.fullmatch(name)), None)
