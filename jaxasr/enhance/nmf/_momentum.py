"""A faster solver: Nesterov's extrapolation, applied to the logarithms of the activations."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._iteration import iterate
from jaxasr.enhance.nmf._updates import Factors, Problem, advance, gains, objective, start

_LARGEST_BOOST = 2.0
_LEAST_ACTIVATION = 1e-9  # Zero would be final, and extrapolation may kill a basis that is wanted later.
_DELAY = 2.0


class _State(NamedTuple):
    factors: Factors
    boosts: tuple[Array, Array]
    """By what the last step multiplied the activations of speech and of noise, beyond the plain update."""
    age: Array


def fast(problem: Problem, iterations: int = 40) -> tuple[Factors, Float[Array, " iterations"]]:
    """The same objective as `plain` in far fewer updates, each of the same cost. It may rise on the way."""

    def step(state: _State) -> tuple[_State, Array]:
        factors, inertia = state.factors, state.age / (state.age + _DELAY)
        moved, boosts = [], []
        for old, gain, boost in zip(factors[:2], gains(factors, problem), state.boosts, strict=True):
            boosts.append(_power(jnp.clip(gain * boost, 1 / _LARGEST_BOOST, _LARGEST_BOOST), inertia))
            moved.append(jnp.maximum(old * gain * boosts[-1], _LEAST_ACTIVATION))
        return _State(advance(factors, problem, *moved), (boosts[0], boosts[1]), state.age + 1), objective(
            factors, problem
        )

    first = start(problem)
    still = jnp.ones_like(first.activations), jnp.ones_like(first.noise_activations)
    last, objectives = iterate(step, _State(first, still, jnp.zeros(())), iterations)
    return last.factors, objectives


def _power(base: Array, exponent: Array) -> Array:
    """A Padé approximant, which is exact at exponents 0 and 1 and needs no logarithm."""
    return (base + 1 + exponent * (base - 1)) / (base + 1 - exponent * (base - 1))
