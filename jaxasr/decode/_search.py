"""Viterbi search, at one word insertion penalty or several."""

from collections.abc import Sequence
from typing import Annotated, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxasr.core._batches.batching import map_frames
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import map_rows
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import FIXED
from jaxasr.decode._beam_batches import beam_decoded
from jaxasr.decode._graphs import AnyGraph, searched
from jaxasr.decode.beam import SearchGraph
from jaxasr.hmm import HMM, Graph, Path, Words, best_words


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
        return nan_if_invalid(_at_each((graph, self.penalties), (table, frames.length)), frames, table)

    def words(self, frames: Frames) -> Words:
        """The words alone of those paths, by a search that stores far less. The graph must be an exact one.

        Args:
            frames: One utterance's features, of shape (time, dim).
        """
        if not isinstance(self.graph, Graph):
            raise InputError("only an exact search has word links; call the decoder itself for a beam search's paths")
        return searched_words(self.graph, self.hmm.self_loops, self.penalties, frames, self.hmm.emissions(frames))


def searched_words(graph: Graph, self_loops: Array, penalties: Array, frames: Frames, table: Array) -> Words:
    scores, entered = best_words(graph.with_self_loops(self_loops), penalties, table, frames._spans)
    finite = jnp.isfinite(frames.values).reshape(len(table), -1).all(1) & ~jnp.isnan(table).any(1)
    return Words(jnp.where((frames._spans.masks(len(table)) & ~finite).any(1)[:, None], jnp.nan, scores), entered)


def decoded(decoder: Decoder, frames: Sequence[Frames]) -> list[Path]:
    """`map_frames(decoder, frames)`, which a beam search does in batches of its own."""
    if isinstance(decoder.graph, SearchGraph):
        return beam_decoded(decoder.hmm, decoder.graph, decoder.penalties, frames)
    return map_frames(decoder, frames)


def nan_if_invalid(path: Path, frames: Frames, table: Array) -> Path:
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


def _at_each(search: tuple[AnyGraph, Array], scores: tuple[Array, Array]) -> Path:
    """The best path at each penalty, given a graph with its penalties, and a table with its length."""
    graph, penalties = search

    def at(penalty: Array) -> Path:
        return searched(graph.with_penalty(penalty), *scores)

    is_large = isinstance(graph, SearchGraph) or graph.later_junctions
    return map_rows(at, penalties) if is_large else jax.vmap(at)(penalties)
