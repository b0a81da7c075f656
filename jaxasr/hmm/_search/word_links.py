"""Viterbi search for the words alone, by token passing with word links (Young, Russell and Thornton, 1989).

A token carries a link to the last word that it entered, and each link records the one before it. So a frame stores a
number for each word's entry, where a backtrace of the states needs one for each node.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxasr.core._frames import Spans
from jaxasr.hmm._graphs.graph import NO_WORD, Graph
from jaxasr.hmm._search.semirings import LINKED, NO_LINK, Tokens
from jaxasr.hmm._search.trellis import in_lanes, take, trellis_of


class Words(NamedTuple):
    """The best word sequences of utterances that lie end to end, at each insertion penalty.

    Attributes:
        scores: Each utterance's best log score, which is −∞ if no path fits, of shape (slots, penalties).
        entered: The word that starts at each frame, or −1, of shape (time, penalties).
    """

    scores: Float[Array, "slots penalties"]
    entered: Int[Array, "time penalties"]


def best_words(graph: Graph, penalties: Array, table: Float[Array, "time states"], spans: Any = None) -> Words:
    """The words of `viterbi`'s paths, for each utterance of a table and each word insertion penalty.

    No gradient passes through the scores, since the paths are not kept. It does through that of `viterbi`.

    Args:
        graph: The decoding graph, with its self-loops' weights.
        penalties: The word insertion penalties, of shape (penalties,).
        table: The log-likelihood of each frame in each state, of shape (time, states).
        spans: The first frame and the length of each utterance, as two arrays. By default the table is one utterance.
    """
    count = len(table)
    spans = Spans(*map(jnp.asarray, ([0], [count]) if spans is None else spans))
    graph.require_states(table.shape[1])
    graph, penalties, table = jax.lax.stop_gradient(jax.tree.map(jnp.asarray, (graph, penalties, table)))
    return _search((graph, penalties), (table, spans, spans.firsts(count)))


@in_lanes
def _search(shared: tuple[Graph, Array], arrays: tuple[Array, Spans, Array]) -> Words:
    (graph, penalties), (table, spans, firsts) = shared, arrays
    lanes, count = table.shape[2:], len(table)
    trellis = trellis_of(LINKED, graph, 1, shifting=graph.entries is not None)
    entries, rows = trellis.entries, len(trellis.states)
    assert entries is not None
    exits = jnp.arange(rows) if graph.exits is None else graph.exits
    starts_word, words = (entries.of(jnp.pad(own, (0, rows - len(own)))) for own in (graph.starts_word, graph.words))
    costs = jnp.where(starts_word[:, None], -penalties.repeat(math.prod(lanes)), 0)
    numbers, final = jnp.arange(len(costs), dtype=jnp.int32)[:, None], take(trellis.final, exits)

    def for_each_penalty(rows: Array) -> Array:
        """Penalties and lanes share one axis, since a CPU's compiler vectorises only a long last axis well."""
        return jnp.tile(rows.reshape(len(rows), -1), len(penalties))

    def advance(tokens: Tokens, frame: tuple[Array, Array, Array]) -> tuple[Tokens, Any]:
        time, emissions, begins = frame
        scores, before = trellis.entering(tokens, begins)
        entering = Tokens(scores + costs, jnp.where(starts_word[:, None], time * len(costs) + numbers, before))
        tokens, offset = trellis.advanced(tokens, entering, for_each_penalty(take(emissions, trellis.states)), begins)
        return tokens, (before, LINKED.total(LINKED.times(take(tokens, exits), final)), offset)

    start = trellis.nowhere(costs.shape[1:], jnp.result_type(table, graph.initial, penalties))
    trace = jax.lax.scan(advance, start, (jnp.arange(count, dtype=jnp.int32), table, for_each_penalty(firsts)))[1]
    read: Any = functools.partial(_read_back, words)
    for _ in lanes:
        read = jax.vmap(read, -1, -1)
    return read(*jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], len(penalties), *lanes), trace), spans)


def _read_back(words: Array, history: Array, ends: Tokens, offsets: Array, spans: Spans) -> Words:
    """`history` has the link before each entry's, and `ends` the best token that may end a path, at each frame."""
    scores, links = take(ends, spans.lasts)
    scores += jnp.where(spans.masks(len(history))[..., None], offsets, 0).sum(1)
    scores = jnp.where(spans.lengths[:, None] > 0, scores, -jnp.inf)
    return Words(scores, _followed(history, words, jnp.where(scores > -jnp.inf, links, NO_LINK)))


def _followed(history: Int[Array, "time entries penalties"], words: Array, links: Array) -> Array:
    """Follow all utterances' links back at once, a word at a time."""
    count, entries, penalties = history.shape
    columns = jnp.arange(penalties)

    def back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        links, entered = state
        times, entry = jnp.divmod(links, entries)
        # Each finished path writes to a row of its own beyond the end, so that no two writes meet.
        rows = jnp.where(links == NO_LINK, count + jnp.arange(len(links))[:, None], times)
        entered = entered.at[rows, columns].set(words[entry], mode="drop", unique_indices=True)
        return jnp.where(links == NO_LINK, NO_LINK, history[times, entry, columns]), entered

    start = links, jnp.full((count, penalties), NO_WORD, words.dtype)
    return jax.lax.while_loop(lambda state: (state[0] != NO_LINK).any(), back, start)[1]
