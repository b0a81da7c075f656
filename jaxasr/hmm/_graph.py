"""The one graph type that transcripts and grammars compile to."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr._errors import InputError
from jaxasr._numerics import safe_log

NO_WORD = -1


class Graph(eqx.Module):
    """A weighted graph whose nodes each emit one frame. Build one with `GraphBuilder` or `WholeWords`.

    Each node lists the arcs into it, so a frame costs a gather and a reduction. An arc comes from a node
    or from a junction, which emits nothing and merges many nodes; this keeps the lists short where every
    word may follow every word. Sources count the nodes first, then the junctions. All weights are
    logarithms, and unused slots weigh −∞.
    """

    states: Int[Array, " nodes"]
    """The acoustic model's state that each node emits from."""
    words: Int[Array, " nodes"]
    """The word that each node belongs to, or −1."""
    starts_word: Bool[Array, " nodes"]
    initial: Float[Array, " nodes"]
    final: Float[Array, " nodes"]
    stay: Float[Array, " nodes"]
    """The weight of the node's self-loop."""
    leave: Float[Array, " nodes"]
    """Added to every other arc out of the node."""
    sources: Int[Array, "slots nodes"]
    weights: Float[Array, "slots nodes"]
    junction_sources: Int[Array, "junction_slots junctions"]
    junction_weights: Float[Array, "junction_slots junctions"]
    num_states: int = eqx.field(static=True)
    """The number of columns that a table of log-likelihoods must have."""

    def with_self_loops(self, probabilities: Float[Array, " states"]) -> Self:
        """Weigh staying in a node, and leaving it, by its state's self-loop probability."""
        self.require_states(len(probabilities))
        loops = jnp.asarray(probabilities)[self.states]
        return dataclasses.replace(self, stay=self.stay + safe_log(loops), leave=self.leave + safe_log(1 - loops))

    def with_penalty(self, penalty: ArrayLike) -> Self:
        """Subtract the insertion penalty from a path's score for each word on it."""
        cost = jnp.where(self.starts_word, penalty, 0)
        return dataclasses.replace(self, initial=self.initial - cost, weights=self.weights - cost)

    def require_states(self, count: int) -> None:
        if count != self.num_states:
            raise InputError(
                f"the graph is for a model of {self.num_states} states, but got {count}; "
                "build both from the same vocabulary and topology"
            )


def stack_graphs(graphs: Sequence[Graph], multiple: int = 1) -> Graph:
    """Pad graphs to one shape, with a multiple of `multiple` nodes, and stack them for `vmap`."""
    if len({graph.num_states for graph in graphs}) != 1:
        raise InputError("stack_graphs needs at least one graph, and all must be for the same acoustic model")
    slots, nodes = np.max([graph.sources.shape for graph in graphs], axis=0)
    nodes = -(-nodes // multiple) * multiple
    junctions = tuple(np.max([graph.junction_sources.shape for graph in graphs], axis=0))

    def padded(graph: Graph) -> Graph:
        def pad(array: Any, shape: tuple[int, ...], fill: float) -> Any:
            result = np.full(shape, fill, array.dtype)
            result[tuple(map(slice, array.shape))] = array
            return result

        own, sources = len(graph.states), np.asarray(graph.sources)
        return Graph(
            states=pad(graph.states, (nodes,), 0),
            words=pad(graph.words, (nodes,), NO_WORD),
            starts_word=pad(graph.starts_word, (nodes,), False),
            initial=pad(graph.initial, (nodes,), -np.inf),
            final=pad(graph.final, (nodes,), -np.inf),
            stay=pad(graph.stay, (nodes,), -np.inf),
            leave=pad(graph.leave, (nodes,), 0),
            sources=pad(np.where(sources < own, sources, sources + int(nodes - own)), (slots, nodes), 0),
            weights=pad(graph.weights, (slots, nodes), -np.inf),
            junction_sources=pad(graph.junction_sources, junctions, 0),
            junction_weights=pad(graph.junction_weights, junctions, -np.inf),
            num_states=graph.num_states,
        )

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(padded, graphs))
