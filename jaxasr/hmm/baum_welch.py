"""Embedded Baum-Welch training (HTK Book, section 8.8), for an `HMM` whose emissions are any `Mixture`.

A batch is a pair of `Frames` with a leading axis of utterances, and the graphs of their transcripts from
`stack_graphs`. Utterances of length zero are padding. `data.training_batches` makes such batches, and
`data.packed_batches` makes ones with the utterances end to end, which have one shape and almost no padding.
"""

import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.core._batches.packing import Layout, Packed
from jaxasr.core._checks import concrete, require_range
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._devices.dispatch import run_batches
from jaxasr.core._devices.sharding import map_shards, mesh_for
from jaxasr.core._errors import InputError, some
from jaxasr.core._frames import Data, Frames
from jaxasr.core._iteration import iterate, iterate_on_host
from jaxasr.core._numerics import LEAST_COUNT
from jaxasr.hmm._batches import Batch, merged, sum_precompiled
from jaxasr.hmm._forward_backward import Counts, expected_counts
from jaxasr.hmm._gaussian_statistics import Likelihoods, likelihoods, moments
from jaxasr.hmm._graphs.graph import Graph
from jaxasr.hmm._model import HMM
from jaxasr.mixtures import Mixture, Moments, single_gaussian

__all__ = ["Statistics", "fit", "flat_start", "split", "statistics", "step", "update"]

_LEAST_TRANSITION = 1e-4  # The floor on transition probabilities, so that unseen durations remain possible.
_MOST_NAMED = 10


class Statistics(NamedTuple):
    """The result of the E-step. The statistics of one model can be added, leaf by leaf, over batches and devices.

    Attributes:
        moments: The sufficient statistics of each state's mixture components.
        stays: The expected number of self-loop transitions of each state, of shape (states,).
        leaves: The expected number of other transitions out of each state, of shape (states,).
        log_likelihood: The total log-likelihood of the utterances.
        frames: The number of frames in the utterances.
        skipped: The number of utterances that no path of their transcript fits. They add nothing to the other sums.
    """

    moments: Moments
    stays: Float[Array, " states"]
    leaves: Float[Array, " states"]
    log_likelihood: Float[Array, ""]
    frames: Float[Array, ""]
    skipped: Int[Array, ""]


def flat_start(data: Data, num_states: int, *, covariance: str = "diagonal", self_loop: float = 0.6) -> HMM:
    """Initialise an HMM by a flat start, in which every state has one Gaussian with the global mean and variance.

    Args:
        data: The training features, as an array of shape (rows, dim), `Frames`, or an iterable of either.
        num_states: The number of HMM states, such as a topology's `num_states`.
        covariance: `diagonal` or `full`.
        self_loop: The initial self-loop probability of every state.
    """
    emissions = jax.tree.map(lambda leaf: jnp.repeat(leaf[None], num_states, 0), single_gaussian(data, covariance))
    return HMM(emissions, jnp.full(num_states, self_loop))


def split(hmm: HMM, components: int) -> HMM:
    """Increase the number of components in each state's mixture, by `Mixture.split`.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        components: The number of components for each state after splitting.
    """
    return HMM(_mixture(hmm).split(components), hmm.self_loops)


def statistics(hmm: HMM, batches: Iterable[Batch]) -> Statistics:
    """The E-step: accumulate statistics by the forward-backward algorithm, one batch at a time.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        batches: Pairs of stacked frames and transcript graphs, as `data.training_batches` makes them.
    """
    return _sums_and_skipped(hmm, batches)[0]


def likeliest_states(hmm: HMM, batches: Iterable[Batch]) -> Iterator[tuple[Layout, np.ndarray, np.ndarray]]:
    """The state with the highest occupancy at each frame (Rabiner, 1989, eq. 29). It runs on the host.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        batches: Pairs of frames and transcript graphs, as `data.packed_batches` makes them.

    Returns:
        For some lanes at a time: where their utterances lie, those utterances' log-likelihoods, which are −∞ if no
            path fits, and the states, of shape (lanes, time).
    """
    _mixture(hmm)
    return map(jax.device_get, run_batches(_likeliest, hmm, merged(batches), map_shards))


