"""Synthetic noise for data augmentation. Each kind is a function from a random generator to four seconds at 16 kHz."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxasr.data._augment.channels import coloured, log_uniform, reverberated

RATE = 16000
LENGTH = 4 * RATE
_TIME = np.arange(LENGTH) / RATE

Random = np.random.Generator


def unit(samples: ArrayLike) -> np.ndarray:
    return np.asarray(samples / (np.asarray(samples).std() + 1e-9), np.float32)


def placed(make: Callable[[Random], np.ndarray], random: Random) -> np.ndarray:
    samples = unit(make(random)) + field(random, 0) * log_uniform(random, 1e-3, 0.2)
    samples = reverberated(samples, random, RATE, direct=(-8, 10)) if random.random() < 0.5 else samples
    return unit(coloured(samples, random, RATE, 5))


def _smooth(random: Random, per_second: float) -> np.ndarray:
    knots = random.normal(size=round(per_second * _TIME[-1]) + 2)
    return np.interp(np.linspace(0, len(knots) - 1, LENGTH), np.arange(len(knots)), knots)


def field(random: Random, depth: float | None = None) -> np.ndarray:
    """Coloured noise whose spectrum wanders by `depth` dB, as wind, water and traffic do."""
    noise = scipy.signal.lfilter([1], [1, -random.choice([0, 0.7, 0.9, 0.97, 0.995])], random.normal(size=LENGTH))
    if depth := random.uniform(0, 7) if depth is None else depth:
        swells = [10 ** (depth * _smooth(random, log_uniform(random, 0.3, 10)) / 20) for _ in range(3)]
        noise = sum(unit(coloured(np.roll(noise, 9000 * n), random, RATE, 10)) * one for n, one in enumerate(swells))
    return unit(noise)


def _impact(random: Random) -> np.ndarray:
    """A burst that rings at a few frequencies: a knock, a click, a hammer or a plate."""
    decay = log_uniform(random, 0.003, 0.15)
    time = _TIME[: round(6 * decay * RATE)]
    centre = log_uniform(random, 80, 4000)
    modes = (centre * np.exp(random.normal(0, 0.6, random.integers(1, 9)))).clip(30, 7800)
    ring = sum(np.sin(2 * np.pi * one * time) * np.exp(-time / decay / random.uniform(0.3, 1)) for one in modes)
    burst = coloured(random.normal(size=len(time)), random, RATE, 8) * np.exp(-time / decay / random.uniform(0.2, 1))
    return unit(ring) * random.random() + unit(burst) * random.random()


def impacts(random: Random) -> np.ndarray:
    total, sounds = np.zeros(2 * LENGTH), [_impact(random) for _ in range(random.integers(1, 6))]
    period, jitter, time = log_uniform(random, 0.04, 1.5), random.choice([0.02, 0.9]), 0.0
    while (start := round(time * RATE)) < LENGTH:
        sound = sounds[random.integers(len(sounds))]
        total[start : start + len(sound)] += sound * np.exp(random.normal(0, 0.1 + jitter / 2))
        time += period * np.exp(random.normal(0, jitter))
    return total[:LENGTH]


def _harmonics(random: Random, pitch: np.ndarray, most: int) -> np.ndarray:
    """One period of random harmonics, played at a pitch that may change."""
    count = max(min(most, int(7500 / pitch.max())), 1)
    sizes = np.arange(1, count + 1) ** -random.uniform(0, 2) * np.exp(random.normal(0, 0.8, count))
    period = np.fft.irfft(np.r_[0, sizes * np.exp(2j * np.pi * random.random(count))], 8192)
    return unit(period[(np.cumsum(pitch) / RATE * len(period)).astype(int) % len(period)])


def engine(random: Random) -> np.ndarray:
    wander = log_uniform(random, 0.001, 0.2) * _smooth(random, log_uniform(random, 0.3, 3))
    pitch = log_uniform(random, 15, 500) * np.exp(wander + random.uniform(0, 0.02) * _smooth(random, 80))
    beat = 1 + random.random() ** 2 * np.sin(2 * np.pi * log_uniform(random, 1, 40) * _TIME)
    return _harmonics(random, pitch, 150) + field(random) * beat * log_uniform(random, 0.05, 3)


def _gate(random: Random, on: float, off: float) -> np.ndarray:
    steady = random.random() < 0.5
    lengths = np.tile([on, off], 120) * np.exp(random.normal(0, 0.01 if steady else 0.5, 240))
    gate = 1.0 - np.searchsorted(np.cumsum(lengths), _TIME) % 2
    return np.asarray(scipy.ndimage.uniform_filter1d(gate, round(log_uniform(random, 10, 1200))))


def tones(random: Random) -> np.ndarray:
    """Beeps, dial tones, alarms and sirens."""
    sweep = (random.random() < 0.35) * random.uniform(0, 0.4) * np.sin(2 * np.pi * log_uniform(random, 0.2, 12) * _TIME)
    pitches = (log_uniform(random, 150, 3800) * np.exp(sweep) for _ in range(random.integers(1, 3)))
    tone = sum(_harmonics(random, pitch, random.choice([1, 1, 3, 12])) for pitch in pitches)
    return tone * _gate(random, log_uniform(random, 0.05, 3), log_uniform(random, 0.05, 1))


def calls(random: Random) -> np.ndarray:
    """Animals, birds and squeaks: rough, gliding harmonics, mostly above the pitch of speech."""
    glide = random.uniform(0.03, 0.3) * _smooth(random, log_uniform(random, 2, 25))
    pitch = log_uniform(random, 380, 3500) * np.exp(glide + random.uniform(0, 0.08) * _smooth(random, 300))
    call = _harmonics(random, pitch, 20) + unit(coloured(field(random, 0), random, RATE, 10)) * random.random() ** 2
    return call * _gate(random, log_uniform(random, 0.06, 1.2), log_uniform(random, 0.1, 1))


def music(random: Random) -> np.ndarray:
    total, beat = np.zeros(2 * LENGTH), log_uniform(random, 0.12, 0.6)
    for _voice in range(random.integers(1, 5)):
        root, decay, timbre, start = (
            log_uniform(random, 55, 700),
            log_uniform(random, 0.1, 4),
            random.integers(2**31),
            0,
        )
        while start < LENGTH:
            time = _TIME[: round(beat * random.choice([1, 1, 2, 4]) * RATE)]
            pitch = np.full(len(time), root * 2 ** (random.choice([0, 2, 4, 5, 7, 9, 11, 12]) / 12))
            envelope = np.exp(-time / decay) * np.minimum(1, 100 * np.minimum(time, time[::-1]))
            total[start : start + len(time)] += _harmonics(np.random.default_rng(timbre), pitch, 20) * envelope
            start += len(time)
    return unit(total[:LENGTH]) + unit(impacts(random)) * random.random() ** 2
