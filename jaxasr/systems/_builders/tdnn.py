"""A time-delay network. For whole words and for sentences, each round of its training has new examples."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxasr import recipes
from jaxasr.decode import needs_a_beam
from jaxasr.features import AppendNoise, SpecAugment, is_enhancer
from jaxasr.hmm import HMM, Preceded, Product
from jaxasr.recipes import Speech, Trained
from jaxasr.systems._builders.gmm import CHAIN, alignments, labelled, sat
from jaxasr.systems._builders.networks import MMISettings, whole_words
from jaxasr.systems._context import Context, cached
from jaxasr.systems._data import fresh_speech
from jaxasr.systems._front_end import BASELINE_WIDTH, up_to_log_mel
from jaxasr.systems._settings import Family

_ROUNDS_WITH_AN_ENHANCER = 6  # It may be far slower than the network, so these rounds' frames are used again.
_LOG_MEL_RATE, _SEEDS = 100, 10**6
_MMI = {"scale": 0.4, "smoothing": 0.03, "learning_rate": 0.001, "decay": 20}
_MMI_SHARE, _MOST_FRESH = 3, 8  # Its rounds for each of `mmi.rounds`, and how many of them have new excerpts.
_SCALE = 2.0  # The search's settings expect scores as far apart as a GMM's.


class TDNNSettings(Family, prefix="tdnn"):
    """The time-delay network of `tdnn` and `best`.

    Attributes:
        hidden_units: The width of each hidden layer.
        dilations: Each hidden layer's dilation, in steps of two frames.
        dropout: The probability of dropping a hidden unit.
        learning_rate: The rate at the start.
        batch_frames: The frames in a batch.
        round_frames: The frames in a round.
        rounds: The number of rounds.
    """

    hidden_units: int = 192
    dilations: Sequence[int] = (1, 1, 2, 2, 3, 3, 4, 4)
    dropout: float = 0.1
    learning_rate: float = 0.003
    batch_frames: int = 4096
    round_frames: int = 400_000
    rounds: int = 45


def time_delay_network(context: Context, seed: int = 0) -> Trained:
    """`recipes.tdnn`: for whole words on `data.fresh_copies` with `features.SpecAugment`, or else on sat's features.

    For a vocabulary that needs a beam, it is trained on `recipes.excerpts` of those, and then by `recipes.dnn_mmi`.
    """
    model = _tdnn(context := with_its_noise(context), seed=seed)
    if not needs_a_beam(model.topology):
        return model
    rounds = _MMI_SHARE * context.of(MMISettings).rounds
    model = _sequence_trained(context, model=model, seed=seed, rounds=rounds, **_MMI)
    return model._replace(hmm=HMM(Product((model.hmm.emissions,), jnp.array([_SCALE])), model.hmm.self_loops))


def with_its_noise(context: Context) -> Context:
    """A task without training noise has no noisy copies."""
    has_noise = any(condition.noise for condition in context.task.conditions("train"))
    return context if has_noise else dataclasses.replace(context, copies=0)


@cached(*CHAIN, TDNNSettings, dev=True)
def _tdnn(context: Context, *, seed: int) -> Trained:
    settings: dict[str, Any] = {**vars(context.of(TDNNSettings)), "seed": context.task.seed + seed, **context.reporting}
    if context.task.lexicon is not None:
        train, dev = (labelled(context, split=split, step=sat) for split in ("train", "dev"))
        excerpts = functools.partial(_excerpts, train, settings["round_frames"], settings["seed"])
        return recipes.tdnn(excerpts if needs_a_beam(sat(context).topology) else train, dev, sat(context), **settings)
    noise, log_mel = AppendNoise(BASELINE_WIDTH // 3), up_to_log_mel(context.front_end)
    augmented = context.after(log_mel, SpecAugment(), context.front_end[len(log_mel) :], noise)
    aligned = alignments(context, "train", whole_words)
    fresh = functools.partial(_round, augmented, np.split(aligned.states, np.cumsum(aligned.lengths)[:-1]), seed)
    held, is_slow = functools.cache(fresh), any(map(is_enhancer, context.front_end.stages))

    def speech(index: int) -> Speech:
        return held(index % _ROUNDS_WITH_AN_ENHANCER) if is_slow else fresh(index)

    dev = labelled(context, split="dev", step=whole_words).through(noise)
    hmm, topology, *_ = recipes.tdnn(speech, dev, whole_words(context), **settings)
    return Trained(HMM(Preceded(noise, hmm.emissions), hmm.self_loops), topology)


@cached(*CHAIN, TDNNSettings, dev=True)
def _sequence_trained(context: Context, *, model: Trained, seed: int, rounds: int, **settings: Any) -> Trained:
    """The network knows its training speech too well to learn from it unchanged."""
    train, dev = (labelled(context, split=split, step=sat) for split in ("train", "dev"))
    frames, seed = context.of(TDNNSettings).round_frames, context.task.seed + seed
    train = recipes.excerpts(train, min(rounds, _MOST_FRESH) * frames, _SEEDS * seed - 1, length=180, tempo=0.1)
    settings |= {"rounds": rounds, "round_frames": frames, "seed": seed, **context.reporting}
    return recipes.dnn_mmi(train, dev, model, **settings)


def _excerpts(speech: Speech, frames: int, seed: int, index: int) -> Speech:
    return recipes.excerpts(speech, frames, _SEEDS * seed + index)


def _round(context: Context, originals: Sequence[np.ndarray], seed: int, index: int) -> Speech:
    """Each copy has its original's alignment, stretched to its length."""
    speech = fresh_speech(context, context.of(TDNNSettings).round_frames / _LOG_MEL_RATE, _SEEDS * seed + index)
    speech = speech.only(np.array([(originals[origin][:1] >= 0).any() for origin in speech.origins]))
    pairs = zip((originals[origin] for origin in speech.origins), speech.lengths, strict=True)
    stretched = [states[((np.arange(length) + 0.5) * len(states) / length).astype(int)] for states, length in pairs]
    return speech._replace(states=np.concatenate(stretched))
