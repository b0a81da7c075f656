"""The forward pass and Viterbi: one recursion, with sum or with max (Rabiner, 1989, eq. 19–21 and 32–35).

Both see only a table of log-likelihoods. They work in the log domain with no floor, and subtract each
frame's best score, so that float32 is as exact at the end of a long utterance as at its start.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import logsumexp, peak, safe_log
from jaxasr.hmm._graph import NO_WORD, Graph


class Path(NamedTuple):
    """The best path. In padding, and where no path fits (`score` is −∞), the ids are −1."""

    score: Float[Array, ""]
    states: Int[Array, " time"]
    words: Int[Array, " time"]
    """The word that each frame belongs to, or −1 for silence."""
    starts: Bool[Array, " time"]
    """True at each word's first frame."""


class _Semiring(NamedTuple):
    """How scores are held, how they combine along a path, and how across paths."""

    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]
    times: Callable[[Array, Array], Array]
    total: Callable[[Array], Array]
    """Over the first axis."""


def _largest(scores: Array) -> Array:
    # A few comparisons fuse into one loop, where a reduction would not.
    return scores.max(0) if len(scores) > 8 else functools.reduce(jnp.maximum, list(scores))


_LOG = _Semiring(jnp.asarray, jnp.asarray, jnp.add, lambda scores: logsumexp(scores, axis=0))
_BEST = _Semiring(jnp.asarray, jnp.asarray, jnp.add, _largest)
_REAL = _Semiring(jnp.exp, safe_log, jnp.multiply, lambda scores: scores.sum(0))


def forward(
    graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None, *, pruned: bool = False
) -> Float[Array, ""]:
    """The log of the summed score of all paths. If there is none it is −∞, with zero gradient.

    `pruned` sums probabilities instead of their logarithms, which is several times faster. It loses the paths that
    fall about 80 behind a frame's best, as a beam would. That suits a loop under an acoustic scale, not a transcript.
    """
    frames = _checked_length(graph, table, length)
    if not pruned:
        return _recursion(_LOG, graph, table, frames)[0]
    table = jnp.where((jnp.arange(len(table)) < frames)[:, None], table, 0)
    tops = peak(table, 1)
    return _recursion(_REAL, graph, table - tops, frames)[0] + tops.sum()


def occupancies(
    graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None
) -> Float[Array, "time states"]:
    """The posterior of each state at each frame, which is the gradient of the forward score."""
    return jax.grad(forward, argnums=1)(graph, table, length)


def viterbi(graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None) -> Path:
    """The best path. Ties go to the self-loop, then to the earlier arc; the score's gradient follows them."""
    frames = _checked_length(graph, table, length)
    graph = jax.tree.map(jnp.asarray, graph)
    score, last, points = _recursion(_BEST, *jax.lax.stop_gradient((graph, table)), frames)
    end, times = (last + graph.final).argmax().astype(jnp.int32), jnp.arange(len(table))

    def back(node: Array, time: Array) -> tuple[Array, Any]:
        source, entered, weight = _best_arc(graph, lambda point: points[time, point], node)
        weight = jnp.where(time == 0, graph.initial[node], weight)
        return jnp.where(entered & (time < frames), source, node), (node, entered | (time == 0), weight)

    nodes, entered, weights = jax.lax.scan(back, end, times, reverse=True)[1]
    real, states = (times < frames) & (score > -jnp.inf), graph.states[nodes]
    along = jnp.where(real, weights + jnp.asarray(table)[times, states], 0).sum()
    along += jnp.where(real.any(), graph.final[end], 0)
    return Path(
        score + (along - jax.lax.stop_gradient(along)),
        jnp.where(real, states, -1),
        jnp.where(real, graph.words[nodes], NO_WORD),
        real & entered & graph.starts_word[nodes],
    )


