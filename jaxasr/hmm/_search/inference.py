"""The forward and Viterbi algorithms, as one recursion with sum or with max (Rabiner, 1989, eq. 19–21 and 32–35).

Both need only a graph and a table of log-likelihoods. They work in the log domain with no floor, and subtract each
frame's best score, so that float32 is as accurate at the end of a long utterance as at its start.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import peak
from jaxasr.hmm._graphs.graph import NO_WORD, Graph
from jaxasr.hmm._search.semirings import BEST, LOG, REAL, Semiring
from jaxasr.hmm._search.trellis import columns, in_lanes, take, trellis_of

_LANES = 4  # The floats in a CPU's shortest vector.


class Path(NamedTuple):
    """The best path through a graph, as `viterbi` returns it. `word_spans` reads the words and their times from it.

    States and words are −1 in the padding, and everywhere if no path fits the utterance.

    Attributes:
        score: The path's log score, which sums its log-likelihoods and graph weights. It is −∞ if no path fits.
        states: The state of the acoustic model at each frame, of shape (time,).
        words: The index of the word that each frame belongs to, or −1 for silence, of shape (time,).
        starts: True at the first frame of each word, of shape (time,).
    """

    score: Float[Array, ""]
    states: Int[Array, " time"]
    words: Int[Array, " time"]
    starts: Bool[Array, " time"]


def forward(
    graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None, *, pruned: bool = False
) -> Float[Array, ""]:
    """The forward algorithm: the log of the summed score of all paths through a graph (Rabiner, 1989, eq. 19–21).

    Args:
        graph: One graph. For a batch, use `jax.vmap`.
        table: The log-likelihood of each frame in each state, of shape (time, states).
        length: The number of real frames, if the table is padded.
        pruned: Sum probabilities instead of their logarithms, which is several times faster. Paths that fall about 80
            behind a frame's best log score then underflow and are lost, as with a beam. This suits a word loop under an
            acoustic scale, but not a transcript's graph.

    Returns:
        The total log score. If no path fits, it is −∞ with zero gradient.

    Example:
        Three frames can pass through two states in two ways:

        >>> builder = hmm.GraphBuilder(num_states=2)
        >>> first, second = builder.node(0), builder.node(1)
        >>> for source, target in (builder.start, first), (first, second), (second, builder.end):
        ...     builder.arc(source, target)
        >>> round(float(jnp.exp(hmm.forward(builder.build(), jnp.zeros((3, 2))))), 3)
        2.0
    """
    return _forward(pruned, graph, table, _checked_length(graph, table, length))


def forward_together(
    graph: Graph, tables: Float[Array, "batch time states"], lengths: Int[Array, " batch"], *, pruned: bool
) -> Float[Array, " batch"]:
    """`forward` of a batch through one graph. Each arc reads a vector, where `vmap` would read numbers one by one."""
    graph.require_states(tables.shape[2])
    count = len(tables)
    spare = -count % _LANES if count > _LANES // 2 else 0
    tables = jnp.pad(jnp.moveaxis(tables, 0, 2), [(0, 0), (0, 0), (0, spare)])
    return _summed(pruned, graph, (tables, jnp.pad(lengths, (0, spare))))[:count]


@eqx.filter_custom_jvp
def _forward(pruned: bool, graph: Graph, table: Array, length: Array) -> Array:
    """Only the score itself is computed `in_lanes`, so that its derivatives are JAX's own."""
    return _summed_in_lanes[pruned](graph, (table, length))


@_forward.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    return eqx.filter_jvp(lambda pruned, graph, *arrays: _summed(pruned, graph, arrays), primals, tangents)


def _summed(pruned: bool, graph: Graph, arrays: tuple[Array, ...]) -> Array:
    if not pruned:
        return _recursion(LOG, graph, arrays)[0]
    table = _without_padding(*arrays)
    tops = peak(table, 1)
    return _recursion(REAL, graph, (table - tops, arrays[1]))[0] + tops.sum((0, 1))


_summed_in_lanes = {pruned: jax.jit(in_lanes(functools.partial(_summed, pruned))) for pruned in (False, True)}


def occupancies(
    graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None
) -> Float[Array, "time states"]:
    """Compute the state occupancies γ, the posterior probability of each state at each frame.

    They are the result of the forward-backward algorithm, obtained as the gradient of `forward` with respect to the
    table.

    Args:
        graph: One graph. For a batch, use `jax.vmap`.
        table: The log-likelihood of each frame in each state, of shape (time, states).
        length: The number of real frames, if the table is padded.

    Returns:
        An array of shape (time, states), whose rows sum to one. It is zero in the padding, and everywhere if no path
            fits.
    """
    return jax.grad(forward, argnums=1)(graph, table, length)


