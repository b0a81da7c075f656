"""Maximum mutual information (MMI) and boosted MMI training (Tachioka et al., 2016, eq. 11–13; Povey et al., 2008).

The loss is the difference of two forward scores. The denominator is the whole decoding graph, so no lattices are
needed. Neural networks minimise the loss by gradient descent with `nnet.sequence_loss`, and GMMs by the extended
Baum-Welch algorithm with `step`.
"""

import functools
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._checks import concrete, require_range
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.dispatch import run_batches
from jaxasr.core._devices.sharding import localized, sum_shards
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_over
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, normalize_logs
from jaxasr.core._ranges import FIXED, FRACTION, NON_NEGATIVE, POSITIVE
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._model import HMM
from jaxasr.hmm._search.inference import forward, forward_together
from jaxasr.mixtures import DiagonalGMM, Moments

__all__ = ["Batch", "Criterion", "Statistics", "statistics", "step", "update"]

_LEAST_WEIGHT = 1e-10


class Batch(NamedTuple):
    """A batch for sequence training, as `data.sequence_batches` makes it. Utterances of length zero are padding.

    Attributes:
        frames: The features, with a leading axis of utterances.
        transcripts: The numerator graphs, one for each utterance's transcript, from `stack_graphs`.
        states: The reference state alignment, of shape (batch, time), against which boosting measures accuracy.
    """

    frames: Frames
    transcripts: Graph
    states: Int[Array, "batch time"]


class Criterion(Module):
    """The MMI or boosted MMI criterion (Tachioka et al., 2016, eq. 11 and 12).

    Calling it gives one utterance's loss, which is −F of eq. 12. With a `boost` of zero, that is eq. 11.

    Attributes:
        denominator: The graph of all competing hypotheses, such as `Topology.loop()`.
        self_loops: The HMM's self-loop probabilities, of shape (states,).
        units: The unit of each state, of shape (states,). A path's accuracy is the number of frames at which its state
            is in the same unit as the reference's. Give `Topology.units` for phone accuracy, or None for state
            accuracy.
        scale: The acoustic scale κ, which also scales the log self-loop probabilities.
        boost: The boosting factor b. Each denominator path's log score is lowered by b times its accuracy.
        pruned: Score the denominator with the faster, approximate `forward(..., pruned=True)`.

    Example:
        If two words are equally likely, the transcript has a posterior of one half:

        >>> topology = hmm.WholeWords(["yes", "no"], states_per_word=1)
        >>> criterion = hmm.mmi.Criterion(topology.loop(), jnp.full(topology.num_states, 0.5))
        >>> loss = criterion(jnp.zeros((1, topology.num_states)), topology.transcript(["yes"]))
        >>> round(float(jnp.exp(-loss)), 3)
        0.5
    """

    denominator: Annotated[Graph, FIXED]
    self_loops: Annotated[Float[Array, " states"], FRACTION] = eqx.field(converter=as_float)
    units: Int[Array | np.ndarray, " states"] | None = None
    scale: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.1)
    boost: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.0)
    pruned: bool = eqx.field(static=True, default=False)

    def __call__(
        self,
        table: Float[Array, "time states"],
        transcript: Graph,
        length: ArrayLike | None = None,
        reference: Int[Array, " time"] | None = None,
    ) -> Float[Array, ""]:
        """Compute one utterance's loss, which is the denominator's log score minus the numerator's.

        Args:
            table: The acoustic model's log-likelihoods before scaling, of shape (time, states).
            transcript: The numerator graph, from `Topology.transcript`.
            length: The number of real frames, if the table is padded.
            reference: The reference state at each frame, of shape (time,). Boosting needs it.

        Returns:
            The loss. It is zero, with zero gradient, if no path of the transcript or of the denominator fits.
        """
        num, den = self._numerator(table, transcript, length), self._denominator(table, length, reference)
        return jnp.where((num == -jnp.inf) | (den == -jnp.inf), 0, den - num)

    def occupancies(self, tables: Float[Array, "batch time states"], batch: Batch) -> tuple[Array, Array, Array]:
        """Compute the losses of a batch, and its numerator and denominator state occupancies.

        The gradient of the loss with respect to the log-likelihoods is κ (γ_den − γ_num) (eq. 13).

        Args:
            tables: The acoustic model's log-likelihoods before scaling, of shape (batch, time, states).
            batch: The utterances that the tables were computed from.

        Returns:
            The losses, of shape (batch,), and γ_num and γ_den, each of shape (batch, time, states). All three are zero
                for an utterance that no path fits.
        """
        lengths = batch.frames.length
        num, num_grad = jax.vmap(jax.value_and_grad(self._numerator))(tables, batch.transcripts, lengths)
        den, backward = jax.vjp(lambda tables: self._denominators(tables, batch), tables)
        (den_grad,) = backward(jnp.ones_like(den))
        fits = (num != -jnp.inf) & (den != -jnp.inf)
        share = (fits / self.scale)[:, None, None]
        return jnp.where(fits, den - num, 0), share * num_grad, share * den_grad

    def _numerator(self, table: Array, transcript: Graph, length: ArrayLike | None) -> Array:
        return forward(transcript.with_self_loops(self.self_loops, self.scale), self.scale * table, length)

    def _denominator(self, table: Array, length: ArrayLike | None, reference: Array | None) -> Array:
        return forward(self._competitors(), self._boosted(table, reference), length, pruned=self.pruned)

    def _denominators(self, tables: Array, batch: Batch) -> Array:
        boosted = jax.vmap(self._boosted)(tables, batch.states)
        return forward_together(self._competitors(), boosted, batch.frames.length, pruned=self.pruned)

    def _competitors(self) -> Graph:
        return self.denominator.with_self_loops(self.self_loops, self.scale)

    def _boosted(self, table: Array, reference: Array | None) -> Array:
        table = self.scale * table
        if reference is not None:
            units = jnp.arange(table.shape[1]) if self.units is None else jnp.asarray(self.units)
            table -= self.boost * (units == units[reference][:, None])
        elif concrete(self.boost):
            raise InputError("boosting needs the reference's state at each frame; align the transcript, and pass them")
        return table


