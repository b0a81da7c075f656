"""A faster solver: Nesterov's extrapolation, applied to the logarithms of the activations."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._iteration import iterate
from jaxasr.enhance.nmf._updates import Factors, Problem, advance, gains, objective, start

_LARGEST_BOOST = 2.0
_LEAST_ACTIVATION = 1e-9  # An activation never recovers from zero, and extrapolation may suppress one too early.
_DELAY = 2.0


class _State(NamedTuple):
    """The state of the accelerated solver.

    Attributes:
        factors: The current factors.
        boosts: What the last step multiplied the activations of speech and of noise by, beyond the plain update.
        age: The number of updates so far.
    """

    factors: Factors
    boosts: tuple[Array, Array]
    age: Array


def fast(problem: Problem, iterations: int = 40) -> tuple[Factors, Float[Array, " iterations"]]:
    """Solve an NMF problem with Nesterov's momentum on the logarithms of the activations.

    It reaches the same objective as `plain` in far fewer updates, each of the same cost. The objective may rise on the
    way.

    Args:
        problem: The data, the bases and the penalties.
        iterations: The number of updates.

    Returns:
        The final factors, and the objective before each update, of shape (iterations,).

    Example:
        >>> problem = enhance.nmf.Problem(jnp.array([[1.0, 3.0]]), jnp.array([[1.0, 1.0], [1.0, 2.0]]))
        >>> _, accelerated = enhance.nmf.fast(problem, 10)
        >>> _, published = enhance.nmf.plain(problem, 10)
        >>> bool(accelerated[-1] < published[-1])
        True
    """

    def step(state: _State) -> tuple[_State, Array]:
        factors, momentum = state.factors, state.age / (state.age + _DELAY)
        moved, boosts = [], []
        for old, gain, boost in zip(factors[:2], gains(factors, problem), state.boosts, strict=True):
            boosts.append(_power(jnp.clip(gain * boost, 1 / _LARGEST_BOOST, _LARGEST_BOOST), momentum))
            moved.append(jnp.maximum(old * gain * boosts[-1], _LEAST_ACTIVATION))
        return _State(advance(factors, problem, *moved), (boosts[0], boosts[1]), state.age + 1), objective(
            factors, problem
        )

    first = start(problem)
    no_boosts = jnp.ones_like(first.activations), jnp.ones_like(first.noise_activations)
    last, objectives = iterate(step, _State(first, no_boosts, jnp.zeros(())), iterations)
    return last.factors, objectives


def _power(base: Array, exponent: Array) -> Array:
    """A Padé approximant of `base ** exponent`, which is exact at exponents 0 and 1 and needs no logarithm."""
    return (base + 1 + exponent * (base - 1)) / (base + 1 - exponent * (base - 1))