def _best_arc(graph: Graph, before: Callable[[Array], Array], node: Array) -> tuple[Array, Array, Array]:
    """The node before, whether the arc from it is no self-loop, and its weight.

    Finding this again along one path is cheaper than recording it for every node.
    """
    count = len(graph.states)

    def best(sources: Array, weights: Array) -> tuple[Array, Array, Array]:
        leaving = jnp.where(sources < count, graph.leave[jnp.minimum(sources, count - 1)], 0)
        slot = (scores := before(sources) + leaving + weights).argmax()
        return sources[slot], scores[slot], leaving[slot] + weights[slot]

    source, score, weight = best(graph.sources[:, node], graph.weights[:, node])
    first = count + sum(sources.shape[1] for sources, _ in graph.layers)
    for sources, weights in reversed([layer for layer in graph.layers if layer[0].size]):
        first -= sources.shape[1]
        inside, column = source >= first, jnp.clip(source - first, 0, sources.shape[1] - 1)
        earlier, _, more = best(sources[:, column], weights[:, column])
        source, weight = jnp.where(inside, earlier, source), weight + jnp.where(inside, more, 0)
    entered = score > before(node) + graph.stay[node]
    return source, entered, jnp.where(entered, weight, graph.stay[node])


@jax.jit(static_argnums=0)
def _recursion(ring: _Semiring, graph: Graph, table: Array, length: Array) -> tuple[Array, Array, Array | None]:
    """Returns the total score, the nodes' last scores and, for Viterbi, all points' scores before each frame."""
    initial, final, stay, leave, weights = map(
        ring.from_log, (graph.initial, graph.final, graph.stay, graph.leave, graph.weights)
    )
    layers = [(sources, ring.from_log(own)) for sources, own in graph.layers]
    firsts = np.cumsum([len(graph.states), *(sources.shape[1] for sources, _ in layers)]).tolist()
    large = bool(graph.later_junctions)  # Then all frames' emissions by node would not fit a cache.

    def advance(scores: Array, frame: tuple[Array, Array]) -> tuple[Array, Any]:
        time, emissions = frame
        points = jnp.pad(ring.times(scores, leave), (0, firsts[-1] - firsts[0]))
        for (sources, own), first in zip(layers, firsts, strict=False):
            merged = ring.total(ring.times(_take(points, sources), own))
            points = jax.lax.dynamic_update_slice_in_dim(points, merged, first, 0)
        arriving = ring.times(_take(points, graph.sources), weights)
        reached = ring.total(jnp.concatenate([ring.times(scores, stay)[None], arriving]))
        reached = jnp.where(time == 0, initial, reached)
        reached = ring.times(reached, _take(emissions, graph.states) if large else emissions)
        offset = peak(ring.to_log(reached.max(keepdims=True)), 0)[0]
        kept = jnp.concatenate([scores, points[len(scores) :]]) if ring is _BEST else None
        real = time < length
        return jnp.where(real, ring.times(reached, ring.from_log(-offset)), scores), (real * offset, kept)

    times = jnp.arange(len(table))
    emissions = ring.from_log(jnp.where((times < length)[:, None], table, 0))
    start = ring.from_log(jnp.full(len(graph.states), -jnp.inf, jnp.result_type(table, graph.initial)))
    emissions = emissions if large else emissions.at[:, graph.states].get(mode="promise_in_bounds")
    scores, (offsets, points) = jax.lax.scan(advance, start, (times, emissions))
    total = ring.to_log(ring.total(ring.times(scores, final)))
    return jnp.where(total == -jnp.inf, -jnp.inf, total + offsets.sum()), scores, points


def _take(scores: Array, sources: Array) -> Array:
    return scores.at[sources].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _checked_length(graph: Graph, table: Array, length: ArrayLike | None) -> Array:
    if table.ndim != 2 or graph.states.ndim != 1:
        raise InputError("inference takes one graph and one (time, states) table; use jax.vmap for a batch")
    graph.require_states(table.shape[1])
    length = len(table) if length is None else length
    require_range("length", length, 0, len(table))
    return jnp.asarray(length)
