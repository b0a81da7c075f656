"""What a microphone and a codec do to a sound."""

import io

import numpy as np
import scipy.fft
import scipy.signal
import soundfile

from jaxasr.data._augment.channels import coloured, log_uniform

_CODECS = ("WAV", "GSM610"), ("WAV", "GSM610"), ("WAV", "ULAW"), ("WAV", "IMA_ADPCM"), ("OGG", "VORBIS")


def band_limited(samples: np.ndarray, random: np.random.Generator, rate: int) -> np.ndarray:
    """As by a telephone line or a small microphone."""
    size = scipy.fft.next_fast_len(len(samples) + 256, real=True)
    hertz = np.linspace(1, rate / 2, size // 2 + 1, dtype=np.float32)
    low, high = log_uniform(random, 60, 450), random.uniform(2800, 4200)
    response = 1 / (1 + (low / hertz) ** 4) / (1 + (hertz / high) ** 24)
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(samples, size) * response, size)[: len(samples)])


def coded(samples: np.ndarray, random: np.random.Generator, rate: int) -> np.ndarray:
    (container, codec), file = _CODECS[random.integers(len(_CODECS))], io.BytesIO()
    scale = log_uniform(random, 0.05, 0.9) / (np.abs(samples).max() + 1e-9)
    soundfile.write(file, samples * scale, rate, codec, format=container)
    file.seek(0)
    return np.resize(soundfile.read(file, len(samples), dtype="float32")[0], len(samples)) / scale


def recorded(samples: np.ndarray, random: np.random.Generator, rate: int) -> np.ndarray:
    """Through a random microphone, which may clip, and now and then through a codec."""
    samples = coloured(samples, random, rate, random.uniform(0, 6))
    samples = band_limited(samples, random, rate) if random.random() < 0.3 else samples
    if random.random() < 0.08:
        samples = np.clip(samples, *np.array([-1, 1]) * random.uniform(0.15, 0.7) * np.abs(samples).max())
    return np.asarray(coded(samples, random, rate) if random.random() < 0.12 else samples, np.float32)
