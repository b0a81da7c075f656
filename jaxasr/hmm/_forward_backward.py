"""The expected counts of Baum-Welch, for utterances that lie end to end, each with its own graph."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._frames import Spans
from jaxasr.core._numerics import einsum, logsumexp
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._search.semirings import LOG
from jaxasr.hmm._search.trellis import Trellis, columns, take, trellis_of


class Counts(NamedTuple):
    """What forward-backward gives. An utterance that no path fits, or whose table has a NaN, adds nothing.

    Attributes:
        scores: Each utterance's log-likelihood, of shape (lanes, slots). It is −∞ or NaN for those.
        occupancies: Each state's posterior at each frame, of shape (lanes, time, states).
        stays: The expected number of self-loop transitions of each state, of shape (states,).
        leaves: The expected number of other transitions out of each state, of shape (states,).
    """

    scores: Float[Array, "lanes slots"]
    occupancies: Float[Array, "lanes time states"]
    stays: Float[Array, " states"]
    leaves: Float[Array, " states"]


def expected_counts(self_loops: Array, graphs: Graph, tables: Array, spans: Spans) -> Counts:
    """Forward-backward (Rabiner, 1989, eq. 27 and 37), as the gradient of the forward scores by their log weights.

    The graphs and the spans have leading axes of lanes and slots, and the tables the shape (lanes, time, states).
    """
    lanes, count, states = tables.shape
    graphs.require_states(states)
    trellises = jax.vmap(jax.vmap(lambda graph: trellis_of(LOG, graph.with_self_loops(self_loops))))(graphs)
    masks, nodes = spans.masks(count), trellises.states.shape[2]
    broken = (masks & ~(tables < jnp.inf).all(2)[:, None]).any(2)
    usable = (masks & ~broken[..., None]).any(1)  # The backward pass would carry a NaN into the utterance before.
    # Time comes first from here on, as the recursion takes it, and one lookup serves all the lanes.
    owners = jax.vmap(lambda own: own.owners(count), out_axes=1)(spans) + spans.starts.shape[1] * jnp.arange(lanes)
    emitting = take(trellises.states.reshape(-1, nodes), owners.ravel())

    def total(tables: Array, stays: Array) -> tuple[Array, Array]:
        rows = jnp.where(usable[..., None], tables, 0).swapaxes(0, 1).reshape(-1, states)
        scores = jax.vmap(_forward, (0, 1, 1, 0))(trellises, columns(rows, emitting).reshape(stays.shape), stays, spans)
        return jnp.where(broken | (scores == -jnp.inf), 0, scores).sum(), scores

    nudges = jnp.zeros((count, lanes, nodes), tables.dtype)
    (occupancies, stayed), scores = jax.grad(total, (0, 1), has_aux=True)(tables, nudges)
    emitters = jax.nn.one_hot(trellises.states, states, dtype=tables.dtype)
    stays = einsum("lun,luns->s", einsum("lut,tln->lun", masks.astype(tables.dtype), stayed), emitters)
    # Every frame but the last is followed either by a self-loop or by a transition out of the node.
    followed = spans._replace(lengths=spans.lengths - 1).masks(count).any(1).astype(tables.dtype)
    leaves = jnp.maximum(einsum("lt,lts->s", followed, occupancies) - stays, 0)
    return Counts(jnp.where(broken, jnp.nan, scores), occupancies, stays, leaves)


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