class Statistics(NamedTuple):
    """The result of the E-step, which can be added over batches and devices.

    The occupancy that the numerator and the denominator have in common at a frame is cancelled from both.

    Attributes:
        numerator: The sufficient statistics of the Gaussians under the numerator occupancies γ_num.
        denominator: The same under the denominator occupancies γ_den.
        loss: The total loss of the utterances.
        frames: The number of frames in the utterances that a path fits.
    """

    numerator: Moments
    denominator: Moments
    loss: Float[Array, ""]
    frames: Float[Array, ""]


def statistics(hmm: HMM, batches: Iterable[Batch], criterion: Criterion, *, draws: int | None = None) -> Statistics:
    """The E-step of extended Baum-Welch: accumulate the numerator and denominator statistics.

    Args:
        hmm: A model whose emissions are a `DiagonalGMM`.
        batches: The training batches, as `data.sequence_batches` makes them.
        criterion: The MMI or boosted MMI criterion.
        draws: By default every frame adds to every Gaussian. For a large model, it is much faster to draw this many
            frames for each state from each batch, in proportion to its occupancy. The sums then have no bias.
    """
    if not isinstance(hmm.emissions, DiagonalGMM):
        raise InputError(f"extended Baum-Welch trains a DiagonalGMM, not a {type(hmm.emissions).__name__}")
    if draws is not None:
        require_range("draws", draws, 1)
    strata = None if draws is None else np.arange(draws)
    terms = run_batches(_of_batch, (hmm.emissions, criterion, strata), batches, sum_shards)
    return localized(sum_over(lambda term: term, terms))


