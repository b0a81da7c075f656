"""The forward and Viterbi algorithms against Dynamax's, for speed.py."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import Race, timed

from jaxasr import hmm

UTTERANCES, LENGTH = 64, 400


def forward(pruned: bool = False) -> Race:
    """Time the forward algorithm on a loop of eleven words. `pruned` sums probabilities, as Dynamax does."""
    from dynamax.hidden_markov_model.inference import hmm_filter

    ours, theirs, work = _race(
        lambda graph, table: hmm.forward(graph, table, pruned=pruned), lambda *model: hmm_filter(*model).marginal_loglik
    )
    np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-4)
    return Race("Dynamax", work, ours, theirs.seconds)


def viterbi() -> Race:
    """Time the Viterbi algorithm, with its backtrace, on the same loop."""
    from dynamax.hidden_markov_model.inference import hmm_posterior_mode

    ours, theirs, work = _race(lambda graph, table: hmm.viterbi(graph, table).states, hmm_posterior_mode)
    np.testing.assert_array_less(0.999, np.mean(ours.result == np.asarray(_loop().states)[theirs.result]))
    return Race("Dynamax", work, ours, theirs.seconds)


def _race(ours: Any, theirs: Any) -> tuple[Any, Any, str]:
    """Both run under `jit` and `vmap`. The peer has no end of a path, so the final weights join its last frame."""
    graph = _loop()
    tables = jnp.asarray(np.random.default_rng(0).normal(size=(UTTERANCES, LENGTH, graph.num_states)), jnp.float32)
    dense = jnp.exp(graph.initial), _transition_matrix(graph), tables[..., graph.states].at[:, -1].add(graph.final)
    ours, theirs = jax.jit(jax.vmap(ours, (None, 0))), jax.jit(jax.vmap(theirs, (None, None, 0)))
    work = f"{UTTERANCES} utterances of {LENGTH} frames, a word loop of {len(graph.states)} nodes"
    return timed(lambda: ours(graph, tables), 15), timed(lambda: theirs(*dense), 15), work


def _loop() -> hmm.Graph:
    words = hmm.WholeWords(tuple("ABCDEFGHIJK"), 12)
    return jax.device_put(words.loop().with_self_loops(jnp.full(words.num_states, 0.6)))


def _transition_matrix(graph: hmm.Graph) -> jax.Array:
    """Row p of `reach` is the weight of getting from each node to node or junction p, without a frame."""
    reach = np.diag(np.exp(graph.leave))
    for sources, weights in *graph.layers, (graph.sources, graph.weights):
        reach = np.concatenate([reach, (reach[np.asarray(sources)] * np.exp(weights)[..., None]).sum(0)])
    return jnp.asarray(reach[-len(graph.states) :].T + np.diag(np.exp(graph.stay)))
