"""Scoring frames in tiles, whose table of frames × Gaussians stays in a CPU's cache."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._batches.tiling import in_tiles, map_parts, rowwise, split_rows
from jaxasr.core._devices.device import accelerated, for_device
from jaxasr.core._numerics import MOST_UNROLLED, log_add, logsumexp

_TILE_CELLS = 2**20  # Frames × Gaussians.
_MOST_AT_ONCE, _GROUP = 4096, 512  # Gaussians. A larger model is scored a group of states at a time.
_LANES = 8  # A loop over a multiple of this many floats is vectorised to its end.


@jax.jit
@rowwise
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
        return split_rows(leaf, size).swapaxes(1, 2)

    def of_group(group: Any) -> Array:
        log_joint = eqx.combine(group, shared)._scorer()
        return _in_tiles(lambda rows: _over_components(log_joint(rows)), x, size * components, least)

    scores = map_parts(of_group, jax.tree.map(grouped, of_states))
    return scores.swapaxes(0, 1).reshape(len(x), len(scores) * size)[:, :states]


def _over_components(joint: Float[Array, "time components states"]) -> Float[Array, "time states"]:
    return log_add(list(jnp.unstack(joint, axis=1))) if joint.shape[1] <= MOST_UNROLLED else logsumexp(joint, 1)


def _in_tiles(score: Callable[[Array], Array], x: Array, gaussians: int, least: int = 1) -> Array:
    return in_tiles(score, x, max(round(len(x) * gaussians / for_device(_TILE_CELLS)), least))
