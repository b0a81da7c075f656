"""Token passing (Young, Russell and Thornton, 1989) with a fixed number of tokens, and with no sorting.

A token is one phone's HMM in one state of the grammar, with a score for each of its states. It keeps its slot for as
long as it lives, so only the tokens that leave their HMMs need the graph's arcs.

Where there is not room for all, tokens compete by their promise, which is a guess at their scores a little later. That
changes no score. The search needs under half the tokens that it does if they compete by their scores.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._look_ahead import rows_of, take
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
    emissions = jnp.append(log_likelihoods.astype(tokens.scores.dtype), -jnp.inf)
    states, exits = take(graph.states.T, tokens.nodes).T, exit_scores(graph, tokens)
    entries = _expanded(graph, tokens, exits)
    entering, new = _recombined(tokens, entries)

    entry = jnp.where(entering < 0, -jnp.inf, take(entries.scores, jnp.maximum(entering, 0)))
    onward = jnp.concatenate([entry[None], tokens.scores[:-1] + take(graph.leave, states[:-1])])
    staying = tokens.scores + take(graph.stay, states)
    heard, first_heard = take(emissions, states), take(emissions, take(graph.states[0], entries.nodes))
    scores, fresh = jnp.maximum(onward, staying) + heard, jnp.where(new, entries.scores + first_heard, -jnp.inf)

    best = jnp.maximum(scores.max(), fresh.max())
    promise = _promise(graph, scores - best, _REPEAT * heard, tokens.look_aheads)
    fresh_promise = _promise(graph, fresh - best, _REPEAT * first_heard, entries.look_aheads)
    floor = _threshold(jnp.concatenate([promise.max(0), fresh_promise]), None, graph.tokens)
    born = _into_free_slots(promise.max(0) <= floor, fresh_promise > floor)
    is_born, entering = born >= 0, jnp.where(born >= 0, born, entering)
    chosen = _Entries(*(take(column, jnp.maximum(entering, 0)) for column in entries._replace(scores=fresh)))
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
    shapes, end = jax.eval_shape(step, graph, first, table[0])[1], first.time + length

    def idle(graph: SearchGraph, tokens: Tokens, _: Array) -> tuple[Tokens, Trace]:
        return tokens, jax.tree.map(jnp.zeros_like, shapes)

    return jax.lax.scan(
        lambda tokens, row: jax.lax.cond(tokens.time < end, step, idle, graph, tokens, row), first, table
    )


def last_positions(graph: SearchGraph, nodes: Array) -> Array:
    return ((graph.states[:, nodes] < graph.num_states).sum(0, dtype=jnp.int32) - 1).clip(0)


def exit_scores(graph: SearchGraph, tokens: Tokens) -> Array:
    states = take(graph.states.T, tokens.nodes).T
    last = jnp.concatenate([states[1:] == graph.num_states, jnp.ones_like(states[:1], bool)])
    return jnp.where(last, tokens.scores + take(graph.leave, states), -jnp.inf).max(0)


def _expanded(graph: SearchGraph, tokens: Tokens, exits: Array) -> _Entries:
    """Follow the arcs of as many of the best exits as there is room for, and apply the grammar."""
    size, (firsts, counts) = max(_ARCS_PER_TOKEN * graph.tokens, 2 * graph.most_arcs), take(graph.spans, tokens.nodes).T
    # A word's end has many arcs, which share its probability.
    promise = _promise(graph, exits, -graph.language_weight * jnp.log(counts.clip(1)), tokens.look_aheads)
    counts = jnp.where(promise > _threshold(promise, counts, size), counts, 0)
    ends, places = running_sum(counts), jnp.arange(size, dtype=jnp.int32)
    sources = jnp.minimum(running_sum(jnp.zeros(size, jnp.int32).at[ends].add(1, mode="drop")), graph.tokens - 1)
    arcs = jnp.where(real := places < ends[-1], places + take(firsts - ends + counts, sources), 0)
    items, history, paid = take(graph.items, arcs), take(tokens.histories, sources), take(tokens.look_aheads, sources)
    following, back_off, weight = graph.grammar.follow(history, items)
    scores = take(exits, sources) + take(graph.weights, arcs) - jnp.where(take(graph.starts, arcs), graph.penalty, 0)
    scores += (language := jnp.where(items < 0, 0, graph.language_weight * (back_off + weight - paid)))
    paid = jnp.where(items < 0, paid, jnp.where(items < len(graph.words), take(graph.grammar.best, following), weight))
    history, words = jnp.where(items < 0, history, following), jnp.where(items < len(graph.words), items, -1)
    words = jnp.where(items == SAME_WORD, take(tokens.words, sources), words)
    return _Entries(
        arcs, sources, take(graph.targets, arcs), history, words, paid, language, jnp.where(real, scores, -jnp.inf)
    )


def _recombined(tokens: Tokens, entries: _Entries) -> tuple[Array, Array]:
    """Viterbi's maximum, through a hash table: the best entry into each token or −1, and the entries into new tokens.

    A collision only leaves a duplicate, which takes a slot for a while and loses no path.
    """
    size, count = len(tokens.nodes), len(entries.nodes)
    buckets = 1 << (_BUCKETS_PER_TOKEN * size - 1).bit_length()

    def bucket(of: Tokens | _Entries) -> Array:
        return rows_of(of.nodes + (tokens.time << 20), of.histories + (of.words << 15), buckets)[0]

    def is_like(other: Tokens | _Entries, places: Array) -> Array:
        same = (take(getattr(other, name), places) == getattr(entries, name) for name in Tokens._fields[:3])
        return functools.reduce(operator.and_, same)

    alive, real = tokens.scores.max(0) > -jnp.inf, entries.scores > -jnp.inf
    slots = (
        jnp.zeros(buckets, jnp.int16)
        .at[jnp.where(alive, bucket(tokens), buckets)]
        .set(jnp.arange(size, dtype=jnp.int16), mode="drop")
    )
    slot = take(slots, bucket(entries)).astype(jnp.int32)
    groups = jnp.where(known := is_like(tokens, slot), slot, size + bucket(entries))
    tops = (
        jnp.full(size + buckets, -jnp.inf, entries.scores.dtype)
        .at[groups]
        .max(entries.scores, mode="promise_in_bounds")
    )
    places, won = jnp.arange(count, dtype=jnp.int32), real & (entries.scores == take(tops, groups))
    winners = (
        jnp.full(size + buckets, -1, jnp.int32).at[groups].max(jnp.where(won, places, -1), mode="promise_in_bounds")
    )
    winner = jnp.maximum(take(winners, groups), 0)
    return winners[:size], real & ~known & ((winner == places) | ~is_like(entries, winner))


def _promise(graph: SearchGraph, scores: Array, change: Array, look_aheads: Array) -> Array:
    """What tokens are ranked by, given their scores less the frame's best. It is −∞ outside the beam."""
    return jnp.where(scores > -graph.beam, scores + change - _REFUND * graph.language_weight * look_aheads, -jnp.inf)


def _threshold(scores: Array, costs: Array | None, room: int) -> Array:
    """Histogram pruning: a floor above which the scores' costs, or their number, fit in the room."""
    best = scores.max()
    low, high = jnp.where(scores > -jnp.inf, scores, best).min() - 1, best
    for _ in range(2):
        levels = low + (high - low) * jnp.arange(_LEVELS + 1) / _LEVELS
        used = jnp.where(scores > levels[:-1, None], 1 if costs is None else costs, 0).sum(1)
        low, high = levels[jnp.maximum((full := (used > room).sum()) - 1, 0)], levels[full]
    return jnp.where(best > -jnp.inf, jnp.where(high < best, high, low), 0)


def _into_free_slots(free: Array, new: Array) -> Array:
    """The entry that each slot takes, or −1."""
    ranks = jnp.where(new, running_sum(new) - 1, len(free))
    queue = jnp.full(len(free), -1, jnp.int32).at[ranks].set(jnp.arange(len(new), dtype=jnp.int32), mode="drop")
    return jnp.where(free, take(queue, jnp.maximum(running_sum(free) - 1, 0)), -1)


def running_sum(values: Array) -> Array:
    return jnp.cumsum(values, dtype=jnp.int32)