def viterbi(graph: Graph, table: Float[Array, "time states"], length: ArrayLike | None = None) -> Path:
    """The Viterbi algorithm: find the best path through a graph, with no beam (Rabiner, 1989, eq. 32–35).

    Ties go to the self-loop, and then to the earlier arc. The gradient of the score is that of the chosen path.

    Args:
        graph: A grammar's graph for decoding, or a transcript's for forced alignment. For a batch, use `jax.vmap`.
        table: The log-likelihood of each frame in each state, of shape (time, states).
        length: The number of real frames, if the table is padded.

    Example:
        >>> topology = hmm.WholeWords(["yes", "no"], states_per_word=1)  # States 0 to 2 are silence.
        >>> table = 20 * jax.nn.one_hot(jnp.array([4, 4, 3]), topology.num_states)
        >>> path = hmm.viterbi(topology.loop().with_penalty(1.0), table)
        >>> path.states.tolist(), path.words.tolist(), path.starts.tolist()
        ([4, 4, 3], [1, 1, 0], [True, False, True])
    """
    frames = _checked_length(graph, table, length)
    graph = jax.tree.map(jnp.asarray, graph)
    score, last, points = jax.lax.stop_gradient(_best_scores(*jax.lax.stop_gradient((graph, (table, frames)))))
    end, times = (last[: len(graph.final)] + graph.final).argmax().astype(jnp.int32), jnp.arange(len(table))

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
    """One step of the backtrace: the previous node, whether the arc is other than the self-loop, and its weight.

    Recomputing the best arc along one path is cheaper than storing a back-pointer for every node.
    """
    count = len(graph.states)

    def best(sources: Array, weights: Array) -> tuple[Array, Array, Array]:
        leaving = jnp.where(sources < count, graph.leave[jnp.minimum(sources, count - 1)], 0)
        slot = (scores := before(sources) + (arcs := weights + leaving)).argmax()
        return sources[slot], scores[slot], arcs[slot]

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
def _recursion(ring: Semiring, graph: Graph, arrays: tuple[Array, ...]) -> tuple[Array, Array, Array | None]:
    """Run the forward recursion in a semiring, given a table and its length, which may end in axes of lanes.

    Returns the total score, the scores at the last frame and, for Viterbi, the scores before each frame.
    """
    table, length = arrays
    trellis = trellis_of(ring, graph, table.ndim - 2)
    # A (time, nodes) array of emissions for a large graph, or for many lanes, would not fit in a cache.
    large = bool(graph.later_junctions) or (table.ndim > 2 and ring is not REAL)

    def advance(scores: Array, frame: tuple[Array, Array]) -> tuple[Array, Any]:
        time, emissions = frame
        real = time < length
        emissions = take(ring.from_log(jnp.where(real, emissions, 0)), trellis.states) if large else emissions
        reached, offset = trellis.advanced(scores, trellis.entering(scores, time == 0), emissions, time == 0)
        return jnp.where(real, reached, scores), (jnp.where(real, offset, 0), scores if ring is BEST else None)

    frames = (
        jnp.arange(len(table)),
        table if large else columns(ring.from_log(_without_padding(table, length)), trellis.states),
    )
    start = trellis.nowhere(table.shape[2:], jnp.result_type(table, graph.initial))
    scores, (offsets, points) = jax.lax.scan(advance, start, frames)
    total = ring.to_log(ring.total(ring.times(scores, trellis.final)))
    return jnp.where(total == -jnp.inf, -jnp.inf, total + offsets.sum(0)), scores, points


_best_scores = jax.jit(in_lanes(functools.partial(_recursion, BEST)))


def _without_padding(table: Array, length: Array) -> Array:
    return jnp.where(jnp.expand_dims(jnp.arange(len(table)), range(1, table.ndim)) < length, table, 0)


def _checked_length(graph: Graph, table: Array, length: ArrayLike | None) -> Array:
    if table.ndim != 2 or graph.states.ndim != 1:
        raise InputError("inference takes one graph and one (time, states) table; use jax.vmap for a batch")
    graph.require_states(table.shape[1])
    length = len(table) if length is None else length
    require_range("length", length, 0, len(table))
    return jnp.asarray(length)
