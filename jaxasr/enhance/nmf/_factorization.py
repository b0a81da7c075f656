"""Speech bases as the paper learns them: by NMF of all the training windows at once."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._numerics import as_float
from jaxasr.enhance.nmf._bases import basis_gains, basis_statistics, checked_windows, unit_length
from jaxasr.enhance.nmf._updates import TINY, Problem, start, step

_BLOCK = 1024  # Windows.


def factorize(
    key: PRNGKeyArray,
    windows: Float[ArrayLike, "windows rows"],
    count: int,
    *,
    sparsity: ArrayLike = 0.65,
    iterations: int = 200,
) -> tuple[Float[Array, "count rows"], Float[Array, " iterations"]]:
    """Learn bases of unit length by minimising eq. 3 over all the windows, from random bases (section 4.1).

    Each iteration updates the activations by eq. 5, and then the bases. The loop runs on the host, and keeps an
    activation of every basis for every window. `learn_bases` needs far less time and memory.

    Args:
        key: The source of the first bases.
        windows: Non-negative training windows from `Windows`, of shape (windows, rows).
        count: The number of bases.
        sparsity: λ, the weight of the L1 penalty on the activations.
        iterations: The number of updates.

    Returns:
        The bases, of shape (count, rows), and the objective per window before each update, of shape (iterations,).

    Example:
        >>> bases, _ = enhance.nmf.factorize(jax.random.key(0), np.array([[3.0, 4.0], [6.0, 8.0]]), 1, sparsity=0)
        >>> [round(value, 3) for value in bases.ravel().tolist()]
        [0.6, 0.8]
    """
    require_range("the number of bases and of iterations", (count, iterations), 1)
    rows, objectives = checked_windows(windows, None)[0], []
    bases = unit_length(jax.random.uniform(key, (count, rows.shape[1]), minval=0.1))
    padded = np.pad(rows, [(0, -len(rows) % _BLOCK), (0, 0)]).reshape(-1, _BLOCK, rows.shape[1])
    blocks = [as_float(block) for block in padded]
    activations = [jnp.ones((1, _BLOCK, count)) * block.any(1)[:, None] for block in padded]
    for _ in range(iterations):
        sums = jnp.zeros_like(bases), jnp.zeros(count), jnp.zeros(())
        for index, block in enumerate(blocks):
            activations[index], sums = _block_step(activations[index], sums, bases, block, as_float(sparsity))
        bases = _updated(bases, *sums[:2])
        objectives.append(float(sums[2]) / max(len(rows), 1))
    return bases, as_float(np.array(objectives))


@jax.jit(donate_argnums=(0, 1))
def _block_step(
    activations: Array, sums: tuple[Array, Array, Array], bases: Array, windows: Array, sparsity: Array
) -> tuple[Array, tuple[Array, Array, Array]]:
    problem = Problem(windows, bases, sparsity=sparsity)
    factors, cost = step(start(problem, activations), problem)
    return factors.activations, jax.tree.map(jnp.add, sums, (*basis_statistics(factors, windows), cost))


@jax.jit
def _updated(bases: Array, correlations: Array, used: Array) -> Array:
    """A basis that sparsity has put out of use keeps its shape."""
    return jnp.where(used[:, None] > TINY**0.5, unit_length(bases * basis_gains(bases, correlations, used)), bases)
