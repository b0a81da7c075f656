"""A small task of synthetic speech in synthetic noise, which needs no corpus."""

import importlib.resources
import json

import numpy as np

from jaxasr.core._sampling import seeded
from jaxasr.data._augment.noise import NoiseSource
from jaxasr.data._tasks.digits import BABBLE_TALKERS, RATE, VOCABULARY
from jaxasr.data._tasks.strings import join_into_strings
from jaxasr.data._tasks.task import SPLITS, Task
from jaxasr.data._utterance import Utterance
from jaxasr.io import decode_audio

_SETS = {"A": ("babble", "engine"), "B": ("hiss",), "N": ("surf",)}
_NOISE_SECONDS = 30
_NOTES = (
    "The speech is synthetic (eSpeak NG), and so is the noise. These figures show that jaxasr works; "
    "they say nothing about real speech.",
    "The test voices are unseen in training.",
)


def synthetic_digits(seed: int = 0) -> Task:
    """Build the task of `jaxasr demo`: the protocol of `digits`, on the synthetic voices that come with the package.

    Args:
        seed: Fixes the digit strings and the noise.

    Example:
        >>> task = data.synthetic_digits()
        >>> task.rate, task.sets["A"]
        (8000, ('babble', 'engine'))
        >>> noisy = task.limited(2).utterances("test", data.Condition("A", "babble", 10))
        >>> [utterance.condition.name for utterance in noisy]
        ['A-babble-10', 'A-babble-10']
    """
    speech: dict[str, list[Utterance]] = {split: [] for split in SPLITS}
    talkers: dict[str, list[np.ndarray]] = {split: [] for split in SPLITS}
    for index, (voice, clips) in enumerate(sorted(_voices().items())):
        split = {0: "test", 1: "dev"}.get(index % 5, "train")
        strings = join_into_strings(clips, voice, "synthetic", split, RATE, seed)
        speech[split] += strings
        # The babble is reversed in time, so that it contains no digits.
        talkers[split].append(np.concatenate([string.clean for string in strings])[::-1])
    noises = {(split, "babble"): NoiseSource(talkers[split], BABBLE_TALKERS) for split in SPLITS}
    for name, splits in (("engine", SPLITS), ("hiss", SPLITS[2:]), ("surf", SPLITS[1:])):
        noises |= {(split, name): NoiseSource([_noise(name, seeded(seed, name, split))]) for split in splits}
    return Task("demo", seed, RATE, VOCABULARY, _SETS, _NOTES, speech, noises)


def _voices() -> dict[str, list[tuple[str, np.ndarray]]]:
    folder = importlib.resources.files("jaxasr.data")
    name = "synthetic_digits.ogg"
    samples = decode_audio((folder / name).read_bytes(), name, RATE, "install jaxasr again").unpadded()
    index = json.loads((folder / "synthetic_digits.json").read_text("utf-8"))
    clips = iter(np.split(samples, np.cumsum([length for lengths in index["lengths"].values() for length in lengths])))
    return {voice: [(word, next(clips)) for word in index["words"]] for voice in index["lengths"]}


def _noise(name: str, random: np.random.Generator) -> np.ndarray:
    time = np.arange(_NOISE_SECONDS * RATE) / RATE

    def coloured(slope: float) -> np.ndarray:
        hertz = np.fft.rfftfreq(len(time), 1 / RATE)
        noise = np.fft.irfft(np.fft.rfft(random.normal(size=len(time))) * (hertz + 100) ** -slope)
        return noise / noise.std()

    if name == "engine":
        phase = 2 * np.pi * (random.uniform(80, 110) * time + 2 * np.sin(time))
        return coloured(1) + sum(np.sin(harmonic * phase) / harmonic for harmonic in range(1, 16))
    if name == "surf":
        return coloured(0.5) * 10 ** (0.4 * np.sin(2 * np.pi * time / random.uniform(2.5, 3.5)))
    return coloured(0.2)
