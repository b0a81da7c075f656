"""The expected counts of Baum-Welch, for utterances that lie end to end, each with its own graph."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._frames import Spans
from jaxasr.core._numerics import einsum, logsumexp, matmul
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._semirings import LOG
from jaxasr.hmm._trellis import Trellis, columns, take, trellis_of


class Counts(NamedTuple):
    """What forward-backward gives. An utterance that no path fits, or whose table has a NaN, adds nothing.

    Attributes:
        scores: Each utterance's log-likelihood, of shape (slots,). It is −∞ or NaN for those.
        occupancies: Each state's posterior at each frame, of shape (time, states).
        stays: The expected number of self-loop transitions of each state, of shape (states,).
        leaves: The expected number of other transitions out of each state, of shape (states,).
    """

    scores: Float[Array, " slots"]
    occupancies: Float[Array, "time states"]
    stays: Float[Array, " states"]
    leaves: Float[Array, " states"]


def expected_counts(self_loops: Array, graphs: Graph, table: Float[Array, "time states"], spans: Spans) -> Counts:
    """Forward-backward (Rabiner, 1989, eq. 27 and 37), as the gradient of the forward scores by their log weights.

    `graphs` has a leading axis of slots.
    """
    count, states = table.shape
    graphs.require_states(states)
    trellises = jax.vmap(lambda graph: trellis_of(LOG, graph.with_self_loops(self_loops)))(graphs)
    masks, owners = spans.masks(count), spans.owners(count)
    broken = (masks & ~(table < jnp.inf).all(1)).any(1)
    usable = (masks & ~broken[:, None]).any(0)  # The backward pass would carry a NaN into the utterance before.

    def total(table: Array, stays: Array) -> tuple[Array, Array]:
        emissions = columns(jnp.where(usable[:, None], table, 0), _own(trellises.states, owners))
        scores = _forward(trellises, emissions, stays, spans)
        return jnp.where(broken | (scores == -jnp.inf), 0, scores).sum(), scores

    nudges = jnp.zeros((count, trellises.states.shape[1]), table.dtype)
    (occupancies, stayed), scores = jax.grad(total, (0, 1), has_aux=True)(table, nudges)
    emitters = jax.nn.one_hot(trellises.states, states, dtype=table.dtype)
    stays = einsum("un,uns->s", matmul(masks.astype(table.dtype), stayed), emitters)
    # Every frame but the last is followed either by a self-loop or by a transition out of the node.
    followed = matmul(spans._replace(lengths=spans.lengths - 1).masks(count).any(0).astype(table.dtype), occupancies)
    return Counts(jnp.where(broken, jnp.nan, scores), occupancies, stays, jnp.maximum(followed - stays, 0))


def _forward(trellises: Trellis, emissions: Array, stays: Array, spans: Spans) -> Array:
    """Each utterance's forward score, with `stays` added to the self-loops' weights at each frame."""
    count = len(emissions)

    def advance(scores: Array, frame: tuple[Array, ...]) -> tuple[Array, Any]:
        slot, begins, emitted, nudge = frame
        trellis = _own(trellises, slot)
        if trellis.shifts:
            trellis = eqx.tree_at(lambda own: own.stay, trellis, trellis.stay + nudge)
        if (entries := trellis.entries) is not None:
            trellis = eqx.tree_at(lambda own: own.entries.stay, trellis, entries.stay + entries.of(nudge))
        scores, offset = trellis.advanced(scores, trellis.entering(scores, begins), emitted, begins)
        return scores, (scores, offset)

    start = trellises.nowhere((), jnp.result_type(emissions, trellises.initial))
    frames = spans.owners(count), spans.firsts(count), emissions, stays
    # Beyond one shift, computing the arcs' shares again is faster than storing them.
    step = advance if len(trellises.shifts) == 1 else jax.checkpoint(advance, prevent_cse=False)
    scores, offsets = jax.lax.scan(step, start, frames)[1]
    totals = logsumexp(take(scores, spans.lasts) + trellises.final) + jnp.where(spans.masks(count), offsets, 0).sum(1)
    return jnp.where(spans.lengths > 0, totals, -jnp.inf)


def _own(by_slot: Any, slots: Array) -> Any:
    return jax.tree.map(lambda leaf: leaf[0] if len(leaf) == 1 else take(leaf, slots), by_slot)
