"""Speech bases from training windows, either sampled as exemplars or learned by NMF."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import arrays_for, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float, safe_log, safe_sqrt
from jaxasr.core._rounding import summed_outer
from jaxasr.enhance.nmf._dictionaries import require_spectra
from jaxasr.enhance.nmf._momentum import fast
from jaxasr.enhance.nmf._updates import TINY, Factors, Problem, objective

_MEMORY = 0.7  # The forgetting factor: the share of the earlier batches' usage that a step keeps.
_ACTIVATION_UPDATES = 12
_JITTER = 0.1


class Learning(NamedTuple):
    """The state of online dictionary learning, which `learning_step` updates.

    Attributes:
        bases: The bases, each of unit length, of shape (bases, rows).
        usage: Each basis's total activation in recent batches, with older batches decayed, of shape (bases,). Start it
            at zero.
    """

    bases: Float[Array, "bases rows"]
    usage: Float[Array, " bases"]


def exemplars(
    key: PRNGKeyArray, windows: Float[ArrayLike, "windows rows"], count: int, weights: ArrayLike | None = None
) -> Float[Array, "count rows"]:
    """Sample training windows to serve as bases.

    A window is drawn in proportion to its weight times the sum of its values, which keeps silence out. Windows repeat
    only if there are too few. If there are none at all, the bases are flat.

    Args:
        key: The source of the random draws.
        windows: Non-negative training windows from `Windows`, of shape (windows, rows).
        count: The number of bases.
        weights: A weight for each window, such as the indicator or the posterior of a class. By default all are equal.

    Returns:
        The bases, each of unit length, of shape (count, rows).

    Example:
        >>> windows = np.array([[0.0, 0.0], [3.0, 4.0]])  # The silent window is never drawn.
        >>> [round(value, 3) for value in enhance.nmf.exemplars(jax.random.key(0), windows, 1).ravel().tolist()]
        [0.6, 0.8]
    """
    require_range("the number of bases", count, 1)
    rows, chances = checked_windows(windows, weights)
    chances = as_float(chances * rows.sum(1))
    drawn = as_float(_rows_at(rows, _without_replacement(key, chances, count)))
    return unit_length(jnp.where(chances.any(), drawn, 1))


def learn_bases(
    key: PRNGKeyArray,
    windows: Float[ArrayLike, "windows rows"],
    count: int,
    weights: ArrayLike | None = None,
    *,
    sparsity: ArrayLike = 0.65,
    steps: int = 60,
    batch: int = 1024,
) -> tuple[Float[Array, "count rows"], Float[Array, " steps"]]:
    """Learn bases of unit length by minimising eq. 3 on mini-batches, starting from `exemplars`.

    Outside `jit`, `vmap` and `grad`, only one mini-batch at a time is sent to the device. For data that does not fit in
    memory, call `learning_step` on batches that you load yourself.

    Args:
        key: The source of the random draws.
        windows: Non-negative training windows from `Windows`, of shape (windows, rows).
        count: The number of bases.
        weights: Windows are drawn in proportion to these, of shape (windows,). To learn one class's bases, give its
            indicator, or its posteriors for soft training.
        sparsity: λ, the weight of the L1 penalty on the activations.
        steps: The number of mini-batches.
        batch: The number of windows in each mini-batch.

    Returns:
        The bases, of shape (count, rows), and each mini-batch's objective per window, of shape (steps,).
    """
    require_range("steps and batch", (steps, batch), 1)
    starting, jittering, drawing = jax.random.split(key, 3)
    bases = exemplars(starting, windows, count, weights)
    # Multiplicative updates can neither move an entry from zero nor separate equal bases, so add some jitter.
    bases = unit_length(bases + _JITTER * bases.mean() * jax.random.uniform(jittering, bases.shape))
    state, objectives, (rows, chances) = Learning(bases, jnp.zeros(count)), [], checked_windows(windows, weights)
    draws = _with_replacement(drawing, as_float(chances), (steps, batch))

    def step(state: Learning, drawn: Array) -> tuple[Learning, Array]:
        return learning_step(state, _rows_at(rows, drawn) * chances.any(), as_float(sparsity))

    if arrays_for(state, draws, sparsity)[0] is not np:
        state, scanned = jax.lax.scan(jax.checkpoint(step), state, draws)
        return state.bases, scanned
    for drawn in np.asarray(draws):
        state, value = jax.block_until_ready(step(state, drawn))
        objectives.append(value)
    return state.bases, as_float(np.array(objectives))


@jax.jit
def learning_step(
    state: Learning, windows: Float[Array, "windows rows"], sparsity: ArrayLike
) -> tuple[Learning, Array]:
    """Fit the activations of one mini-batch, and then update the bases.

    The update is the one for normalised bases (Le Roux, Weninger and Hershey, 2015). Each basis takes a fraction of it,
    which is this batch's share of the basis's recent usage.

    Args:
        state: The current bases and their usage.
        windows: The mini-batch, of shape (windows, rows).
        sparsity: λ, the weight of the L1 penalty on the activations.

    Returns:
        The new state, and the objective per window of the old bases on this batch.
    """
    bases, problem = state.bases, Problem(windows, state.bases, sparsity=sparsity)
    factors = fast(problem, _ACTIVATION_UPDATES)[0]
    correlations, used = basis_statistics(factors, windows)
    usage = _MEMORY * state.usage + used
    moved = bases * (1 + (used / usage)[:, None] * (basis_gains(bases, correlations, used) - 1))
    return Learning(unit_length(moved), usage), objective(factors, problem) / len(windows)


def basis_statistics(factors: Factors, windows: Array) -> tuple[Float[Array, "bases rows"], Float[Array, " bases"]]:
    """The sums over the windows that an update of the bases needs: U (Y / HU)ᵀ, and each basis's total activation."""
    activations = factors.activations[0]
    return summed_outer(activations, windows / jnp.maximum(factors.products[0], TINY)), activations.sum(0)


