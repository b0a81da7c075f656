"""Speech and noise levels, and mixing at a signal-to-noise ratio. Levels are in dB relative to full scale."""

import numpy as np
import scipy  # Its submodules load on first use, which keeps the command line quick.

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames, waveform
from jaxasr.data._augment.noise import NoiseSource, without_silence
from jaxasr.io import PCM_SCALE, Sound, downmix, resample

SPEECH_LEVEL = -30.0  # Leaves room for impulsive noise at 0 dB SNR.
_TIME_CONSTANT, _HANGOVER, _MARGIN = 0.03, 0.2, 15.9
_SUBSONIC, _NEGLIGIBLE = 20, 0.05  # Hz and dB.
_CEILING = 1 - 2 / PCM_SCALE  # Speech and noise may each be rounded up by half a step.


def active_level(samples: np.ndarray, rate: int) -> float:
    """Measure the active speech level, by method B of ITU-T P.56.

    The thresholds are 1 dB apart and relative to the signal, so that a gain moves the level by exactly that gain.
    A short word's envelope may never come within the margin of its level. The threshold that comes nearest
    then counts, and the word is taken to last at least as long as the hangover.

    Args:
        samples: A waveform of floats in ±1, of shape (samples,).
        rate: The sample rate in Hz.

    Returns:
        The level in dB, where a full-scale square wave has 0 dB.

    Example:
        >>> tone = np.sin(np.arange(80000.0))
        >>> round(data.active_level(tone, 8000)), round(data.active_level(tone / 10, 8000))
        (-3, -23)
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
    if not len(excess):
        raise InputError("the speech is too short to have a P.56 active level; use a longer clip")
    if not (excess <= 0).any():
        return float(min(levels[excess.argmin()], overall + 10 * np.log10(max(len(held) / span, 1))))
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
    """Scale noise so that its RMS level lies `snr` dB below the active level of the speech.

    A cheap sound card adds a DC offset and a slow drift, which are neither speech nor noise. Speech that has them is
    therefore measured above 20 Hz, and the noise loses its mean.

    Args:
        speech: A waveform of floats in ±1, of shape (samples,).
        noise: A waveform of the same shape, at any level.
        snr: The signal-to-noise ratio in dB.
        rate: The sample rate of both, in Hz.

    Returns:
        The speech and the noise, to be added. If their sum would clip, both are attenuated by the same gain.

    Example:
        >>> tone, hiss = 0.1 * np.sin(np.arange(80000.0)), np.random.default_rng(0).normal(size=80000)
        >>> speech, noise = data.mix(tone, hiss, 10, 8000)
        >>> round(10 * np.log10(speech.var() / noise.var()))
        10
    """
    speech, noise = np.asarray(speech), np.asarray(noise)
    rms_level(speech, "the speech")
    rms_level(noise, "the noise")
    if speech.shape != noise.shape:
        raise InputError(f"the speech has shape {speech.shape} and the noise {noise.shape}; cut or repeat the noise")
    require_range("the SNR (in dB)", snr, -400, 400)
    audible = scipy.signal.sosfilt(scipy.signal.butter(2, _SUBSONIC, "high", fs=rate, output="sos"), _centred(speech))
    level, plain = active_level(audible, rate), active_level(speech, rate)
    return mix_at(speech, _centred(noise), (plain if abs(level - plain) < _NEGLIGIBLE else level) - snr)


def _centred(samples: np.ndarray) -> np.ndarray:
    """A constant becomes exactly zero."""
    return samples - samples.mean() if np.ptp(samples) else np.zeros_like(samples)


def add_noise(speech: Frames, noise: Frames, snr: float, seed: int = 0) -> Frames:
    """Add noise to speech at an SNR, as `mix` defines it, for waveforms of any sample rates and lengths.

    Args:
        speech: The clean waveform.
        noise: A waveform of noise. It is resampled to the speech's rate, and repeated if it is too short.
        snr: The signal-to-noise ratio in dB.
        seed: Chooses the segment of the noise.

    Returns:
        The noisy waveform, with the speech's rate and length.

    Example:
        >>> speech = jaxasr.waveform(0.1 * np.sin(np.arange(8000.0)), 8000)
        >>> noise = jaxasr.waveform(np.random.default_rng(0).normal(size=4000), 16000)
        >>> data.add_noise(speech, noise, snr=5).values.shape
        (8000,)
    """
    return waveform(np.add(*_with_noise(speech, noise, snr, seed)), round(speech.rate))


def add_noise_to_channels(speech: Sound, noise: Frames, snr: float, seed: int = 0) -> Sound:
    """Add the same noise to each channel. The SNR is that of the channels as `io.downmix` joins them.

    Args:
        speech: The clean recording, such as `io.read_sound` returns.
        noise: As for `add_noise`.
        snr: The signal-to-noise ratio in dB.
        seed: Chooses the segment of the noise.
    """
    joined = downmix(speech.samples)
    clean, added = _with_noise(waveform(joined, speech.rate), noise, snr, seed)
    noisy = speech.samples * (np.abs(clean).max() / np.abs(joined).max()) + added[:, None]
    return speech._replace(samples=noisy * headroom(noisy))


def _with_noise(speech: Frames, noise: Frames, snr: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    samples, rate = speech.unpadded(), round(speech.rate)
    rms_level(whole := resample(waveform(_centred(noise.unpadded()), round(noise.rate)), rate).unpadded(), "the noise")
    clip = audible if len(audible := without_silence(whole, rate)) else whole
    return mix(samples, NoiseSource([clip]).draw(np.random.default_rng(seed), len(samples)), snr, rate)


def mix_at(speech: np.ndarray, noise: np.ndarray, noise_level: float) -> tuple[np.ndarray, np.ndarray]:
    noise_gain, gain = gains_for(speech, noise, noise_level)
    return speech * gain, noise * noise_gain * gain


def gains_for(speech: np.ndarray, noise: np.ndarray, noise_level: float) -> tuple[float, float]:
    """The gain that brings the noise to that level, and then the one on both that keeps their sum from clipping."""
    require_range("the noise level that the SNR asks for (in dB)", noise_level, -400, 400)
    noise_gain = 10 ** ((noise_level - rms_level(noise, "the noise")) / 20)
    return noise_gain, headroom(speech + noise * noise_gain)


def headroom(samples: np.ndarray) -> float:
    """The gain, at most one, that keeps these samples from clipping."""
    return min(1.0, _CEILING / float(np.abs(samples).max()))


def at_speech_level(samples: np.ndarray, rate: int) -> np.ndarray:
    """Remove the DC offset and scale to `SPEECH_LEVEL`, or as near to it as is possible without clipping."""
    samples = samples - samples.mean()
    gain = 10 ** ((SPEECH_LEVEL - active_level(samples, rate)) / 20)
    return samples * min(gain, _CEILING / float(np.abs(samples).max()))


def on_pcm_grid(samples: np.ndarray) -> np.ndarray:
    """Round to 16 bits, so that exported audio is exactly what the systems were tested on."""
    return ((samples * PCM_SCALE).round() / PCM_SCALE).astype(np.float32)
