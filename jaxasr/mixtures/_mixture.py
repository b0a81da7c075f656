"""The base class of mixtures: likelihoods, posteriors, mixture splitting, and the update of weights and means."""

import abc
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import LEAST_COUNT, logsumexp, normalize_logs

_LEAST_WEIGHT = 1e-10  # The floor on mixture weights, so that a component with no occupancy can regain frames.
_SPLIT_DEVIATIONS = 0.2  # How far splitting perturbs each mean, in standard deviations, as in HTK's HHEd.


class Moments(NamedTuple):
    """A mixture's sufficient statistics, taken about each component's current mean μ.

    The statistics of one model can be added over batches. Below, γ is a component's posterior at a frame x. For an
    acoustic model, every shape has a leading axis of states.

    Attributes:
        mass: The occupancy Σ γ of each component, of shape (components,).
        first: The first-order statistics Σ γ (x − μ), of shape (components, dim).
        second: The second-order statistics Σ γ (x − μ)², with the shape of the model's variances, or the corresponding
            outer products with the shape of its covariances.
        weighted_mass: If `first` and `second` weight the frames by a further factor besides γ, as the exact M-step of a
            `QGMM` does, the sum of those combined weights. Otherwise None.
    """

    mass: Float[Array, "*states components"]
    first: Float[Array, "*states components dim"]
    second: Float[Array, "..."]
    weighted_mass: Float[Array, "*states components"] | None = None

    @property
    def weight(self) -> Float[Array, "*states components"]:
        """The total weight of the frames in `first`. Dividing `first` by it gives the update of the mean."""
        return self.mass if self.weighted_mass is None else self.weighted_mass


class Mixture(Module):
    """The base class of mixture densities.

    With a leading axis of states on its parameters, a mixture holds one density for each HMM state, and is an acoustic
    model. In the shapes below, `*states` stands for that optional axis.

    A subclass implements `log_joint`, `moments`, `update` and `deviations`. EM and Baum-Welch need nothing else.

    Attributes:
        log_weights: The log mixture weights, of shape `(*states, components)`.
        means: The means, of shape `(*states, components, dim)`.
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
        """Compute log p(x, k) = log w_k + log p(x | k) for each frame x and component k.

        Args:
            x: Feature vectors, of shape (time, dim).

        Returns:
            An array of shape `(time, *states, components)`.
        """

    @abc.abstractmethod
    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time *states components"]) -> Moments:
        """Accumulate the sufficient statistics of the E-step.

        Args:
            x: Feature vectors, of shape (time, dim).
            posteriors: Each component's occupancy at each frame, of shape `(time, *states, components)`. It must be
                zero for padding.
        """

    @abc.abstractmethod
    def update(self, moments: Moments, floor: ArrayLike) -> Self:
        """The M-step: return the mixture re-estimated from its statistics.

        A component with almost no occupancy keeps its mean and, subject to the floor, its variances.

        Args:
            moments: Statistics that this same mixture accumulated, since they are taken about its means.
            floor: The variance floor, as one number or an array of shape (dim,).
        """

    @abc.abstractmethod
    def deviations(self) -> Float[Array, "*states components dim"]:
        """Return each component's standard deviations, with the shape of the means."""

    def log_likelihood(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states"]:
        """Compute the log-likelihood log p(x) of each frame.

        Args:
            x: Feature vectors, of shape (time, dim).

        Returns:
            An array of shape `(time, *states)`.
        """
        return logsumexp(self.log_joint(x))

    def posteriors(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states components"]:
        """Compute the component posteriors, or responsibilities, p(k | x) of each frame.

        Args:
            x: Feature vectors, of shape (time, dim).

        Returns:
            An array of shape `(time, *states, components)`, which sums to one over its last axis.
        """
        return normalize_logs(self.log_joint(x))[0]

    def __call__(self, frames: Frames) -> Float[Array, "time *states"]:
        """Score an utterance as an acoustic model, for `hmm.forward` and `hmm.viterbi`.

        Args:
            frames: One utterance's features.

        Returns:
            The log-likelihoods, of shape `(time, *states)`. The rows for padding have no meaning.
        """
        return self.log_likelihood(frames.masked().values)

    def split(self, components: int) -> Self:
        """Add components by splitting those with the largest weights, as mixing up does in HTK.

        Each split halves a component's weight, and moves the two copies of its mean by ±0.2 standard deviations. To
        more than double the number of components, splitting is repeated.

        Args:
            components: The number of components after splitting, which must be at least the present number.

        Example:
            >>> gmm = mixtures.DiagonalGMM([0.0], [[0.0]], [[25.0]]).split(2)
            >>> [round(mean, 3) for mean in gmm.means[:, 0].tolist()]
            [1.0, -1.0]
        """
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
        """Raise `InputError` unless the features have the mixture's dimension.

        Args:
            x: Feature vectors, which should have shape (time, dim).
        """
        if x.ndim != 2 or x.shape[1] != self.means.shape[-1]:
            raise InputError(
                f"the mixture takes rows of dimension {self.means.shape[-1]}, but got shape {x.shape}; "
                "use the front end that it was trained with"
            )

    def _averages(self, moments: Moments) -> tuple[Array, Array, Array, Array]:
        """Return the new log weights, each mean's shift, the average second moment, and which components had frames."""
        count = moments.mass
        total = count.sum(-1, keepdims=True)
        weights = jnp.maximum(count / jnp.maximum(total, LEAST_COUNT), _LEAST_WEIGHT)
        log_weights = jnp.where(total > LEAST_COUNT, jnp.log(weights), self.log_weights)
        seen = count > LEAST_COUNT
        share = seen / jnp.maximum(count, LEAST_COUNT)
        second = moments.second * share.reshape(share.shape + (1,) * (moments.second.ndim - share.ndim))
        return log_weights, moments.first * share[..., None], second, seen
