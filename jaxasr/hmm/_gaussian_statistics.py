"""The two passes of Baum-Welch over a mixture's Gaussians: before forward-backward, and after it.

The Gaussians of our own mixtures are arranged with the states last, over which a CPU then vectorises. A user's mixture
may count on the usual order, and keeps it.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._batches.packing import packs
from jaxasr.core._devices.device import for_device
from jaxasr.core._elementary import bounded_exp, finite_log, larger
from jaxasr.core._iteration import sum_chunks
from jaxasr.mixtures import Mixture, Moments

_KEPT_CELLS, _CHUNK_CELLS = 1_200_000, 2**19  # Frames × Gaussians that stay in a CPU's caches.


class Likelihoods(NamedTuple):
    """The states' log-likelihoods. Unless they are too many, the Gaussians' posteriors are kept, as two factors."""

    table: Float[Array, "time states"]
    scaled: Float[Array, "time gaussians"] | None = None
    inverses: Float[Array, "time states"] | None = None


def likelihoods(mixture: Mixture, x: Float[Array, "time dim"]) -> Likelihoods:
    if not packs(mixture) or len(x) * mixture.log_weights.size > for_device(_KEPT_CELLS):
        return Likelihoods(mixture.log_likelihood(x))
    joint, components = _arranged(mixture).log_joint(x).reshape(len(x), -1), mixture.log_weights.shape[1]
    top = _finite(functools.reduce(larger, jnp.split(jax.lax.stop_gradient(joint), components, 1)))
    scaled = bounded_exp(joint - _for_each_gaussian(mixture, top))
    totals = functools.reduce(jnp.add, jnp.split(scaled, components, 1))
    inverses = 1 / jnp.where(totals == 0, 1, totals)
    return Likelihoods(jnp.where(totals == 0, -jnp.inf, top - finite_log(inverses)), scaled, inverses)


def moments(mixture: Mixture, x: Array, found: Likelihoods, occupancies: Float[Array, "time states"]) -> Moments:
    """The statistics of the Gaussians, which share their state's occupancy by their posteriors."""
    own = _arranged(mixture)

    def weighted(x: Array, shares: Array, factors: Array) -> Moments:
        return own.moments(x, (shares * _for_each_gaussian(mixture, factors)).reshape(len(x), *own.log_weights.shape))

    def scored_again(chunk: tuple[Array, ...]) -> Moments:
        x, table, occupancies = chunk
        below = own.log_joint(x).reshape(len(x), -1) - _for_each_gaussian(mixture, _finite(table))
        return weighted(x, bounded_exp(jnp.minimum(below, 1)), occupancies)  # Rows of padding may lie far above.

    if found.scaled is None or found.inverses is None:
        size = for_device(max(_CHUNK_CELLS // mixture.log_weights.size, 256))
        sums = sum_chunks(scored_again, (x, found.table, occupancies), size)
    else:
        sums = weighted(x, found.scaled, occupancies * found.inverses)
    return _swapped(sums, own.log_weights.shape) if packs(mixture) else sums


def _arranged(mixture: Mixture) -> Mixture:
    return _swapped(mixture, mixture.log_weights.shape) if packs(mixture) else mixture


def _swapped(tree: Any, shape: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1) if leaf.shape[:2] == shape else leaf, tree)


def _for_each_gaussian(mixture: Mixture, by_state: Array) -> Array:
    components = mixture.log_weights.shape[1]
    return jnp.tile(by_state, components) if packs(mixture) else jnp.repeat(by_state, components, 1)


def _finite(scores: Array) -> Array:
    return jnp.where(scores == -jnp.inf, 0, scores)
