"""Dictionaries from training windows: sampled, or learned by NMF."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float, matmul, safe_sqrt
from jaxasr.enhance.nmf._dictionaries import require_spectra
from jaxasr.enhance.nmf._momentum import fast
from jaxasr.enhance.nmf._updates import TINY, Problem, objective

_MEMORY = 0.7  # How much of the earlier batches' weight a step keeps.
_ACTIVATION_UPDATES = 12
_JITTER = 0.1


class Learning(NamedTuple):
    """Bases of unit length, and how much each was used in recent batches."""

    bases: Float[Array, "bases rows"]
    usage: Float[Array, " bases"]


def exemplars(
    key: PRNGKeyArray, windows: Float[ArrayLike, "windows rows"], count: int, weights: ArrayLike | None = None
) -> Float[Array, "count rows"]:
    """Windows of unit length, drawn in proportion to their `weights` and their sum, which keeps silence out.

    They repeat only if there are too few. With none at all, the bases are flat.
    """
    require_range("the number of bases", count, 1)
    rows, chances = _checked(windows, weights)
    chances = chances * rows.sum(1)
    if not (usable := int(np.count_nonzero(chances))):
        return unit_length(jnp.ones((count, rows.shape[1])))
    chosen = _generator(key).choice(len(rows), min(count, usable), replace=False, p=chances / chances.sum())
    return unit_length(as_float(rows[np.resize(chosen, count)]))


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
    """Minimise eq. 3 over bases of unit length, from `exemplars`. Also returns each batch's objective per window.

    Batches are drawn in proportion to `weights`: a class's indicator, or its posterior for soft training.
    `windows` stays on the host. For data that does not fit there, call `learning_step` on batches of your own.
    """
    require_range("steps and batch", (steps, batch), 1)
    starting, jittering, drawing = jax.random.split(key, 3)
    bases = exemplars(starting, windows, count, weights)
    # Multiplicative updates never leave zero, nor part bases that are equal.
    bases = unit_length(bases + _JITTER * bases.mean() * jax.random.uniform(jittering, bases.shape))
    state, objectives = Learning(bases, jnp.zeros(count)), []
    for rows in _batches(drawing, *_checked(windows, weights), steps, batch):
        state, value = jax.block_until_ready(learning_step(state, rows, as_float(sparsity)))
        objectives.append(value)
    return state.bases, as_float(np.array(objectives))


@jax.jit
def learning_step(
    state: Learning, windows: Float[Array, "windows rows"], sparsity: ArrayLike
) -> tuple[Learning, Array]:
    """Fit one batch's activations, and move each basis by that batch's share of its recent use.

    The update is the one for normalised bases (Le Roux, Weninger and Hershey, 2015).
    """
    bases, problem = state.bases, Problem(windows, state.bases, sparsity=sparsity)
    factors = fast(problem, _ACTIVATION_UPDATES)[0]
    activations = factors.activations[0]
    wanted = matmul(activations.T, windows / jnp.maximum(factors.products[0], TINY))
    used = activations.sum(0)[:, None]
    up = wanted + bases * used * bases.sum(1, keepdims=True)
    down = used + bases * (wanted * bases).sum(1, keepdims=True)
    usage = _MEMORY * state.usage + used[:, 0]
    moved = bases * (1 + used / usage[:, None] * (up / jnp.maximum(down, TINY) - 1))
    return Learning(unit_length(moved), usage), objective(factors, problem) / len(windows)


def unit_length(bases: Array) -> Array:
    return bases / jnp.maximum(safe_sqrt(jnp.square(bases).sum(-1, keepdims=True)), TINY)


def _batches(key: PRNGKeyArray, rows: np.ndarray, chances: np.ndarray, steps: int, size: int) -> Iterable[np.ndarray]:
    if not (chances * rows.sum(1)).any():
        return [np.zeros((size, rows.shape[1]), rows.dtype)] * steps
    return (rows[own] for own in _generator(key).choice(len(rows), (steps, size), p=chances / chances.sum()))


def _checked(windows: ArrayLike, weights: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    rows = np.asarray(windows)
    chances = np.ones(rows.shape[:1]) if weights is None else np.asarray(weights, float)
    if rows.ndim != 2 or chances.shape != rows.shape[:1]:
        raise InputError(f"give (windows, rows) and a weight for each window, not {rows.shape} and {chances.shape}")
    require_spectra("the training windows", rows)
    require_range("weights", chances, 0)
    return rows, chances


def _generator(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.bits(key, (4,), jnp.uint32)))
