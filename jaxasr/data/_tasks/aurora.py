"""AURORA-2 (Hirsch and Pearce, 2000), read from a licensed copy of the corpus."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxasr.core._errors import InputError
from jaxasr.core._sampling import spread
from jaxasr.data._augment.noise import NoiseSource
from jaxasr.data._tasks.digits import RATE, VOCABULARY
from jaxasr.data._tasks.task import TEST_SNRS, Task
from jaxasr.data._utterance import CLEAN, Condition, Utterance
from jaxasr.io import PCM_SCALE, Raw, read_audio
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
    """A task whose noisy test audio is read from the corpus, not mixed. Each noise has different utterances."""

    _clean: Mapping[str, Sequence[Utterance]] = dataclasses.field(default_factory=dict, repr=False)
    _noisy: Mapping[Condition, Files] = dataclasses.field(default_factory=dict, repr=False)

    def utterances(self, split: str, condition: Condition = CLEAN) -> list[Utterance]:
        if split != "test" or condition == CLEAN:
            return super().utterances(split, condition)
        if condition not in self._noisy:
            raise InputError(f"AURORA-2 has no test condition {condition.name}; take one from conditions()")
        return [
            dataclasses.replace(utt, noise=_noisy_copy(utt, self._noisy[condition]) - utt.clean, condition=condition)
            for utt in self.references(split, condition)
        ]

    def limited(self, utterances: int) -> Task:
        clean = {noise: spread(speech, utterances) for noise, speech in self._clean.items()}
        return dataclasses.replace(super().limited(utterances), _clean=clean)  # type: ignore[call-arg]

    def _spoken(self, split: str, condition: Condition) -> Sequence[Utterance]:
        recorded = split == "test" and condition in self._noisy
        return self._clean[str(condition.noise)] if recorded else self._speech[split]

    @property
    def recorded(self) -> Mapping[Condition, Sequence[Utterance]]:
        return {condition: self.references("test", condition) for condition in self._noisy}

    def _digests(self) -> dict[str, str]:
        common = super()._digests()
        digest = hashlib.sha256(common["test"].encode())
        for condition, utterances in self.recorded.items():
            for utterance in utterances:
                digest.update(utterance.id.encode() + self._noisy[condition][utterance.id].read_bytes())
        return common | {"test": digest.hexdigest()[:32]}


def aurora2(root: PathLike, seed: int = 0) -> Task:
    """Build the AURORA-2 task from a copy of the corpus.

    Args:
        root: A folder that holds `train/clean` and `testa`, `testb` or `testc`, at any depth and in upper or lower
            case. If it also holds noisy training speech, in folders such as `train/n1_snr5` or
            `train/multi/n1_snr5`, the task has stereo data and noisy development sets.
        seed: Fixes the noise that is mixed into the training and development utterances.
    """
    folders = _folders(Path(root))
    if "train/clean" not in folders:
        raise InputError(f"{root} has no train/clean with .08 files; give --corpus the folder that holds AURORA-2")
    speech = _read(folders["train/clean"])
    held = set(sorted({utterance.speaker for utterance in speech})[1::_DEV_EVERY])
    train, dev = ([utterance for utterance in speech if (utterance.speaker in held) == side] for side in (False, True))
    sets = {
        name: noises for name, noises in _SETS.items() if any(key.startswith(f"test{name.lower()}/") for key in folders)
    }
    if not sets or not dev:
        raise InputError(f"{root} needs two training speakers, and testa, testb or testc; copy the whole corpus")
    noises, clean, noisy = {}, {}, {}
    for name, noise_names in sets.items():
        for number, noise in enumerate(noise_names, 1):
            part = f"test{name.lower()}"
            clean[noise] = _read(_required(folders, f"{part}/clean{number}", root))
            noises["test", noise] = NoiseSource([])
            for snr in TEST_SNRS:
                noisy[Condition(name, noise, snr)] = _required(
                    folders, f"{part}/n{number}_snr{snr}", root, clean[noise]
                )
    for number, noise in enumerate(_SETS["A"], 1):
        for split, split_speech in ("train", train), ("dev", dev):
            copies = folders.get(f"multi/n{number}_snr5") or folders.get(f"train/n{number}_snr5", {})
            if clips := _noise_clips(split_speech, copies):
                noises[split, noise] = NoiseSource(clips)
    test = list({utterance.id: utterance for noise in next(iter(sets.values())) for utterance in clean[noise]}.values())
    splits = {"train": train, "dev": spread(dev, _MOST_DEV), "test": test}
    return _Aurora(
        "aurora2", seed, RATE, VOCABULARY, {"A": _SETS["A"]} | sets, _NOTES, splits, noises, None, None, clean, noisy
    )


def _folders(root: Path) -> dict[str, Files]:
    """Find the folders of `.08` files, keyed by the last two parts of their paths in lower case."""
    found: dict[str, Files] = {}
    for folder, _, names in os.walk(root, followlinks=True):
        files = {
            name[:-3].upper(): Path(folder, name) for name in sorted(names) if name.endswith(".08") and name[0] != "."
        }
        if files and found.setdefault(key := "/".join(Path(folder).absolute().parts[-2:]).lower(), files) != files:
            raise InputError(f"{root} holds {key} twice; give --corpus a folder with one copy")
    return found


def _required(folders: Mapping[str, Files], key: str, root: PathLike, copies_of: Sequence[Utterance] = ()) -> Files:
    missing = [f"{key}/{utt.id}.08" for utt in copies_of if utt.id not in folders[key]] if key in folders else [key]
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
    """Copies differ in their byte order. The wrong one gives loud white noise."""
    samples = read_audio(path, RATE, raw=Raw(RATE, "s16be")).unpadded()
    swapped = (samples * PCM_SCALE).astype(np.int16).byteswap() / np.float32(PCM_SCALE)
    return min(samples, swapped, key=lambda one: np.abs(np.diff(one)).sum())


def _noisy_copy(utt: Utterance, files: Files) -> np.ndarray:
    if len(samples := _samples(files[utt.id])) != len(utt.clean):
        raise InputError(
            f"{files[utt.id]} has {len(samples)} samples, and its clean copy {len(utt.clean)}; copy both again"
        )
    return samples


def _noise_clips(speech: Sequence[Utterance], files: Files) -> list[np.ndarray]:
    """Recover noise by projecting the speech out of noisy copies, which the corpus attenuated to avoid clipping."""
    pairs = [(utt.clean, _noisy_copy(utt, files)) for utt in speech if utt.id in files][:_NOISE_CLIPS]
    return [noisy - clean * (noisy @ clean) / (clean @ clean + 1e-20) for clean, noisy in pairs]
