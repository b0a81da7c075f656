"""From the search's trace to the best path."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxasr.decode.beam._graph import SearchGraph
from jaxasr.decode.beam._search import Tokens, Trace, last_positions, search
from jaxasr.hmm import SILENCE_STATES, Path


def best_path(graph: SearchGraph, table: Float[Array, "time states"], length: ArrayLike | None = None) -> Path:
    """The best path that the beam search finds. With enough tokens and a wide beam it is that of `hmm.viterbi`.

    If no token can end the sentence, it is the best unfinished path; `backtrace` tells the two apart. The gradient of
    the score with respect to the table is that of the chosen path.

    Args:
        graph: The graph, with its self-loops and its penalty.
        table: The log-likelihood of each frame in each state, of shape (time, states). For a batch, use `jax.vmap`.
        length: The number of real frames, if the table is padded.

    Example:
        >>> topology = hmm.Triphones({"no": [["N", "OW"]], "own": [["OW", "N"]]}, states_per_phone=1)
        >>> table = 20 * jax.nn.one_hot(jnp.array([4, 3, 3, 0, 2, 3, 4]), topology.num_states)
        >>> path = decode.beam.best_path(decode.beam.search_graph(topology).with_search(tokens=16), table)
        >>> [span.word for span in hmm.word_spans(path, topology.vocabulary)]
        ['own', 'no']
    """
    path = backtrace(graph, *search(graph, table, length))[0]
    along = jnp.where(path.states < 0, 0, jnp.asarray(table)[jnp.arange(len(table)), path.states]).sum()
    return path._replace(score=path.score + (along - jax.lax.stop_gradient(along)))


def final_scores(graph: SearchGraph, tokens: Tokens) -> tuple[Array, Array]:
    """The score in each token's last state, and that of ending the sentence there."""
    ending = graph.grammar.finals[tokens.histories] - tokens.look_aheads
    last = tokens.scores[last_positions(graph, tokens.nodes), np.arange(graph.tokens)]
    return last, last + graph.finals[tokens.nodes] + graph.language_weight * ending


def backtrace(
    graph: SearchGraph, tokens: Tokens, trace: Trace, *, ended: ArrayLike = True
) -> tuple[Path, Bool[Array, ""]]:
    """Read the best path off a search.

    Args:
        graph: The graph that was searched.
        tokens: The tokens after the last frame.
        trace: Every frame's trace, with time as the leading axis. It may be padded.
        ended: The utterance is over, so the path should end a sentence. If false, it is the best path so far.

    Returns:
        The path, and whether it ends a sentence. If it does not, a last word that is not yet known has no label.
    """
    graph = jax.lax.stop_gradient(graph)
    finals, times = final_scores(graph, tokens)[1], jnp.arange(len(trace.best))
    complete = jnp.logical_and(ended, finals.max() > -jnp.inf)
    position, slot = jnp.divmod(tokens.scores.argmax().astype(jnp.int32), graph.tokens)
    slot = jnp.where(complete, finals.argmax().astype(jnp.int32), slot)
    score = jnp.where(complete, finals.max(), tokens.scores.max()) + jnp.where(times < tokens.time, trace.best, 0).sum()
    score = jnp.where((tokens.time > 0) & (tokens.scores.max() > -jnp.inf), score, -jnp.inf)
    real = (times < tokens.time) & (score > -jnp.inf)

    def back(at: tuple[Array, Array], time: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        slot, position = at
        node, moved = trace.nodes[time, slot], real[time] & trace.moved[time, position, slot]
        source = trace.sources[time, slot].astype(jnp.int32)
        entered, last = moved & (position == 0), last_positions(graph, trace.nodes[jnp.maximum(time - 1, 0), source])
        before = jnp.where(entered, source, slot), jnp.where(entered, last, position - moved)
        return before, (graph.states[position, node], jnp.where(entered, trace.arcs[time, slot], -1))

    position = jnp.where(complete, last_positions(graph, tokens.nodes[slot]), position)
    states, arcs = jax.lax.scan(back, (slot, position), times, reverse=True)[1]
    starts, items = (arcs >= 0) & graph.starts[arcs], jnp.where(arcs < 0, -1, graph.items[arcs])
    numbers = jnp.cumsum(starts)  # A word is known only at its last phone.
    named = jnp.where((items >= 0) & (items < len(graph.words)), graph.words[items], -1)
    words = jnp.full(len(times) + 1, -1).at[numbers].max(named)[numbers]
    words = jnp.where(real & (states >= SILENCE_STATES), words, -1)
    return Path(score, jnp.where(real, states, -1), words, starts & (words >= 0)), complete
