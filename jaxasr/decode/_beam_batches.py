"""Beam search of many utterances."""

import collections
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr.core._batching import as_mapped, plan_batches
from jaxasr.core._dispatch import run_batches
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import map_rows
from jaxasr.core._sharding import map_shards
from jaxasr.decode._graphs import searched
from jaxasr.decode.beam import SearchGraph
from jaxasr.hmm import HMM, Path


def beam_decoded(hmm: HMM, graph: SearchGraph, penalties: Array, frames: Sequence[Frames]) -> list[Path]:
    """Each utterance's best path at each penalty. The search compiles slowly and skips padding, so it has one shape."""
    if not frames:
        return []
    shared = graph.with_self_loops(hmm.self_loops), penalties
    capacity = max(plan.capacity for plan in plan_batches(frames, 1))
    waiting, found = collections.deque[tuple[int, int, bool]](), {}

    def tables() -> Iterator[tuple[np.ndarray, np.ndarray]]:  # `itertools.tee` would hold 57 of them at a time.
        for index, (table, length, broken) in as_mapped(eqx.Partial(_scored, hmm), frames):
            waiting.append((index, len(table), bool(broken)))
            yield np.pad(table, [(0, capacity - len(table)), (0, 0)]), length

    for paths in run_batches(_searched, shared, tables(), map_shards):
        (index, size, broken), (score, *columns) = waiting.popleft(), jax.device_get(paths)
        found[index] = Path(np.where(broken, np.nan, score), *(column[:, :size] for column in columns))  # type: ignore[arg-type]
    return [found[index] for index in range(len(frames))]


def _scored(hmm: HMM, frames: Frames) -> tuple[Array, Array, Array]:
    table = hmm.emissions(frames)
    return table, frames.length, jnp.isnan(table).any() | ~jnp.isfinite(frames.values).all()


@jax.jit
def _searched(search: tuple[SearchGraph, Array], scores: tuple[Array, Array]) -> Path:
    graph, penalties = search
    return map_rows(lambda penalty: searched(graph.with_penalty(penalty), *scores), penalties)
