"""Levels of speech and noise, and mixing at a signal-to-noise ratio. Levels are in dB below full scale."""

import numpy as np
import scipy  # Its submodules load on first use, which keeps the command line quick.

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.data._noise import NoiseSource, without_silence
from jaxasr.io import PCM_SCALE, resample

SPEECH_LEVEL = -30.0  # Leaves room for impulsive noise at 0 dB SNR.
_TIME_CONSTANT, _HANGOVER, _MARGIN = 0.03, 0.2, 15.9
_CEILING = 1 - 2 / PCM_SCALE  # Speech and noise may each be rounded up by half a step.


def active_level(samples: np.ndarray, rate: int) -> float:
    """The active speech level, by method B of ITU-T P.56. A full-scale square wave has 0 dB.

    The thresholds are 1 dB apart and relative to the signal, so that a gain moves the level by just that gain.
    """
    samples = np.asarray(samples)
    overall = rms_level(samples, "the speech")
    pole = np.exp(-1 / (rate * _TIME_CONSTANT))
    envelope = scipy.signal.lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], np.abs(samples))
    span = round(_HANGOVER * rate) + 1
    held = np.sort(scipy.ndimage.maximum_filter1d(envelope, span, mode="constant", origin=(span - 1) // 2))
    thresholds = overall - _MARGIN + np.arange(-1, 80)
    active = len(held) - np.searchsorted(held, 10 ** (thresholds / 20))
    levels = overall + 10 * np.log10(len(held) / active[active > 0])
    excess = levels - thresholds[active > 0] - _MARGIN
    if not (excess <= 0).any():
        raise InputError("the speech is too short or too impulsive to have a P.56 active level; use a longer clip")
    above = int(np.argmax(excess <= 0))
    return float(np.interp(0, excess[[above, above - 1]], levels[[above, above - 1]]))


def rms_level(samples: np.ndarray, name: str) -> float:
    if np.ndim(samples) != 1 or not np.issubdtype(samples.dtype, np.floating):
        raise InputError(f"{name} must be one channel of floats in ±1; pick a channel, and divide integers by 32768")
    require_finite(name, samples)
    if not samples.any():
        raise InputError(f"{name} is digital silence, which has no level; use another recording")
    return float(10 * np.log10(np.mean(np.square(samples, dtype=np.float64))))


def mix(speech: np.ndarray, noise: np.ndarray, snr: float, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Scale the noise to lie `snr` dB under the active speech level. Returns the speech and noise to add.

    If their sum would clip, both are turned down.
    """
    return mix_at(speech, noise, active_level(speech, rate) - snr)


def add_noise(speech: Frames, noise: Frames, snr: float, seed: int = 0) -> Frames:
    """`mix` for waveforms of any rates and lengths. `seed` picks the stretch of noise; a short one repeats."""
    samples, rate = speech.unpadded(), round(speech.rate)
    rms_level(whole := resample(noise, rate).unpadded(), "the noise")
    clip = audible if len(audible := without_silence(whole, rate)) else whole
    own, added = mix(samples, NoiseSource([clip]).draw(np.random.default_rng(seed), len(samples)), snr, rate)
    return waveform(own + added, rate)


def mix_at(speech: np.ndarray, noise: np.ndarray, noise_level: float) -> tuple[np.ndarray, np.ndarray]:
    speech, noise = np.asarray(speech), np.asarray(noise)
    if speech.shape != noise.shape:
        raise InputError(f"the speech has shape {speech.shape} and the noise {noise.shape}; cut or repeat the noise")
    require_range("the noise level that the SNR asks for (in dB)", noise_level, -400, 400)
    noise = noise * 10 ** ((noise_level - rms_level(noise, "the noise")) / 20)
    gain = headroom(speech + noise)
    return speech * gain, noise * gain


def headroom(samples: np.ndarray) -> float:
    """The gain, at most one, that keeps these samples from clipping."""
    return min(1.0, _CEILING / float(np.abs(samples).max()))


def at_speech_level(samples: np.ndarray, rate: int) -> np.ndarray:
    """Without its DC offset, at the tasks' one active level, or as near as it can come without clipping."""
    samples = samples - samples.mean()
    gain = 10 ** ((SPEECH_LEVEL - active_level(samples, rate)) / 20)
    return samples * min(gain, _CEILING / float(np.abs(samples).max()))


def on_pcm_grid(samples: np.ndarray) -> np.ndarray:
    """Rounded to 16 bits, so that exported audio is exactly what the systems heard."""
    return (np.rint(samples * PCM_SCALE) / PCM_SCALE).astype(np.float32)
