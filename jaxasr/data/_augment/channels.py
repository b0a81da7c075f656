"""Random microphones and rooms, for data augmentation."""

import numpy as np
import scipy


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def coloured(samples: np.ndarray, random: np.random.Generator, rate: int, depth: float) -> np.ndarray:
    """Through a random smooth response of about `depth` dB."""
    size = scipy.fft.next_fast_len(len(samples) + 256, real=True)
    knots = np.linspace(0, np.log1p(rate / 600), random.integers(3, 14))
    gains = 10 ** (random.normal(0, depth, len(knots)) / 20)
    response = np.interp(np.linspace(0, rate / 2, size // 2 + 1), 300 * np.expm1(knots), gains).astype(np.float32)
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(samples, size) * response, size)[: len(samples)])


def reverberated(
    samples: np.ndarray, random: np.random.Generator, rate: int, direct: tuple[float, float] = (-2, 15)
) -> np.ndarray:
    """In a synthetic room: the direct sound, early reflections, and a tail that is `direct` dB weaker."""
    length = round(log_uniform(random, 0.12, 0.8) * rate)
    tail = random.normal(size=length) * np.where(random.random(length) < np.arange(length) / (0.05 * rate), 1, 0)
    tail = coloured(tail, random, rate, 3) * np.logspace(0, -3, length)
    tail *= 10 ** (-random.uniform(*direct) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return np.asarray(scipy.signal.fftconvolve(samples, tail.astype(np.float32))[: len(samples)])
