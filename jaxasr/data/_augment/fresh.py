"""Data augmentation: an endless supply of new noisy copies of a task's training speech."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import soxr

from jaxasr.core._checks import require_range
from jaxasr.core._sampling import seeded
from jaxasr.data._augment import sounds
from jaxasr.data._augment.channels import coloured, log_uniform
from jaxasr.data._augment.levels import mix_at
from jaxasr.data._augment.noise import NoiseSource
from jaxasr.data._augment.sounds import Random, unit
from jaxasr.data._tasks.task import Task
from jaxasr.data._utterance import Condition, Utterance

_CLIPS = {
    sounds.field: 160,
    sounds.impacts: 130,
    sounds.engine: 60,
    sounds.tones: 15,
    sounds.calls: 15,
    sounds.music: 20,
}
_LAYERS = 0.6, 0.3, 0.1  # The probabilities of one, two and three noises at once.
_NOISE_SPEEDS, _NOISE_CHANNEL = (0.7, 1.4), 5.0
_QUIET_SNR = 60.0


def fresh_copies(
    task: Task,
    seed: int = 0,
    *,
    snrs: tuple[float, float] = (-4, 18),
    speeds: tuple[float, float] = (0.87, 1.15),
    channel: float = 3.0,
    synthetic: float = 0.35,
    quiet: float = 0.12,
) -> Iterator[Utterance]:
    """Yield the training utterances without end, each time at another speed, through another channel and in new noise.

    The noise is a sum of one to three sounds. Each is one of the task's training noises, at a random speed and through
    a random channel, or is synthetic: wind and water, impacts, engines, tones, calls and music. No development or test
    noise is used. Each pass takes the utterances in a new order, and a copy keeps its original's `id`.

    Args:
        task: The speech and the noise. If it has no training noise, all the noise is synthetic.
        seed: Fixes every draw, together with the task's seed.
        snrs: The least and the greatest SNR in dB.
        speeds: The least and the greatest factor on the speed of the speech, which also shifts pitch and formants.
        channel: The standard deviation in dB of a smooth random frequency response, which the speech passes.
        synthetic: The share of the sounds that are synthetic.
        quiet: The share of the copies that have almost no noise.

    Example:
        >>> task = data.synthetic_digits()
        >>> copy = next(data.fresh_copies(task, snrs=(5, 5), quiet=0))
        >>> copy.condition.snr, copy.clean.shape == copy.noise.shape
        (5.0, True)
    """
    require_range("the SNRs (in dB)", snrs, -100, 100)
    require_range("speeds", speeds, 0.5, 2)
    require_range("channel", channel, 0)
    require_range("the shares of synthetic sounds and of quiet copies", (synthetic, quiet), 0, 1)
    speech, random = task.utterances("train"), seeded(task.seed, "fresh copies", str(seed))
    sources = [source for (split, _), source in task._noises.items() if split == "train"]
    noise_of = functools.partial(_noise, sources, synthetic if sources else 1, task.rate)

    def copy(utterance: Utterance) -> Utterance:
        speed, own_seed = log_uniform(random, *sorted(speeds)), random.integers(2**63)
        snr = _QUIET_SNR if random.random() < quiet else random.uniform(min(snrs), max(snrs))
        length = max(round(utterance.seconds * task.rate / speed), 1)

        def mixed() -> tuple[np.ndarray, np.ndarray]:
            own, clean = np.random.default_rng(own_seed), utterance.clean
            changed = coloured(_resampled(clean, speed, length), own, task.rate, channel)
            return mix_at(unit(changed) * clean.std(), noise_of(own, length), utterance._level - snr)

        lazy_audio = utterance._lazy_audio
        parts: Any = mixed() if lazy_audio is None else lazy_audio._replace(length=length).parts(mixed, 2)
        return dataclasses.replace(utterance, clean=parts[0], noise=parts[1], condition=Condition("fresh", "mix", snr))

    return (copy(speech[index]) for _ in itertools.count() for index in random.permutation(len(speech)))


def _noise(sources: Sequence[NoiseSource], synthetic: float, rate: int, random: Random, length: int) -> np.ndarray:
    def sound() -> np.ndarray:
        if random.random() < synthetic:
            clip = _synthetic(int(random.integers(sum(_CLIPS.values()))), rate)
            return np.resize(np.roll(clip, random.integers(len(clip))), length)
        speed = log_uniform(random, *_NOISE_SPEEDS) ** random.random()
        drawn = sources[int(random.integers(len(sources)))].draw(random, int(length * speed) + 1)
        return unit(coloured(_resampled(drawn, speed, length), random, rate, _NOISE_CHANNEL * random.random()))

    layers = 1 + random.choice(len(_LAYERS), p=_LAYERS)
    total = np.sum([10 ** -random.uniform(0, 0.7) * sound() for _ in range(layers)], axis=0)
    return np.asarray(total + 1e-4 * random.standard_normal(length, np.float32))  # A short stretch may be silent.


@functools.cache
def _synthetic(number: int, rate: int) -> np.ndarray:
    kind = list(_CLIPS)[np.searchsorted(np.cumsum(list(_CLIPS.values())), number, side="right")]
    return unit(soxr.resample(sounds.placed(kind, seeded(0, "synthetic noise", str(number))), sounds.RATE, rate))


def _resampled(samples: np.ndarray, speed: float, length: int) -> np.ndarray:
    return np.resize(samples if speed == 1 else soxr.resample(samples, speed, 1, "MQ"), length)
