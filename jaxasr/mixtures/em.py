"""Expectation-maximisation (EM) for any `Mixture` (Dempster, Laird and Rubin, 1977).

The data is an array of shape (rows, dim), `Frames`, or a list of either, which is processed one batch at a time.
"""

import functools
from typing import NamedTuple, TypeVar

from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.device import for_device
from jaxasr.core._devices.sharding import localized, mesh_for, sum_shards
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Data
from jaxasr.core._iteration import iterate, iterate_on_host, sum_chunks, sum_over
from jaxasr.core._numerics import normalize_logs
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._rows import batches_of, weighted_rows
from jaxasr.mixtures._start import variance_floor

__all__ = ["Statistics", "fit", "statistics", "step"]

Model = TypeVar("Model", bound=Mixture)

_CHUNK_CELLS = 2**20  # Rows × components at a time: small enough to stay in a CPU's cache.


class Statistics(NamedTuple):
    """The result of the E-step. The statistics of one model can be added, leaf by leaf, over batches and devices.

    Attributes:
        moments: The sufficient statistics of each component.
        log_likelihood: The total log-likelihood of the data.
        rows: The number of frames, without padding.
    """

    moments: Moments
    log_likelihood: Float[Array, ""]
    rows: Float[Array, ""]


def statistics(mixture: Mixture, data: Data) -> Statistics:
    """The E-step: accumulate a mixture's sufficient statistics over the data.

    Args:
        mixture: The current model, with no axis of states.
        data: An array of shape (rows, dim), `Frames` (one utterance or a batch), or an iterable of either.
    """
    return localized(sum_over(lambda batch: sum_shards(_expectations, mixture, weighted_rows(batch)), batches_of(data)))


def step(mixture: Model, data: Data, floor: ArrayLike) -> tuple[Model, Float[Array, ""]]:
    """Run one iteration of EM.

    Args:
        mixture: The current model, with no axis of states.
        data: An array of shape (rows, dim), `Frames`, or an iterable of either, which is read one batch at a time.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The updated mixture, and the log-likelihood per frame of the mixture before the update.
    """
    require_range("the variance floor", floor, 0, above=True)
    sums = statistics(mixture, data)
    if concrete(sums.rows) == 0:
        raise InputError("the data has no frames, only padding; give frames of a length above zero")
    return mixture.update(sums.moments, floor), sums.log_likelihood / sums.rows


def fit(
    mixture: Model, data: Data, iterations: int = 20, floor: ArrayLike | None = None, *, implicit: bool = False
) -> tuple[Model, Float[Array, " iterations"]]:
    """Train a mixture by a fixed number of EM iterations, compiled as one scan of `step`.

    The scan holds all the data in memory. For more data than fits, call `step` in a loop.

    Args:
        mixture: The initial model, such as one from `from_kmeans`.
        data: An array of shape (rows, dim), `Frames` (one utterance or a batch), or an iterable of either.
        iterations: The number of iterations.
        floor: The variance floor, as one positive number or an array of shape (dim,). By default it is
            `variance_floor(data)`.
        implicit: Differentiate the result as a fixed point of EM, as `jaxasr.iterate` describes.

    Returns:
        The trained mixture, and the log-likelihood per frame before each update, of shape (iterations,).

    Example:
        >>> rows = jnp.array([[-6.0], [-4.0], [4.0], [6.0]])
        >>> initial = mixtures.DiagonalGMM(jnp.log(jnp.array([0.5, 0.5])), [[-1.0], [1.0]], [[4.0], [4.0]])
        >>> gmm, objectives = mixtures.em.fit(initial, rows, 10)
        >>> gmm.means[:, 0].round().tolist(), bool(objectives[-1] > objectives[0])
        ([-5.0, 5.0], True)
    """
    batches = list(batches_of(data))
    for batch in batches:
        weighted_rows(batch)  # Checks the values while they are still concrete.
    floor = variance_floor(batches) if floor is None else floor
    require_range("the variance floor", floor, 0, above=True)
    if mesh_for((mixture, batches, floor)) is not None:
        return iterate_on_host(lambda current: step(current, batches, floor), mixture, iterations)
    return _fit(mixture, batches, floor, iterations, implicit)


@functools.partial(Compiled, static=(3, 4), training=True)
def _fit(mixture: Model, batches: Data, floor: Array, iterations: int, implicit: bool) -> tuple[Model, Array]:
    return iterate(lambda current: step(current, batches, floor), mixture, iterations, implicit=implicit)


@functools.partial(Compiled, training=True)
def _expectations(mixture: Mixture, rows: tuple[Array, Array]) -> Statistics:
    def of_chunk(chunk: tuple[Array, Array]) -> Statistics:
        x, weight = chunk
        posteriors, log_likelihoods = normalize_logs(mixture.log_joint(x))
        moments = mixture.moments(x, posteriors * weight[:, None])
        return Statistics(moments, (weight * log_likelihoods).sum(), weight.sum())

    size = min(max(_CHUNK_CELLS // mixture.log_weights.size, 256), 4096)
    return sum_chunks(of_chunk, rows, for_device(size))
