"""A two-stage mel-warped Wiener filter. Section numbers are those of ETSI ES 202 050."""

from typing import Annotated, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, matmul
from jaxasr.core._ranges import FRACTION, POSITIVE
from jaxasr.core._transform import Transform

_FIRST_FRAMES = 10  # These are assumed to hold only noise.
_LEAST_POWER = 1e-6
_SPEECH_MARGIN, _NOISE_MARGIN = 0.65, 0.87  # In log energy, above that of the noise.
_LEAST_SPEECH_FRAMES, _HANGOVER_FRAMES = 5, 15


class Wiener(Transform):
    """A two-stage mel-warped Wiener filter, in the manner of the ETSI advanced front end (ETSI ES 202 050).

    It is not a conformant implementation. It scales power spectra where the standard filters the waveform, and has
    neither the standard's waveform processing nor its blind equalisation. The defaults are the standard's.

    Attributes:
        rate: The audio's sample rate in Hz, which places the mel bands.
        smoothing: The weight of the previous frame in the decision-directed estimate of the a priori SNR.
        least_snr: The floor on that SNR, as a ratio of magnitudes. It limits the attenuation of each stage.
        bands: The number of mel bands over which the gains are smoothed.
    """

    accepts: ClassVar = ("spectrum",)

    rate: int = eqx.field(static=True)
    smoothing: Annotated[Setting, FRACTION] = eqx.field(converter=as_float, default=0.98)
    least_snr: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.0794)
    bands: int = eqx.field(static=True, default=25)

    def __check_init__(self) -> None:
        require_range("the sample rate", self.rate, 0, above=True)
        require_range("bands", self.bands, 2)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        warp = _mel_smoother(self.rate, frames.values.shape[1], self.bands)
        power = frames.values + _LEAST_POWER
        gains, denoised = self._gains(power, _noise_in_pauses(power))
        first = matmul(gains, warp) ** 2
        power = first * frames.values + _LEAST_POWER
        noise = _noise_throughout(power)
        share = _gain_share(denoised.sum(1) / jnp.sqrt(noise).sum(1))[:, None]
        second = (1 - share + share * matmul(self._gains(power, noise)[0], warp)) ** 2
        return frames.replace(values=second * first * frames.values)

    def _gains(self, power: Float[Array, "time bins"], noise: Float[Array, "time bins"]) -> tuple[Array, Array]:
        """Each bin's gain and denoised magnitude, from a decision-directed SNR that is refined once (5.1.5)."""

        def step(last: Array, frame: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            magnitude, mean, level = frame
            speech = self.smoothing * last + (1 - self.smoothing) * jnp.maximum(mean - level, 0)
            snr = jnp.maximum(speech / (speech + level) * mean / level, self.least_snr)
            gain = snr / (1 + snr)
            return gain * magnitude, (gain, gain * magnitude)

        magnitudes = jnp.sqrt(power), jnp.sqrt(_local_mean(power)), jnp.sqrt(noise)
        return jax.lax.scan(step, jnp.zeros_like(power[0]), magnitudes)[1]


def _local_mean(power: Array) -> Array:
    """The mean power over two frames and the neighbouring bins (5.1.3–5.1.4)."""
    wide = jnp.pad(power, ((1, 0), (1, 1)), mode="edge")
    across = (wide[:, :-2] + 2 * wide[:, 1:-1] + wide[:, 2:]) / 4
    return (across[1:] + across[:-1]) / 2


class _Detector(NamedTuple):
    noise_energy: Array
    speech_frames: Array
    hangover: Array


def _pauses(energies: Float[Array, " time"]) -> Array:
    """True for the frames in which an energy-based voice activity detector with a hangover finds no speech (5.1.6)."""

    def step(state: _Detector, frame: tuple[Array, Array]) -> tuple[_Detector, Array]:
        energy, count = frame
        excess = energy - state.noise_energy
        update_rate = jnp.where(excess < 0, 0.03, jnp.where(excess < _NOISE_MARGIN, 0.01, 0))
        noise_energy = state.noise_energy + jnp.where(count < _FIRST_FRAMES, 1 / count, update_rate) * excess
        loud = (energy - noise_energy > _SPEECH_MARGIN) & (count > 4)
        run = jnp.where(loud, state.speech_frames + 1, 0)
        hangover = jnp.where(run >= _LEAST_SPEECH_FRAMES, _HANGOVER_FRAMES, jnp.maximum(state.hangover - ~loud, 0))
        return _Detector(noise_energy, run, hangover), ~loud & (state.hangover == 0)

    start = _Detector(energies[0], jnp.array(0), jnp.array(0))
    return jax.lax.scan(step, start, (energies, _counts(energies)))[1]


def _noise_in_pauses(power: Array) -> Array:
    """The first stage's noise power, from a running mean of the magnitudes that is frozen during speech."""

    def step(noise: Array, frame: tuple[Array, Array]) -> tuple[Array, Array]:
        magnitude, update_rate = frame
        noise += update_rate * (magnitude - noise)
        return noise, noise**2

    update_rates = _pauses(jnp.log(power.sum(1))) * jnp.maximum(1 / _counts(power), 0.01)
    magnitudes = jnp.sqrt(_local_mean(power))
    return jax.lax.scan(step, magnitudes[0], (magnitudes, update_rates))[1]


def _noise_throughout(power: Array) -> Array:
    """The second stage's noise power, which is updated in every frame but rises only slowly during speech."""

    def step(noise: Array, frame: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, count = frame
        factor = 0.9 + 0.1 * mean / (mean + noise) * (1 + 1 / (1 + 0.1 * mean / noise))
        noise = jnp.where(count <= _FIRST_FRAMES, noise + (mean - noise) / count, noise * factor)
        return noise, noise

    means = _local_mean(power)
    return jax.lax.scan(step, means[0], (means, _counts(power)))[1]


def _gain_share(ratios: Float[Array, " time"]) -> Array:
    """The share of the second stage's gain that is applied: 0.8 in noise alone, and 0.1 in speech (5.1.8)."""

    def step(state: tuple[Array, Array], frame: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (low, share), (snr, count) = state, frame
        update_rate = jnp.where(snr < low, 0.05, jnp.where(snr < low + 10, 0.01, 0))
        low += jnp.where(count < _FIRST_FRAMES, 1 / count, update_rate) * (snr - low)
        share = jnp.clip(share + jnp.where(snr < low + 3.5, 0.15, -0.3), 0.1, 0.8)
        return (low, share), share

    decibels = jnp.pad(20 * jnp.log10(ratios), (2, 0), mode="edge")
    snrs = (decibels[2:] + decibels[1:-1] + decibels[:-2]) / 3
    return jax.lax.scan(step, (snrs[0], jnp.full_like(snrs[0], 0.8)), (snrs, _counts(snrs)))[1]


def _counts(rows: Array) -> Array:
    return jnp.arange(1, len(rows) + 1, dtype=rows.dtype)


def _mel_smoother(rate: int, bins: int, bands: int) -> Float[Array, "bins bins"]:
    """Average gains in triangular mel bands, and interpolate between the bands' centres (5.1.7, 5.1.9)."""
    mels = np.log1p(np.linspace(0, rate / 2, bins) / 700)
    triangles = np.maximum(1 - np.abs(mels[:, None] / mels[-1] * (bands - 1) - np.arange(bands)), 0)
    if not triangles.any(0).all():
        raise InputError(f"{bins} bins cannot fill the Wiener filter's {bands} bands; use fewer bands")
    return as_float(triangles / triangles.sum(0) @ triangles.T)
