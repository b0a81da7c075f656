"""From scenes to a network's batches, and the loss on them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr import Chain, Frames, data, waveform
from jaxasr.data._augment.channels import log_uniform
from training.labels import UNKNOWN
from training.scenes import Scene

STRIDE = 2
_BATCH_FRAMES, _USES, _LOG_MEL, _SMOOTHING = 2048, 2, 4, 0.03


class Example(NamedTuple):
    rows: np.ndarray
    states: np.ndarray
    phones: np.ndarray


def audio_of(scene: Scene) -> Frames:
    """The padding centres a window on each hop."""
    return waveform(data.conditioned(np.pad(scene.samples, 3 * scene.hop // 4), scene.rate), scene.rate)


def examples_of(
    scenes: Sequence[Scene], front_end: Chain, random: np.random.Generator, tempos: tuple[float, float] = (0.8, 1.6)
) -> list[Example]:
    """Each scene is used twice, with other changes to its log-mel features."""
    spectra = [one.unpadded() for one in data.map_frames(front_end[:_LOG_MEL], list(map(audio_of, scenes)))]
    changed = [
        _changed(Example(rows, one.states, one.phones), random, tempos)
        for _ in range(_USES)
        for rows, one in zip(spectra, scenes, strict=True)
    ]
    frames = data.map_frames(front_end[_LOG_MEL:], [Frames(one.rows, None, "log-mel") for one in changed])
    return [one._replace(rows=rows.unpadded()) for one, rows in zip(changed, frames, strict=True)]


def packed(
    pool: Sequence[Example], usual: np.ndarray, random: np.random.Generator, *, statics: int, gap: int
) -> Iterator[tuple[np.ndarray, ...]]:
    """Examples share one sequence, with enough padding between them that none sees another.

    They are standardised as the rows `usual` would be, whose first columns are the `statics`.
    """
    mean, deviation, columns = usual.mean(0), usual.std(0), []
    for rows, states, phones in (pool[index] for index in random.permutation(len(pool))):
        # A stream or a long string has another cepstral mean than a short utterance has.
        share = random.random() * (random.random() < 0.3)
        shift = random.normal(0, 0.25, statics) - share * rows[:, :statics].mean(0) / deviation[:statics]
        rows = np.float32((rows - mean) / deviation + np.pad(shift, (0, len(mean) - statics)))
        own, spare = (rows, states, phones, np.ones(len(rows), bool)), gap + len(rows) % STRIDE
        columns.append([np.concatenate([one, np.zeros((spare, *one.shape[1:]), one.dtype)]) for one in own])
    joined = list(map(np.concatenate, zip(*columns, strict=True)))
    for start in range(0, len(joined[0]) - _BATCH_FRAMES, _BATCH_FRAMES):
        yield tuple(column[start : start + _BATCH_FRAMES] for column in joined)


def cross_entropy(scores: jax.Array, labels: jax.Array, mask: jax.Array) -> jax.Array:
    """With label smoothing."""
    targets = (1 - _SMOOTHING) * jax.nn.one_hot(labels, scores.shape[1]) + _SMOOTHING / scores.shape[1]
    return -jnp.where(mask & (labels != UNKNOWN), (targets * jax.nn.log_softmax(scores)).sum(1), 0).mean()


def _changed(one: Example, random: np.random.Generator, tempos: tuple[float, float]) -> Example:
    """An uneven tempo, a warp of the frequencies that differs for each formant, and SpecAugment's masks."""
    time, bands = one.rows.shape
    tempo = np.exp(random.normal(0, 0.2, time // 12 + 2)) * log_uniform(random, *tempos)
    ends = np.cumsum(np.interp(np.arange(time) / 12, np.arange(len(tempo)), tempo))
    places = np.interp(np.arange(max(int(ends[-1]), 8)) + 0.5, ends - np.diff(ends, prepend=0) / 2, np.arange(time))
    warp = np.arange(bands) + np.interp(np.arange(bands), np.linspace(0, bands - 1, 5), random.normal(0, 0.35, 5))
    rows = _between(_between(one.rows, places).T, warp).T.copy()
    if random.random() < 0.5:
        band = slice(first := random.integers(bands), first + random.integers(1, 5))
        rows[:, band] = rows[:, band].mean()
    for _ in range(random.poisson(len(rows) / 150)):
        span = slice(first := random.integers(len(rows)), first + random.integers(1, 8))
        rows[span] = rows.mean(0)
    nearest = np.rint(places).astype(int)
    return Example(rows.astype(np.float32), one.states[nearest], one.phones[nearest])


def _between(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    places = places.clip(0, len(rows) - 1.001)
    share = (places - (below := places.astype(int)))[:, None]
    return np.asarray(rows[below] * (1 - share) + rows[below + 1] * share)
