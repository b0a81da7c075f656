"""The graph of HMM states that both transcripts and grammars are compiled to."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._errors import InputError
from jaxasr.core._module import Module
from jaxasr.core._numerics import safe_log

NO_WORD = -1
_BAND = 1, 2, -2  # To the next node, past an optional one, and back to the start of silence.


class Graph(Module):
    """A weighted graph of HMM states, for training, alignment or decoding.

    Get one from a `Topology`, such as `WholeWords`, or build one with `GraphBuilder`.

    A path visits one emitting node for each frame. Each node lists its incoming arcs in a fixed number of slots. An arc
    comes from a node or from a junction, which is a non-emitting node that merges many others. Junctions keep the lists
    short where every word may follow every word.

    Within a word, a node's only arc comes from the node before it, so the search shifts all the scores along at once
    and looks up the arcs of the other nodes alone. A graph that is made of NumPy arrays finds these for itself.

    Sources are numbered with the nodes first, and then the junctions layer by layer. All weights are natural
    logarithms, and unused slots have the weight −∞.

    Attributes:
        states: The state of the acoustic model that each node emits from, of shape (nodes,).
        words: The index of the word that each node belongs to, or −1 for none, of shape (nodes,).
        starts_word: Whether entering each node outputs its word, of shape (nodes,).
        initial: The weight of starting a path in each node, of shape (nodes,).
        final: The weight of ending a path in each node, of shape (nodes,).
        stay: The weight of each node's self-loop, of shape (nodes,).
        leave: A weight that is added to every other arc out of each node, of shape (nodes,).
        sources: The source of each arc into each node, of shape (slots, nodes).
        weights: The weights of those arcs, of shape (slots, nodes).
        junction_sources: The source of each arc into the first layer of junctions, of shape (slots, junctions).
        junction_weights: The weights of those arcs, of shape (slots, junctions).
        num_states: The number of states of the acoustic model, and so of columns in a table of log-likelihoods.
        later_junctions: Further layers of junctions, each as a pair of sources and weights. The sources of a layer may
            include junctions of earlier layers.
        shifts: The distances, in nodes, of the arcs that are taken by shifting. With none, all arcs are looked up.
        entries: The nodes whose arcs are looked up beside those shifts, which include the first of each word, or None.
        exits: If there are entries, the nodes in which a path may end.
    """

    states: Int[Array, " nodes"]
    words: Int[Array, " nodes"]
    starts_word: Bool[Array, " nodes"]
    initial: Float[Array, " nodes"]
    final: Float[Array, " nodes"]
    stay: Float[Array, " nodes"]
    leave: Float[Array, " nodes"]
    sources: Int[Array, "slots nodes"]
    weights: Float[Array, "slots nodes"]
    junction_sources: Int[Array, "junction_slots junctions"]
    junction_weights: Float[Array, "junction_slots junctions"]
    num_states: int = eqx.field(static=True)
    later_junctions: tuple[tuple[Int[Array, "_ _"], Float[Array, "_ _"]], ...] = ()
    shifts: tuple[int, ...] = eqx.field(static=True, init=False, default=())
    entries: Int[Array, " entries"] | None = eqx.field(init=False, default=None)
    exits: Int[Array, " exits"] | None = eqx.field(init=False, default=None)

    def __post_init__(self) -> None:
        self.shifts, self.entries, self.exits = _structure(self)

    @property
    def layers(self) -> tuple[tuple[Array, Array], ...]:
        """All layers of junctions in order, each as a pair of sources and weights."""
        return (self.junction_sources, self.junction_weights), *self.later_junctions

    def with_self_loops(self, probabilities: Float[Array, " states"], scale: ArrayLike = 1) -> Self:
        """Return the graph with an HMM's transition probabilities added to its weights.

        Args:
            probabilities: Each state's self-loop probability p, of shape (states,). Staying in a node is weighted by p,
                and leaving it by 1 − p.
            scale: A factor on both log probabilities, such as the acoustic scale in MMI training.
        """
        self.require_states(len(probabilities))
        loops = jnp.asarray(probabilities)[self.states]
        stay, leave = scale * safe_log(loops), scale * safe_log(1 - loops)
        return self._reweighted(stay=self.stay + stay, leave=self.leave + leave)

    def with_penalty(self, penalty: ArrayLike) -> Self:
        """Return the graph with a word insertion penalty.

        Args:
            penalty: The amount to subtract from a path's log score for each word on it. A positive penalty favours
                hypotheses with fewer words.
        """
        cost = jnp.where(self.starts_word, penalty, 0)
        return self._reweighted(initial=self.initial - cost, weights=self.weights - cost)

    def require_states(self, count: int) -> None:
        """Raise `InputError` unless the graph was built for an acoustic model of this size.

        Args:
            count: The number of states of the acoustic model.
        """
        if count != self.num_states:
            raise InputError(
                f"the graph is for a model of {self.num_states} states, but got {count}; "
                "build both from the same vocabulary and topology"
            )

    def _reweighted(self, **weights: Array) -> Self:
        """The arcs stay where they are, and so do the shifts, which could not be found again under `jit`."""
        graph = copy.copy(self)
        for name, value in weights.items():
            object.__setattr__(graph, name, value)
        return graph


def stack_graphs(graphs: Sequence[Graph], multiple: int = 1) -> Graph:
    """Pad graphs to one shape, and stack them into a batch for `jax.vmap`. Runs on the host.

    Args:
        graphs: At least one graph, all for the same acoustic model.
        multiple: The number of nodes is rounded up to a multiple of this, so that batches share fewer shapes and cause
            fewer compilations.

    Returns:
        A graph whose arrays have a leading axis of length `len(graphs)`. No path passes through the padding.
    """
    if len({graph.num_states for graph in graphs}) != 1:
        raise InputError("stack_graphs needs at least one graph, and all must be for the same acoustic model")
    slots, nodes = np.max([graph.sources.shape for graph in graphs], axis=0)
    nodes = -(-nodes // multiple) * multiple
    all_shapes = itertools.zip_longest(*([ids.shape for ids, _ in graph.layers] for graph in graphs), fillvalue=(1, 0))
    shapes = [tuple(np.max(layer_shapes, axis=0)) for layer_shapes in all_shapes]
    offsets = np.cumsum([0, nodes, *(count for _, count in shapes)])

    def pad(array: Any, shape: tuple[int, ...], fill: float) -> Any:
        result = np.full(shape, fill, array.dtype)
        result[tuple(map(slice, array.shape))] = array
        return result

    def padded(graph: Graph) -> tuple[Any, ...]:
        counts = [len(graph.states), *(sources.shape[1] for sources, _ in graph.layers)]
        renumbered = np.concatenate([base + np.arange(count) for base, count in zip(offsets, counts, strict=False)])

        def arcs(sources: Any, weights: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
            return pad(renumbered[np.asarray(sources)].astype(np.int32), shape, 0), pad(weights, shape, -np.inf)

        absent = [(graph.sources[:0, :0], graph.weights[:0, :0])] * (len(shapes) - len(graph.layers))
        first, *later = (arcs(*layer, shape) for layer, shape in zip([*graph.layers, *absent], shapes, strict=True))
        return (
            pad(graph.states, (nodes,), 0),
            pad(graph.words, (nodes,), NO_WORD),
            pad(graph.starts_word, (nodes,), False),
            pad(graph.initial, (nodes,), -np.inf),
            pad(graph.final, (nodes,), -np.inf),
            pad(graph.stay, (nodes,), -np.inf),
            pad(graph.leave, (nodes,), 0),
            *arcs(graph.sources, graph.weights, (slots, nodes)),
            *first,
            tuple(later),
        )

    # The same transcript often occurs once for each noisy copy of an utterance, so each graph is padded only once.
    distinct = {id(graph): graph for graph in graphs}
    done = {key: padded(graph) for key, graph in distinct.items()}
    *arrays, later = jax.tree.map(lambda *leaves: np.stack(leaves), *(done[id(graph)] for graph in graphs))
    return Graph(*arrays, num_states=graphs[0].num_states, later_junctions=later)  # type: ignore[misc]


def _structure(graph: Graph) -> tuple[tuple[int, ...], Any, Any]:
    """The shifts, entries and exits. Graphs in a batch may have only a band of shifts, which they can share."""
    sources, weights, starts_word, final = arrays = graph.sources, graph.weights, graph.starts_word, graph.final
    if not all(isinstance(array, np.ndarray) for array in arrays):
        return (), None, None
    count, used = sources.shape[-1], weights > -np.inf
    distances = np.where(used, np.where(sources < count, np.arange(count) - sources, 0), 1)
    if set(distances.ravel().tolist()) <= set(_BAND):
        return _BAND[:1] if (distances == 1).all() else _BAND, None, None
    entries = (distances != 1).any(-2) | starts_word
    if sources.ndim > 2 or entries.mean() > 0.5:
        return (), None, None
    return _BAND[:1], np.flatnonzero(entries).astype(np.int32), np.flatnonzero(final > -np.inf).astype(np.int32)
