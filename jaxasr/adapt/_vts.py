"""Model-domain vector Taylor series, with noise and channel re-estimated by EM (Li, Deng, Yu, Gong and Acero, 2009)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import iterate
from jaxasr.core._linalg import each_matrix
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, normalize_logs
from jaxasr.core._padding import end_frames
from jaxasr.features import Cepstra
from jaxasr.hmm import Graph, forward
from jaxasr.mixtures import DiagonalGMM

_LEAST_VARIANCE = 0.05  # Of the clean Gaussians' mean variance, for the noise.
_LARGEST_CHANGE = 3.0  # Of a noise variance in one step.


class Environment(NamedTuple):
    """What distorts an utterance, in cepstra."""

    noise: Float[Array, " cepstra"]
    channel: Float[Array, " cepstra"]
    variances: Float[Array, "orders cepstra"]
    """The noise's, and those of its deltas."""


class VTSModel(eqx.Module):
    """An acoustic model that moves every Gaussian of `clean` into each utterance's noise, and then scores it.

    `clean` models what `cepstra` gives, with its deltas and with no mean subtraction. The noise starts from the
    `noise_frames` frames at each end. Each of `iterations` EM steps takes its posteriors from `graph`, which should
    hold its self-loops. `phase` is the paper's α, and `damping` counts frames that vote against a step.
    """

    clean: DiagonalGMM
    graph: Graph
    basis: Float[Array, "bands cepstra"]
    inverse: Float[Array, "cepstra bands"]
    phase: Setting
    damping: Setting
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
        require_range("phase", phase, 0)
        require_range("damping", damping, 0, above=True)
        require_range("iterations", iterations, 0)
        require_range("noise_frames", noise_frames, 1)
        self.clean, self.graph, self.basis = clean, jax.tree.map(jnp.asarray, graph), cepstra.basis
        self.inverse = as_float(np.linalg.pinv(np.asarray(cepstra.basis)))
        self.phase, self.damping = as_float(phase), as_float(damping)
        self.iterations, self.noise_frames = iterations, noise_frames

    def __call__(self, frames: Frames) -> Float[Array, "time states"]:
        return self.compensated(self.fit(frames)[0])[0](frames)

    def start(self, frames: Frames) -> Environment:
        """No channel, and the noise of the two ends."""
        self.clean.check_input(frames.values)
        ends = self._by_order(end_frames(frames.masked(), self.noise_frames))
        return Environment(ends[:, 0].mean(0), jnp.zeros(len(self.inverse)), self._floored(ends.var(0)))

    def compensated(self, environment: Environment) -> tuple[DiagonalGMM, Float[Array, "gaussians cepstra cepstra"]]:
        """The mixtures of y = x + h + C log(1 + e^d + 2α e^(d/2)), with d = C⁻¹(n − x − h), and each one's ∂y/∂n."""
        means, variances = self._by_order(self.clean.means), self._by_order(self.clean.variances)
        speech = means[:, 0] + environment.channel
        excess = matmul(environment.noise - speech, self.inverse)
        top = jnp.maximum(excess, 0)
        own, cross, noise = jnp.exp(-top), self.phase * jnp.exp(excess / 2 - top), jnp.exp(excess - top)
        total = own + 2 * cross + noise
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
        """One Gauss-Newton step for the means, and a multiplicative one for the variances.

        Returns the new environment, and the old one's log-likelihood.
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
        seen, expected = (
            einsum("kij,koj->oi", by_noise**2, own) + self.damping / typical
            for own in (second * precisions**2, weights)
        )
        variances = environment.variances * jnp.clip(seen / expected, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        return Environment(environment.noise + noise, environment.channel + channel, self._floored(variances)), score

    def fit(self, frames: Frames) -> tuple[Environment, Float[Array, " iterations"]]:
        """Scan `step` from `start`."""
        return iterate(lambda current: self.step(current, frames), self.start(frames), self.iterations)

    def _by_order(self, values: Array) -> Float[Array, "rows orders cepstra"]:
        return values.reshape(-1, values.shape[-1] // len(self.inverse), len(self.inverse))

    def _typical(self) -> Float[Array, "orders cepstra"]:
        return self._by_order(self.clean.variances).mean(0)

    def _floored(self, variances: Array) -> Array:
        return jnp.maximum(variances, _LEAST_VARIANCE * self._typical())
