"""Noise to train on: seven minutes of recordings at many speeds, babble, and synthetic sounds.

The noises of the benchmark's sets B and N are never used, nor are ESC-10's development and test folds.
"""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soxr

from jaxasr import io
from jaxasr.core._sampling import seeded
from jaxasr.data._augment import sounds
from jaxasr.data._augment.channels import coloured, log_uniform, reverberated
from jaxasr.data._augment.noise import without_silence
from jaxasr.data._augment.sounds import LENGTH, Random, unit
from jaxasr.data._tasks.recordings import FOLDS
from jaxasr.io.files import data_folder
from training import corpora
from training.corpora import WIDE
from training.keeping import kept

_CLASSES = "Rain", "Helicopter", "Chainsaw", "Baby cry", "Clock tick", "Fire crackling"


@kept
def pool(rate: int) -> dict[str, np.ndarray]:
    """For each kind, clips of four seconds with unit variance."""
    if rate != WIDE:
        return {
            kind: np.array([unit(soxr.resample(one, WIDE, rate)) for one in clips])
            for kind, clips in pool(WIDE).items()
        }
    return {
        kind: np.array([sounds.placed(make, seeded(0, kind, str(number))) for number in range(count)])
        for kind, (make, count) in _KINDS.items()
    }


def background(random: Random, length: int, rate: int) -> np.ndarray:
    """One to three kinds at once, with unit variance."""
    counts = np.array([count for _, count in _KINDS.values()])
    kinds = random.choice(list(_KINDS), random.choice([1, 2, 3], p=[0.4, 0.4, 0.2]), p=counts / counts.sum())
    return unit(sum(10 ** -random.uniform(0, 0.7) * segment(random, length, rate, kind) for kind in kinds))


def segment(random: Random, length: int, rate: int, kind: str) -> np.ndarray:
    clips = pool(rate)[kind]
    clip = np.roll(clips[random.integers(len(clips))], random.integers(clips.shape[1]))
    return np.resize(clip, length)


def voiced(random: Random, length: int, rate: int) -> np.ndarray:
    """What is most like speech: a baby's cries, slowed towards an adult's pitch too, and other calls."""
    if (chance := random.random()) > 0.75:
        return segment(random, length, rate, "calls")
    clips = _recordings("Baby cry" if chance < 0.6 else "Chainsaw")
    clip, speed = clips[random.integers(len(clips))], log_uniform(random, 0.45, 1.35)
    clip = np.resize(np.roll(clip, random.integers(len(clip))), round(length * speed * 2 * WIDE / rate) + 8)
    clip = soxr.resample(clip, 2 * WIDE * speed, rate, "LQ")[:length][:: -1 if random.random() < 0.25 else 1]
    return unit(coloured(clip, random, rate, 7))


@functools.cache
def _recordings(*classes: str) -> list[np.ndarray]:
    folder = Path(data_folder(None), "esc10")
    paths = (path for name in classes or _CLASSES for path in sorted(folder.glob(f"* - {name}/{FOLDS['train']}-*.ogg")))
    return [without_silence(io.read_audio(path, 2 * WIDE).unpadded(), 2 * WIDE) for path in paths]


def _recorded(random: Random) -> np.ndarray:
    clip = _recordings()[random.integers(len(_recordings()))][:: -1 if random.random() < 0.15 else 1]
    clip = soxr.resample(clip, 2 * WIDE * log_uniform(random, 0.35, 2.2), WIDE)
    return np.resize(np.roll(clip, random.integers(len(clip))), LENGTH)


@functools.cache
def _talkers() -> list[np.ndarray]:
    return [clip.samples for clip in corpora.librispeech("train", WIDE) if len(clip.samples) > 2 * LENGTH]


def _babble(random: Random) -> np.ndarray:
    total, speed = np.zeros(round(1.25 * LENGTH)), random.uniform(0.85, 1.2)
    for index in random.choice(len(_talkers()), round(log_uniform(random, 4, 20))):
        start = random.integers(len(_talkers()[index]) - len(total))
        total += unit(_talkers()[index][start : start + len(total)]) * random.uniform(0.6, 1)
    total = soxr.resample(total, WIDE * speed, WIDE)[:LENGTH]
    return reverberated(total, random, WIDE, direct=(-12, 5)) if random.random() < 0.6 else total


_KINDS: dict[str, tuple[Callable[[Random], np.ndarray], int]] = {
    "recorded": (_recorded, 1000),
    "babble": (_babble, 550),
    "field": (sounds.field, 550),
    "impacts": (sounds.impacts, 450),
    "engine": (sounds.engine, 250),
    "tones": (sounds.tones, 150),
    "calls": (sounds.calls, 150),
    "music": (sounds.music, 150),
}
"""Each kind's maker, and its number of clips."""
