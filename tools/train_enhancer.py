"""Train the packaged enhancer, and write jaxasr/models/enhancer.safetensors.

It needs the recordings in JAXASR_DATA. experiments/enhancement.py measures it, and docs/enhancer.md is its card.
"""

import functools
import itertools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import soxr
from training import corpora, noises
from training.channels import band_limited
from training.corpora import WIDE
from training.keeping import save_packaged
from training.loop import descend

from jaxasr import Frames, enhance, nnet
from jaxasr.core._sampling import seeded
from jaxasr.data._augment.channels import coloured, reverberated
from jaxasr.enhance._short_time import analysed

STAGES = (5500, 3e-3, 6), (1400, 1e-3, 20)  # The steps, the learning rate, and the weight of STOI's measure.
ROWS, LENGTH = 4, 255 * 256
COMPRESSION, SEGMENT = 0.3, 24  # The segment is STOI's 384 ms.

Batch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Speech, noise, and how many bins the sample rate reaches."""


@functools.cache
def speech(split: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    corpus = corpora.librispeech(split, WIDE), corpora.an4(split, WIDE)
    read, spelled = ([clip.samples for clip in clips] for clips in corpus)
    return read, spelled


def example(random: np.random.Generator, split: str) -> tuple[np.ndarray, np.ndarray, int]:
    clips, speed = speech(split)[random.random() < 0.2], np.exp(random.uniform(-0.17, 0.24))
    clip, size = clips[random.integers(len(clips))], round(LENGTH * speed) + 2
    start = random.integers(max(len(clip) - size, 0) + 1)
    clean = soxr.resample(clip[start : start + size], WIDE * speed, WIDE)[:LENGTH]
    clean = np.roll(np.pad(clean, (0, LENGTH - len(clean))), random.integers(LENGTH - len(clean) + 1))
    clean = reverberated(clean, random, WIDE, direct=(3, 18)) if random.random() < 0.15 else clean
    clean = coloured(clean, random, WIDE, random.uniform(0, 5))
    clean /= clean.std() + 1e-9
    if random.random() < 0.08:
        clean[: random.integers(LENGTH * 3 // 4)] = 0
    snr = random.uniform(-4, 14) if random.random() < 0.8 else random.uniform(14, 45)
    noise = coloured(noises.background(random, LENGTH, WIDE), random, WIDE, random.uniform(0, 5))
    noise *= 10 ** (-snr / 20) / noise.std()
    if (chance := random.random()) < 0.06:
        line = random.integers(2**31)
        clean, noise = (band_limited(one, np.random.default_rng(line), WIDE) for one in (clean, noise))
    return clean, noise, 129 if 0.03 < chance < 0.1 else 257


def batches(split: str, stage: int = 0) -> Iterator[Batch]:
    random = seeded(0, "enhancer", split, *[str(stage)] * stage)
    while True:
        clean, noise, bins = map(np.array, zip(*(example(random, split) for _ in range(ROWS)), strict=True))
        yield clean, noise, bins


def envelope_correlation(clean: jax.Array, estimate: jax.Array) -> jax.Array:
    """STOI's measure (Taal et al., 2011) on magnitudes, for the segments that hold speech."""
    edges, hertz = 150 * 2 ** ((np.arange(16) - 0.5) / 3), 31.25 * np.arange(clean.shape[1])[:, None]
    bands = np.float32((edges[:-1] <= hertz) & (hertz < edges[1:]))
    frames = np.arange(0, len(clean) - SEGMENT + 1, SEGMENT // 3)[:, None] + np.arange(SEGMENT)
    x, y = (jnp.sqrt(magnitudes**2 @ bands + 1e-6)[frames] for magnitudes in (clean, estimate))
    weights = (x**2).mean((1, 2)) > 1e-2 * (x**2).mean()
    y = jnp.minimum(y * jnp.sqrt((x**2).sum(1, keepdims=True) / (y**2).sum(1, keepdims=True)), 6.6 * x)
    x, y = (one - one.mean(1, keepdims=True) for one in (x, y))
    correlations = (x * y).sum(1) * jax.lax.rsqrt(((x**2).sum(1) + 1e-4) * ((y**2).sum(1) + 1e-4))
    return (correlations.mean(1) * weights).sum() / jnp.maximum(weights.sum(), 1)


def terms(network: nnet.TDNN, clean: jax.Array, noise: jax.Array, bins: jax.Array) -> jax.Array:
    """The error of compressed spectra (Braun and Tashev, 2021), STOI's measure, and the SDR in dB."""
    target, other = (analysed(Frames(one, None, "waveform", WIDE)).values / 16 for one in (clean, noise))
    target, noisy = (jnp.where(jnp.arange(257) < bins, one, 0) for one in (target, target + other))
    wanted, given = (jnp.sqrt(one.real**2 + one.imag**2 + 1e-8) for one in (target, noisy))
    estimate = enhance.NeuralMask(network, 0.003).gains(Frames(noisy)) * given
    turn = 1 - (target * noisy.conj()).real / (wanted * given)
    a, b = wanted**COMPRESSION, estimate**COMPRESSION
    error = ((wanted - estimate) ** 2 + 2 * wanted * estimate * turn).mean() / ((wanted**2).mean() + 1e-3)
    compressed = ((a - b) ** 2 + 0.2 * 2 * a * b * turn).mean()
    return jnp.array([compressed, envelope_correlation(wanted, estimate), -10 * jnp.log10(error + 3e-3)])


@jax.jit
def mean_terms(network: nnet.TDNN, batch: Batch) -> jax.Array:
    return jax.vmap(functools.partial(terms, network))(*batch).mean(0)


def loss(intelligibility: float, network: nnet.TDNN, batch: Batch, key: jax.Array) -> jax.Array:
    return mean_terms(network, batch) @ jnp.array([20, -intelligibility, -0.05])


def trained(network: nnet.TDNN, stage: int) -> nnet.TDNN:
    (steps, rate, weight), dev = STAGES[stage], list(itertools.islice(batches("dev"), 16))

    def report(network: nnet.TDNN) -> str:
        return f"development {np.mean([mean_terms(network, one) for one in dev], 0).round(4)}"

    own = functools.partial(loss, weight)
    return descend(network, own, batches("train", stage), steps=steps, rate=rate, parts=3, report=report)


def main() -> None:
    sizes = enhance.NeuralMask.INPUTS, 224, enhance.NeuralMask.OUTPUTS
    network = nnet.TDNN(*sizes, key=jax.random.key(0), dilations=(1, 2, 4, 8, 16, 2, 1))
    network = functools.reduce(trained, range(len(STAGES)), network)
    save_packaged("enhancer", enhance.NeuralMask(network))


if __name__ == "__main__":
    main()
