"""The forward pass and Viterbi: one recursion, with sum or with max (Rabiner, 1989, eq. 19–21 and 32–35).

Both see only a table of log-likelihoods. They work in the log domain with no floor, and subtract each
frame's best score, so that float32 is as exact at the end of a long utterance as at its start.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr._checks import require_range
from jaxasr._errors import InputError
from jaxasr._numerics import logsumexp, peak
from jaxasr.hmm._graph import NO_WORD, Graph

Reduction = Callable[[Array], tuple[Array, Any]]


class Path(NamedTuple):
    """The best path. In padding, and where no path fits (`score` is −∞), the ids are −1."""

    score: Float[Array, ""]
    states: Int[Array, " time"]
    words: Int[Array, " time"]
    """The word that each frame belongs to, or −1 for silence."""
    starts: Bool[Array, " time"]
    """True at each word's first frame."""


def forward(graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None) -> Float[Array, ""]:
    """The log of the summed score of all paths. If there is none it is −∞, with zero gradient."""
    return _recursion(_sum, graph, table, _checked_length(graph, table, length))[0]


def occupancies(
    graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None
) -> Float[Array, "time states"]:
    """The posterior of each state at each frame, which is the gradient of the forward score."""
    return jax.grad(forward, argnums=1)(graph, table, length)


def viterbi(graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None) -> Path:
    """The best path. Ties go to the self-loop, then to the earlier arc; the score's gradient follows them."""
    frames = _checked_length(graph, table, length)
    score, last, (slots, junction_slots) = _recursion(_max, graph, table, frames)
    graph = jax.tree.map(jnp.asarray, graph)
    count = len(graph.states)

    def back(node: Array, frame: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        time, slot, junction_slot = frame
        entered = (slot[node] > 0) & (time < frames)
        source = graph.sources[jnp.maximum(slot[node] - 1, 0), node]
        if junction_slot.size:
            junction = jnp.maximum(source - count, 0)
            source = jnp.where(source < count, source, graph.junction_sources[junction_slot[junction], junction])
        return jnp.where(entered, source, node), (node, entered | (time == 0))

    times = jnp.arange(len(table))
    nodes, entered = jax.lax.scan(back, last, (times, slots, junction_slots), reverse=True)[1]
    real = (times < frames) & (score > -jnp.inf)
    return Path(
        score,
        jnp.where(real, graph.states[nodes], -1),
        jnp.where(real, graph.words[nodes], NO_WORD),
        real & entered & graph.starts_word[nodes],
    )


def _sum(scores: Array) -> tuple[Array, None]:
    return logsumexp(scores, axis=0), None


def _max(scores: Array) -> tuple[Array, Array]:
    if len(scores) > 8:
        slot = scores.argmax(0).astype(jnp.int32)
        return jnp.take_along_axis(scores, slot[None], 0)[0], slot
    # A few comparisons fuse into one loop, where argmax would not.
    best, slot = scores[0], jnp.zeros(scores.shape[1:], jnp.int32)
    for index in range(1, len(scores)):
        better = scores[index] > best
        best, slot = jnp.where(better, scores[index], best), jnp.where(better, index, slot)
    return best, slot


@jax.jit(static_argnums=0)
def _recursion(reduce: Reduction, graph: Graph, table: Array, length: Array) -> tuple[Array, Any, Any]:
    """Returns the total score, the last reduction's choice, and each frame's choices."""

    def advance(scores: Array, frame: tuple[Array, Array]) -> tuple[Array, Any]:
        time, emissions = frame
        leaving = scores + graph.leave
        merged, junction_choices = reduce(_take(leaving, graph.junction_sources) + graph.junction_weights)
        arriving = _take(jnp.concatenate([leaving, merged]), graph.sources) + graph.weights
        reached, choices = reduce(jnp.concatenate([(scores + graph.stay)[None], arriving]))
        reached = jnp.where(time == 0, graph.initial, reached) + emissions
        offset = peak(reached, 0)
        real = time < length
        return jnp.where(real, reached - offset, scores), (real * offset[0], (choices, junction_choices))

    times = jnp.arange(len(table))
    emissions = jnp.where((times < length)[:, None], table, 0).at[:, graph.states].get(mode="promise_in_bounds")
    start = jnp.full(len(graph.states), -jnp.inf, jnp.result_type(table, graph.initial))
    scores, frames = jax.lax.scan(advance, start, (times, emissions))
    offsets, choices = frames
    total, last = reduce(scores + graph.final)
    return jnp.where(total == -jnp.inf, -jnp.inf, total + offsets.sum()), last, choices


def _take(scores: Array, sources: Array) -> Array:
    return scores.at[sources].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _checked_length(graph: Graph, table: Array, length: ArrayLike | None) -> Array:
    if table.ndim != 2 or graph.states.ndim != 1:
        raise InputError("inference takes one graph and one (time, states) table; use jax.vmap for a batch")
    graph.require_states(table.shape[1])
    length = len(table) if length is None else length
    require_range("length", length, 0, len(table))
    return jnp.asarray(length)
