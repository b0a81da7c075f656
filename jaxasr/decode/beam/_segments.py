"""The words and silences on a search's better paths, read off its trace on the host."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr.decode.beam._backtrace import final_scores
from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._indexing import take
from jaxasr.decode.beam._search import Trace, last_positions
from jaxasr.decode.beam._tree import FIRST_OF_SILENCE, START

OnHost = Any
"""A `SearchGraph`, `Tokens` or a `Trace` of NumPy arrays."""


class Segments(NamedTuple):
    """Each is the best path into one token that ended a word, or silence, at one frame.

    Attributes:
        starts: Its first frame.
        ends: The frame after its last.
        words: Its word's index in the grammar, or −1 for silence.
        phones: Its first phone.
        endings: Its row in `Endings`.
        entries: Its first node, whose states may depend on the phone before it.
        acoustic: Its score without the grammar's weights, and without its weight in `Endings.enters`.
        onward: The best score that the search found from its end on, after its grammar state's look-ahead.
    """

    starts: np.ndarray
    ends: np.ndarray
    words: np.ndarray
    phones: np.ndarray
    endings: np.ndarray
    entries: np.ndarray
    acoustic: np.ndarray
    onward: np.ndarray

    def only(self, kept: Any) -> "Segments":
        return Segments(*(column[kept] for column in self))


class Endings(NamedTuple):
    """What may follow each way in which a segment ends. The start of the utterance is row 0.

    Attributes:
        rows: Each node's row. One that ends no word, or was never active, has −1.
        follows: Whether each phone may follow, of shape (rows, phones).
        columns: Each node's column of `enters`.
        enters: The weight of the best arc to each active node, or −∞, of shape (rows, columns).
    """

    rows: np.ndarray
    follows: np.ndarray
    columns: np.ndarray
    enters: np.ndarray


def segments(graph: OnHost, tokens: OnHost, trace: OnHost, least: float) -> tuple[Segments, Endings]:
    """Those on a path that scores at least `least`, in order of their starts."""
    length, (last, finals) = int(tokens.time), final_scores(graph, tokens)
    totals = np.cumsum(np.r_[0, trace.best[:length]], dtype=float)
    began, words, language = jax.device_get(_origins(dataclasses.replace(graph, grammar=None), trace))
    ending_of, follows, columns, enters = endings = _endings(graph, trace.nodes[:length])
    onward, found = np.full((length + 1, follows.shape[1]), -np.inf), []
    for end in range(length, 0, -1):
        nodes, exits = trace.nodes[end - 1], (last if end == length else trace.exits[end]) + totals[end]
        if end == length:
            slots = np.flatnonzero(finals + totals[end] >= least)
            exits, rest = exits[slots], finals[slots] - last[slots]
        else:
            slots = np.flatnonzero((exits + onward[end].max() >= least) & (ending_of[nodes] >= 0))
            exits, rest = exits[slots], np.where(follows[ending_of[nodes[slots]]], onward[end], -np.inf).max(1)
            slots, exits, rest = (column[exits + rest >= least] for column in (slots, exits, rest))
        if not slots.size:
            continue
        starts, firsts = np.divmod(began[end - 1, slots].astype(int), graph.tokens)
        phones = graph.phones[entries := trace.nodes[starts, firsts]]
        own = exits - trace.exits[starts, sources := trace.sources[starts, firsts]] - totals[starts]
        np.maximum.at(onward, (starts, phones), own + rest)
        acoustic = own - language[end - 1, slots] + (graph.finals[nodes[slots]] if end == length else 0)
        acoustic -= enters[ending_of[np.where(starts, trace.nodes[starts - 1, sources], START)], columns[entries]]
        ends = np.full(len(slots), end)
        found.append((starts, ends, words[end - 1, slots], phones, ending_of[nodes[slots]], entries, acoustic, rest))
    return _distinct(Segments(*map(np.concatenate, zip(*found, strict=True)))), endings


@jax.jit
def _origins(graph: SearchGraph, trace: Trace) -> tuple[jax.Array, ...]:
    """For each frame and token: the frame and slot where its word began, that word, and its grammar score."""
    slots, lasts = jnp.arange(graph.tokens, dtype=jnp.int32), last_positions(graph, jnp.arange(len(graph.phones)))

    def advance(carried: Any, frame: tuple[jax.Array, Trace]) -> Any:
        (time, now), (within, leaving) = frame, carried
        began, words, language = (take(column, now.sources) for column in leaving)
        opens, items = take(graph.starts, now.arcs) | (now.nodes == FIRST_OF_SILENCE), take(graph.items, now.arcs)
        entering = (
            jnp.where(opens, time * graph.tokens + slots, began),
            jnp.where((items >= 0) & (items < len(graph.words)), items, jnp.where(opens, -1, words)),
            jnp.where(opens, 0, language) + now.language,
        )
        within = [
            jnp.where(now.moved, jnp.vstack([new, old[:-1]]), old) for new, old in zip(entering, within, strict=True)
        ]
        leaving = [take(column, (take(lasts, now.nodes), slots)) for column in within]
        return (within, leaving), tuple(leaving)

    empty = [jnp.zeros(trace.moved.shape[1:], kind) for kind in (jnp.int32, jnp.int32, trace.language.dtype)]
    times = jnp.arange(len(trace.best), dtype=jnp.int32)
    return jax.lax.scan(advance, (empty, [column[0] for column in empty]), (times, trace))[1]


def _endings(graph: OnHost, nodes: np.ndarray) -> Endings:
    active = np.bincount(nodes.ravel(), minlength=len(graph.phones)) > 0
    ends = np.union1d(
        [START], np.flatnonzero(active & (np.isfinite(graph.finals) | graph.starts[graph.spans.sum(1) - 1]))
    )
    rows = np.full(len(active), -1)
    _, some, rows[ends] = np.unique(graph.spans[ends, 0], return_index=True, return_inverse=True)
    firsts, counts = graph.spans[ends[some]].T
    sources = np.repeat(np.arange(len(some)), counts)
    targets = graph.targets[arcs := np.arange(len(sources)) + (firsts - np.cumsum(counts) + counts)[sources]]
    entered = active & (np.bincount(targets, minlength=len(active)) > 0)
    columns = entered * np.cumsum(entered)
    follows = np.zeros((len(some), graph.phones.max() + 1), bool)
    follows[sources, graph.phones[targets]] = True
    enters = np.full((len(some), columns.max() + 1), -np.inf, graph.weights.dtype)
    np.maximum.at(enters, (sources, columns[targets]), graph.weights[arcs])
    return Endings(rows, follows, columns, enters)


def _distinct(found: Segments) -> Segments:
    """Tokens that differ only in their histories give one segment, with the best of their scores."""
    found = found.only(np.lexsort((-found.acoustic, *found[5::-1])))
    return found.only(np.diff(np.stack(found[:6]), prepend=-1).any(0))
