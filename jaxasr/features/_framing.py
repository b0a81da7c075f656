"""Short-time analysis: from the waveform to windowed frames and their spectra."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._batches.packing import packable
from jaxasr.core._checks import concrete, require_range
from jaxasr.core._devices.device import accelerated
from jaxasr.core._errors import InputError, require_known
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float, fft_size, safe_sqrt
from jaxasr.core._ranges import FRACTION, NON_NEGATIVE
from jaxasr.core._transform import Transform

FULL_SCALE = 32768.0
EPSILON = float(np.finfo(np.float32).eps)

_TAPERS: dict[str, Callable[[int], np.ndarray]] = {
    "hamming": np.hamming,
    "hann": np.hanning,
    "povey": lambda size: np.hanning(size) ** 0.85,
    "rectangular": np.ones,
}


@packable
class Framing(Transform):
    """Cut audio into pre-emphasised, windowed frames, and measure their log energy (HTK Book, eq. 5.1–5.2).

    Samples in ±1 are scaled to the 16-bit range, as HTK and Kaldi read them. Samples after the last complete window are
    dropped. The output has shape (time, samples in a window), with the log energy in `Frames.energy`.

    Args:
        rate: The sample rate of the audio in Hz.
        window: The frame length in seconds.
        hop: The frame shift in seconds.
        taper: The window function, which is `hamming`, `hann`, `povey` or `rectangular`.
        preemphasis: The pre-emphasis coefficient, from 0 (none) to 1.
        remove_dc: Subtract each frame's mean before anything is computed from it.
        raw_energy: Measure the energy before pre-emphasis and windowing instead of after them.
        dither: The standard deviation of Gaussian noise to add, in 16-bit quantisation steps. With dither, the stage
            must be called with a random key.

    Example:
        >>> frames = features.Framing(8000)(jaxasr.waveform(np.zeros(8000), 8000))
        >>> frames.values.shape, frames.rate
        ((98, 200), 100.0)
    """

    accepts: ClassVar = ("waveform",)
    produces: ClassVar = "windows"

    taper: Float[Array, " window"]
    preemphasis: Annotated[Float[Array, ""], FRACTION]
    dither: Annotated[Float[Array, ""] | None, NON_NEGATIVE]
    rate: int = eqx.field(static=True)
    hop_samples: int = eqx.field(static=True)
    remove_dc: bool = eqx.field(static=True)
    raw_energy: bool = eqx.field(static=True)

    def __init__(
        self,
        rate: int,
        *,
        window: float = 0.025,
        hop: float = 0.01,
        taper: str = "hamming",
        preemphasis: float = 0.97,
        remove_dc: bool = False,
        raw_energy: bool = True,
        dither: float | None = None,
    ) -> None:
        require_known("taper", taper, _TAPERS)
        require_range("the sample rate", rate, 0, above=True)
        require_range("window (in seconds)", window, 2 / rate, 1)
        require_range("hop (in seconds)", hop, 1 / rate, 1)
        self.taper = as_float(_TAPERS[taper](int(window * rate + 1e-6)))
        self.preemphasis = as_float(preemphasis)
        self.dither = None if dither is None or concrete(dither) == 0 else as_float(dither)
        self.rate = rate
        self.hop_samples = int(hop * rate + 1e-6)
        self.remove_dc = remove_dc
        self.raw_energy = raw_energy

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        size, hop = len(self.taper), self.hop_samples
        self.check_input(frames)
        samples = frames.values * FULL_SCALE
        if self.dither is not None:
            samples, hop = _dithered(_overlapping(samples, size, hop), self.dither, key).ravel(), size
        mean, energy = _window_moments(samples, size, hop, self.remove_dc)
        # Each array of windows is read only once, so XLA never stores it.
        delayed = jnp.concatenate([samples[:1], samples])
        windows, previous = (_cut(delayed, size, hop, start, len(energy)) for start in (1, 0))
        previous = jnp.where(jnp.arange(size) == 0, windows, previous)
        tapered = (windows - mean - self.preemphasis * (previous - mean)) * self.taper
        energy = energy if self.raw_energy else jnp.square(tapered).sum(1)
        length = jnp.maximum((frames.length - size) // self.hop_samples + 1, 0)
        return Frames(tapered, length, "windows", self.rate / self.hop_samples, jnp.log(jnp.maximum(energy, EPSILON)))

    def check_input(self, audio: Frames) -> None:
        """Raise `InputError` if the audio has the wrong sample rate, or is shorter than one window.

        Args:
            audio: One utterance's waveform. If its length is traced, as under `jit`, its padded length is checked.
        """
        if audio.rate != self.rate:
            raise InputError(f"the front end is for {self.rate} Hz, but the audio is {audio.rate:g} Hz; resample it")
        length = concrete(audio.length)
        samples = audio.capacity if length is None else int(length)
        if samples < len(self.taper):
            raise InputError(
                f"the audio has {samples} samples, fewer than one window of {len(self.taper)}; use a longer clip"
            )


@packable
class Spectrum(Transform):
    """The power or magnitude spectrum of each frame, by an FFT that is zero-padded to a power of two.

    An FFT of N points gives N / 2 + 1 bins.

    Attributes:
        power: Whether to give the power spectrum instead of the magnitude spectrum.
    """

    accepts: ClassVar = ("windows",)
    produces: ClassVar = "spectrum"

    power: bool = eqx.field(static=True, default=True)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        windows = jnp.asarray(frames.values)
        # Constant zeros would be fused into the loop that makes the windows, and make it five times slower.
        zeros = jnp.broadcast_to(0 * windows[:, :1], (len(windows), fft_size(size := windows.shape[1]) - size))
        spectrum = jnp.fft.rfft(jnp.concatenate([windows, zeros], axis=1))
        power = spectrum.real**2 + spectrum.imag**2
        return frames.replace(values=power if self.power else safe_sqrt(power))


def _dithered(windows: Array, deviation: Array, key: PRNGKeyArray | None) -> Array:
    if key is None:
        raise InputError("dither is random; pass a key, as in front_end(audio, jax.random.key(0))")
    # One key per frame, so that the amount of padding does not change the draws.
    draw = jax.vmap(lambda index: jax.random.normal(jax.random.fold_in(key, index), windows.shape[1:]))
    return windows + deviation * draw(jnp.arange(len(windows)))


def _window_moments(samples: Array, size: int, hop: int, centred: bool) -> tuple[Array | float, Array]:
    """Each window's mean, or zero unless `centred`, and its sum of squares about that mean.

    Both are pooled from blocks that the windows share, so each sample is read once.
    """
    block = math.gcd(size, hop)
    blocks = samples[: len(samples) // block * block].reshape(-1, block)
    by_window = functools.partial(_overlapping, size=size // block, hop=hop // block)
    if not centred:
        return 0.0, by_window(jnp.square(blocks).sum(1)).sum(1)
    means = blocks.mean(1)
    within = by_window(jnp.square(blocks - means[:, None]).sum(1))
    mean = by_window(means).mean(1, keepdims=True)
    return mean, (within + block * jnp.square(by_window(means) - mean)).sum(1)


def _overlapping(samples: Array, size: int, hop: int) -> Array:
    return _cut(samples, size, hop, 0, (len(samples) - size) // hop + 1)


def _cut(samples: Array, size: int, hop: int, start: int, count: int) -> Array:
    """Cut overlapping windows. A CPU fuses a gather into what reads it, and a TPU copies shifted blocks faster."""
    if not accelerated():
        window = functools.partial(jax.lax.dynamic_slice_in_dim, samples, slice_size=size, allow_negative_indices=False)
        return jax.vmap(window)(start + hop * jnp.arange(count))
    shifts = -(-size // hop)
    end = start + (count + shifts - 1) * hop
    blocks = jnp.pad(samples, (0, max(end - len(samples), 0)))[start:end].reshape(-1, hop)
    return jnp.concatenate([blocks[shift : shift + count] for shift in range(shifts)], axis=1)[:, :size]
