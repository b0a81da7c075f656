"""Training each state's mixture on a fixed state alignment, which is the inner step of Viterbi training.

Each frame is scored only by the Gaussians of the state that it is aligned to, so an iteration costs a small fraction of
one of Baum-Welch.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.sharding import localized, mesh_for, sum_shards
from jaxasr.core._errors import InputError
from jaxasr.core._iteration import iterate, iterate_on_host, map_rows, sum_chunks
from jaxasr.core._numerics import as_float, normalize_logs, segment_sum
from jaxasr.mixtures import DiagonalGMM, Mixture
from jaxasr.mixtures.em import Statistics

__all__ = ["Blocks", "by_state", "fit", "self_loops", "start", "statistics", "step"]

Model = TypeVar("Model", bound=Mixture)

_BLOCK_ROWS, _BLOCKS_AT_ONCE = 128, 1024
_BLOCK_MULTIPLE, _MANY_BLOCKS = 256, 1024


class Blocks(NamedTuple):
    """Aligned frames, sorted into blocks of equal size that each belong to one state. `by_state` makes them.

    Attributes:
        rows: The feature vectors, of shape (blocks, size, dim).
        weights: One for a real frame and zero for padding, of shape (blocks, size).
        states: The state of each block, of shape (blocks,).
    """

    rows: Float[Array, "blocks size dim"]
    weights: Float[Array, "blocks size"]
    states: Int[Array, " blocks"]


def by_state(rows: np.ndarray, states: np.ndarray) -> Blocks:
    """Sort aligned frames into blocks by state, for the other functions of this module. Runs on the host.

    Args:
        rows: The features of all utterances, concatenated to shape (frames, dim).
        states: The state that each frame is aligned to, of shape (frames,).
    """
    rows, states = np.asarray(rows), np.asarray(states)
    if rows.ndim != 2 or states.shape != (len(rows),) or not len(rows):
        raise InputError(f"give (frames, dim) rows and a state for each, not shapes {rows.shape} and {states.shape}")
    require_finite("the features", rows)
    require_range("the frames' states", states, 0)
    counts, order = np.bincount(states), np.argsort(states, kind="stable")
    blocks = -(-counts // _BLOCK_ROWS)
    gaps = np.cumsum(blocks * _BLOCK_ROWS - counts) - (blocks * _BLOCK_ROWS - counts)
    positions = np.empty(len(rows), int)
    positions[order] = np.arange(len(rows)) + gaps[states[order]]
    labels = np.repeat(np.arange(len(counts), dtype=np.int32), blocks)
    if len(labels) > _MANY_BLOCKS:  # Empty blocks let each step of a recipe use the programs of the step before.
        labels = np.pad(labels, (0, -len(labels) % _BLOCK_MULTIPLE))
    kind = jnp.result_type(float)
    padded, weights = (
        np.zeros((len(labels), _BLOCK_ROWS, rows.shape[1]), kind),
        np.zeros((len(labels), _BLOCK_ROWS), kind),
    )
    padded.reshape(-1, rows.shape[1])[positions], weights.reshape(-1)[positions] = rows, 1
    return jax.device_put(Blocks(padded, weights, labels))  # type: ignore[arg-type]


def start(blocks: Blocks, num_states: int, floor: ArrayLike) -> DiagonalGMM:
    """Initialise an acoustic model with one Gaussian for each state, fitted to that state's frames.

    A state with no frames gets the global mean and variance.

    Args:
        blocks: The aligned frames, from `by_state`.
        num_states: The number of HMM states.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Example:
        >>> blocks = hmm.aligned.by_state(np.array([[1.0], [10.0], [3.0], [12.0]]), np.array([0, 1, 0, 1]))
        >>> hmm.aligned.start(blocks, num_states=2, floor=0.01).means.ravel().round().tolist()
        [2.0, 11.0]
    """
    require_range("the frames' states", blocks.states, 0, num_states - 1)
    return _start(blocks, num_states, floor)


def self_loops(alignments: Iterable[np.ndarray], num_states: int) -> Float[Array, " states"]:
    """Estimate self-loop probabilities by counting transitions, with add-one smoothing. Runs on the host.

    Args:
        alignments: For each utterance, its state at each frame, of shape (time,), without padding.
        num_states: The number of HMM states.

    Returns:
        The probability that each state is followed by itself, of shape (states,). It is 0.5 for an unseen state.
    """
    pairs = np.concatenate([np.column_stack([states[:-1], states[1:]]) for states in alignments])
    stays = np.bincount(pairs[:, 0], pairs[:, 0] == pairs[:, 1], num_states)
    return as_float((stays + 1) / (np.bincount(pairs[:, 0], minlength=num_states) + 2))


def statistics(mixture: Mixture, blocks: Blocks) -> Statistics:
    """The E-step: accumulate the sufficient statistics of each state's mixture over that state's frames.

    Args:
        mixture: The acoustic model, a mixture with a leading axis of states.
        blocks: The aligned frames, from `by_state`.
    """
    return localized(sum_shards(_statistics, mixture, blocks))


@functools.partial(Compiled, training=True)
def _statistics(mixture: Mixture, blocks: Blocks) -> Statistics:
    def of_block(state_mixture: Mixture, x: Array, weights: Array) -> tuple[Any, Any]:
        posteriors, scores = normalize_logs(state_mixture.log_joint(x))
        return state_mixture.moments(x, posteriors * weights[:, None]), ((weights * scores).sum(), weights.sum())

    moments, totals = sum_blocks(of_block, mixture, blocks)
    return Statistics(moments, *totals)


def step(mixture: Model, blocks: Blocks, floor: ArrayLike) -> tuple[Model, Float[Array, ""]]:
    """Run one iteration of EM on every state's mixture, with the alignment fixed.

    Args:
        mixture: The acoustic model, a mixture with a leading axis of states.
        blocks: The aligned frames, from `by_state`.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The updated mixtures, and the log-likelihood per frame of the mixtures before the update.
    """
    require_range("the variance floor", floor, 0, above=True)
    require_range("the frames' states", blocks.states, 0, len(mixture.means) - 1)
    sums = statistics(mixture, blocks)
    return mixture.update(sums.moments, floor), sums.log_likelihood / sums.rows


def fit(mixture: Model, blocks: Blocks, iterations: int, floor: ArrayLike) -> tuple[Model, Float[Array, " iterations"]]:
    """Run a fixed number of EM iterations with the alignment fixed, as one scan of `step`.

    Args:
        mixture: The initial acoustic model, such as one from `start`, grown by `Mixture.split`.
        blocks: The aligned frames, from `by_state`.
        iterations: The number of iterations.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The trained mixtures, and the log-likelihood per frame before each update, of shape (iterations,).
    """
    loop = iterate if mesh_for((mixture, blocks, floor)) is None else iterate_on_host
    return loop(lambda current: step(current, blocks, floor), mixture, iterations)


def sum_blocks(of_block: Callable[[Any, Array, Array], tuple[Any, Any]], mixture: Mixture, blocks: Blocks) -> Any:
    """Accumulate any statistics over aligned frames.

    Args:
        of_block: Called for each block with the mixture of the block's state, its rows and its weights. It returns a
            pair of pytrees, the first to be summed for each state, and the second over all blocks.
        mixture: The acoustic model, a mixture with a leading axis of states.
        blocks: The aligned frames, from `by_state`.

    Returns:
        The pair of sums, the first with a leading axis of states.
    """
    shape = mixture.log_weights.shape

    def of_state(block: Blocks) -> Any:
        state_mixture = jax.tree.map(lambda leaf: leaf[block.states] if leaf.shape[:2] == shape else leaf, mixture)
        return of_block(state_mixture, block.rows, block.weights)

    def of_chunk(chunk: Blocks) -> Any:
        per_block, shared = map_rows(of_state, chunk)
        by_states = jax.tree.map(lambda leaf: segment_sum(leaf, chunk.states, shape[0]), per_block)
        return by_states, jax.tree.map(lambda leaf: leaf.sum(0), shared)

    return sum_chunks(of_chunk, blocks, _BLOCKS_AT_ONCE)


@functools.partial(Compiled, static=(1,), training=True)
def _start(blocks: Blocks, num_states: int, floor: Array) -> DiagonalGMM:
    shares = blocks.weights[..., None] / blocks.weights.sum()
    mean = (shares * blocks.rows).sum((0, 1))
    variance = jnp.maximum((shares * (blocks.rows - mean) ** 2).sum((0, 1)), floor)
    flat = DiagonalGMM(jnp.zeros((num_states, 1)), *(jnp.tile(row, (num_states, 1, 1)) for row in (mean, variance)))
    return step(flat, blocks, floor)[0]
