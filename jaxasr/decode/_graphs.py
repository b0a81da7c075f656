"""Which graph a topology is searched with: an exact one if it is small, and otherwise the beam search's."""

import dataclasses
import functools
from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.decode import beam
from jaxasr.hmm import SILENCE_WEIGHTS, Graph, Path, Topology, Triphones, state_bigram, viterbi

AnyGraph = Graph | beam.SearchGraph

LANGUAGE_WEIGHT = 14.0
"""The factor on a large language model's log probabilities, until the development set has chosen one."""

_MOST_WORDS, _MOST_NGRAMS = 300, 3000
_FIRST_PASS_TOKENS = 128
_PAUSES = 0.05  # For each phone.


def needs_a_beam(topology: Topology) -> bool:
    """Whether it is `Triphones` with over 300 words or over 3,000 n-grams. It runs on the host.

    Args:
        topology: The lexicon and any language model.
    """
    model = getattr(topology, "language_model", None)
    large = len(topology.vocabulary) > _MOST_WORDS or (model is not None and len(model.table) > _MOST_NGRAMS)
    return large and isinstance(topology, Triphones)


def has_language_weight(topology: object) -> bool:
    """Whether it has a language model and `needs_a_beam`, so that its weight is tuned. It runs on the host.

    Args:
        topology: The lexicon and any language model.
    """
    return isinstance(topology, Triphones) and topology.language_model is not None and needs_a_beam(topology)


def decoding_graph(topology: Topology, *, silent: bool = False) -> AnyGraph:
    """`topology.loop()` or, if it `needs_a_beam`, its `beam.search_graph`. It is built on the host, and then kept.

    Args:
        topology: The lexicon and any language model.
        silent: Also accept an utterance with no words at all.
    """
    if not (needs_a_beam(topology) and isinstance(topology, Triphones)):
        return topology.loop(silent=silent)
    return _search_graph(topology.with_language_weight(1), silent).with_search(language_weight=topology.language_weight)


def first_pass_graph(graph: AnyGraph, penalty: ArrayLike) -> AnyGraph:
    """The graph that adapters decode with, on the host. A beam search gets fewer tokens, as errors cost little.

    Args:
        graph: The graph of the last pass, without its penalty.
        penalty: The word insertion penalty.
    """
    graph = graph.with_penalty(penalty)
    return (
        graph.with_search(tokens=min(graph.tokens, _FIRST_PASS_TOKENS))
        if isinstance(graph, beam.SearchGraph)
        else graph
    )


def summing_graph(topology: Topology, alignments: Iterable[np.ndarray] | None = None) -> Graph:
    """A graph of all hypotheses that `hmm.forward` can sum over, as for MMI's denominator. It is built on the host.

    It is `topology.loop()` or, if the topology `needs_a_beam`, a loop of its phones.

    Args:
        topology: The lexicon and any language model.
        alignments: Each training utterance's states. With them, `hmm.state_bigram` takes the place of that loop.
    """
    if not (needs_a_beam(topology) and isinstance(topology, Triphones)):
        return topology.loop()
    if alignments is not None:
        return state_bigram(alignments, topology.num_states)
    # The loop takes each phone for a word, and so would offer a pause after every one at even odds.
    loop, odds = topology.phone_loop().with_penalty(SILENCE_WEIGHTS[0] - np.log1p(-_PAUSES)), _PAUSES / (1 - _PAUSES)
    return dataclasses.replace(loop, weights=loop.weights + np.where(loop.states == 0, np.log(odds), 0))


def searched(graph: AnyGraph, table: Float[Array, "time states"], length: ArrayLike) -> Path:
    return (
        beam.best_path(graph, table, length) if isinstance(graph, beam.SearchGraph) else viterbi(graph, table, length)
    )


@functools.lru_cache(maxsize=4)
def _search_graph(topology: Topology, silent: bool) -> beam.SearchGraph:
    with jax.ensure_compile_time_eval():  # A recogniser asks for it under `jit`.
        return beam.search_graph(topology, silent=silent)
