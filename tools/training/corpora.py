"""The real speech of LibriSpeech, AN4 and FSDD, in the splits of the tasks `libri` and `digits`."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxasr import data, io
from jaxasr.data._tasks.digits import _TAKES, VOCABULARY, an4_split
from jaxasr.data._tasks.recordings import Recordings, an4_entries
from jaxasr.io.files import data_folder
from training.keeping import kept

NARROW, WIDE = 8000, 16000


class Clip(NamedTuple):
    samples: np.ndarray
    words: tuple[str, ...]
    speaker: str
    corpus: str


@kept
def librispeech(split: str, rate: int) -> list[Clip]:
    return [
        Clip(io.resample(one.audio, rate).unpadded(), one.words, one.speaker, "LibriSpeech")
        for one in _libri().utterances(split)
    ]


def an4(split: str, rate: int) -> list[Clip]:
    """All that the speakers of a split of `digits` said, and not only their digit strings."""
    entries = an4_entries(recordings := Recordings(data_folder(None)))
    speakers = sorted({entry.speaker for entry in entries})
    return [
        Clip(_centred(recordings.audio(path, rate)), words, speaker, "AN4")
        for path, speaker, words in entries
        if an4_split(speakers.index(speaker)) == split
    ]


def fsdd(split: str) -> list[Clip]:
    clips = []
    for path in sorted(Path(data_folder(None), "fsdd").rglob("*.wav")):
        digit, speaker, take = path.stem.split("_")
        if int(take) in _TAKES[split]:
            clips.append(Clip(_centred(io.read_audio(path).unpadded()), (VOCABULARY[int(digit)],), speaker, "FSDD"))
    return clips


@functools.cache
def lexicon() -> dict[str, list[tuple[str, ...]]]:
    return data.cmudict(Path(data_folder(None), "cmudict", "cmudict.dict"))


@functools.cache
def _libri() -> data.Task:
    return data.libri()


def _centred(samples: np.ndarray) -> np.ndarray:
    return np.asarray(samples - samples.mean(), np.float32)
