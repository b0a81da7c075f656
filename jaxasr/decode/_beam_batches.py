"""Beam search of many utterances."""

import collections
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr.core._batches.batching import as_mapped, map_frames
from jaxasr.core._batches.padding import bucket
from jaxasr.core._devices.device import accelerated
from jaxasr.core._devices.dispatch import run_batches
from jaxasr.core._devices.sharding import map_shards, mesh_for
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import map_rows
from jaxasr.decode.beam import SearchGraph, best_path
from jaxasr.hmm import HMM, Path

Search = tuple[SearchGraph, Array]
"""A graph with its self-loops, and the insertion penalties."""


def beam_decoded(hmm: HMM, graph: SearchGraph, penalties: Array, frames: Sequence[Frames]) -> list[Path]:
    """Each utterance's best path at each penalty. Scores are NaN if a feature or a likelihood is."""
    search = graph.with_self_loops(hmm.self_loops), penalties
    if frames and not accelerated() and mesh_for((hmm, search)) is None:
        return _one_at_a_time(hmm, search, frames)
    return map_frames(eqx.Partial(_scored_and_searched, hmm, search), frames)


def _one_at_a_time(hmm: HMM, search: Search, frames: Sequence[Frames]) -> list[Path]:
    """The search compiles slowly and, unless it is batched, skips padding. So it gets one shape."""
    capacity = bucket(max(int(utterance.length) for utterance in frames), frames[0].rate)
    waiting, found = collections.deque[int](), {}

    def tables() -> Iterator[tuple[np.ndarray, ...]]:  # `itertools.tee` would hold 57 of them at a time.
        for index, table in as_mapped(hmm.emissions, frames):
            waiting.append(index)
            rows = frames[index].unpadded()
            padded = np.zeros((capacity, table.shape[1]), table.dtype)
            padded[: len(rows)] = table[: len(rows)]
            yield padded, np.asarray(len(rows), np.int32), np.asarray(np.isfinite(rows).all())

    for paths in run_batches(_searched, search, tables(), map_shards):
        found[waiting.popleft()] = jax.device_get(paths)
    return [found[index] for index in range(len(frames))]


def _scored_and_searched(hmm: HMM, search: Search, frames: Frames) -> Path:
    return _searched(search, (hmm.emissions(frames), frames.length, jnp.isfinite(frames.values).all()))


@jax.jit
def _searched(search: Search, scored: tuple[Array, Array, Array]) -> Path:
    (graph, penalties), (table, length, is_finite) = search, scored
    paths = map_rows(lambda penalty: best_path(graph.with_penalty(penalty), table, length), penalties)
    return paths._replace(score=jnp.where(is_finite & ~jnp.isnan(table.sum()), paths.score, jnp.nan))
