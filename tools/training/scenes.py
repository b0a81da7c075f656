"""An excerpt of labelled speech, and the same in another voice, room, noise and microphone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr

from jaxasr.data._augment.channels import log_uniform, reverberated
from training import noises
from training.channels import recorded
from training.corpora import NARROW
from training.labels import PAUSE, PHONES

_OBSTRUENTS = [PHONES.index(phone) for phone in ("F", "TH", "S", "Z", "V", "T", "K")]

Random = np.random.Generator


class Scene(NamedTuple):
    samples: np.ndarray
    states: np.ndarray
    phones: np.ndarray
    rate: int = NARROW

    @property
    def hop(self) -> int:
        return self.rate // 100

    def between(self, first: int, last: int) -> "Scene":
        frames = slice(first, last)
        return Scene(
            self.samples[first * self.hop : last * self.hop], self.states[frames], self.phones[frames], self.rate
        )

    def padded(self, before: int, after: int) -> "Scene":
        samples = np.pad(self.samples, (before * self.hop, after * self.hop))
        states = np.pad(self.states, (before, after), constant_values=PAUSE)
        return Scene(samples, states, np.pad(self.phones, (before, after)), self.rate)


def joined(scenes: Sequence[Scene]) -> Scene:
    samples, states, phones = map(np.concatenate, zip(*(scene[:3] for scene in scenes), strict=True))
    return Scene(samples, states, phones, scenes[0].rate)


def at_speed(scene: Scene, speed: float) -> Scene:
    """Resampling moves the formants and the pitch. The speech gets unit level."""
    samples, hop = soxr.resample(scene.samples, scene.rate * speed, scene.rate, "LQ"), scene.hop
    frames = np.minimum((np.arange(len(samples) // hop) + 0.5) * speed, len(scene.states) - 1).astype(int)
    spoken = scene.samples.reshape(-1, hop)[scene.states != PAUSE]
    level = np.sqrt(np.mean(spoken**2)) + 0.1 * scene.samples.std() + 1e-9
    return Scene(samples[: len(frames) * hop] / level, scene.states[frames], scene.phones[frames], scene.rate)


def gated(scene: Scene, random: Random) -> Scene:
    """Weak sounds are lost, as to a noise gate, to a dull microphone, or to a clip that was trimmed too tightly."""
    hops = scene.samples.reshape(-1, scene.hop)
    level = 10 * np.log10(np.convolve(hops.var(1), [0.25, 0.5, 0.25])[1:-1] + 1e-9)
    if (chance := random.random()) < 0.25:
        audible = np.flatnonzero(level > level.max() - random.uniform(12, 35))
        return scene.between(audible[0], audible[-1] + 1) if audible[-1] - audible[0] >= 14 else scene
    if chance < 0.4:
        gains = np.clip(level - level.max() + random.uniform(12, 30), -25, 0) * random.uniform(0.5, 2)
    else:
        gains = -np.isin(scene.phones // 3, _OBSTRUENTS).astype(int) * random.uniform(3, 25) * (chance < 0.65)
    gains = np.interp(np.arange(hops.size) / scene.hop - 0.5, np.arange(len(hops)), 10 ** (gains / 20))
    return scene._replace(samples=np.float32(scene.samples * gains))


def heard(scene: Scene, random: Random, *, events: float, loudest: float, snrs: tuple[float, float] = (0, 25)) -> Scene:
    """Speech has unit level. With probability `events`, a pause has a sound of up to `loudest` dB above it."""
    rate = scene.rate
    samples = reverberated(scene.samples, random, rate) if random.random() < 0.35 else scene.samples
    if (chance := random.random()) < 0.62 or not samples.any():
        samples = samples + noises.background(random, len(samples), rate) * 10 ** (-random.uniform(*snrs) / 20)
    elif chance < 0.93:
        samples = samples + noises.segment(random, len(samples), rate, "field") * 10 ** (-random.uniform(25, 60) / 20)
    if random.random() < events and len(pause := _a_pause(scene.states, scene.hop, random)):
        event = noises.segment(random, len(pause), rate, random.choice(["impacts", "impacts", "tones", "recorded"]))
        samples = samples.copy()
        samples[pause] += event / (event.std() + 1e-6) * 10 ** (random.uniform(-20, loudest) / 20)
    return scene._replace(samples=recorded(samples, random, rate))


def nothing(frames: int, rate: int = NARROW) -> Scene:
    return Scene(np.zeros(0, np.float32), np.zeros(0, np.int16), np.zeros(0, np.int16), rate).padded(0, frames)


def _a_pause(states: np.ndarray, hop: int, random: Random) -> np.ndarray:
    """The samples of some of the pause at one end."""
    spoken = np.flatnonzero(states != PAUSE) if (states != PAUSE).any() else [len(states), -1]
    first, last = (0, spoken[0] - 3) if random.random() < 0.5 else (spoken[-1] + 4, len(states))
    if (length := min(round(log_uniform(random, 5, 150)), last - first)) < 3:
        return np.zeros(0, int)
    return np.arange(length * hop) + hop * random.integers(first, last - length + 1)