@jax.jit
def update(hmm: HMM, sums: Statistics, floor: ArrayLike, damping: ArrayLike = 2.0, inertia: ArrayLike = 100.0) -> HMM:
    """The extended Baum-Welch update of the means and variances (Povey, 2003, section 4.5).

    The mixture weights and self-loop probabilities are not changed. Each Gaussian's smoothing constant D is E times its
    denominator occupancy plus τ or, if that is larger, twice the smallest value that keeps its variances positive.

    Args:
        hmm: The model that the statistics were accumulated with.
        sums: The result of `statistics`.
        floor: The variance floor, as one number or an array of shape (dim,).
        damping: The constant E. A larger value gives smaller steps.
        inertia: The I-smoothing count τ, in frames. Smoothing is to the previous model: it adds the statistics of τ
            frames from each Gaussian as it was before the update.
    """
    old: DiagonalGMM = hmm.emissions  # type: ignore[assignment]
    count, first, second = (num - den for num, den in zip(sums.numerator[:3], sums.denominator[:3], strict=True))
    count = count[..., None]
    # The larger root of (second + D σ²)(count + D) = first².
    half = (second / old.variances - count) / 2
    least = (jnp.sqrt(half**2 + first**2 / old.variances) - half - count).max(-1, keepdims=True)
    smoothing = jnp.maximum(damping * sums.denominator.mass[..., None] + inertia, 2 * least) + _LEAST_WEIGHT
    shift = first / (count + smoothing)
    variances = (second + smoothing * old.variances) / (count + smoothing) - shift**2
    return HMM(DiagonalGMM(old.log_weights, old.means + shift, jnp.maximum(variances, floor)), hmm.self_loops)


def step(
    hmm: HMM,
    batches: Iterable[Batch],
    criterion: Criterion,
    floor: ArrayLike,
    damping: ArrayLike = 2.0,
    inertia: ArrayLike = 100.0,
    *,
    draws: int | None = None,
) -> tuple[HMM, Float[Array, ""]]:
    """Run one iteration of extended Baum-Welch training, which is `statistics` followed by `update`.

    Args:
        hmm: A model whose emissions are a `DiagonalGMM`, usually trained by maximum likelihood first.
        batches: The training batches, as `data.sequence_batches` makes them.
        criterion: The MMI or boosted MMI criterion.
        floor: The variance floor, as one number or an array of shape (dim,).
        damping: The constant E, which scales each Gaussian's denominator occupancy in its smoothing constant D.
        inertia: The I-smoothing count τ, in frames, for smoothing to the previous model.
        draws: As for `statistics`.

    Returns:
        The updated model, and the objective F per frame of the model before the update. Higher is better.
    """
    sums = statistics(hmm, batches, criterion, draws=draws)
    return update(hmm, sums, floor, damping, inertia), -sums.loss / jnp.maximum(sums.frames, 1)


@functools.partial(Compiled, training=True)
def _of_batch(shared: tuple[DiagonalGMM, Criterion, Array | None], batch: Batch) -> Statistics:
    mixture, criterion, strata = shared
    x = batch.frames.masked().values.reshape(-1, mixture.means.shape[-1])
    if strata is None:
        within_state, table = normalize_logs(mixture.log_joint(x))

        def moments(gamma: Array) -> Moments:
            return mixture.moments(x, within_state * gamma[..., None])
    else:
        table = mixture.log_likelihood(x)

        def moments(gamma: Array) -> Moments:
            return _drawn_moments(mixture, x, gamma, strata, jax.random.key(batch.states.sum()))

    losses, num, den = criterion.occupancies(table.reshape(*batch.states.shape, -1), batch)
    excess = (num - den).reshape(table.shape)
    return Statistics(moments(jnp.maximum(excess, 0)), moments(jnp.maximum(-excess, 0)), losses.sum(), num.sum())


def _drawn_moments(mixture: DiagonalGMM, x: Array, gamma: Array, strata: Array, key: Array) -> Moments:
    """Systematic sampling (Kitagawa, 1996): each state takes the frames at equal steps of its running occupancy."""
    # On a CPU, a scan is several times faster than `cumsum`.
    totals, running = jax.lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(gamma[0]), gamma)

    def of_state(own: DiagonalGMM, running: Array, weight: Array, start: Array) -> Moments:
        rows = x[jnp.searchsorted(running, (strata + 1 - start) * weight).clip(max=len(x) - 1)]
        return own.moments(rows, weight * own.posteriors(rows))

    starts = jax.random.uniform(key, totals.shape)
    return jax.vmap(of_state, (0, 1, 0, 0))(mixture, running, totals / len(strata), starts)
