"""Reading the downloaded recordings, with errors that name the file and the cure."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.data._augment.room import Room, read_sofa
from jaxasr.data._manifest import listed, matches
from jaxasr.io import decode_audio

FOLDS = {"train": "[12]", "dev": "3", "test": "4"}
"""The ESC-10 folds that each split takes its noise from, as `fnmatch` patterns."""
AN4_SPEECH = ("an4/etc/*.transcription", "an4/wav/*.wav")
"""Patterns of the files that `an4_entries` reads or names."""

CURE = "fetch it with --download, or set JAXASR_DATA to a folder with the whole corpus"
_TRANSCRIPT = re.compile(r"(?P<words>.*)\((?P<id>\S+)\)")


class Recordings:
    """Reads the data folder. The manifest says which files there should be, so a missing one never goes unnoticed."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.altered: list[str] = []
        """Files that could be read, but differ from their checksums."""

    def require(self, paths: Sequence[str]) -> None:
        if missing := [path for path in paths if not (self.root / path).is_file()]:
            others = f" (as are {len(missing) - 1} other files)" if missing[1:] else ""
            raise InputError(f"{self.root / missing[0]} is missing{others}; {CURE}")

    def audio(self, path: str, rate: int) -> np.ndarray:
        samples = decode_audio(self._read(path), str(self.root / path), rate, CURE, channel="mean").unpadded()
        if not np.ptp(samples):
            raise InputError(f"{self.root / path} is digital silence; {CURE}")
        return samples

    def lines(self, path: str) -> list[str]:
        try:
            text = self._read(path).decode("utf-8-sig")
        except UnicodeDecodeError:
            raise InputError(f"{self.root / path} is not UTF-8 text; {CURE}") from None
        return [line.strip() for line in text.splitlines() if line.strip()]

    def room(self, path: str, rate: int) -> Room:
        return read_sofa(self._read(path), str(self.root / path), rate, CURE)

    def checked(self, path: str) -> Path:
        """Compare a file with its checksum, and return its full path for another reader to open."""
        self._read(path)
        return self.root / path

    def warn_of_changes(self) -> list[str]:
        """Warn if any file that was read differs from its checksum, and return the warning as a note for the task."""
        if not self.altered:
            return []
        change = f"{len(self.altered)} file(s) differ from the published corpus, such as {min(self.altered)}"
        warnings.warn(f"{change}, so figures are not comparable; --download restores them", stacklevel=3)
        return [f"{change}."]

    def _read(self, path: str) -> bytes:
        try:
            content = (self.root / path).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {self.root / path}: {error.strerror}; {CURE}") from None
        if not matches(path, content):
            self.altered.append(path)
        return content


class An4Entry(NamedTuple):
    path: str
    speaker: str
    words: tuple[str, ...]


def an4_entries(recordings: Recordings) -> list[An4Entry]:
    """Every AN4 recording with its transcript, which is matched by id and not by line."""
    entries = []
    for part, folder in (("train", "an4_clstk"), ("test", "an4test_clstk")):
        listing = f"an4/etc/an4_{part}.transcription"
        transcripts: dict[str, tuple[str, ...]] = {}
        for line in recordings.lines(listing):
            if not (found := _TRANSCRIPT.fullmatch(line)) or found["id"] in transcripts:
                raise InputError(f"{recordings.root / listing} has a broken or repeated line, {line[:60]!r}; {CURE}")
            transcripts[found["id"]] = tuple(word for word in found["words"].split() if word not in ("<s>", "</s>"))
        for path in listed(f"an4/wav/{folder}/*.wav"):
            if not (words := transcripts.get(Path(path).stem)):
                raise InputError(f"{recordings.root / listing} has no words for {Path(path).stem}; {CURE}")
            entries.append(An4Entry(path, Path(path).parent.name, words))
    return entries
