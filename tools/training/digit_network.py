"""The digit model's network: its examples, its loss, and its stages of training."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr import Chain, chain, data, features, nnet, systems, waveform
from jaxasr.core._sampling import seeded
from training import scenes
from training.corpora import NARROW
from training.digit_speech import Shares, excerpt
from training.examples import STRIDE, Example, cross_entropy, examples_of, packed
from training.keeping import kept
from training.labels import OTHER, PHONES
from training.loop import descend

_CEPSTRA = systems.baseline_front_end(NARROW, mean_subtraction=False)[:-1]
WITHOUT_FSDD = {
    ("AN4", "digits"): 32,
    ("synthetic", "digits"): 20,
    ("spliced", "digits"): 12,
    ("LibriSpeech", "digits"): 4,
    ("LibriSpeech", "other"): 28,
    ("AN4", "other"): 6,
    ("synthetic", "other"): 3,
    ("spliced", "other"): 1,
}
MORE_VOICES = WITHOUT_FSDD | {("AN4", "digits"): 27, ("spliced", "digits"): 18}
EVERYTHING = MORE_VOICES | {("FSDD", "digits"): 18}
STATES = OTHER + 1

_WIDTH, _DILATIONS = 208, (1, 1, 2, 2, 3, 3, 4, 4)
_GAP, _SCENES_AT_ONCE, _PHONE_WEIGHT = STRIDE * max(_DILATIONS), 1200, 0.5


class Stage(NamedTuple):
    shares: Shares
    steps: int
    rate: float
    gating: bool = False
    prior: bool = False
    """Whether the cepstral mean has one."""


STAGES = (
    Stage(WITHOUT_FSDD, 3500, 3e-3),
    Stage(MORE_VOICES, 2500, 2.5e-3, gating=True),
    Stage(MORE_VOICES, 1400, 2e-3, gating=True, prior=True),
    Stage(EVERYTHING, 2200, 2e-3, gating=True, prior=True),
)


def front_end(prior: bool = True) -> Chain:
    return chain(_CEPSTRA, features.SpeechNormalize(prior=usual_mean() if prior else None), features.Deltas())


@kept
def usual_mean() -> jax.Array:
    random = seeded(0, "mean")
    audio = [waveform(data.conditioned(_scene(random, STAGES[0]).samples, NARROW), NARROW) for _ in range(600)]
    before, after = (data.map_frames(own, audio) for own in (_CEPSTRA, front_end(prior=False)[:-1]))
    return jnp.asarray(np.mean([one.values[0] - other.values[0] for one, other in zip(before, after, strict=True)], 0))


def examples(random: np.random.Generator, stage: Stage) -> list[Example]:
    return examples_of([_scene(random, stage) for _ in range(_SCENES_AT_ONCE)], front_end(stage.prior), random)


@kept
def sample() -> Example:
    """For the normalisation of the input."""
    return Example(*map(np.concatenate, zip(*examples(seeded(0, "sample"), STAGES[0]), strict=True)))


@kept
def network(stage: int) -> nnet.TDNN:
    """Each stage goes on from the one before. Only the last has FSDD, so the others can be tested on a new corpus."""
    outputs, key = STATES + 3 * len(PHONES), jax.random.key(0)
    shape: dict[str, Any] = {"dilations": _DILATIONS, "stride": STRIDE, "dropout": 0.1}
    start = network(stage - 1) if stage else nnet.TDNN(39, _WIDTH, outputs, key=key, **shape)
    return descend(start, _loss, _batches(STAGES[stage]), steps=STAGES[stage].steps, rate=STAGES[stage].rate, parts=3)


def _scene(random: np.random.Generator, stage: Stage) -> scenes.Scene:
    if random.random() < 0.07:
        return scenes.heard(scenes.nothing(random.integers(40, 200)), random, events=0.3, loudest=30)
    pauses = np.minimum(random.exponential(18, 2), 90) * (random.random() < 0.7)
    scene = excerpt(random, stage.shares)
    scene = (scenes.gated(scene, random) if stage.gating else scene).padded(*pauses.astype(int))
    scene = scene.between(0, 700).padded(0, max(12 - len(scene.states), 0))
    return scenes.heard(scene, random, events=0.15, loudest=10)


def _batches(stage: Stage) -> Iterator[tuple[np.ndarray, ...]]:
    random = seeded(0, "digits", *map(str, stage.shares), *["gated"] * stage.gating, *["prior"] * stage.prior)
    while True:
        yield from packed(examples(random, stage), sample().rows, random, statics=13, gap=_GAP)


def _loss(network: nnet.TDNN, batch: tuple[jax.Array, ...], key: jax.Array) -> jax.Array:
    """Phones are a second task, through which all the speech teaches what voices have in common."""
    rows, states, phones, mask = batch
    scores = network(rows, key, mask=mask)
    of_phones = cross_entropy(scores[:, STATES:], phones, mask)
    return cross_entropy(scores[:, :STATES], states, mask) + _PHONE_WEIGHT * of_phones
