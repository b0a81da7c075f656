"""The values that a parameter may take. Each range maps all real numbers into itself, and its own values back."""

import abc
import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxasr.core._checks import require_range
from jaxasr.core._numerics import matmul, normalize_logs, safe_log

_LINEAR_BELOW = 1e-4  # Nearer than this to a closed end, a step adds to a value. Further away it multiplies.
_MOST_EXPONENT = 60.0  # Values stay within 10^±26, so float32 can still divide by them.
_END = 4.0  # tanh has a slope of 0.001 here, so a value can leave the end of its interval.
_LEAST_EIGENVALUE = 1e-4  # Of a correlation matrix, so that a Cholesky factor exists in float32.


class Range(abc.ABC):
    """What a field declares with `typing.Annotated`, for `jaxasr.constrained`. A float array without one is any real.

    The annotation may also be a function from the module to a range.
    """

    @abc.abstractmethod
    def from_real(self, parameter: Array) -> Array:
        """The value for an unconstrained parameter.

        Args:
            parameter: Any finite numbers, in the value's shape.
        """

    @abc.abstractmethod
    def to_real(self, value: Array) -> Array:
        """The inverse of `from_real`. An entry that is given as infinite is held there.

        Args:
            value: A value in the range.
        """

    def check(self, name: str, value: Any) -> None:  # noqa: B027
        """Raise `InputError` for a value outside the range. Only `Between` does, since the others are costly to check.

        Args:
            name: What the message calls the value.
            value: The value, which is not checked if it is traced.
        """


@dataclasses.dataclass(frozen=True)
class Real(Range):
    """Any real numbers. The parameter is the value itself."""

    def from_real(self, parameter: Array) -> Array:
        return parameter

    def to_real(self, value: Array) -> Array:
        return value


@dataclasses.dataclass(frozen=True)
class Fixed(Real):
    """Not a parameter: data, or what follows from other fields. It covers all the arrays inside the field."""


@dataclasses.dataclass(frozen=True)
class Between(Range):
    """Numbers from `low` to `high`. Without `high` they are learned on a logarithmic scale.

    A closed end reflects, so a value that starts there, such as a variance of zero, can still move.

    Attributes:
        low: The least value.
        high: The greatest value.
        above: `low` itself is excluded.
        below: `high` itself is excluded.

    Example:
        >>> jaxasr.ranges.Between(0, 1).from_real(jnp.array([0.0])).tolist()
        [0.5]
    """

    low: float
    high: float = math.inf
    above: bool = dataclasses.field(default=False, kw_only=True)
    below: bool = dataclasses.field(default=False, kw_only=True)

    def from_real(self, parameter: Array) -> Array:
        if self.high < math.inf:
            folded = jnp.abs((parameter - _END) % (4 * _END) - 2 * _END) - _END
            value = self.low + (self.high - self.low) * (1 + jnp.tanh(folded) / math.tanh(_END)) / 2
        else:
            exponent = jnp.clip(parameter, -_MOST_EXPONENT, _MOST_EXPONENT)
            value = self.low + (jnp.exp(exponent) if self.above else _LINEAR_BELOW * jnp.sinh(jnp.abs(exponent)))
        margin = 1e-5 * (self.high - self.low if self.high < math.inf else abs(self.low))
        return with_slope_of(value, jnp.clip(value, self.low + margin * self.above, self.high - margin * self.below))

    def to_real(self, value: Array) -> Array:
        if self.high < math.inf:
            return jnp.arctanh((2 * (value - self.low) / (self.high - self.low) - 1) * math.tanh(_END))
        return jnp.log(value - self.low) if self.above else jnp.arcsinh((value - self.low) / _LINEAR_BELOW)

    def check(self, name: str, value: Any) -> None:
        require_range(name, value, self.low, self.high, above=self.above, below=self.below)


@dataclasses.dataclass(frozen=True)
class Simplex(Range):
    """Probabilities that sum to one along the last axis. One that is zero stays zero."""

    def from_real(self, parameter: Array) -> Array:
        return normalize_logs(parameter)[0]

    def to_real(self, value: Array) -> Array:
        return safe_log(value)


@dataclasses.dataclass(frozen=True)
class LogSimplex(Real):
    """The logarithms of probabilities that sum to one along the last axis. One that is −∞ stays there."""

    def from_real(self, parameter: Array) -> Array:
        return jax.nn.log_softmax(jnp.where(jnp.isfinite(parameter), jnp.clip(parameter, -1e30, 1e30), parameter))


@dataclasses.dataclass(frozen=True)
class PositiveDefinite(Range):
    """Covariance matrices in the last two axes.

    The parameter's diagonal holds the log standard deviations. Below it is the Cholesky factor of the correlations,
    with each row divided by its diagonal entry.
    """

    def from_real(self, parameter: Array) -> Array:
        identity = jnp.eye(parameter.shape[-1], dtype=parameter.dtype)
        factor = identity + jnp.tril(jnp.clip(parameter, -1e6, 1e6), -1)
        factor /= jnp.linalg.norm(factor, axis=-1, keepdims=True)
        correlations = (1 - _LEAST_EIGENVALUE) * matmul(factor, factor.mT) + _LEAST_EIGENVALUE * identity
        deviations = jnp.exp(jnp.clip(jnp.diagonal(parameter, 0, -2, -1), -_MOST_EXPONENT / 3, _MOST_EXPONENT / 3))
        return (correlations + correlations.mT) / 2 * (deviations[..., None] * deviations[..., None, :])

    def to_real(self, value: Array) -> Array:
        identity, deviations = jnp.eye(value.shape[-1], dtype=value.dtype), jnp.sqrt(jnp.diagonal(value, 0, -2, -1))
        values, vectors = jnp.linalg.eigh(value / deviations[..., None] / deviations[..., None, :])
        values = jnp.maximum(values - _LEAST_EIGENVALUE, _LEAST_EIGENVALUE / 10)
        factor = jnp.linalg.cholesky(matmul(vectors * values[..., None, :], vectors.mT))
        return (
            jnp.tril(factor / jnp.diagonal(factor, 0, -2, -1)[..., None], -1)
            + identity * jnp.log(deviations)[..., None]
        )


@jax.custom_jvp
def with_slope_of(smooth: Array, exact: Array) -> Array:
    """`exact`, with the derivative of `smooth`, from which it differs by rounding."""
    return exact


@with_slope_of.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return with_slope_of(*primals), tangents[0]


POSITIVE, NON_NEGATIVE, FRACTION, FIXED = Between(0, above=True), Between(0), Between(0, 1), Fixed()