def basis_gains(bases: Array, correlations: Array, used: Array) -> Float[Array, "bases rows"]:
    """What the update for bases of unit length multiplies them by."""
    numerator = correlations + bases * used[:, None] * bases.sum(1, keepdims=True)
    return numerator / jnp.maximum(used[:, None] + bases * (correlations * bases).sum(1, keepdims=True), TINY)


def unit_length(bases: Array) -> Array:
    return bases / jnp.maximum(safe_sqrt(jnp.square(bases).sum(-1, keepdims=True)), TINY)


def checked_windows(windows: ArrayLike, weights: ArrayLike | None) -> tuple[Any, Any]:
    xp = arrays_for(windows, weights)[0]
    rows = xp.asarray(windows)
    chances = xp.ones(rows.shape[:1]) if weights is None else xp.asarray(weights, float)
    if rows.ndim != 2 or chances.shape != rows.shape[:1]:
        raise InputError(f"give (windows, rows) and a weight for each window, not {rows.shape} and {chances.shape}")
    require_spectra("the training windows", rows)
    require_range("weights", chances, 0)
    return (rows, chances) if len(rows) else (xp.zeros((1, rows.shape[1]), rows.dtype), xp.zeros(1))


@functools.partial(jax.jit, static_argnums=2)
def _without_replacement(key: PRNGKeyArray, chances: Array, count: int) -> Array:
    """The Gumbel top-k trick. It starts again when the windows that have a chance run out."""
    order = jnp.argsort(-safe_log(jax.lax.stop_gradient(chances)) - jax.random.gumbel(key, chances.shape))
    return order[jnp.arange(count) % jnp.maximum(jnp.count_nonzero(chances), 1)]


@functools.partial(jax.jit, static_argnums=2)
def _with_replacement(key: PRNGKeyArray, chances: Array, shape: tuple[int, int]) -> Array:
    return jax.random.choice(key, len(chances), shape, p=jax.lax.stop_gradient(chances))


def _rows_at(rows: Any, indices: Any) -> Any:
    xp = arrays_for(rows, indices)[0]
    return xp.asarray(rows)[xp.asarray(indices)]
