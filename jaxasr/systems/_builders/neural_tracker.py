"""Noise trackers that are trained on the true noise of new noisy copies."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any, TypeVar

import optax

from jaxasr import nnet, recipes
from jaxasr.core._constrained import constrained
from jaxasr.core._frames import Frames
from jaxasr.core._sampling import spread
from jaxasr.data import Utterance
from jaxasr.enhance import FirstFrames, FramewiseMMSE, NeuralTracker, Tracked
from jaxasr.systems._builders.learned import LEARNING, LearningSettings, learn
from jaxasr.systems._builders.tracking import SpeechSettings, speech_model
from jaxasr.systems._context import Context, cached, part
from jaxasr.systems._data import fresh_utterances
from jaxasr.systems._front_end import FEATURES

Tracker = TypeVar("Tracker")

_SNRS = -4, 25  # Above that, a recording's own noise is the louder, and it is not known.
_DEVELOPMENT_UTTERANCES = 300
_BATCH_SECONDS = 10  # About those of a step of `learn`.


def learn_tracker(context: Context, tracker: Tracker, *, rounds: int = 10, **settings: Any) -> Tracker:
    """For a stage at `log-mel`: train a noise tracker by `recipes.learn_tracker`, on `data.fresh_copies`.

    Args:
        context: The stage's context.
        tracker: Any tracker that `enhance.Tracked` takes.
        rounds: The number of rounds, each on the preset's `learning.seconds` of new audio.
        **settings: The other settings of `recipes.learn_tracker`.
    """
    task, seconds = context.task, context.of(LearningSettings).seconds

    def train(index: int) -> list[tuple[Frames, Frames]]:
        return _pairs(context, fresh_utterances(task, seconds, index, snrs=_SNRS, quiet=0))

    noisy = [condition for condition in task.conditions("dev") if condition.snr is not None]
    dev = (spread(task.utterances("dev", one), -(-_DEVELOPMENT_UTTERANCES // len(noisy))) for one in noisy)
    held_out = _pairs(context, itertools.chain.from_iterable(dev)) or train(rounds)[:_DEVELOPMENT_UTTERANCES]
    settings = {"seed": task.seed, **context.reporting, **settings}
    return recipes.learn_tracker(train, held_out, tracker, rounds=rounds, **settings)


def corrected_vts(context: Context, rounds: int, rate: float) -> Tracked:
    """`enhance.NeuralTracker` over `enhance.FirstFrames`, and then `enhance.FramewiseMMSE`. Untrained, it is vts.

    It is trained for that many rounds on the true noise, and then by boosted MMI at that rate. Zero leaves either out.
    """
    return Tracked(_sequence_trained(context, rounds=rounds, rate=rate), FramewiseMMSE(speech_model(context)))


@part("neural tracker", *LEARNING, SpeechSettings, dev=True)
def _sequence_trained(context: Context, *, rounds: int, rate: float) -> NeuralTracker:
    tracker = _trained(context, rounds=rounds) if rounds else _untrained(context)
    if not rate:
        return tracker
    stage: Any = Tracked(tracker, FramewiseMMSE(speech_model(context)))
    network, build = constrained(stage, lambda own: own.tracker.network)
    steps = round(context.of(LearningSettings).seconds / _BATCH_SECONDS)
    adam = optax.chain(optax.clip_by_global_norm(1.0), nnet.optimizer("adam", rate, rate / 20, steps, linear=True))
    return build(learn(context, build, network, adam, scale=0.15, penalty=45.0)).tracker


@cached(LearningSettings, dev=True)
def _trained(context: Context, *, rounds: int) -> NeuralTracker:
    return learn_tracker(context, _untrained(context), rounds=rounds, where=lambda tracker: tracker.network)


def _untrained(context: Context) -> NeuralTracker:
    return NeuralTracker(FirstFrames(), FEATURES["bands"], key=context.key)


def _pairs(context: Context, utterances: Iterable[Utterance]) -> list[tuple[Frames, Frames]]:
    pairs: list[tuple[Frames, Frames]] = []
    for chunk in context.chunks(utterances):
        noises = [dataclasses.replace(one, clean=vars(one)["noise"], noise=None, ears=None) for one in chunk]
        pairs += zip(context.frames(chunk), context.frames(noises), strict=True)
    return pairs
