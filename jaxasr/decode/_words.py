"""Recognising many utterances' words alone, with neither their times nor their states."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxasr.core._batches.batching import map_frames, on_lanes
from jaxasr.core._batches.layout import lay_out, pack, shape_for_device
from jaxasr.core._batches.packing import Layout, Packed, packs
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.dispatch import run_batches
from jaxasr.core._devices.sharding import map_shards
from jaxasr.core._frames import Frames
from jaxasr.decode._search import Decoder, decoded, searched_words
from jaxasr.hmm import Graph, Words

SEARCH_FRAMES = 8192  # In a CPU's batch: eight lanes, which are one vector.


class Sentences(NamedTuple):
    """One utterance's best word sequence at each insertion penalty.

    Attributes:
        scores: Their log scores, which are −∞ if no path fits, and NaN if a feature or a likelihood is.
        words: Their words, as indices in the vocabulary.
    """

    scores: np.ndarray
    words: list[list[int]]


def sentences(decoder: Decoder, frames: Sequence[Frames]) -> list[Sentences]:
    """The words of the decoder's best paths, which an exact search finds faster than the paths. Runs on the host.

    Args:
        decoder: The model, the graph and the penalties.
        frames: Each utterance's features, of shape (time, dim).
    """
    if not isinstance(decoder.graph, Graph):
        return [_read(path.score, np.where(path.starts, path.words, -1).T) for path in decoded(decoder, frames)]
    if not (packs(decoder.hmm.emissions) and len(frames)):
        return list(map(sentences_of, map_frames(eqx.Partial(Decoder.words, decoder), frames)))
    lengths = np.array([int(one.length) for one in frames])
    layouts = lay_out(lengths, shape_for_device([lengths], SEARCH_FRAMES))
    return packed_sentences(decoder, layouts, (pack(frames, layout) for layout in layouts))


def packed_sentences(
    decoder: Decoder, layouts: Sequence[Layout], batches: Iterable[Any], features: Any = None
) -> list[Sentences]:
    """`sentences` of packed batches, which stay on the device. Only their words come back, to be read on the host.

    Args:
        decoder: A decoder with an exact graph, and a model that takes packed frames.
        layouts: Where the utterances lie in each batch.
        batches: The batches of features, or of whatever `features` takes.
        features: A pytree that computes a batch's features.
    """
    found = jax.device_get(list(run_batches(_decoded, (decoder, features), batches, map_shards)))
    results = {
        index: _read(words.scores[lane, slot], words.entered[lane, frames])
        for layout, words in zip(layouts, found, strict=True)
        for index, lane, slot, frames in layout.places()
    }
    return [results[index] for index in range(len(results))]


def prepare_search(decoder: Decoder, features: Packed) -> None:
    """Start to compile `packed_sentences` in the background. It runs on the host.

    Args:
        decoder: The decoder. Its arrays may be mere shapes.
        features: The shapes of a batch of features.
    """
    tables = on_lanes.prepare(decoder.hmm.emissions, features)
    _search.prepare(*_searched_with(decoder), features, tables)


def sentences_of(words: Words) -> Sentences:
    """Read the result of `Decoder.words` for one utterance. It runs on the host.

    Args:
        words: That result, as NumPy arrays.
    """
    return _read(words.scores[0], words.entered)


def _decoded(shared: tuple[Decoder, Any], batch: Any) -> Words:
    """Separate programs, so that systems share those that they have in common."""
    decoder, features = shared
    frames = batch if features is None else features(batch)
    return _search(*_searched_with(decoder), frames, on_lanes(decoder.hmm.emissions, frames))


def _searched_with(decoder: Decoder) -> tuple[Any, Array, Array]:
    return decoder.graph, decoder.hmm.self_loops, decoder.penalties


@functools.partial(Compiled, one_thread=True)
def _search(graph: Graph, self_loops: Array, penalties: Array, frames: Packed, tables: Array) -> Words:
    return jax.vmap(searched_words, (None, None, None, 0, 0))(graph, self_loops, penalties, frames, tables)


def _read(scores: Any, entered: Any) -> Sentences:
    penalties, times = np.nonzero(entered.T >= 0)
    words, counts = iter(entered[times, penalties].tolist()), np.bincount(penalties, minlength=len(scores))
    return Sentences(scores, [list(itertools.islice(words, count)) for count in counts.tolist()])
