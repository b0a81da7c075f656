"""Viterbi search, at one word insertion penalty or several."""

import collections
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr.core._batching import as_mapped, map_frames, plan_batches
from jaxasr.core._dispatch import on_one_cpu, run_batches
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import map_rows
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import FIXED
from jaxasr.core._sharding import map_shards
from jaxasr.decode._graphs import AnyGraph, searched
from jaxasr.decode.beam import SearchGraph
from jaxasr.hmm import HMM, Path


class Decoder(Module):
    """Exact or beam search at several insertion penalties, which share one table of log-likelihoods.

    Attributes:
        hmm: The acoustic model, with its self-loop probabilities.
        graph: The decoding graph, such as `decoding_graph(topology)`.
        penalties: The word insertion penalties to add to the graph's weights, of shape (penalties,).
    """

    hmm: HMM
    graph: Annotated[AnyGraph, FIXED] = eqx.field(converter=jax.device_put)
    penalties: Any = eqx.field(converter=as_float, default=(0.0,))

    def __call__(self, frames: Frames) -> Path:
        """The best path for each penalty, along a leading axis. Scores are NaN if a feature or a likelihood is.

        Args:
            frames: One utterance's features, of shape (time, dim).
        """
        table, graph = self.hmm.emissions(frames), self.graph.with_self_loops(self.hmm.self_loops)
        return flagged(_at_each((graph, self.penalties), (table, frames.length)), frames, table)


def decoded(decoder: Decoder, frames: Sequence[Frames]) -> list[Path]:
    """`map_frames(decoder, frames)`. A beam search compiles slowly and skips padding, so on a CPU it gets one shape."""
    if not (isinstance(decoder.graph, SearchGraph) and frames and on_one_cpu(decoder)):
        return map_frames(decoder, frames)
    shared = decoder.graph.with_self_loops(decoder.hmm.self_loops), decoder.penalties
    capacity = max(plan.capacity for plan in plan_batches(frames, 1))
    waiting, found = collections.deque[tuple[int, int, bool]](), {}

    def tables() -> Iterator[tuple[np.ndarray, np.ndarray]]:  # `itertools.tee` would hold 57 of them at a time.
        for index, (table, length, broken) in as_mapped(eqx.Partial(_scored, decoder.hmm), frames):
            waiting.append((index, len(table), bool(broken)))
            yield np.pad(table, [(0, capacity - len(table)), (0, 0)]), length

    for paths in run_batches(_searched, shared, tables(), map_shards):
        (index, size, broken), (score, *columns) = waiting.popleft(), jax.device_get(paths)
        found[index] = Path(np.where(broken, np.nan, score), *(column[:, :size] for column in columns))  # type: ignore[arg-type]
    return [found[index] for index in range(len(frames))]


def flagged(path: Path, frames: Frames, table: Array) -> Path:
    return path._replace(score=jnp.where(_is_broken(frames, table), jnp.nan, path.score))


def best_paths(hmm: HMM, graph: AnyGraph, frames: Sequence[Frames]) -> list[Path]:
    """Decode many utterances in batches. It runs on the host, and `hmm.word_spans` reads the words off a path.

    Args:
        hmm: The acoustic model, with its self-loop probabilities.
        graph: The decoding graph, with its insertion penalty.
        frames: Each utterance's features, of shape (time, dim).
    """
    return [Path(*(leaf[0] for leaf in paths)) for paths in decoded(Decoder(hmm, graph), frames)]


def _is_broken(frames: Frames, table: Array) -> Array:
    return jnp.isnan(table).any() | ~jnp.isfinite(frames.values).all()


def _scored(hmm: HMM, frames: Frames) -> tuple[Array, Array, Array]:
    return (table := hmm.emissions(frames)), frames.length, _is_broken(frames, table)


def _at_each(search: tuple[AnyGraph, Array], scores: tuple[Array, Array]) -> Path:
    """The best path at each penalty, given a graph with its penalties, and a table with its length."""
    graph, penalties = search

    def at(penalty: Array) -> Path:
        return searched(graph.with_penalty(penalty), *scores)

    is_large = isinstance(graph, SearchGraph) or graph.later_junctions
    return map_rows(at, penalties) if is_large else jax.vmap(at)(penalties)


_searched = jax.jit(_at_each)
