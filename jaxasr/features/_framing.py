"""Short-time analysis: from the waveform to windowed frames and their spectra."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import concrete, require_range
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
        windows = _overlapping(frames.values * FULL_SCALE, size, hop)
        if self.dither is not None:
            if key is None:
                raise InputError("dither is random; pass a key, as in front_end(audio, jax.random.key(0))")
            # One key per frame, so that the amount of padding does not change the draws.
            draw = jax.vmap(lambda index: jax.random.normal(jax.random.fold_in(key, index), (size,)))
            windows += self.dither * draw(jnp.arange(len(windows)))
        if self.remove_dc:
            windows -= windows.mean(1, keepdims=True)
        previous = jnp.concatenate([windows[:, :1], windows[:, :-1]], axis=1)
        tapered = (windows - self.preemphasis * previous) * self.taper
        energy = jnp.square(windows if self.raw_energy else tapered).sum(1)
        length = jnp.maximum((frames.length - size) // hop + 1, 0)
        return Frames(tapered, length, "windows", self.rate / hop, jnp.log(jnp.maximum(energy, EPSILON)))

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
        spectrum = jnp.fft.rfft(frames.values, fft_size(frames.values.shape[1]))
        power = spectrum.real**2 + spectrum.imag**2
        return frames.replace(values=power if self.power else safe_sqrt(power))


def _overlapping(samples: Array, size: int, hop: int) -> Array:
    """Cut overlapping windows by concatenating shifted blocks of `hop` samples.

    On every backend, copying such blocks is faster than a gather.
    """
    count, shifts = (len(samples) - size) // hop + 1, -(-size // hop)
    needed = (count + shifts - 1) * hop
    blocks = jnp.pad(samples, (0, max(needed - len(samples), 0)))[:needed].reshape(-1, hop)
    return jnp.concatenate([blocks[shift : shift + count] for shift in range(shifts)], axis=1)[:, :size]
