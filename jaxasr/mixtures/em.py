"""Expectation-maximisation for any `Mixture` (Dempster, Laird and Rubin, 1977).

Data is a (rows, dim) array, `Frames`, or a list of either, which is streamed a batch at a time.
"""

from typing import NamedTuple, TypeVar

import jax
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Data
from jaxasr.core._iteration import for_device, iterate, iterate_on_host, sum_chunks, sum_over
from jaxasr.core._numerics import normalize_logs
from jaxasr.core._sharding import mesh_for, sum_shards
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._rows import batches_of, weighted_rows
from jaxasr.mixtures._start import variance_floor

__all__ = ["Statistics", "fit", "statistics", "step"]

Model = TypeVar("Model", bound=Mixture)

_CHUNK_CELLS = 2**19  # Rows × components at a time: small enough to stay in a CPU's cache.


class Statistics(NamedTuple):
    """The E-step's result. Statistics of one model add, leaf by leaf, over batches and devices."""

    moments: Moments
    log_likelihood: Float[Array, ""]
    rows: Float[Array, ""]


def statistics(mixture: Mixture, data: Data) -> Statistics:
    """The E-step."""
    return sum_over(lambda batch: sum_shards(_expectations, mixture, weighted_rows(batch)), batches_of(data))


def step(mixture: Model, data: Data, floor: ArrayLike) -> tuple[Model, Float[Array, ""]]:
    """One iteration. Returns the new mixture, and the old one's log-likelihood per row."""
    require_range("the variance floor", floor, 0, above=True)
    sums = statistics(mixture, data)
    if concrete(sums.rows) == 0:
        raise InputError("the data has no frames, only padding; give frames of a length above zero")
    return mixture.update(sums.moments, floor), sums.log_likelihood / sums.rows


def fit(
    mixture: Model, data: Data, iterations: int = 20, floor: ArrayLike | None = None, *, implicit: bool = False
) -> tuple[Model, Float[Array, " iterations"]]:
    """Scan `step`. The floor defaults to `variance_floor(data)`. `implicit` is `jaxasr.iterate`'s.

    The scan holds all the data. For more than fits in memory, call `step` in a loop.
    """
    batches = list(batches_of(data))
    for batch in batches:
        weighted_rows(batch)  # Checks the values while they are still concrete.
    floor = variance_floor(batches) if floor is None else floor
    require_range("the variance floor", floor, 0, above=True)
    if mesh_for((mixture, batches, floor)) is not None:
        return iterate_on_host(lambda current: step(current, batches, floor), mixture, iterations)
    return _fit(mixture, batches, floor, iterations, implicit)


@jax.jit(static_argnums=(3, 4))
def _fit(mixture: Model, batches: Data, floor: Array, iterations: int, implicit: bool) -> tuple[Model, Array]:
    return iterate(lambda current: step(current, batches, floor), mixture, iterations, implicit=implicit)


@jax.jit
def _expectations(mixture: Mixture, rows: tuple[Array, Array]) -> Statistics:
    def of_chunk(chunk: tuple[Array, Array]) -> Statistics:
        x, weight = chunk
        posteriors, log_likelihoods = normalize_logs(mixture.log_joint(x))
        moments = mixture.moments(x, posteriors * weight[:, None])
        return Statistics(moments, (weight * log_likelihoods).sum(), weight.sum())

    size = min(max(_CHUNK_CELLS // mixture.log_weights.size, 256), 4096)
    return sum_chunks(of_chunk, rows, for_device(size))