def prepare(hmm: HMM, batches: Iterable[Batch]) -> None:
    """Start to compile the E-step in the background. It runs on the host.

    Args:
        hmm: A model of the size that will be trained. Its arrays may be mere shapes, as `jax.eval_shape` gives them.
        batches: The batches that it will be trained on.
    """
    frames, graphs = next(merged(batches))
    found = _likelihoods.prepare(_mixture(hmm), frames)
    counts = _forward_backward.prepare(hmm.self_loops, graphs, frames, found.table)
    _statistics.prepare(hmm.emissions, frames, found, counts)


@jax.jit
def update(hmm: HMM, sums: Statistics, floor: ArrayLike) -> HMM:
    """The M-step: re-estimate the mixtures and the self-loop probabilities.

    A state with no occupancy keeps its parameters.

    Args:
        hmm: The model that the statistics were accumulated with.
        sums: The result of `statistics`.
        floor: The variance floor, as one positive number or an array of shape (dim,).
    """
    visits = sums.stays + sums.leaves
    loops = jnp.clip(sums.stays / jnp.maximum(visits, LEAST_COUNT), _LEAST_TRANSITION, 1 - _LEAST_TRANSITION)
    return HMM(_mixture(hmm).update(sums.moments, floor), jnp.where(visits > LEAST_COUNT, loops, hmm.self_loops))


def step(hmm: HMM, batches: Iterable[Batch], floor: ArrayLike) -> tuple[HMM, Float[Array, ""]]:
    """Run one iteration of Baum-Welch re-estimation.

    Utterances with fewer frames than their transcripts have states are skipped, with a warning that counts them. If all
    are skipped, it raises `InputError` or, under `jit`, returns the model unchanged with an objective of −∞.

    Args:
        hmm: A model whose emissions are a `Mixture`.
        batches: Pairs of stacked frames and transcript graphs, as `data.training_batches` makes them.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The updated model, and the log-likelihood per frame of the model before the update.

    Example:
        From a flat start, the word's one state (state 3) finds the frames between the silences:

        >>> topology = hmm.WholeWords(["yes"], states_per_word=1)
        >>> frames = jaxasr.Frames(np.repeat([0.0, 8.0, 0.0], 6)[:, None])
        >>> batches = [(jaxasr.stack([frames]), hmm.stack_graphs([topology.transcript(["yes"])]))]
        >>> model = hmm.baum_welch.flat_start(frames, topology.num_states)
        >>> for _ in range(10):
        ...     model, objective = hmm.baum_welch.step(model, batches, floor=1.0)
        >>> round(float(model.emissions.means[3, 0, 0]))
        8
    """
    require_range("the variance floor", floor, 0, above=True)
    sums, skipped = _sums_and_skipped(hmm, batches)
    _report(sums, skipped)
    return _updated(hmm, sums, floor)


def fit(
    hmm: HMM, batches: Iterable[Batch], iterations: int, floor: ArrayLike
) -> tuple[HMM, Float[Array, " iterations"]]:
    """Run a fixed number of Baum-Welch iterations, as a scan of `step`.

    Every batch is compiled into the scan, so give a few large batches, or else call `step` in a loop.

    Args:
        hmm: The initial model, such as one from `flat_start`.
        batches: Pairs of stacked frames and transcript graphs, as `data.training_batches` makes them.
        iterations: The number of iterations, which must be at least one.
        floor: The variance floor, as one positive number or an array of shape (dim,).

    Returns:
        The trained model, and the log-likelihood per frame before each update, of shape (iterations,).
    """
    require_range("iterations", iterations, 1)
    batches = list(batches)
    if mesh_for((hmm, batches, floor)) is not None:
        return iterate_on_host(lambda current: step(current, batches, floor), hmm, iterations)
    hmm, first = step(hmm, batches, floor)  # Outside the scan, where skipped utterances can be reported.
    hmm, rest = _scan(hmm, batches, floor, iterations - 1)
    return hmm, jnp.concatenate([first[None], rest])


@jax.jit(static_argnums=3)
def _scan(hmm: HMM, batches: list[Batch], floor: Array, iterations: int) -> tuple[HMM, Array]:
    return iterate(lambda current: step(current, batches, floor), hmm, iterations)


