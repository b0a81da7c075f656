"""One frame of the recursion over a graph, in any semiring (Rabiner, 1989, eq. 20 and 33).

Scores have a row for each node, and then one for each junction. Any further axes are lanes, which share the graph and
hold other utterances or other penalties, so that an arc reads a whole vector.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxasr.core._devices.device import accelerated
from jaxasr.core._numerics import peak
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._search.semirings import Semiring

Result = TypeVar("Result")

_MOST_COMPARISONS = 2**17


class Entries(NamedTuple):
    """The nodes whose arcs are looked up. If `nodes` is None, they are all the rows."""

    nodes: Array | None
    initial: Array
    stay: Array
    sources: Array
    weights: Array

    def of(self, rows: Any) -> Any:
        return rows if self.nodes is None else take(rows, self.nodes)


class Trellis(eqx.Module):
    """A graph's arcs as the recursion takes them, with their weights in its semiring. `trellis_of` makes one."""

    ring: Semiring = eqx.field(static=True)
    shifts: tuple[int, ...] = eqx.field(static=True)
    states: Array
    initial: Array
    final: Array
    stay: Array
    shifted: list[Array]
    layers: list[tuple[Array, Array]]
    entries: Entries | None

    def nowhere(self, lanes: tuple[int, ...], kind: Any) -> Any:
        """The scores before any path has started."""
        return self.ring.paths(self.ring.from_log(jnp.full((self.states.shape[-1], *lanes), -jnp.inf, kind)))

    def entering(self, scores: Any, begins: Array) -> Any:
        """The paths that enter the entries by an arc or, where an utterance `begins`, start there."""
        if (entries := self.entries) is None:
            return None
        arriving = self.ring.total(self.ring.times(take(scores, entries.sources), entries.weights))
        return select(begins, self.ring.paths(entries.initial), arriving)

    def advanced(self, scores: Any, entering: Any, emissions: Array, begins: Array) -> tuple[Any, Array]:
        """The scores after one more frame, and the log score that was taken off them to keep them near zero."""
        ring, entries, reached = self.ring, self.entries, None
        if self.shifts:
            terms = map(ring.times, (_shifted(ring, scores, shift) for shift in self.shifts), self.shifted)
            reached = select(begins, ring.paths(self.initial), ring.plus([ring.times(scores, self.stay), *terms]))
        if entries is not None:
            entered = select(begins, entering, ring.plus([ring.times(entries.of(scores), entries.stay), entering]))
            reached = entered if entries.nodes is None else _scattered(reached, entered, entries.nodes)
        best = peak(ring.to_log(jax.tree.map(lambda leaf: leaf.max(0, keepdims=True), reached)), 0)[0]
        return self._through_junctions(ring.times(ring.times(reached, ring.from_log(-best)), emissions)), best

    def _through_junctions(self, scores: Any) -> Any:
        first = len(self.states) - sum(sources.shape[1] for sources, _ in self.layers)
        for sources, weights in self.layers:
            merged = self.ring.total(self.ring.times(take(scores, sources), weights))
            scores, first = _placed(scores, merged, first), first + sources.shape[1]
        return scores


def trellis_of(ring: Semiring, graph: Graph, lanes: int = 0, *, shifting: bool = True) -> Trellis:
    """Prepare one graph for scores with so many axes of lanes. Without `shifting`, every arc is looked up."""
    graph = jax.tree.map(jnp.asarray, graph)
    layers = [layer for layer in graph.layers if layer[0].size]
    count, junctions = len(graph.states), sum(sources.shape[1] for sources, _ in layers)
    rows, shifts = np.arange(count + junctions, dtype=np.int32), graph.shifts if shifting else ()

    def padded(array: Array, fill: float = -np.inf) -> Array:
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, junctions)], constant_values=fill)

    def shared(log_weights: Array) -> Array:
        return ring.from_log(log_weights.reshape(log_weights.shape + (1,) * lanes))

    def total(log_weights: Array) -> Array:
        return ring.to_log(ring.total(ring.paths(ring.from_log(log_weights))))

    initial, final, stay, weights = map(padded, (graph.initial, graph.final, graph.stay, graph.weights))
    # An unused slot reads its own node. If all read node 0, the backward pass would wait on one address.
    leave, sources = padded(graph.leave, 0), jnp.where(weights == -jnp.inf, rows, padded(graph.sources, 0))
    shifted = [total(jnp.where(sources == rows - by, weights, -jnp.inf)) + jnp.roll(leave, by) for by in shifts]
    nodes, entries = graph.entries if shifts else None, None
    if nodes is not None or not shifts:
        own = slice(None) if nodes is None else nodes
        arcs = weights[:, own] + take(leave, sources[:, own])
        entries = Entries(nodes, shared(initial[own]), shared(stay[own]), sources[:, own], shared(arcs))
    layers = [(origins, shared(arcs + take(leave, origins))) for origins, arcs in layers]
    ends = map(shared, (initial, final, stay))
    return Trellis(ring, shifts, padded(graph.states, 0), *ends, list(map(shared, shifted)), layers, entries)  # type: ignore[call-arg,arg-type]


