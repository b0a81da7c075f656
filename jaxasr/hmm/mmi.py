"""Maximum mutual information, and boosted MMI (Tachioka et al., 2016, eq. 11–13; Povey et al., 2008).

The loss is the difference of two forward scores, with the whole decoding graph as denominator, so there are no
lattices. Networks descend it with `nnet.sequence_loss`, and Gaussian mixtures with the extended Baum-Welch `step`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._dispatch import run_batches
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import map_rows, sum_over
from jaxasr.core._numerics import Setting, as_float, normalize_logs
from jaxasr.core._sharding import sum_shards
from jaxasr.hmm._graph import Graph
from jaxasr.hmm._inference import forward
from jaxasr.hmm._model import HMM
from jaxasr.mixtures import DiagonalGMM, Moments

__all__ = ["Batch", "Criterion", "Statistics", "statistics", "step", "update"]

_LEAST_WEIGHT = 1e-10


class Batch(NamedTuple):
    """Utterances, their transcripts' graphs, and their frames' reference states. Rows of length zero are padding."""

    frames: Frames
    transcripts: Graph
    states: Int[Array, "batch time"]


class Criterion(eqx.Module):
    """Calling it gives one utterance's loss, −F of eq. 12, which is eq. 11 at a `boost` of zero.

    `scale` is the acoustic scale κ, which also weighs the self-loops. A path's accuracy counts the frames on which its
    state has the same entry in `units` as the reference's: give `Topology.units` for phones, or None for states.
    `pruned` is `forward`'s, for the denominator.
    """

    denominator: Graph
    self_loops: Float[Array, " states"] = eqx.field(converter=as_float)
    units: Int[Array | np.ndarray, " states"] | None = None
    scale: Setting = eqx.field(converter=as_float, default=0.1)
    boost: Setting = eqx.field(converter=as_float, default=0.0)
    pruned: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        require_range("the acoustic scale", self.scale, 0, above=True)
        require_range("boost", self.boost, 0)

    def __call__(
        self,
        table: Float[Array, "time states"],
        transcript: Graph,
        length: ArrayLike | None = None,
        reference: Int[Array, " time"] | None = None,
    ) -> Float[Array, ""]:
        """It is zero, with zero gradient, if no path of the transcript fits."""
        right, every = self._numerator(table, transcript, length), self._denominator(table, length, reference)
        return jnp.where((right == -jnp.inf) | (every == -jnp.inf), 0, every - right)

    def occupancies(self, tables: Float[Array, "batch time states"], batch: Batch) -> tuple[Array, Array, Array]:
        """Each utterance's loss, γ_num and γ_den. The loss's gradient is κ (γ_den − γ_num) (eq. 13)."""
        lengths = batch.frames.length
        right, by_right = jax.vmap(jax.value_and_grad(self._numerator))(tables, batch.transcripts, lengths)
        every, by_every = map_rows(
            lambda row: jax.value_and_grad(self._denominator)(*row), (tables, lengths, batch.states)
        )
        fits = (right != -jnp.inf) & (every != -jnp.inf)
        share = (fits / self.scale)[:, None, None]
        return jnp.where(fits, every - right, 0), share * by_right, share * by_every

    def _numerator(self, table: Array, transcript: Graph, length: ArrayLike | None) -> Array:
        return forward(transcript.with_self_loops(self.self_loops, self.scale), self.scale * table, length)

    def _denominator(self, table: Array, length: ArrayLike | None, reference: Array | None) -> Array:
        table = self.scale * table
        if reference is not None:
            units = jnp.arange(table.shape[1]) if self.units is None else jnp.asarray(self.units)
            table -= self.boost * (units == units[reference][:, None])
        elif concrete(self.boost):
            raise InputError("boosting needs the reference's state at each frame; align the transcript, and pass them")
        return forward(self.denominator.with_self_loops(self.self_loops, self.scale), table, length, pruned=self.pruned)


class Statistics(NamedTuple):
    """The E-step's result, which adds over batches and devices. What γ_num and γ_den share on a frame cancels."""

    numerator: Moments
    denominator: Moments
    loss: Float[Array, ""]
    frames: Float[Array, ""]


def statistics(hmm: HMM, batches: Iterable[Batch], criterion: Criterion) -> Statistics:
    """The E-step of extended Baum-Welch."""
    if not isinstance(hmm.emissions, DiagonalGMM):
        raise InputError(f"extended Baum-Welch trains a DiagonalGMM, not a {type(hmm.emissions).__name__}")
    return sum_over(lambda term: term, run_batches(_of_batch, (hmm.emissions, criterion), batches, sum_shards))


@jax.jit
def update(hmm: HMM, sums: Statistics, floor: ArrayLike, damping: ArrayLike = 2.0, inertia: ArrayLike = 100.0) -> HMM:
    """The M-step for means and variances (Povey, 2003, section 4.5), with the weights left as they are.

    Each Gaussian's D is `damping` (E) times its denominator count, or twice what keeps its variances positive if that
    is more. `inertia` (τ) adds that many frames of the Gaussian as it is: I-smoothing to the previous model.
    """
    old: DiagonalGMM = hmm.emissions  # type: ignore[assignment]
    count, first, second = (
        right - every for right, every in zip(sums.numerator[:3], sums.denominator[:3], strict=True)
    )
    count = count[..., None]
    # The larger root of (second + D σ²)(count + D) = first².
    half = (second / old.variances - count) / 2
    least = (jnp.sqrt(half**2 + first**2 / old.variances) - half - count).max(-1, keepdims=True)
    held = jnp.maximum(damping * sums.denominator.mass[..., None] + inertia, 2 * least) + _LEAST_WEIGHT
    shift = first / (count + held)
    variances = (second + held * old.variances) / (count + held) - shift**2
    return HMM(DiagonalGMM(old.log_weights, old.means + shift, jnp.maximum(variances, floor)), hmm.self_loops)


def step(
    hmm: HMM,
    batches: Iterable[Batch],
    criterion: Criterion,
    floor: ArrayLike,
    damping: ArrayLike = 2.0,
    inertia: ArrayLike = 100.0,
) -> tuple[HMM, Float[Array, ""]]:
    """One iteration. Returns the new model, and the old one's objective F per frame."""
    sums = statistics(hmm, batches, criterion)
    return update(hmm, sums, floor, damping, inertia), -sums.loss / jnp.maximum(sums.frames, 1)


@jax.jit
def _of_batch(shared: tuple[DiagonalGMM, Criterion], batch: Batch) -> Statistics:
    mixture, criterion = shared
    x = batch.frames.masked().values.reshape(-1, mixture.means.shape[-1])
    within_state, table = normalize_logs(mixture.log_joint(x))
    losses, right, every = criterion.occupancies(table.reshape(*batch.states.shape, -1), batch)
    excess = (right - every).reshape(table.shape)[..., None]
    numerator, denominator = (mixture.moments(x, within_state * jnp.maximum(own, 0)) for own in (excess, -excess))
    return Statistics(numerator, denominator, losses.sum(), right.sum())