@functools.partial(Compiled, plain_loops=True)
def _updated(hmm: HMM, sums: Statistics, floor: ArrayLike) -> tuple[HMM, Array]:
    objective = jnp.where(sums.frames > 0, sums.log_likelihood / jnp.maximum(sums.frames, 1), -jnp.inf)
    return update(hmm, sums, floor), objective


def _sums_and_skipped(hmm: HMM, batches: Iterable[Batch]) -> tuple[Statistics, list[str]]:
    """A packed batch in which something went wrong is scored again, to tell which of its utterances it was."""
    skipped: list[str] = []

    def inspect(batch: Batch, sums: Statistics) -> None:
        broken = np.isnan(sums.log_likelihood)
        if isinstance(batch[0], Packed) and (broken or (sums.skipped and len(skipped) < _MOST_NAMED)):
            ((layout, scores, _),) = likeliest_states(hmm, [batch])
            failed = (np.isnan(scores) if broken else scores == -np.inf) & (layout.spans.lengths > 0)
            numbers = list(map(str, np.sort(layout.members[failed])))
            if broken:
                raise InputError(
                    f"the likelihood of utterance number {some(numbers)}, counting from 0, is NaN; "
                    "check its features and the model for NaN or infinity"
                )
            skipped.extend(numbers)

    _mixture(hmm)
    return sum_precompiled(_of_batch, hmm, batches, inspect), skipped


def _likeliest(hmm: HMM, batch: Batch) -> tuple[Layout, Array, Array]:
    frames, graphs = batch
    counts = _forward_backward(hmm.self_loops, graphs, frames, _likelihoods(hmm.emissions, frames).table)
    return cast(Packed, frames).layout, counts.scores, _highest(counts.occupancies)


_highest = Compiled(lambda occupancies: occupancies.argmax(2), plain_loops=True)


def _of_batch(hmm: HMM, frames: Frames, graphs: Graph) -> Statistics:
    """Three programs, so that mixing up does not compile forward-backward again."""
    found = _likelihoods(hmm.emissions, frames)
    return _statistics(hmm.emissions, frames, found, _forward_backward(hmm.self_loops, graphs, frames, found.table))


@functools.partial(Compiled, one_thread=True, training=True, plain_loops=True)
def _likelihoods(mixture: Mixture, frames: Frames) -> Likelihoods:
    return likelihoods(mixture, _rows(frames.masked().values))


@functools.partial(Compiled, one_thread=True, training=True)
def _forward_backward(self_loops: Array, graphs: Graph, frames: Frames, table: Array) -> Counts:
    graphs = graphs if graphs.states.ndim == 3 else jax.tree.map(lambda leaf: leaf[:, None], graphs)
    tables = table.reshape(len(frames.length), frames.capacity, -1)
    return expected_counts(self_loops, graphs, tables, frames._spans)


@functools.partial(Compiled, one_thread=True, training=True, plain_loops=True)
def _statistics(mixture: Mixture, frames: Frames, found: Likelihoods, counts: Counts) -> Statistics:
    possible, lengths = counts.scores != -jnp.inf, frames._spans.lengths
    return Statistics(
        moments(mixture, _rows(frames.masked().values), found, _rows(counts.occupancies)),
        counts.stays,
        counts.leaves,
        jnp.where(possible, counts.scores, 0).sum(),
        jnp.where(possible, lengths, 0).sum().astype(counts.scores.dtype),
        (~possible & (lengths > 0)).sum(),
    )


def _rows(lanes: Array) -> Array:
    return jax.lax.collapse(lanes, 0, 2)


def _mixture(hmm: HMM) -> Mixture:
    if not isinstance(hmm.emissions, Mixture):
        raise InputError(f"Baum-Welch trains a Mixture, not {type(hmm.emissions).__name__}; train that by gradient")
    return cast(Mixture, hmm.emissions)


def _report(sums: Statistics, numbers: list[str]) -> None:
    skipped, frames = concrete(sums.skipped), concrete(sums.frames)
    if skipped is None or frames is None:
        return
    reason = "fewer frames than their transcripts have states"
    if frames == 0:
        raise InputError(f"all {skipped} utterances have {reason}; use fewer states for each word")
    if skipped:
        named = f": number {some(numbers)}, counting from 0" if numbers else ""
        warnings.warn(f"skipped {skipped} utterance(s) with {reason}{named}", stacklevel=3)
