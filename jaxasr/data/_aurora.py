"""AURORA-2 (Hirsch and Pearce, 2000), for those who have it."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._sampling import spread
from jaxasr.data._digits import RATE, VOCABULARY
from jaxasr.data._noise import NoiseSource
from jaxasr.data._task import CLEAN, TEST_SNRS, Condition, Task, Utterance
from jaxasr.io import Raw, read_audio
from jaxasr.io.files import PathLike

Files = Mapping[str, Path]
"""A folder's recordings by id."""

_SETS = {
    "A": ("subway", "babble", "car", "exhibition"),
    "B": ("restaurant", "street", "airport", "station"),
    "C": ("subway_mirs", "street_mirs"),
}
_NAME = re.compile(r"([A-Z]+)_([1-9ZO]+)[AB]")
_WORDS = dict(zip("Z123456789O", VOCABULARY, strict=True))
_DEV_EVERY, _MOST_DEV, _NOISE_CLIPS = 20, 150, 200
_NOTES = (
    "AURORA-2 has no development set, so every twentieth training speaker is held out for it.",
    "Stereo and multi-condition training mix the corpus's own training noise in again, at its four SNRs.",
)


@dataclasses.dataclass(frozen=True, eq=False)
class _Aurora(Task):
    """Its test conditions are recorded, and each noise has utterances of its own."""

    _clean: Mapping[str, Sequence[Utterance]] = dataclasses.field(default_factory=dict, repr=False)
    _noisy: Mapping[Condition, Files] = dataclasses.field(default_factory=dict, repr=False)

    def utterances(self, split: str, condition: Condition = CLEAN) -> list[Utterance]:
        if split != "test" or condition == CLEAN:
            return super().utterances(split, condition)
        if condition not in self._noisy:
            raise InputError(f"AURORA-2 has no test condition {condition.name}; take one from conditions()")
        return [
            dataclasses.replace(own, noise=_noisy_copy(own, self._noisy[condition]) - own.clean, condition=condition)
            for own in self.recorded[condition]
        ]

    def limited(self, utterances: int) -> Task:
        clean = {noise: spread(own, utterances) for noise, own in self._clean.items()}
        return dataclasses.replace(super().limited(utterances), _clean=clean)  # type: ignore[call-arg]

    @property
    def recorded(self) -> Mapping[Condition, Sequence[Utterance]]:
        return {condition: self._clean[str(condition.noise)] for condition in self._noisy}

    def _digests(self) -> dict[str, str]:
        common = super()._digests()
        digest = hashlib.sha256(common["test"].encode())
        for condition, utterances in self.recorded.items():
            for own in utterances:
                digest.update(own.id.encode() + self._noisy[condition][own.id].read_bytes())
        return common | {"test": digest.hexdigest()[:32]}


def aurora2(root: PathLike, seed: int = 0) -> Task:
    """The task in a folder that holds `train/clean` and `testa`, `testb` or `testc`, at any depth and in any case.

    With `train/multi` it also has stereo data, and noisy development sets.
    """
    folders = _folders(Path(root))
    if "train/clean" not in folders:
        raise InputError(f"{root} has no train/clean with .08 files; give --corpus the folder that holds AURORA-2")
    speech = _read(folders["train/clean"])
    held = set(sorted({own.speaker for own in speech})[1::_DEV_EVERY])
    train, dev = ([own for own in speech if (own.speaker in held) == side] for side in (False, True))
    sets = {
        name: noises for name, noises in _SETS.items() if any(key.startswith(f"test{name.lower()}/") for key in folders)
    }
    if not sets or not dev:
        raise InputError(f"{root} needs two training speakers, and testa, testb or testc; copy the whole corpus")
    noises, clean, noisy = {}, {}, {}
    for name, own in sets.items():
        for number, noise in enumerate(own, 1):
            part = f"test{name.lower()}"
            clean[noise] = _read(_required(folders, f"{part}/clean{number}", root))
            noises["test", noise] = NoiseSource([])
            for snr in TEST_SNRS:
                noisy[Condition(name, noise, snr)] = _required(
                    folders, f"{part}/n{number}_snr{snr}", root, clean[noise]
                )
    for number, noise in enumerate(_SETS["A"], 1):
        for split, own_speech in ("train", train), ("dev", dev):
            if clips := _noise_clips(own_speech, folders.get(f"multi/n{number}_snr5", {})):
                noises[split, noise] = NoiseSource(clips)
    test = list({own.id: own for noise in next(iter(sets.values())) for own in clean[noise]}.values())
    splits = {"train": train, "dev": spread(dev, _MOST_DEV), "test": test}
    return _Aurora(
        "aurora2", seed, RATE, VOCABULARY, {"A": _SETS["A"]} | sets, _NOTES, splits, noises, None, None, clean, noisy
    )


def _folders(root: Path) -> dict[str, Files]:
    """By the last two parts of their paths, in lower case."""
    found: dict[str, Files] = {}
    for folder, _, names in os.walk(root, followlinks=True):
        files = {
            name[:-3].upper(): Path(folder, name) for name in sorted(names) if name.endswith(".08") and name[0] != "."
        }
        if files and found.setdefault(key := "/".join(Path(folder).absolute().parts[-2:]).lower(), files) != files:
            raise InputError(f"{root} holds {key} twice; give --corpus a folder with one copy")
    return found


def _required(folders: Mapping[str, Files], key: str, root: PathLike, copies_of: Sequence[Utterance] = ()) -> Files:
    missing = [f"{key}/{own.id}.08" for own in copies_of if own.id not in folders[key]] if key in folders else [key]
    if missing:
        raise InputError(f"{root} lacks {missing[0]}; copy the whole corpus")
    return folders[key]


def _read(files: Files) -> list[Utterance]:
    utterances = []
    for name, path in files.items():
        if not (found := _NAME.fullmatch(name)):
            raise InputError(f"{path} is not named as in FAC_13A.08, which gives its words; rename or remove it")
        utterances.append(
            Utterance(name, found[1], "AURORA-2", tuple(map(_WORDS.__getitem__, found[2])), RATE, _samples(path))
        )
    return utterances


def _samples(path: Path) -> np.ndarray:
    return read_audio(path, RATE, raw=Raw(RATE, "s16be")).unpadded()


def _noisy_copy(own: Utterance, files: Files) -> np.ndarray:
    if len(samples := _samples(files[own.id])) != len(own.clean):
        raise InputError(
            f"{files[own.id]} has {len(samples)} samples, and its clean copy {len(own.clean)}; copy both again"
        )
    return samples


def _noise_clips(speech: Sequence[Utterance], files: Files) -> list[np.ndarray]:
    """What is left of noisy copies without their speech, which the corpus turned down where they would clip."""
    pairs = [(own.clean, _noisy_copy(own, files)) for own in speech if own.id in files][:_NOISE_CLIPS]
    return [noisy - clean * (noisy @ clean) / (clean @ clean + 1e-20) for clean, noisy in pairs]
