"""A hybrid model with a time-delay network, trained on whole utterances."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxasr import nnet
from jaxasr.core._checks import require_range
from jaxasr.core._sampling import seeded
from jaxasr.recipes._descent import LAST_SHARE, descend
from jaxasr.recipes._disk_buffer import read
from jaxasr.recipes._dnn import hybrid, hybrid_of, with_emissions
from jaxasr.recipes._gmm import Trained
from jaxasr.recipes._speech import Speech, identities, require_labelled

_DEVELOPMENT_FRAMES = 30_000


def tdnn(
    train: Speech | Callable[[int], Speech],
    dev: Speech,
    model: Trained,
    *,
    hidden_units: int = 192,
    dilations: Sequence[int] = (1, 1, 2, 2, 3, 3, 4, 4),
    stride: int = 2,
    dropout: float = 0.1,
    prior_scale: float = 0.5,
    learning_rate: float = 0.003,
    rounds: int = 45,
    round_frames: int = 400_000,
    batch_frames: int = 4096,
    seed: int = 0,
    **descent: Any,
) -> Trained:
    """An `nnet.TDNN`, trained by cross-entropy with Muon, at a learning rate that falls linearly.

    Args:
        train: The training speech, `labelled` by `model`. It may instead be a function from the number of a round to
            that round's speech, such as new noisy copies.
        dev: The development speech, likewise. Its loss is measured after each round.
        model: The GMM-HMM whose states, transitions and features the network takes over.
        hidden_units: The width of each hidden layer.
        dilations: Each hidden layer's dilation.
        stride: The hidden layers take this many frames as one.
        dropout: The probability of dropping a hidden unit.
        prior_scale: The power of the state priors by which the posteriors are divided. The network sees whole words,
            so its frames are far from independent, and a power of one inserts words into pauses.
        learning_rate: The rate at the start.
        rounds: The number of rounds.
        round_frames: The number of frames in a round. Speech that is shorter is repeated.
        batch_frames: The number of frames in a batch. Utterances follow each other in it, with gaps between them.
        seed: The seed of the weights, of the dropout and of the order of the utterances.
        **descent: `optimizer`, `patience`, `checkpoints` and `progress`, as for `cross_entropy`. By default the
            parameters of the last round are kept.
    """
    require_range("the rounds, and the frames in a round and in a batch", (rounds, round_frames, batch_frames), 1)
    speech_of = functools.lru_cache(1)(train) if callable(train) else lambda _: train
    require_labelled(first := speech_of(0), dev)
    shape: dict[str, Any] = {"dilations": dilations, "stride": stride, "dropout": dropout, "key": jax.random.key(seed)}
    model = hybrid(first, model, lambda inputs, states: nnet.TDNN(inputs, hidden_units, states, **shape), context=0)
    network, steps, dev = hybrid_of(model), -(-round_frames // batch_frames), dev.thinned(_DEVELOPMENT_FRAMES)
    packed = functools.partial(_packed, network=network.network, size=-(-batch_frames // stride) * stride)

    def batches(index: int) -> Iterator[Any]:
        speech, random = speech_of(index), seeded(seed, "utterances", str(index))
        passes = range(steps * batch_frames // len(speech.rows) + 1)
        order = np.concatenate([random.permutation(len(speech.lengths)) for _ in passes])
        return itertools.islice(packed(speech, order), steps)

    schedule = learning_rate, LAST_SHARE * learning_rate, rounds * steps, True
    descent = {"optimizer": "muon", "patience": None, "label": "training a TDNN", **descent}
    development = list(packed(dev, np.arange(len(dev.lengths))))
    network = descend(
        network,
        nnet.frame_loss,
        batches,
        development,
        schedule,
        identities(first, dev),
        rounds=rounds,
        seed=seed,
        **descent,
    )
    return with_emissions(model, eqx.tree_at(lambda old: old.log_priors, network, prior_scale * network.log_priors))


def _packed(speech: Speech, order: np.ndarray, network: nnet.TDNN, size: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Those utterances end to end, with gaps that the network cannot see across, and cut into batches."""
    starts, gap = np.cumsum(speech.lengths) - speech.lengths, network.stride * max(network.dilations, default=0)
    places = np.zeros(0, int)
    for count, index in enumerate(order, 1):
        length = speech.lengths[index]
        places = np.concatenate(
            [places, starts[index] + np.arange(length), np.full(gap + -length % network.stride, -1)]
        )
        while len(places) >= size or (len(places) and count == len(order)):
            chosen, places = np.pad(places[:size], (0, max(size - len(places), 0)), constant_values=-1), places[size:]
            yield read(speech.rows, chosen.clip(0)), np.where(chosen < 0, -1, speech.states[chosen])
