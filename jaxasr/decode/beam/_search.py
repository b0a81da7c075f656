"""Token passing (Young, Russell and Thornton, 1989) with a fixed number of tokens, and with no sorting.

A token is one phone's HMM in one state of the grammar, with a score for each of its states. It keeps its slot for as
long as it lives, so only the tokens that leave their HMMs need the graph's arcs.

Where there is not room for all, tokens compete by their promise, which is a guess at their scores a little later. That
changes no score. The search needs under half the tokens that it does if they compete by their scores.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._indexing import hashed, last_of_each, running_sum, scattered, table_of, take
from jaxasr.decode.beam._tree import SAME_WORD, START

_LEVELS = 16
_ARCS_PER_TOKEN, _BUCKETS_PER_TOKEN = 2, 16
_REPEAT = 0.75  # The next frame sounds much like this one: the temporal look-ahead of Nolden, Schlüter and Ney (2011).
_REFUND = 0.35  # A token that has paid for a rare word early would lose to those that have yet to pay.


class Tokens(NamedTuple):
    """The state of the search after a frame. A slot whose scores are all −∞ is free.

    Attributes:
        nodes: Each token's node, of shape (tokens,).
        histories: Its state of the grammar, of shape (tokens,).
        words: In a word's last phone, that word. Homophones then stay apart, and all reach the lattice. Otherwise −1.
        look_aheads: The part of the next word's grammar weight that its scores include already, of shape (tokens,).
        scores: The best score in each of its HMM's states, less the frame's best, of shape (width, tokens).
        time: The number of frames so far.
    """

    nodes: Int[Array, " tokens"]
    histories: Int[Array, " tokens"]
    words: Int[Array, " tokens"]
    look_aheads: Float[Array, " tokens"]
    scores: Float[Array, "width tokens"]
    time: Int[Array, ""]


class Trace(NamedTuple):
    """What the backtrace needs of one frame. `search` stacks one for each.

    Attributes:
        nodes: Each token's node, of shape (tokens,).
        arcs: The arc by which it was entered in this frame, if its first state `moved`, of shape (tokens,).
        sources: The slot that it was entered from, of shape (tokens,).
        moved: Whether each state was reached other than by its self-loop, of shape (width, tokens).
        language: The grammar's part of the score of that entry, of shape (tokens,).
        exits: The score with which each token of the frame before left its HMM, of shape (tokens,).
        best: The frame's best score, which was subtracted from all.
    """

    nodes: Int[Array, " tokens"]
    arcs: Int[Array, " tokens"]
    sources: Int[Array, " tokens"]
    moved: Bool[Array, "width tokens"]
    language: Float[Array, " tokens"]
    exits: Float[Array, " tokens"]
    best: Float[Array, ""]


class _Entries(NamedTuple):
    """Tokens on their way along an arc."""

    arcs: Array
    sources: Array
    nodes: Array
    histories: Array
    words: Array
    look_aheads: Array
    language: Array
    scores: Array


class _Tables(NamedTuple):
    """The graph as a step reads it. It is laid out once for a whole search.

    Attributes:
        nodes: Reads a node's first arc, its number of arcs, and each of its states.
        arcs: Reads an arc's target, item and weight, and whether it starts a word.
        first_states: Each node's first state.
    """

    nodes: Callable[[Array], Sequence[Array]]
    arcs: Callable[[Array], Sequence[Array]]
    first_states: Array


def start(graph: SearchGraph) -> Tokens:
    """The state before the first frame.

    Args:
        graph: The graph, which sets the number of tokens.
    """
    size, kind = graph.tokens, graph.weights.dtype
    scores = jnp.full((len(graph.states), size), -jnp.inf, kind).at[0, 0].set(0)
    return Tokens(
        jnp.full(size, START, jnp.int32),
        jnp.ones(size, jnp.int32),
        jnp.full(size, -1, jnp.int32),
        jnp.zeros(size, kind),
        scores,
        jnp.int32(0),
    )


def step(graph: SearchGraph, tokens: Tokens, log_likelihoods: Float[Array, " states"]) -> tuple[Tokens, Trace]:
    """Advance the search by one frame.

    Args:
        graph: The graph, with its self-loops and its penalty.
        tokens: The state after the frame before, or from `start`.
        log_likelihoods: This frame's score in each state.
    """
    return _step(_tables(graph), graph, tokens, log_likelihoods)


def search(
    graph: SearchGraph,
    table: Float[Array, "time states"],
    length: ArrayLike | None = None,
    tokens: Tokens | None = None,
) -> tuple[Tokens, Trace]:
    """Run `step` over an utterance. Memory grows as time × tokens, whatever the size of the graph.

    Args:
        graph: The graph, with its self-loops and its penalty.
        table: The log-likelihood of each frame in each state, of shape (time, states). For a batch, use `jax.vmap`.
        length: The number of real frames, if the table is padded.
        tokens: The state to go on from. By default it is `start`.

    Returns:
        The last tokens and every frame's trace, for `backtrace` or `lattice`.
    """
    if table.ndim != 2:
        raise InputError("the search takes one (time, states) table; use jax.vmap for a batch")
    graph.require_states(table.shape[1])
    require_range("length", length := len(table) if length is None else length, 0, len(table))
    graph, table = jax.lax.stop_gradient((graph, table))
    first = start(graph) if tokens is None else tokens
    advance = jax.jit(functools.partial(_step, _tables(graph)))  # Traced once, for its shapes and for the scan.
    shapes, end = jax.eval_shape(advance, graph, first, table[0])[1], first.time + length

    def idle(graph: SearchGraph, tokens: Tokens, _: Array) -> tuple[Tokens, Trace]:
        return tokens, jax.tree.map(jnp.zeros_like, shapes)

    return jax.lax.scan(
        lambda tokens, row: jax.lax.cond(tokens.time < end, advance, idle, graph, tokens, row), first, table
    )


def last_positions(graph: SearchGraph, nodes: Array) -> Array:
    return ((graph.states[:, nodes] < graph.num_states).sum(0, dtype=jnp.int32) - 1).clip(0)


def _tables(graph: SearchGraph) -> _Tables:
    return _Tables(
        table_of(*graph.spans.T, *graph.states),
        table_of(graph.targets, graph.items, graph.weights, graph.starts),
        graph.states[0],
    )


def _step(tables: _Tables, graph: SearchGraph, tokens: Tokens, log_likelihoods: Array) -> tuple[Tokens, Trace]:
    emissions = jnp.append(log_likelihoods.astype(tokens.scores.dtype), -jnp.inf)
    firsts, counts, *columns = tables.nodes(tokens.nodes)
    heard, stay, leave = table_of(emissions, graph.stay, graph.leave)(states := jnp.stack(columns))
    is_last = jnp.concatenate([states[1:] == graph.num_states, jnp.ones_like(states[:1], bool)])
    exits = jnp.where(is_last, leaving := tokens.scores + leave, -jnp.inf).max(0)
    entries = _expanded(tables, graph, tokens, exits, firsts, counts)
    entering, new = _recombined(tokens, entries)

    entry = jnp.where(entering < 0, -jnp.inf, take(entries.scores, jnp.maximum(entering, 0)))
    onward, staying = jnp.concatenate([entry[None], leaving[:-1]]), tokens.scores + stay
    first_heard = take(emissions, take(tables.first_states, entries.nodes))
    scores, fresh = jnp.maximum(onward, staying) + heard, jnp.where(new, entries.scores + first_heard, -jnp.inf)

    best = jnp.maximum(scores.max(), fresh.max())
    promise = _promise(graph, scores - best, _REPEAT * heard, tokens.look_aheads)
    fresh_promise = _promise(graph, fresh - best, _REPEAT * first_heard, entries.look_aheads)
    floor = _threshold(jnp.concatenate([promise.max(0), fresh_promise]), 1, graph.tokens)
    born = _into_free_slots(promise.max(0) <= floor, fresh_promise > floor)
    is_born, entering = born >= 0, jnp.where(born >= 0, born, entering)
    chosen = _Entries(*table_of(*entries._replace(scores=fresh))(jnp.maximum(entering, 0)))
    first = jnp.arange(len(scores))[:, None] == 0
    kept = jnp.where(is_born, first, promise > floor)
    following = Tokens(
        jnp.where(is_born, chosen.nodes, tokens.nodes),
        jnp.where(is_born, chosen.histories, tokens.histories),
        jnp.where(is_born, chosen.words, tokens.words),
        jnp.where(is_born, chosen.look_aheads, tokens.look_aheads),
        jnp.where(kept, jnp.where(is_born, chosen.scores, scores) - best, -jnp.inf),
        tokens.time + 1,
    )
    sources, moved = chosen.sources.astype(jnp.int16), is_born | (onward > staying)
    return following, Trace(following.nodes, chosen.arcs, sources, moved, chosen.language, exits, best)


def _expanded(
    tables: _Tables, graph: SearchGraph, tokens: Tokens, exits: Array, firsts: Array, counts: Array
) -> _Entries:
    """Follow the arcs of as many of the best exits as there is room for, and apply the grammar."""
    size = max(_ARCS_PER_TOKEN * graph.tokens, 2 * graph.most_arcs)
    # A word's end has many arcs, which share its probability.
    promise = _promise(graph, exits, -graph.language_weight * jnp.log(counts.clip(1)), tokens.look_aheads)
    counts = jnp.where(promise > _threshold(promise, counts, size), counts, 0)
    begins, places = running_sum(counts) - counts, jnp.arange(size, dtype=jnp.int32)
    slots = jnp.arange(graph.tokens, dtype=jnp.int32)
    # A token's slot is added where its arcs begin, and taken away where they end.
    added, taken = (scattered(slots, edges, counts > 0, size).clip(0) for edges in (begins, begins + counts))
    sources = running_sum(added - taken)
    columns = firsts - begins, exits, tokens.histories, tokens.words, tokens.look_aheads
    offsets, scores, history, word, paid = table_of(*columns)(sources)
    arcs = jnp.where(real := places < counts.sum(), places + offsets, 0)
    targets, items, weights, starts = tables.arcs(arcs)
    following, back_off, weight = graph.grammar.follow(history, items)
    scores = scores + weights - jnp.where(starts, graph.penalty, 0)
    scores += (language := jnp.where(items < 0, 0, graph.language_weight * (back_off + weight - paid)))
    paid = jnp.where(items < 0, paid, jnp.where(items < len(graph.words), take(graph.grammar.best, following), weight))
    history, words = jnp.where(items < 0, history, following), jnp.where(items < len(graph.words), items, -1)
    words = jnp.where(items == SAME_WORD, word, words)
    return _Entries(arcs, sources, targets, history, words, paid, language, jnp.where(real, scores, -jnp.inf))


def _recombined(tokens: Tokens, entries: _Entries) -> tuple[Array, Array]:
    """Viterbi's maximum, through a hash table: the best entry into each token or −1, and the entries into new tokens.

    A collision only leaves a duplicate, which takes a slot for a while and loses no path.
    """
    size, places = len(tokens.nodes), jnp.arange(len(entries.nodes), dtype=jnp.int32)
    buckets = 1 << (_BUCKETS_PER_TOKEN * size - 1).bit_length()

    def bucket(of: Tokens | _Entries) -> Array:
        halves = of.nodes + (tokens.time << 20), of.histories + (of.words << 15)
        first, second = (half.astype(jnp.uint32) for half in halves)
        return hashed(first * np.uint32(0x9E3779B1) + second * np.uint32(0x85EBCA77)) & (buckets - 1)

    def is_like(other: Tokens | _Entries, places: Array) -> Array:
        theirs = table_of(other.nodes, other.histories, other.words)(places.clip(0))
        return functools.reduce(
            operator.and_, map(operator.eq, theirs, (entries.nodes, entries.histories, entries.words))
        )

    alive, real = tokens.scores.max(0) > -jnp.inf, entries.scores > -jnp.inf
    slot = take(last_of_each(bucket(tokens), alive, buckets), bucket(entries)).clip(0)
    groups = jnp.where(known := is_like(tokens, slot), slot, size + bucket(entries))
    winner = take(winners := last_of_each(groups, real, size + buckets, entries.scores), groups)
    return winners[:size], real & ~known & ((winner == places) | ~is_like(entries, winner))


def _promise(graph: SearchGraph, scores: Array, change: Array, look_aheads: Array) -> Array:
    """What tokens are ranked by, given their scores less the frame's best. It is −∞ outside the beam."""
    return jnp.where(scores > -graph.beam, scores + change - _REFUND * graph.language_weight * look_aheads, -jnp.inf)


def _threshold(scores: Array, costs: ArrayLike, room: int) -> Array:
    """Histogram pruning: a floor above which the scores' costs fit in the room."""
    best = scores.max()
    low, high = jnp.where(scores > -jnp.inf, scores, best).min() - 1, best
    for _ in range(2):
        above = scores > _level(low, high, jnp.arange(_LEVELS))[:, None]
        used = jnp.where(above, costs, 0).astype(jnp.float32).sum(1)  # XLA sums floats faster than integers.
        low, high = _level(low, high, jnp.maximum((full := (used > room).sum()) - 1, 0)), _level(low, high, full)
    return jnp.where(best > -jnp.inf, jnp.where(high < best, high, low), 0)


def _level(low: Array, high: Array, index: Array) -> Array:
    return low + (high - low) * index / _LEVELS


def _into_free_slots(free: Array, new: Array) -> Array:
    """The entry that each slot takes, or −1."""
    queue = scattered(jnp.arange(len(new), dtype=jnp.int32), running_sum(new) - 1, new, len(free))
    return jnp.where(free, take(queue, jnp.maximum(running_sum(free) - 1, 0)), -1)
