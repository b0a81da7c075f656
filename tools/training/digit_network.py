"""The digit model's network: its examples, its loss, and its stages of training."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxasr import Chain, Frames, chain, data, features, nnet, systems, waveform
from jaxasr.core._sampling import seeded
from jaxasr.data._channels import log_uniform
from training import scenes
from training.corpora import NARROW
from training.keeping import kept
from training.labels import OTHER, PHONES, UNKNOWN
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

_WIDTH, _DILATIONS, _STRIDE = 208, (1, 1, 2, 2, 3, 3, 4, 4), 2
_BATCH_FRAMES, _GAP, _SCENES_AT_ONCE, _USES = 2048, _STRIDE * max(_DILATIONS), 1200, 2
_LOG_MEL, _PHONE_WEIGHT, _SMOOTHING = 4, 0.5, 0.03


class Stage(NamedTuple):
    shares: scenes.Shares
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


class Example(NamedTuple):
    rows: np.ndarray
    states: np.ndarray
    phones: np.ndarray


def front_end(prior: bool = True) -> Chain:
    return chain(_CEPSTRA, features.SpeechNormalize(prior=usual_mean() if prior else None), features.Deltas())


@kept
def usual_mean() -> jax.Array:
    random = seeded(0, "mean")
    audio = [waveform(data.conditioned(_scene(random, STAGES[0]).samples, NARROW), NARROW) for _ in range(600)]
    before, after = (data.map_frames(own, audio) for own in (_CEPSTRA, front_end(prior=False)[:-1]))
    return jnp.asarray(np.mean([one.values[0] - other.values[0] for one, other in zip(before, after, strict=True)], 0))


def examples(random: np.random.Generator, stage: Stage) -> list[Example]:
    """Each scene is used twice, with other changes to its log-mel features."""
    heard, own = [_scene(random, stage) for _ in range(_SCENES_AT_ONCE)], front_end(stage.prior)
    audio = [waveform(data.conditioned(np.pad(one.samples, 60), NARROW), NARROW) for one in heard]
    spectra = [one.unpadded() for one in data.map_frames(own[:_LOG_MEL], audio)]
    changed = [
        _changed(Example(rows, *one[1:]), random)
        for _ in range(_USES)
        for rows, one in zip(spectra, heard, strict=True)
    ]
    frames = data.map_frames(own[_LOG_MEL:], [Frames(one.rows, None, "log-mel") for one in changed])
    return [one._replace(rows=rows.unpadded()) for one, rows in zip(changed, frames, strict=True)]


@kept
def sample() -> Example:
    """For the normalisation of the input."""
    return Example(*map(np.concatenate, zip(*examples(seeded(0, "sample"), STAGES[0]), strict=True)))


@kept
def network(stage: int) -> nnet.TDNN:
    """Each stage goes on from the one before. Only the last has FSDD, so the others can be tested on a new corpus."""
    outputs, key = STATES + 3 * len(PHONES), jax.random.key(0)
    shape: dict[str, Any] = {"dilations": _DILATIONS, "stride": _STRIDE, "dropout": 0.1}
    start = network(stage - 1) if stage else nnet.TDNN(39, _WIDTH, outputs, key=key, **shape)
    return descend(start, _loss, _batches(STAGES[stage]), steps=STAGES[stage].steps, rate=STAGES[stage].rate, parts=3)


def _scene(random: np.random.Generator, stage: Stage) -> scenes.Scene:
    if random.random() < 0.07:
        return scenes.heard(scenes.nothing(random.integers(40, 200)), random, events=0.3, loudest=30)
    pauses = np.minimum(random.exponential(18, 2), 90) * (random.random() < 0.7)
    scene = scenes.excerpt(random, stage.shares)
    scene = (scenes.gated(scene, random) if stage.gating else scene).padded(*pauses.astype(int))
    scene = scene.between(0, 700).padded(0, max(12 - len(scene.states), 0))
    return scenes.heard(scene, random, events=0.15, loudest=10)


def _changed(one: Example, random: np.random.Generator) -> Example:
    """An uneven tempo, a warp of the frequencies that differs for each formant, and SpecAugment's masks."""
    time, bands = one.rows.shape
    tempo = np.exp(random.normal(0, 0.2, time // 12 + 2)) * log_uniform(random, 0.8, 1.6)
    ends = np.cumsum(np.interp(np.arange(time) / 12, np.arange(len(tempo)), tempo))
    places = np.interp(np.arange(max(int(ends[-1]), 8)) + 0.5, ends - np.diff(ends, prepend=0) / 2, np.arange(time))
    warp = np.arange(bands) + np.interp(np.arange(bands), np.linspace(0, bands - 1, 5), random.normal(0, 0.35, 5))
    rows = _between(_between(one.rows, places).T, warp).T.copy()
    if random.random() < 0.5:
        band = slice(first := random.integers(bands), first + random.integers(1, 5))
        rows[:, band] = rows[:, band].mean()
    for _ in range(random.poisson(len(rows) / 150)):
        span = slice(first := random.integers(len(rows)), first + random.integers(1, 8))
        rows[span] = rows.mean(0)
    nearest = np.rint(places).astype(int)
    return Example(rows.astype(np.float32), one.states[nearest], one.phones[nearest])


def _between(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    places = places.clip(0, len(rows) - 1.001)
    share = (places - (below := places.astype(int)))[:, None]
    return np.asarray(rows[below] * (1 - share) + rows[below + 1] * share)


def _batches(stage: Stage) -> Iterator[tuple[np.ndarray, ...]]:
    """Examples share one sequence, with enough padding between them that none sees another."""
    random, mean, deviation = (
        seeded(0, "digits", *map(str, stage.shares), *["gated"] * stage.gating, *["prior"] * stage.prior),
        sample().rows.mean(0),
        sample().rows.std(0),
    )
    while True:
        pool, columns = examples(random, stage), []
        for rows, states, phones in (pool[index] for index in random.permutation(len(pool))):
            # A stream or a long string has another cepstral mean than a short utterance has.
            share = random.random() * (random.random() < 0.3)
            shift = np.r_[random.normal(0, 0.25, 13) - share * rows[:, :13].mean(0) / deviation[:13], np.zeros(26)]
            own, gap = (
                (np.float32((rows - mean) / deviation + shift), states, phones, np.ones(len(rows), bool)),
                _GAP + len(rows) % _STRIDE,
            )
            columns.append([np.concatenate([one, np.zeros((gap, *one.shape[1:]), one.dtype)]) for one in own])
        joined = list(map(np.concatenate, zip(*columns, strict=True)))
        for start in range(0, len(joined[0]) - _BATCH_FRAMES, _BATCH_FRAMES):
            yield tuple(column[start : start + _BATCH_FRAMES] for column in joined)


def _loss(network: nnet.TDNN, batch: tuple[jax.Array, ...], key: jax.Array) -> jax.Array:
    """Phones are a second task, through which all the speech teaches what voices have in common."""
    rows, states, phones, mask = batch

    def cross_entropy(scores: jax.Array, labels: jax.Array) -> jax.Array:
        targets = (1 - _SMOOTHING) * jax.nn.one_hot(labels, scores.shape[1]) + _SMOOTHING / scores.shape[1]
        return -jnp.where(mask & (labels != UNKNOWN), (targets * jax.nn.log_softmax(scores)).sum(1), 0).mean()

    scores = network(rows, key, mask=mask)
    return cross_entropy(scores[:, :STATES], states) + _PHONE_WEIGHT * cross_entropy(scores[:, STATES:], phones)
