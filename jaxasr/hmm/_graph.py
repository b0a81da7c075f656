"""The one graph type that transcripts and grammars compile to."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._errors import InputError
from jaxasr.core._numerics import safe_log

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
    later_junctions: tuple[tuple[Int[Array, "_ _"], Float[Array, "_ _"]], ...] = ()
    """More layers of junctions, each as sources and weights. A layer may also merge the junctions before it."""

    @property
    def layers(self) -> tuple[tuple[Array, Array], ...]:
        """All layers of junctions, in order."""
        return (self.junction_sources, self.junction_weights), *self.later_junctions

    def with_self_loops(self, probabilities: Float[Array, " states"], scale: ArrayLike = 1) -> Self:
        """Weigh staying in a node, and leaving it, by its state's self-loop probability to the power `scale`."""
        self.require_states(len(probabilities))
        loops = jnp.asarray(probabilities)[self.states]
        stay, leave = scale * safe_log(loops), scale * safe_log(1 - loops)
        return dataclasses.replace(self, stay=self.stay + stay, leave=self.leave + leave)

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
    all_shapes = itertools.zip_longest(*([own.shape for own, _ in graph.layers] for graph in graphs), fillvalue=(1, 0))
    shapes = [tuple(np.max(own, axis=0)) for own in all_shapes]
    firsts = np.cumsum([0, nodes, *(count for _, count in shapes)])

    def pad(array: Any, shape: tuple[int, ...], fill: float) -> Any:
        result = np.full(shape, fill, array.dtype)
        result[tuple(map(slice, array.shape))] = array
        return result

    def padded(graph: Graph) -> Graph:
        counts = [len(graph.states), *(own.shape[1] for own, _ in graph.layers)]
        moved = np.concatenate([first + np.arange(count) for first, count in zip(firsts, counts, strict=False)])

        def arcs(sources: Any, weights: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
            return pad(moved[np.asarray(sources)].astype(np.int32), shape, 0), pad(weights, shape, -np.inf)

        absent = [(graph.sources[:0, :0], graph.weights[:0, :0])] * (len(shapes) - len(graph.layers))
        first, *later = (arcs(*layer, shape) for layer, shape in zip([*graph.layers, *absent], shapes, strict=True))
        return Graph(
            pad(graph.states, (nodes,), 0),
            pad(graph.words, (nodes,), NO_WORD),
            pad(graph.starts_word, (nodes,), False),
            pad(graph.initial, (nodes,), -np.inf),
            pad(graph.final, (nodes,), -np.inf),
            pad(graph.stay, (nodes,), -np.inf),
            pad(graph.leave, (nodes,), 0),
            *arcs(graph.sources, graph.weights, (slots, nodes)),
            *first,
            num_states=graph.num_states,
            later_junctions=tuple(later),
        )

    # A transcript is often there many times, once for each noisy copy.
    distinct = {id(graph): graph for graph in graphs}
    done = {key: padded(graph) for key, graph in distinct.items()}
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(done[id(graph)] for graph in graphs))
