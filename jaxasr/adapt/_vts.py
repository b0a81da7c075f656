"""Model-domain vector Taylor series, with noise and channel re-estimated by EM (Li, Deng, Yu, Gong and Acero, 2009)."""

from typing import Annotated, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._batches.padding import end_frames
from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import iterate
from jaxasr.core._linalg import each_matrix
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, normalize_logs
from jaxasr.core._ranges import FIXED, NON_NEGATIVE, POSITIVE
from jaxasr.features import Cepstra
from jaxasr.hmm import Graph, forward
from jaxasr.mixtures import DiagonalGMM

_LEAST_VARIANCE = 0.05  # The noise's variance floor, as a fraction of the clean Gaussians' mean variance.
_LARGEST_CHANGE = 3.0  # The largest factor by which one step may change a noise variance.


class Environment(NamedTuple):
    """The additive noise and the channel that distort an utterance, in the cepstral domain.

    Attributes:
        noise: The mean n of the noise's static cepstra, of shape (cepstra,).
        channel: The channel h, which is added to the clean cepstra, of shape (cepstra,).
        variances: The noise's variances, of shape (orders, cepstra). The first row is for the static cepstra, and the
            others are for each order of deltas.
    """

    noise: Float[Array, " cepstra"]
    channel: Float[Array, " cepstra"]
    variances: Float[Array, "orders cepstra"]


