"""Training mixtures on frames whose states are known: the inner step of Viterbi training.

Each frame meets only its own state's Gaussians, so a step costs a small part of what Baum-Welch's does.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._iteration import iterate, iterate_on_host, sum_chunks
from jaxasr.core._numerics import normalize_logs
from jaxasr.core._sharding import mesh_for, sum_shards
from jaxasr.mixtures import DiagonalGMM, Mixture
from jaxasr.mixtures.em import Statistics

__all__ = ["Blocks", "by_state", "fit", "self_loops", "start", "statistics", "step"]

Model = TypeVar("Model", bound=Mixture)

_BLOCK_ROWS, _BLOCKS_AT_ONCE = 128, 32


class Blocks(NamedTuple):
    """Frames sorted into blocks of one state each. Padding has weight zero."""

    rows: Float[Array, "blocks size dim"]
    weights: Float[Array, "blocks size"]
    states: Int[Array, " blocks"]


def by_state(rows: np.ndarray, states: np.ndarray) -> Blocks:
    """Sort frames by their states, on the host."""
    rows, states = np.asarray(rows), np.asarray(states)
    if rows.ndim != 2 or states.shape != (len(rows),) or not len(rows):
        raise InputError(f"give (frames, dim) rows and a state for each, not shapes {rows.shape} and {states.shape}")
    require_finite("the features", rows)
    require_range("the frames' states", states, 0)
    counts, order = np.bincount(states), np.argsort(states, kind="stable")
    blocks = -(-counts // _BLOCK_ROWS)
    gaps = np.cumsum(blocks * _BLOCK_ROWS - counts) - (blocks * _BLOCK_ROWS - counts)
    places = np.arange(len(rows)) + gaps[states[order]]
    padded, weights = (
        np.zeros((blocks.sum(), _BLOCK_ROWS, rows.shape[1]), rows.dtype),
        np.zeros(blocks.sum() * _BLOCK_ROWS),
    )
    padded.reshape(-1, rows.shape[1])[places], weights[places] = rows[order], 1
    owners = np.repeat(np.arange(len(counts)), blocks)
    return Blocks(jnp.asarray(padded, float), jnp.asarray(weights.reshape(-1, _BLOCK_ROWS)), jnp.asarray(owners))


def start(blocks: Blocks, num_states: int, floor: ArrayLike) -> DiagonalGMM:
    """One Gaussian for each state. A state with no frames gets that of all the data."""
    require_range("the frames' states", blocks.states, 0, num_states - 1)
    return _start(blocks, num_states, floor)


def self_loops(alignments: Iterable[np.ndarray], num_states: int) -> Float[Array, " states"]:
    """How often each state is followed by itself, with one stay and one leave added."""
    pairs = np.concatenate([np.column_stack([states[:-1], states[1:]]) for states in alignments])
    stays = np.bincount(pairs[:, 0], pairs[:, 0] == pairs[:, 1], num_states)
    return jnp.asarray((stays + 1) / (np.bincount(pairs[:, 0], minlength=num_states) + 2))


def statistics(mixture: Mixture, blocks: Blocks) -> Statistics:
    """The E-step."""
    return sum_shards(_statistics, mixture, blocks)


@jax.jit
def _statistics(mixture: Mixture, blocks: Blocks) -> Statistics:
    def of_block(own: Mixture, x: Array, weights: Array) -> tuple[Any, Any]:
        posteriors, scores = normalize_logs(own.log_joint(x))
        return own.moments(x, posteriors * weights[:, None]), ((weights * scores).sum(), weights.sum())

    moments, totals = sum_blocks(of_block, mixture, blocks)
    return Statistics(moments, *totals)


def step(mixture: Model, blocks: Blocks, floor: ArrayLike) -> tuple[Model, Float[Array, ""]]:
    """One iteration. Returns the new mixtures, and the old ones' log-likelihood per frame."""
    require_range("the variance floor", floor, 0, above=True)
    require_range("the frames' states", blocks.states, 0, len(mixture.means) - 1)
    sums = statistics(mixture, blocks)
    return mixture.update(sums.moments, floor), sums.log_likelihood / sums.rows


def fit(mixture: Model, blocks: Blocks, iterations: int, floor: ArrayLike) -> tuple[Model, Float[Array, " iterations"]]:
    """Scan `step`."""
    loop = iterate if mesh_for((mixture, blocks, floor)) is None else iterate_on_host
    return loop(lambda current: step(current, blocks, floor), mixture, iterations)


def sum_blocks(of_block: Callable[[Any, Array, Array], tuple[Any, Any]], mixture: Mixture, blocks: Blocks) -> Any:
    """`of_block(its state's mixture, rows, weights)` gives sums to add up by state, and sums to add up over all."""
    shape = mixture.log_weights.shape

    def of_state(state: Array, *rest: Array) -> Any:
        return of_block(jax.tree.map(lambda leaf: leaf[state] if leaf.shape[:2] == shape else leaf, mixture), *rest)

    def of_chunk(chunk: Blocks) -> Any:
        own, shared = jax.vmap(of_state)(chunk.states, chunk.rows, chunk.weights)
        by_states = jax.tree.map(lambda leaf: jax.ops.segment_sum(leaf, chunk.states, shape[0]), own)
        return by_states, jax.tree.map(lambda leaf: leaf.sum(0), shared)

    return sum_chunks(of_chunk, blocks, max(_BLOCKS_AT_ONCE, shape[0] // 2))


@jax.jit(static_argnums=1)
def _start(blocks: Blocks, num_states: int, floor: Array) -> DiagonalGMM:
    shares = blocks.weights[..., None] / blocks.weights.sum()
    mean = (shares * blocks.rows).sum((0, 1))
    variance = jnp.maximum((shares * (blocks.rows - mean) ** 2).sum((0, 1)), floor)
    flat = DiagonalGMM(jnp.zeros((num_states, 1)), *(jnp.tile(own, (num_states, 1, 1)) for own in (mean, variance)))
    return step(flat, blocks, floor)[0]
