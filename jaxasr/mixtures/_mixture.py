"""What every mixture shares: likelihoods, posteriors, splitting, and the update of weights and means."""

import abc
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import LEAST_COUNT, logsumexp, normalize_logs

_LEAST_WEIGHT = 1e-10  # Leaves a starved component able to win frames back.
_SPLIT_DEVIATIONS = 0.2  # As in HTK's HHEd.


class Moments(NamedTuple):
    """Sufficient statistics, which add over batches. Each is taken about its component's current mean."""

    mass: Float[Array, "*states components"]
    first: Float[Array, "*states components dim"]
    second: Float[Array, "..."]
    """With the shape of the variances, or of the covariances."""
    weighted_mass: Float[Array, "*states components"] | None = None
    """Where `first` and `second` weigh frames by more than their posteriors, the sum of those weights."""

    @property
    def weight(self) -> Float[Array, "*states components"]:
        """What to divide `first` by for the mean's shift."""
        return self.mass if self.weighted_mass is None else self.weighted_mass


class Mixture(eqx.Module):
    """A mixture density or, with a leading axis of states, one for each state: an acoustic model.

    A subclass writes `log_joint`, `moments`, `update` and `deviations`. EM and Baum-Welch need nothing else.
    """

    log_weights: eqx.AbstractVar[Float[Array, "*states components"]]
    means: eqx.AbstractVar[Float[Array, "*states components dim"]]

    def __check_init__(self) -> None:
        if self.means.ndim < 2 or self.log_weights.shape != self.means.shape[:-1]:
            raise InputError(
                f"log_weights of shape {self.log_weights.shape} do not fit means of shape {self.means.shape}; "
                "give one weight for each component"
            )
        require_finite("the means", self.means)

    @abc.abstractmethod
    def log_joint(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states components"]:
        """log p(x, component)."""

    @abc.abstractmethod
    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time *states components"]) -> Moments:
        """The E-step's sums."""

    @abc.abstractmethod
    def update(self, moments: Moments, floor: ArrayLike) -> Self:
        """The M-step, with no variance below `floor` (a number, or one for each dimension)."""

    @abc.abstractmethod
    def deviations(self) -> Float[Array, "*states components dim"]:
        """Each component's standard deviations."""

    def log_likelihood(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states"]:
        return logsumexp(self.log_joint(x))

    def posteriors(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states components"]:
        return normalize_logs(self.log_joint(x))[0]

    def __call__(self, frames: Frames) -> Float[Array, "time *states"]:
        """The table of log-likelihoods that graphs are scored against."""
        return self.log_likelihood(frames.masked().values)

    def split(self, components: int) -> Self:
        """Grow to `components` by halving the heaviest ones, and moving the halves 0.2 deviations apart."""
        current = self.log_weights.shape[-1]
        require_range("the number of components after splitting", components, current)
        if components == current:
            return self
        return self._split_once(min(components - current, current)).split(components)

    @jax.jit(static_argnums=1)
    def _split_once(self, added: int) -> Self:
        axis, current = self.log_weights.ndim - 1, self.log_weights.shape[-1]
        heaviest = jnp.argsort(-self.log_weights, axis=-1)[..., :added]

        def with_copies(leaf: Array) -> Array:
            if leaf.shape[: axis + 1] != self.log_weights.shape:
                return leaf
            index = heaviest.reshape(heaviest.shape + (1,) * (leaf.ndim - axis - 1))
            return jnp.concatenate([leaf, jnp.take_along_axis(leaf, index, axis)], axis)

        grown = jax.tree.map(with_copies, self)
        chosen = jax.nn.one_hot(heaviest, current).sum(-2)
        direction = jnp.concatenate([chosen, -jnp.ones(heaviest.shape)], -1)
        log_weights = grown.log_weights - jnp.log(2) * jnp.abs(direction)
        means = grown.means + _SPLIT_DEVIATIONS * direction[..., None] * grown.deviations()
        return eqx.tree_at(lambda m: (m.log_weights, m.means), grown, (log_weights, means))

    def check_input(self, x: Array) -> None:
        if x.ndim != 2 or x.shape[1] != self.means.shape[-1]:
            raise InputError(
                f"the mixture takes rows of dimension {self.means.shape[-1]}, but got shape {x.shape}; "
                "use the front end that it was trained with"
            )

    def _averages(self, moments: Moments) -> tuple[Array, Array, Array, Array]:
        """New log weights, each mean's shift, the mean second moment, and which components had frames."""
        count = moments.mass
        total = count.sum(-1, keepdims=True)
        weights = jnp.maximum(count / jnp.maximum(total, LEAST_COUNT), _LEAST_WEIGHT)
        log_weights = jnp.where(total > LEAST_COUNT, jnp.log(weights), self.log_weights)
        seen = count > LEAST_COUNT
        share = seen / jnp.maximum(count, LEAST_COUNT)
        second = moments.second * share.reshape(share.shape + (1,) * (moments.second.ndim - share.ndim))
        return log_weights, moments.first * share[..., None], second, seen
