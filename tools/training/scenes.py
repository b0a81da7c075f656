"""A fresh example at 8 kHz: an excerpt of labelled speech, in another voice, room, noise and microphone."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import soxr

from jaxasr.data._channels import log_uniform, reverberated
from training import noises
from training.channels import recorded
from training.corpora import NARROW
from training.labels import DIGITS, HOP, OTHER, PAUSE, PHONES, SILENCE_STATES, Labelled, labelled
from training.splicing import spliced

_OBSTRUENTS = [PHONES.index(phone) for phone in ("F", "TH", "S", "Z", "V", "T", "K")]

Random = np.random.Generator
Shares = Mapping[tuple[str, str], float]
"""How often an excerpt is from each corpus, and around `digits` or `other` speech."""


class Scene(NamedTuple):
    samples: np.ndarray
    states: np.ndarray
    phones: np.ndarray

    def between(self, first: int, last: int) -> "Scene":
        return Scene(self.samples[first * HOP : last * HOP], self.states[first:last], self.phones[first:last])

    def padded(self, before: int, after: int) -> "Scene":
        states = np.pad(self.states, (before, after), constant_values=PAUSE)
        return Scene(np.pad(self.samples, (before * HOP, after * HOP)), states, np.pad(self.phones, (before, after)))


def joined(scenes: Sequence[Scene]) -> Scene:
    return Scene(*map(np.concatenate, zip(*scenes, strict=True)))


def excerpt(random: Random, shares: Shares) -> Scene:
    """Resampling moves the formants and the pitch, up to those of a child."""
    chances = np.array(list(shares.values()))
    corpus, kind = list(shares)[random.choice(len(shares), p=chances / chances.sum())]
    places = _places(corpus, kind)
    places = places[random.integers(len(places))]
    alone = corpus in ("FSDD", "spliced")
    count = random.choice([1, 1, 2, 3, 4]) if alone else 1
    chosen = [places[index] for index in random.integers(len(places), size=count)]
    parts = [Scene(*place[0][:3]) if alone else _around(*place, random, kind) for place in chosen]
    whole = joined([one.padded(0, round(random.exponential(10)) * (count > 1)) for one in parts])
    speed = random.uniform(0.88, 1.16) if random.random() < 0.65 else random.uniform(1.1, 1.4)
    samples = soxr.resample(whole.samples, NARROW * speed, NARROW, "LQ")
    frames = np.minimum((np.arange(len(samples) // HOP) + 0.5) * speed, len(whole.states) - 1).astype(int)
    level = (
        np.sqrt(np.mean(whole.samples.reshape(-1, HOP)[whole.states != PAUSE] ** 2)) + 0.1 * whole.samples.std() + 1e-9
    )
    return Scene(samples[: len(frames) * HOP] / level, whole.states[frames], whole.phones[frames])


def gated(scene: Scene, random: Random) -> Scene:
    """Weak sounds are lost, as to a noise gate, to a dull microphone, or to a clip that was trimmed too tightly."""
    hops = scene.samples.reshape(-1, HOP)
    level = 10 * np.log10(np.convolve(hops.var(1), [0.25, 0.5, 0.25])[1:-1] + 1e-9)
    if (chance := random.random()) < 0.25:
        audible = np.flatnonzero(level > level.max() - random.uniform(12, 35))
        return scene.between(audible[0], audible[-1] + 1) if audible[-1] - audible[0] >= 14 else scene
    if chance < 0.4:
        gains = np.clip(level - level.max() + random.uniform(12, 30), -25, 0) * random.uniform(0.5, 2)
    else:
        gains = -np.isin(scene.phones // 3, _OBSTRUENTS).astype(int) * random.uniform(3, 25) * (chance < 0.65)
    gains = np.interp(np.arange(hops.size) / HOP - 0.5, np.arange(len(hops)), 10 ** (gains / 20))
    return scene._replace(samples=np.float32(scene.samples * gains))


def heard(scene: Scene, random: Random, *, events: float, loudest: float) -> Scene:
    """Speech has unit level. With probability `events`, a pause has a sound of up to `loudest` dB above it."""
    samples = reverberated(scene.samples, random, NARROW) if random.random() < 0.35 else scene.samples
    if (chance := random.random()) < 0.62 or not samples.any():
        samples = samples + noises.background(random, len(samples), NARROW) * 10 ** (-random.uniform(0, 25) / 20)
    elif chance < 0.93:
        samples = samples + noises.segment(random, len(samples), NARROW, "field") * 10 ** (-random.uniform(25, 60) / 20)
    if random.random() < events and len(pause := _a_pause(scene.states, random)):
        event = noises.segment(random, len(pause), NARROW, random.choice(["impacts", "impacts", "tones", "recorded"]))
        samples = samples.copy()
        samples[pause] += event / (event.std() + 1e-6) * 10 ** (random.uniform(-20, loudest) / 20)
    return scene._replace(samples=recorded(samples, random, NARROW))


def nothing(frames: int) -> Scene:
    return Scene(np.zeros(0, np.float32), *np.zeros((2, 0), np.int16)).padded(0, frames)


def _a_pause(states: np.ndarray, random: Random) -> np.ndarray:
    """The samples of some of the pause at one end."""
    spoken = np.flatnonzero(states != PAUSE) if (states != PAUSE).any() else [len(states), -1]
    first, last = (0, spoken[0] - 3) if random.random() < 0.5 else (spoken[-1] + 4, len(states))
    if (length := min(round(log_uniform(random, 5, 150)), last - first)) < 3:
        return np.zeros(0, int)
    return np.arange(length * HOP) + HOP * random.integers(first, last - length + 1)


def _around(clip: Labelled, bounds: np.ndarray, unit: int, random: Random, kind: str) -> Scene:
    before, after = random.integers(0, 5, 2) * (kind == "other" or random.random() < 0.55)
    start, end = bounds[max(unit - before, 0)], bounds[min(unit + 1 + after, len(bounds) - 1)]
    start -= np.cumprod(clip.states[:start][::-1][: random.integers(30)] == PAUSE).sum()
    end += np.cumprod(clip.states[end:][: random.integers(5, 30)] == PAUSE).sum()
    return Scene(*clip[:3]).between(start, end)


@functools.cache
def _places(corpus: str, kind: str) -> list[list[tuple[Labelled, np.ndarray, int]]]:
    """By speaker, each unit of that kind, with its clip and the bounds of all the clip's units."""
    splits = ["train"] if corpus in ("synthetic", "LibriSpeech") else ["train", "dev"]
    clips = spliced() if corpus == "spliced" else [clip for split in splits for clip in labelled(corpus, split)]
    found: dict[str, list[tuple[Labelled, np.ndarray, int]]] = {}
    for clip in filter(_is_well_aligned, clips):
        bounds = _bounds(clip)
        for unit, state in enumerate(clip.states[bounds[:-1]].tolist()):
            if (state == OTHER) if kind == "other" else (SILENCE_STATES <= state < OTHER):
                found.setdefault(clip.speaker, []).append((clip, bounds, unit))
    return [places for places in found.values() for _ in range(int(np.ceil(len(places) ** 0.5)))]


def _is_well_aligned(clip: Labelled) -> bool:
    power, spoken = clip.samples.reshape(-1, HOP).var(1), clip.states != PAUSE
    return (
        spoken.any()
        and (power[spoken] < 1e-5 * power.max()).mean() < 0.3
        and spoken[power > 0.05 * power.max()].mean() > 0.9
    )


def _bounds(clip: Labelled) -> np.ndarray:
    """A unit is a digit, a pause, or four phones of other speech."""
    words = np.where(
        clip.states < SILENCE_STATES, clip.states - 9, (clip.states - SILENCE_STATES) // DIGITS.states_per_word
    )
    starts = np.r_[True, (np.diff(words) != 0) | (np.diff(clip.states) < 0)]
    phones = np.flatnonzero((np.diff(clip.phones // 3, prepend=0) != 0) & (clip.states == OTHER))
    return np.unique(np.r_[np.flatnonzero(starts), phones[::4], len(starts)])