class VTSModel(Module):
    """An acoustic model that compensates every Gaussian for each utterance's noise and channel, and then scores it.

    This is model-domain vector Taylor series (VTS) adaptation, with the noise and the channel re-estimated by EM (Li,
    Deng, Yu, Gong and Acero, 2009). It must be constructed on the host.

    Args:
        clean: The GMMs of clean speech, with means of shape (states, components, dim). They model the output of
            `cepstra` with its deltas, and without mean subtraction.
        cepstra: The front end's cepstral stage, which must keep c0.
        graph: The decoding graph, from which each EM step takes its state posteriors. It should include its self-loops.
        phase: The paper's phase factor α, the weight of the cross term between the speech and the noise.
        damping: How strongly each update is damped, as a number of frames that favour the current estimate.
        iterations: The number of EM steps on each utterance. With 0, the initial estimate is used.
        noise_frames: The noise is initialised from this many frames at each end of the utterance.

    Example:
        >>> words, cepstra = hmm.WholeWords(["YES"], states_per_word=1), features.Cepstra(bands=2, count=1)
        >>> shape = (words.num_states, 1, 1)
        >>> clean = mixtures.DiagonalGMM(np.zeros(shape[:2]), np.zeros(shape), np.ones(shape))
        >>> model = adapt.VTSModel(clean, cepstra, words.loop())
        >>> loud_noise = adapt.Environment(jnp.array([40.0]), jnp.zeros(1), jnp.ones((1, 1)))
        >>> noisy, _ = model.compensated(loud_noise)
        >>> round(float(noisy.means.mean()), 2)  # The noise masks the speech, so the Gaussians move onto it.
        40.0
    """

    clean: DiagonalGMM
    graph: Annotated[Graph, FIXED]
    basis: Annotated[Float[Array, "bands cepstra"], FIXED]
    inverse: Annotated[Float[Array, "cepstra bands"], FIXED]
    phase: Annotated[Setting, NON_NEGATIVE]
    damping: Annotated[Setting, POSITIVE]
    iterations: int = eqx.field(static=True)
    noise_frames: int = eqx.field(static=True)

    def __init__(
        self,
        clean: DiagonalGMM,
        cepstra: Cepstra,
        graph: Graph,
        *,
        phase: ArrayLike = 0.0,
        damping: ArrayLike = 20.0,
        iterations: int = 2,
        noise_frames: int = 15,
    ) -> None:
        if not isinstance(clean, DiagonalGMM) or clean.means.shape[-1] % cepstra.basis.shape[1]:
            raise InputError("model-domain VTS takes a DiagonalGMM of these cepstra and their deltas")
        if cepstra.energy_column is not None:
            raise InputError("model-domain VTS needs c0; build the cepstra with energy=False")
        graph.require_states(len(clean.means))
        require_range("iterations", iterations, 0)
        require_range("noise_frames", noise_frames, 1)
        self.clean, self.graph, self.basis = clean, jax.tree.map(jnp.asarray, graph), cepstra.basis
        self.inverse = as_float(np.linalg.pinv(np.asarray(cepstra.basis)))
        self.phase, self.damping = as_float(phase), as_float(damping)
        self.iterations, self.noise_frames = iterations, noise_frames

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        """Estimate an utterance's environment, and score it with the GMMs compensated for that.

        Args:
            frames: One noisy utterance's cepstra with their deltas.

        Returns:
            The log-likelihood of each frame in each state, of shape (time, states).
        """
        return self.compensated(self.fit(frames)[0])[0](frames)

    def start(self, frames: Frames) -> Environment:
        """The initial environment: no channel distortion, and the noise of the frames at the utterance's two ends.

        Args:
            frames: One noisy utterance's cepstra with their deltas.
        """
        self.clean.check_input(frames.values)
        ends = self._by_order(end_frames(frames.masked(), self.noise_frames))
        return Environment(ends[:, 0].mean(0), jnp.zeros(len(self.inverse)), self._floored(ends.var(0)))

    def compensated(self, environment: Environment) -> tuple[DiagonalGMM, Float[Array, "gaussians cepstra cepstra"]]:
        """Compensate the clean GMMs for an environment, by a first-order expansion about each mean.

        The mismatch function is y = x + h + C log(1 + e^d + 2α e^(d/2)), where d = C⁻¹(n − x − h) and C is the cosine
        transform.

        Args:
            environment: The noise n and the channel h.

        Returns:
            The GMMs of the noisy speech y, and each Gaussian's Jacobian ∂y/∂n, of shape (gaussians, cepstra, cepstra).
        """
        means, variances = self._by_order(self.clean.means), self._by_order(self.clean.variances)
        speech = means[:, 0] + environment.channel
        excess = matmul(environment.noise - speech, self.inverse)
        top = jnp.maximum(excess, 0)
        clean, cross, noise = jnp.exp(-top), self.phase * jnp.exp(excess / 2 - top), jnp.exp(excess - top)
        total = clean + 2 * cross + noise
        by_noise = jnp.tensordot(
            (noise + cross) / total, self.inverse.T[:, :, None] * self.basis[:, None], 1, precision="highest"
        )
        by_speech = jnp.eye(len(self.inverse)) - by_noise
        statics = speech + matmul(top + jnp.log(total), self.basis)
        means = jnp.concatenate([statics[:, None], (means[:, 1:, :, None] * by_speech[:, None]).sum(2)], 1)
        spread = (
            variances[..., None] * by_speech[:, None] ** 2 + environment.variances[..., None] * by_noise[:, None] ** 2
        )
        shape = self.clean.means.shape
        return DiagonalGMM(self.clean.log_weights, means.reshape(shape), spread.sum(2).reshape(shape)), by_noise

    def step(self, environment: Environment, frames: Frames) -> tuple[Environment, Float[Array, ""]]:
        """Run one EM iteration on the environment.

        The means of the noise and the channel take a Gauss-Newton step, and the variances a multiplicative one.

        Args:
            environment: The current estimate.
            frames: One noisy utterance's cepstra with their deltas.

        Returns:
            The new environment, and the utterance's log-likelihood under the old one.
        """
        (mixture, by_noise), x = self.compensated(environment), frames.masked().values
        within_state, table = normalize_logs(mixture.log_joint(x))
        score, occupancies = jax.value_and_grad(forward, 1)(self.graph, table, frames.length)
        moments = mixture.moments(x, within_state * occupancies[..., None])
        precisions, first, second = map(self._by_order, (1 / mixture.variances, moments.first, moments.second))
        weights = moments.mass.reshape(-1, 1, 1) * precisions
        slopes = jnp.concatenate([by_noise, jnp.eye(len(self.inverse)) - by_noise], 1)
        typical = self._typical()
        curvature = einsum("kid,kjd->ij", slopes * weights[:, :1], slopes)
        curvature += jnp.diag(self.damping / jnp.tile(typical[0], 2))
        gradient = (slopes * (first * precisions)[:, :1]).sum((0, 2))
        noise, channel = each_matrix(jnp.linalg.solve, curvature, gradient[:, None]).reshape(2, -1)
        observed, expected = (
            einsum("kij,koj->oi", by_noise**2, term) + self.damping / typical
            for term in (second * precisions**2, weights)
        )
        variances = environment.variances * jnp.clip(observed / expected, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        return Environment(environment.noise + noise, environment.channel + channel, self._floored(variances)), score

    def fit(self, frames: Frames) -> tuple[Environment, Float[Array, " iterations"]]:
        """Estimate an utterance's environment, by a scan over `step` from `start`.

        Args:
            frames: One noisy utterance's cepstra with their deltas.

        Returns:
            The environment, and the utterance's log-likelihood before each iteration, of shape (iterations,).
        """
        return iterate(lambda current: self.step(current, frames), self.start(frames), self.iterations)

    def _by_order(self, values: Array) -> Float[Array, "rows orders cepstra"]:
        return values.reshape(-1, values.shape[-1] // len(self.inverse), len(self.inverse))

    def _typical(self) -> Float[Array, "orders cepstra"]:
        return self._by_order(self.clean.variances).mean(0)

    def _floored(self, variances: Array) -> Array:
        return jnp.maximum(variances, _LEAST_VARIANCE * self._typical())