def in_lanes(function: Callable[[Any, Any], Result]) -> Callable[[Any, Any], Result]:
    """Under `vmap` with one graph, give `function(graph, arrays)` the batch as a last axis of its arrays and results.

    `vmap` would put it first, where each arc reads its numbers one by one. It cannot be differentiated in reverse.
    """
    batchable = jax.custom_batching.custom_vmap(function)

    @batchable.def_vmap
    def _(size: int, batched: Any, graph: Any, arrays: Any) -> tuple[Any, Any]:
        if size == 1 or any(jax.tree.leaves(batched[0])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
            results = jax.vmap(function, axes)(graph, arrays)
        else:
            arrays = jax.tree.map(
                lambda leaf, flag: jnp.moveaxis(leaf, 0, -1) if flag else leaf[..., None].repeat(size, -1),
                arrays,
                batched[1],
            )
            results = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), batchable(graph, arrays))
        return results, jax.tree.map(lambda _: True, results)

    return batchable


def columns(table: Array, states: Array) -> Array:
    """Each node's column of a table. `states` has the shape (nodes,) or, if the graph changes, (time, nodes)."""
    if table.ndim == 2 and _compares(table.shape[1], states.shape[-1]):
        return jax.vmap(_compared, (0, 0 if states.ndim == 2 else None))(table, states)
    if states.ndim == 2:
        return _gathered(table.ravel(), states + table.shape[1] * jnp.arange(len(table))[:, None])
    return table.at[:, states].get(mode="promise_in_bounds", wrap_negative_indices=False)


def take(rows: Any, indices: Array) -> Any:
    def of(leaf: Array) -> Array:
        if not (eqx.is_inexact_array(leaf) and _compares(len(leaf), indices.size)):
            return _gathered(leaf, indices)
        return (_compared if leaf.ndim == 1 else _without_a_scatter)(leaf, indices)

    return jax.tree.map(of, rows)


def _compares(rows: int, indices: int) -> bool:
    """An accelerator compares each index with each row sooner than it fetches single numbers, or scatters them back."""
    return accelerated() and rows * indices <= _MOST_COMPARISONS


def _compared(rows: Array, indices: Array) -> Array:
    chosen = jnp.expand_dims(indices[..., None] == jnp.arange(len(rows)), range(-rows.ndim + 1, 0))
    return jnp.where(chosen, rows, 0).sum(indices.ndim)


def _gathered(rows: Array, indices: Array) -> Array:
    return rows.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


_without_a_scatter = jax.custom_jvp(_gathered)


@_without_a_scatter.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The gradient is then a plain sum. A GPU makes a scatter repeatable by adding its indices one at a time."""
    return _without_a_scatter(*primals), _compared(tangents[0], primals[1])


def select(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def _shifted(ring: Semiring, scores: Any, by: int) -> Any:
    """Row n holds the scores of row n − `by`."""

    def shift(leaf: Array, fill: Array) -> Array:
        return jax.lax.pad(leaf, fill.astype(leaf.dtype), [(by, -by, 0)] + [(0, 0, 0)] * (leaf.ndim - 1))

    return jax.tree.map(shift, scores, ring.paths(ring.from_log(jnp.array(-jnp.inf))))


def _placed(scores: Any, rows: Any, first: int) -> Any:
    return jax.tree.map(lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, first, 0), scores, rows)


def _scattered(scores: Any, rows: Any, nodes: Array) -> Any:
    hints: Any = {"unique_indices": True, "indices_are_sorted": True, "mode": "promise_in_bounds"}
    return jax.tree.map(lambda old, new: old.at[nodes].set(new, wrap_negative_indices=False, **hints), scores, rows)
