"""Embedded Baum-Welch training (HTK Book, section 8.8), for an `HMM` whose emissions are any `Mixture`.

A batch is a pair of `Frames` with a leading axis of utterances, and the graphs of their transcripts from
`stack_graphs`. Utterances of length zero are padding. `data.training_batches` makes such batches.
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Data, Frames
from jaxasr.core._iteration import iterate, iterate_on_host
from jaxasr.core._numerics import LEAST_COUNT, logsumexp
from jaxasr.core._sharding import mesh_for
from jaxasr.hmm._batches import Batch, sum_precompiled
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._inference import forward
from jaxasr.hmm._model import HMM
from jaxasr.mixtures import Mixture, Moments, single_gaussian

__all__ = ["Statistics", "fit", "flat_start", "split", "statistics", "step", "update"]

_LEAST_TRANSITION = 1e-4  # The floor on transition probabilities, so that unseen durations remain possible.


class Statistics(NamedTuple):
    """The result of the E-step. The statistics of one model can be added, leaf by leaf, over batches and devices.

    Attributes:
        moments: The sufficient statistics of each state's mixture components.
        stays: The expected number of self-loop transitions of each state, of shape (states,).
        leaves: The expected number of other transitions out of each state, of shape (states,).
        log_likelihood: The total log-likelihood of the utterances.
        frames: The number of frames in the utterances.
        skipped: The number of utterances that no path of their transcript fits. They add nothing to the other sums.
    """

    moments: Moments
    stays: Float[Array, " states"]
    leaves: Float[Array, " states"]
    log_likelihood: Float[Array, ""]
    frames: Float[Array, ""]
    skipped: Int[Array, ""]


def flat_start(data: Data, num_states: int, *, covariance: str = "diagonal", self_loop: float = 0.6) -> HMM:
    """Initialise an HMM by a flat start, in which every state has one Gaussian with the global mean and variance.

    Args:
        data: The training features, as an array of shape (rows, dim), `Frames`, or an iterable of either.
        num_states: The number of HMM states, such as a topology's `num_states`.
        covariance: `diagonal` or `full`.
        self_loop: The initial self-loop probability of every state.
    """
    emissions = jax.tree.map(lambda leaf: jnp.repeat(leaf[None], num_states, 0), single_gaussian(data, covariance))
    return HMM(emissions, jnp.full(num_states, self_loop))


def split(hmm: HMM, components: int) -> HMM:
    """Increase the number of components in each state's mixture, by `Mixture.split`.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        components: The number of components for each state after splitting.
    """
    return HMM(_mixture(hmm).split(components), hmm.self_loops)


def statistics(hmm: HMM, batches: Iterable[Batch]) -> Statistics:
    """The E-step: accumulate statistics by the forward-backward algorithm, one batch at a time.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        batches: Pairs of stacked frames and transcript graphs, as `data.training_batches` makes them.
    """
    _mixture(hmm)
    return sum_precompiled(_of_chunk, hmm, batches)


@jax.jit
def update(hmm: HMM, sums: Statistics, floor: ArrayLike) -> HMM:
    """The M-step: re-estimate the mixtures and the self-loop probabilities.

    A state with no occupancy keeps its parameters.

    Args:
        hmm: The model that the statistics were accumulated with.
        sums: The result of `statistics`.
        floor: The variance floor, as one positive number or an array of shape (dim,).
    """
    visits = sums.stays + sums.leaves
    loops = jnp.clip(sums.stays / jnp.maximum(visits, LEAST_COUNT), _LEAST_TRANSITION, 1 - _LEAST_TRANSITION)
    return HMM(_mixture(hmm).update(sums.moments, floor), jnp.where(visits > LEAST_COUNT, loops, hmm.self_loops))


def step(hmm: HMM, batches: Iterable[Batch], floor: ArrayLike) -> tuple[HMM, Float[Array, ""]]:
    """Run one iteration of Baum-Welch re-estimation.

    Utterances with fewer frames than their transcripts have states are skipped, with a warning that counts them. If all
    are skipped, it raises `InputError` or, under `jit`, returns the model unchanged with an objective of −∞.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        batches: Pairs of stacked frames and transcript graphs, as `data.training_batches` makes them.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The updated model, and the log-likelihood per frame of the model before the update.

    Example:
        From a flat start, the word's one state (state 3) finds the frames between the silences:

        >>> topology = hmm.WholeWords(["yes"], states_per_word=1)
        >>> frames = jaxasr.Frames(np.repeat([0.0, 8.0, 0.0], 6)[:, None])
        >>> batches = [(jaxasr.stack([frames]), hmm.stack_graphs([topology.transcript(["yes"])]))]
        >>> model = hmm.baum_welch.flat_start(frames, topology.num_states)
        >>> for _ in range(10):
        ...     model, objective = hmm.baum_welch.step(model, batches, floor=1.0)
        >>> round(float(model.emissions.means[3, 0, 0]))
        8
    """
    require_range("the variance floor", floor, 0, above=True)
    sums = statistics(hmm, batches)
    _report(sums)
    objective = jnp.where(sums.frames > 0, sums.log_likelihood / jnp.maximum(sums.frames, 1), -jnp.inf)
    return update(hmm, sums, floor), objective


def fit(
    hmm: HMM, batches: Iterable[Batch], iterations: int, floor: ArrayLike
) -> tuple[HMM, Float[Array, " iterations"]]:
    """Run a fixed number of Baum-Welch iterations, as a scan of `step`.

    Every batch is compiled into the scan, so give a few large batches, or else call `step` in a loop.

    Args:
        hmm: The initial model, such as one from `flat_start`.
        batches: Pairs of stacked frames and transcript graphs, as `data.training_batches` makes them.
        iterations: The number of iterations, which must be at least one.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The trained model, and the log-likelihood per frame before each update, of shape (iterations,).
    """
    require_range("iterations", iterations, 1)
    batches = list(batches)
    if mesh_for((hmm, batches, floor)) is not None:
        return iterate_on_host(lambda current: step(current, batches, floor), hmm, iterations)
    hmm, first = step(hmm, batches, floor)  # Outside the scan, where skipped utterances can be reported.
    hmm, rest = _scan(hmm, batches, floor, iterations - 1)
    return hmm, jnp.concatenate([first[None], rest])


@jax.jit(static_argnums=3)
def _scan(hmm: HMM, batches: list[Batch], floor: Array, iterations: int) -> tuple[HMM, Array]:
    return iterate(lambda current: step(current, batches, floor), hmm, iterations)


def _of_chunk(hmm: HMM, frames: Frames, graphs: Graph) -> Statistics:
    """Three programs: mixing up does not compile forward-backward again, nor a new length the other two."""
    mixture, x = _mixture(hmm), _flattened(frames)
    joint, table = _likelihoods(mixture, x)
    occupancies, *totals = _forward_backward(hmm.self_loops, graphs, table, frames.length)
    return Statistics(_moments(mixture, x, joint, table, occupancies), *totals)


@jax.jit
def _flattened(frames: Frames) -> Array:
    return frames.masked().values.reshape(-1, frames.values.shape[-1])


@jax.jit
def _likelihoods(mixture: Mixture, x: Array) -> tuple[Array, Array]:
    return (joint := mixture.log_joint(x)), logsumexp(joint)


@jax.jit
def _moments(mixture: Mixture, x: Array, joint: Array, table: Array, occupancies: Array) -> Moments:
    """Computing the exponentials again is faster than storing them."""
    within_state = jnp.exp(joint - jnp.where(table == -jnp.inf, 0, table)[..., None])
    return mixture.moments(x, within_state * occupancies[..., None])


@jax.jit
def _forward_backward(self_loops: Array, graphs: Graph, table: Array, lengths: Array) -> tuple[Array, ...]:
    """The occupancies of all frames, and then the fields of `Statistics` after the moments."""
    tables = table.reshape(len(lengths), -1, table.shape[1])
    scores, occupancies, stays, leaves = jax.vmap(_counts, (None, 0, 0, 0))(self_loops, graphs, tables, lengths)
    possible = scores != -jnp.inf
    score, frames = jnp.where(possible, scores, 0).sum(), jnp.where(possible, lengths, 0).sum().astype(scores.dtype)
    return (
        occupancies.reshape(table.shape),
        stays.sum(0),
        leaves.sum(0),
        score,
        frames,
        (~possible & (lengths > 0)).sum(),
    )


def _counts(self_loops: Array, graph: Graph, table: Array, length: Array) -> tuple[Array, Array, Array, Array]:
    """Return one utterance's log-likelihood, its state occupancies, and each state's expected stays and exits.

    The expected counts are the gradients of the forward score with respect to the log weights.
    """
    graph = graph.with_self_loops(self_loops)

    def score(table: Array, stay: Array) -> Array:
        return forward(eqx.tree_at(lambda g: g.stay, graph, stay), table, length)

    total, (occupancies, node_stays) = jax.value_and_grad(score, (0, 1))(table, graph.stay)
    stays = jnp.zeros(table.shape[1], table.dtype).at[graph.states].add(node_stays)
    # Every frame but the last is followed either by a self-loop or by a transition out of the node.
    followed = jnp.where(jnp.arange(len(table))[:, None] < length - 1, occupancies, 0).sum(0)
    return total, occupancies, stays, jnp.maximum(followed - stays, 0)


def _mixture(hmm: HMM) -> Mixture:
    if not isinstance(hmm.emissions, Mixture):
        raise InputError(f"Baum-Welch trains a Mixture, not {type(hmm.emissions).__name__}; train that by gradient")
    return cast(Mixture, hmm.emissions)


def _report(sums: Statistics) -> None:
    skipped, frames = concrete(sums.skipped), concrete(sums.frames)
    if skipped is None or frames is None:
        return
    reason = "fewer frames than their transcripts have states"
    if frames == 0:
        raise InputError(f"all {skipped} utterances have {reason}; use fewer states for each word")
    if skipped:
        warnings.warn(f"skipped {skipped} utterance(s) with {reason}", stacklevel=3)
