"""Scoring frames in tiles, whose table of frames × Gaussians stays in a CPU's cache."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._device import accelerated, for_device
from jaxasr.core._numerics import log_add, logsumexp

_TILE_CELLS = 2**20  # Frames × Gaussians.
_MOST_AT_ONCE, _GROUP = 4096, 512  # Gaussians. A larger model is scored a group of states at a time.
_LANES = 8  # A loop over a multiple of this many floats is vectorised to its end.
_MOST_UNROLLED = 32  # Components.


@jax.jit
def tiled_log_likelihood(mixture: Any, x: Float[Array, "time dim"]) -> Float[Array, "time *states"]:
    """`logsumexp(mixture.log_joint(x))`, for a mixture whose `_scorer` prepares `log_joint`."""
    if mixture.log_weights.ndim != 2:
        log_joint = mixture._scorer()
        return _in_tiles(lambda rows: logsumexp(log_joint(rows)), x, mixture.log_weights.size)
    states, components = mixture.log_weights.shape
    whole = states * components <= for_device(_MOST_AT_ONCE)
    size = states if whole else max(for_device(_GROUP) // components, 1)
    size += -size % _LANES
    # Only the end of a loop keeps XLA from dropping the spare states, and with them the vectorisation.
    least = 2 if whole and size > states and not accelerated() else 1
    of_states, shared = eqx.partition(mixture, lambda leaf: leaf.shape[:2] == (states, components))

    def grouped(leaf: Array) -> Array:
        """With the states after the components, the sum over the components is elementwise."""
        return _split(leaf, size).swapaxes(1, 2)

    def of_group(group: Any) -> Array:
        log_joint = eqx.combine(group, shared)._scorer()
        return _in_tiles(lambda rows: _over_components(log_joint(rows)), x, size * components, least)

    scores = _each(of_group, jax.tree.map(grouped, of_states))
    return scores.swapaxes(0, 1).reshape(len(x), len(scores) * size)[:, :states]


def _over_components(joint: Float[Array, "time components states"]) -> Float[Array, "time states"]:
    return log_add(list(jnp.unstack(joint, axis=1))) if joint.shape[1] <= _MOST_UNROLLED else logsumexp(joint, 1)


def _in_tiles(score: Callable[[Array], Array], x: Array, gaussians: int, least: int = 1) -> Array:
    tiles = min(max(round(len(x) * gaussians / for_device(_TILE_CELLS)), least), len(x))
    return score(x) if tiles <= 1 else jax.lax.collapse(_each(score, _split(x, -(-len(x) // tiles))), 0, 2)[: len(x)]


def _split(rows: Array, size: int) -> Array:
    """Cut the leading axis into parts of `size`. Copies of the last row fill the last part."""
    spare = jnp.broadcast_to(rows[-1], (-len(rows) % size, *rows.shape[1:]))
    return jnp.concatenate([rows, spare]).reshape(-1, size, *rows.shape[1:])


def _each(function: Callable[[Any], Array], parts: Any) -> Array:
    if len(jax.tree.leaves(parts)[0]) == 1:
        return function(jax.tree.map(lambda leaf: leaf[0], parts))[None]
    return jax.lax.map(jax.checkpoint(function), parts)
