"""Training a noise tracker on the true noise."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxasr.core._batches.padding import bucket, stack_frames
from jaxasr.core._batches.steps import Steps, gathered, index_batches
from jaxasr.core._checks import require_range
from jaxasr.core._constrained import constrained
from jaxasr.core._devices.dispatch import safe_vmap
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import seeded
from jaxasr.recipes._descent import LAST_SHARE, descend

Tracker = TypeVar("Tracker")
Pairs = Sequence[tuple[Frames, Frames]]

_TABLE_MULTIPLE = 256  # Of utterances, so that most rounds share one shape.


def learn_tracker(
    train: Pairs | Callable[[int], Pairs],
    dev: Pairs,
    tracker: Tracker,
    *,
    where: Callable[[Tracker], Any] | None = None,
    learning_rate: float = 0.003,
    rounds: int = 12,
    batch_frames: int = 3600,
    seed: int = 0,
    **descent: Any,
) -> Tracker:
    """Train any noise tracker to give the true noise of each frame a high likelihood, at a rate that falls linearly.

    Args:
        train: For each utterance, the log-mel frames of the noisy speech and those of its noise alone. It may instead
            be a function from the number of a round to that round's utterances. So that one shape compiles, an
            utterance that would pad to more than the median one is cut short.
        dev: Development utterances, likewise. Training keeps the parameters with the least loss on them.
        tracker: Such as an `enhance.NeuralTracker` or an `enhance.KalmanSmoother`.
        where: The part of it to train, as for `jaxasr.constrained`.
        learning_rate: The rate at the start.
        rounds: The number of passes over `train`.
        batch_frames: About how many frames a batch has, with its padding.
        seed: The seed of the order of the utterances, and of the tracker's random draws.
        **descent: `optimizer`, `patience`, `checkpoints` and `progress`, as for `cross_entropy`. The default is Muon.
    """
    require_range("rounds and batch_frames", (rounds, batch_frames), 1)
    pairs_of = functools.lru_cache(1)(train) if callable(train) else lambda _: train
    if not ((first := pairs_of(0)) and dev):
        raise InputError("learning a tracker needs training and development utterances; give at least one of each")
    capacity = bucket(int(np.median([noisy.length for noisy, _ in first])), first[0][0].rate)
    rows = max(batch_frames // capacity, 1)
    table_of = functools.lru_cache(1)(lambda index: jax.device_put(_table(pairs_of(index), capacity)))

    def batches(index: int) -> Iterator[Steps]:
        order = seeded(seed, "utterances", str(index)).permutation(len(pairs_of(index)))
        table = table_of(index if callable(train) else 0)
        batch_bytes = rows * sum(leaf.nbytes // len(leaf) for leaf in jax.tree.leaves(table))
        return gathered(functools.partial(_taken_on_device, table), index_batches(order, rows), batch_bytes)

    (parameters, build), steps = constrained(tracker, where), rounds * -(-len(first) // rows)
    schedule = learning_rate, LAST_SHARE * learning_rate, steps, True
    development = list(map(functools.partial(_taken, _table(dev, capacity)), index_batches(np.arange(len(dev)), rows)))
    descent = {"optimizer": "muon", "patience": rounds, "label": "training a noise tracker", **descent}
    loss, data = eqx.Partial(_loss, build), lambda: (first, dev)
    return build(descend(parameters, loss, batches, development, schedule, data, rounds=rounds, seed=seed, **descent))


def _loss(build: Any, parameters: Any, batch: tuple[Frames, Frames], key: Array | None) -> tuple[Array, Array]:
    """The negative log-likelihood for each band, without its constant."""
    noisy, noise = batch
    keys = jax.random.split(jax.random.key(0) if key is None else key, len(noisy.length))
    mean, variance = safe_vmap(build(parameters), noisy, keys)
    costs = (jnp.square(noise.values - mean) / variance + jnp.log(variance)).mean(2) / 2
    return jnp.where(noisy.mask, costs, 0).sum(), noisy.length.sum()


def _table(pairs: Pairs, capacity: int) -> tuple[Frames, Frames]:
    """All the utterances, stacked. At least one of length zero follows them, so that index −1 is padding."""
    if any(noisy.unpadded().shape != noise.unpadded().shape for noisy, noise in pairs):
        raise InputError("an utterance and its noise differ in shape; pass both through the same front end")
    rows = (len(pairs) // _TABLE_MULTIPLE + 1) * _TABLE_MULTIPLE
    noisy, noise = (
        stack_frames([Frames(one.unpadded()[:capacity], None, one.domain, one.rate) for one in side], rows, capacity)
        for side in zip(*pairs, strict=True)
    )
    return noisy, noise


def _taken(table: Any, indices: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[indices], table)


_taken_on_device = jax.jit(_taken)
