"""fMLLR for many speakers at once, in batches whose shape does not depend on how much each of them says."""

import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.adapt import fmllr
from jaxasr.core._devices.device import for_device
from jaxasr.core._devices.dispatch import run_batches, safe_vmap
from jaxasr.core._iteration import sum_over
from jaxasr.core._numerics import segment_sum
from jaxasr.features import Affine
from jaxasr.mixtures import DiagonalGMM

_ROW_FRAMES, _ROWS, _SPEAKERS = 1024, 8, 8
_ITERATIONS = 2

Labelled = tuple[np.ndarray, np.ndarray]
"""One speaker's frames, of shape (frames, dim), and their states."""


class _Batch(NamedTuple):
    """Each row holds frames of one speaker. State −1 marks padding."""

    frames: Float[Array, "rows time dim"]
    states: Int[Array, "rows time"]
    speakers: Int[Array, " rows"]


def fit_speakers(mixture: DiagonalGMM, speakers: Iterable[Labelled], prior: ArrayLike) -> Iterator[Affine]:
    """What `fmllr.fit` gives for each speaker. Only one group of speakers is held at a time."""
    waiting, size, dim = iter(speakers), 0, mixture.means.shape[-1]
    while group := list(itertools.islice(waiting, for_device(_SPEAKERS))):
        size = size or (1 if len(group) == 1 else for_device(_SPEAKERS))
        batches = jax.device_put(_batches(group))
        transforms: Any = jax.tree.map(lambda *leaves: np.stack(leaves), *[Affine(np.eye(dim))] * size)
        for _ in range(_ITERATIONS):
            terms = run_batches(_statistics, (mixture, transforms), batches, operator.call)
            transforms = _updated(transforms, sum_over(lambda term: term, terms), prior)
        transforms = jax.device_get(transforms)
        yield from (jax.tree.map(operator.itemgetter(index), transforms) for index in range(len(group)))


def _batches(group: list[Labelled]) -> list[_Batch]:
    counts, size = [len(states) // _ROW_FRAMES + 1 for _, states in group], for_device(_ROWS)
    owners = np.pad(np.repeat(np.arange(len(group), dtype=np.int32), counts), (0, -sum(counts) % size))
    frames = np.zeros((len(owners) * _ROW_FRAMES, group[0][0].shape[1]), group[0][0].dtype)
    labels = np.full(len(frames), -1, np.int32)
    for first, (rows, states) in zip(_ROW_FRAMES * (np.cumsum(counts) - counts), group, strict=True):
        frames[first : first + len(rows)], labels[first : first + len(rows)] = rows, states
    shape = -1, size, _ROW_FRAMES
    columns: Any = frames.reshape(*shape, frames.shape[1]), labels.reshape(shape), owners.reshape(-1, size)
    return list(map(_Batch, *columns))


@jax.jit
def _statistics(model: tuple[DiagonalGMM, Affine], batch: _Batch) -> fmllr.Statistics:
    mixture, transforms = model
    of_rows = jax.tree.map(lambda leaf: leaf[batch.speakers], transforms)
    sums = jax.vmap(fmllr.statistics, (0, None, 0, 0))(of_rows, mixture, batch.frames, batch.states)
    return jax.tree.map(lambda leaf: segment_sum(leaf, batch.speakers, len(transforms.matrix)), sums)


@jax.jit
def _updated(transforms: Affine, sums: fmllr.Statistics, prior: Array) -> Affine:
    return safe_vmap(lambda *speaker: fmllr.update(*speaker, prior), transforms, sums)
