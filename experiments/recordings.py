"""The recordings that the packaged models are measured on, at their own bandwidth. No test split is trained on."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxasr import Frames, data, io, scoring, waveform
from jaxasr.io.files import data_folder

_FOLDS, _TAKES = {"dev": 3, "test": 4}, {"dev": range(5, 10), "test": range(5)}
_DIGITS = "ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"


def environmental(split: str, rate: int, kind: str = "*") -> list[Frames]:
    """The split's fold of ESC-10: clips of five seconds."""
    return [io.read_audio(path, rate) for path in sorted(data_folder().glob(f"esc10/* - {kind}/{_FOLDS[split]}-*.ogg"))]


@functools.cache
def unseen_noises(split: str, rate: int) -> dict[str, Frames]:
    """Sets B and N of `digits`. B has no development part, so other recordings of two of set A's kinds stand in."""
    site = io.read_audio(data_folder() / "construction/sounds/construction.ogg", rate).unpadded()
    noises = {"construction": waveform(np.split(site, [60 * rate])[split == "test"], rate)}
    for kind in ["Sea waves", *["Rain", "Helicopter"] * (split == "dev")]:
        clips = [clip.unpadded() for clip in environmental(split, rate, kind)]
        noises[kind.lower()] = waveform(np.concatenate([clip / clip.std() / 30 for clip in clips]), rate)
    paths = sorted(data_folder().glob("blanket/**/*.ogg")) * (split == "test")
    return noises | {path.stem: io.read_audio(path, rate) for path in paths}


def in_noise(speech: list[Frames], split: str, snr: float) -> list[Frames]:
    """The unseen noises take turns."""
    noises = list(unseen_noises(split, round(speech[0].rate)).values())
    return [data.add_noise(one, noises[place % len(noises)], snr, place) for place, one in enumerate(speech)]


def fsdd(split: str) -> dict[Path, str]:
    """Each of the split's clips, with its word."""
    paths = sorted(data_folder().glob("fsdd/**/*.wav"))
    return {path: _DIGITS[int(path.stem[0])] for path in paths if int(path.stem.split("_")[2]) in _TAKES[split]}


def accuracy(references: Sequence[Sequence[str]], guesses: Sequence[Sequence[str]]) -> scoring.Estimate:
    return scoring.score(*({f"{n:05}": words for n, words in enumerate(own)} for own in (references, guesses))).accuracy


def sentences(split: str, count: int) -> list[data.Utterance]:
    """Evenly spaced over the speakers of that split of `libri`."""
    every = data.libri().utterances(split)
    return [every[place] for place in np.linspace(0, len(every) - 1, count).astype(int)]
