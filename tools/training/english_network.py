"""The network of the model `english`: its features, its examples and its training."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr import Chain, chain, data, features, nnet
from jaxasr.core._sampling import seeded
from training.corpora import WIDE
from training.english_speech import aligner, scene
from training.examples import STRIDE, Example, audio_of, cross_entropy, examples_of, packed
from training.keeping import kept
from training.loop import descend

_CEPSTRA, _SPAN = 24, 56.0
_STATICS = features.mfcc(WIDE, cepstra=_CEPSTRA, bands=36, low=64, power=True)
_WIDTH, _DILATIONS = 320, (1, 1, 1, 2, 2, 3, 3, 4)
_SCENES_AT_ONCE, _TEMPOS = 1200, (0.72, 1.3)
_STEPS, _RATE = 2000, 3e-3


def front_end() -> Chain:
    return chain(_STATICS, features.SpeechNormalize(span=_SPAN, prior=english_mean()), features.Deltas())


@kept
def english_mean() -> jax.Array:
    random = seeded(0, "english mean")
    before = data.map_frames(_STATICS, [audio_of(scene(random)) for _ in range(600)])
    after = data.map_frames(features.SpeechNormalize(span=_SPAN), before)
    return jnp.asarray(np.mean([one.values[0] - other.values[0] for one, other in zip(before, after, strict=True)], 0))


@kept
def english_sample() -> Example:
    """For the normalisation of the input, and the states' priors."""
    return Example(*map(np.concatenate, zip(*_examples(seeded(0, "english sample")), strict=True)))


@kept
def english_network() -> nnet.TDNN:
    inputs, states = english_sample().rows.shape[1], aligner().topology.num_states
    start = nnet.TDNN(inputs, _WIDTH, states, key=jax.random.key(0), dilations=_DILATIONS, stride=STRIDE, dropout=0.1)
    return descend(start, _loss, _batches(), steps=_STEPS, rate=_RATE, parts=3)


def _examples(random: np.random.Generator) -> list[Example]:
    return examples_of([scene(random) for _ in range(_SCENES_AT_ONCE)], front_end(), random, _TEMPOS)


def _batches() -> Iterator[tuple[np.ndarray, ...]]:
    random, gap = seeded(0, "english"), STRIDE * max(_DILATIONS)
    while True:
        yield from packed(_examples(random), english_sample().rows, random, statics=_CEPSTRA, gap=gap)


def _loss(network: nnet.TDNN, batch: tuple[jax.Array, ...], key: jax.Array) -> jax.Array:
    rows, states, _, mask = batch
    return cross_entropy(network(rows, key, mask=mask), states, mask)
